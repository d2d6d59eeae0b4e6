"""A matrix that was pasted from Python, NumPy or MATLAB, rewritten as plain rows."""

import re

from phaselab.errors import InputError

_WRAPPING = (
    r"^[ \t]*[A-Za-z_][\w.]*[ \t]*(=|:=|<-)",  # A = ...
    r"\b((np|numpy|torch)\.)?(array|matrix|tensor)\(",
    r",\s*(dtype|shape)=(\([^)]*\)|[\w.]+)",
)
_SCALAR = re.compile(r"\b(np|numpy)\.[a-z]+\d+\(([^()]*)\)")
_COMPLEX = re.compile(r"\(([^()\[\],;\s]+[ij])\)")
_PADDED = re.compile(r"(?<=[\d.]) +(?=[+-][\d.]+([eE][+-]?\d+)?j)")  # As NumPy prints 1. +2.j
_OPENS = re.compile(
    r"""^[ \t]* ([\w.]+ [ \t]* (=|:=|<-) \s*)? ([\w.]+\(\s*)?  # A = array(
        ( [\[{] [\s\[{(]* ([+-]?\.?\d | [+-]?(nan|inf)\b | np\. | none\b)  # [[1
        | \(+ [+-]?[\d.e+-]+ ,[ ] )  # (1.5, but not the accountant's (1.5)
    """,
    re.MULTILINE | re.IGNORECASE | re.VERBOSE,
)


def as_rows(where: str, text: str, vector: bool) -> str:
    """`text` with a line for each row and tabs between cells, if it is a literal.

    Lines in one pair of brackets are the rows of a matrix, unless a `vector` is expected.
    """
    opening = any(bracket in text for bracket in "[{(") and _OPENS.search(text)
    if not opening:
        return text
    above = text[: opening.start()]
    text = text[opening.start() :]
    named = re.search(_WRAPPING[0], text, re.M)
    text = _SCALAR.sub(r"\2", re.sub(r"(%|#(?!N/A)).*", "", text))
    for pattern in _WRAPPING:
        text = re.sub(pattern, "", text, count=1, flags=re.M)
    if re.search(r"\.\.\.(?![ \t]*\n)", text) or re.search(r"^\s*\.\.\.", text, re.M):
        raise InputError(f"{where}: `...` stands for values that were not printed; use numpy.save")
    text = _COMPLEX.sub(r"\1", re.sub(r"\.\.\.\s*", " ", text))
    joined = _PADDED.sub("", text)
    if all(cell.endswith("j") for cell in _cells(joined)):
        text = joined
    innermost = r"[\[{(]([^\[\]{}()]*)[\]})]"
    groups = re.findall(innermost, text)
    stray = re.search(r"[^\s\[\]{}(),;\"]+", re.sub(innermost, "", text))
    if stray:
        raise InputError(
            f"{where}: {stray[0]!r:.40} stands outside the rows in brackets; keep one matrix in "
            "the file, with its brackets closed"
        )
    if re.search(r"([\[{]\s*){3}", text):
        raise InputError(f"{where} has more than two axes; save it as .npy or .mat")
    if len(groups) == 1:
        lines = [line for line in re.split(r"[;\n]", groups[0]) if line.strip()]
        even = len({len(_cells(line)) for line in lines}) == 1
        wrapped = re.search(r",\s*\n", groups[0]) or (not named and (vector or not even))
        groups = groups if ";" not in groups[0] and wrapped else lines
    rows = ["\t".join(_cells(group)) + "\t" for group in groups]
    return above + "\n".join(rows)


def _cells(text: str) -> list[str]:
    return re.findall(r"[^\s,;\[\]{}()]+", text)
