"""A matrix of numbers from a text file, however a person or a program wrote it."""

import csv
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path

import numpy as np

from phaselab.errors import InputError
from phaselab.files.literals import as_rows
from phaselab.files.reading import Reading
from phaselab.files.text import read_text
from phaselab.numerics.arrays import Array

MAX_TABLE_BYTES = 100e6
Line = tuple[int, str]
Row = tuple[int, list[str]]

_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) *([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ijIJ]\b)")
_NUMERIC = re.compile(r"\(?[+-]?([.,]?\d[\d.,eEdD+-]*[ijIJ]?|nan|inf(inity)?)\)?", re.IGNORECASE)
_MISSING = re.compile(r"n/?a|null|none|#.*|", re.IGNORECASE)
# A number with something else in its cell, such as $1.50, 3 mW or x=1.5; but no date or time.
_DECORATED = re.compile(r"(?!\d+:\d\d|\d+([/.-])\d+\1\d+)(\W*\d|.*\d[.,]\d+\W*$)")
_COMMENT = re.compile(r"\s*(%|```|#(?!N/A|NV\b|[A-Z/0]+[!?]))")  # But not a spreadsheet's #DIV/0!.
_WHOLE_COMMA_FRACTION = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def read_table(path: Path, reading: Reading) -> Array:
    """The numbers below any title and header, without any columns of text."""
    text = read_text(path, MAX_TABLE_BYTES)
    if "\0" in text:
        raise InputError(
            f"{path} is in no known format; use NumPy, MATLAB, HDF5, TIFF, PNG, BMP, FITS or text"
        )
    text = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3})", "", text)  # Thousands, the French way.
    text = _SPACED_COMPLEX.sub(r"\1", unicodedata.normalize("NFKC", text).replace("\u2212", "-"))
    text = as_rows(str(path), text, vector=reading.rows is not None)
    lines: list[Line] = []
    blanks: list[int] = []
    for number, line in enumerate(text.removesuffix("\n").split("\n"), 1):
        if not line.strip(' \t,;"'):
            blanks.append(number)
        elif not _COMMENT.match(line):
            lines.append((number, line))
    delimiter = _delimiter(path, lines, reading)
    rows = [(number, _split(line, delimiter)) for number, line in lines]
    headers, rows = _find_body(path, rows, reading)
    above = headers[-1][0] if headers else 0
    parse = _number_parser(path, rows, reading, delimiter)
    rows = _with_empty_rows(rows, [number for number in blanks if number > above], reading)
    table = np.array([[parse(number, cell) for cell in cells] for number, cells in rows])
    width = table.shape[1]
    names = np.array([([""] * width + cells)[-width:] for _, cells in headers]).reshape(-1, width)
    numbering = _numbering(table) if reading.numbered else []
    if numbering:
        which = "the first column" if numbering == [0] else f"column {numbering[-1] + 1}"
        reading.note(f"{path}: {which} numbers the rows, so it was left out")
        table = np.delete(table, numbering, axis=1)
        names = np.delete(names, numbering, axis=1)
    for header in names.tolist():  # A row of units may stand below the names.
        if _are_parts(header):
            return table[:, ::2] + 1j * table[:, 1::2]
        if _are_parts(header[::-1]):
            return table[:, 1::2] + 1j * table[:, ::2]
    return table if table.imag.any() else table.real


def _with_empty_rows(rows: list[Row], blanks: list[int], reading: Reading) -> list[Row]:
    """The rows with blank lines among them, if just that makes as many as are expected."""
    first = rows[0][0]
    last = rows[-1][0]
    if reading.gaps and reading.rows not in (len(rows), len(rows[0][1])):
        for low, high in (first, last), (0, last), (first, np.inf), (0, np.inf):
            empty = [(number, [""] * len(rows[0][1])) for number in blanks if low < number < high]
            if len(rows) + len(empty) == reading.rows:
                return sorted(rows + empty)
    return rows


def _numbering(table: Array) -> list[int]:
    """The columns that count 0, 1, 2, ... or 1, 2, 3, ..., short of all the columns."""
    start = table - np.arange(len(table))[:, None]
    present = np.isfinite(table).sum(axis=0)
    matches = np.maximum((start == 0).sum(axis=0), (start == 1).sum(axis=0))
    counting = (matches == present) & (present > max(3, len(table) / 2))
    return np.flatnonzero(counting)[: table.shape[1] - 1].tolist()


def _are_parts(names: list[str]) -> bool:
    """Whether the columns come in pairs such as real and imag, or Re(x) and Im(x)."""
    pairs = (f"{a}\n{b}" for a, b in zip(names[::2], names[1::2], strict=False))
    pattern = r"re(?:al)?(.*)\nim(?:ag(?:in(?:ary|är))?)?\1"
    return len(names) % 2 == 0 and all(re.fullmatch(pattern, pair, re.I) for pair in pairs)


def _delimiter(path: Path, lines: list[Line], reading: Reading) -> str | None:
    """The character between cells, judged from the end of the file. None stands for spaces."""
    sample = [line.strip(" ") for _, line in lines[-200:]]
    decimal = reading.decimal
    sample = [line for line in sample if not re.search(r"[^\W\ddeijDEIJ]", line)] or sample[-1:]
    for delimiter in ";\t|":
        if sample and delimiter in (sample[-1] if reading.gaps else sample[-1].strip()):
            return delimiter
    sample = [line.strip() for line in sample]
    spaced = any(re.search(r"\d +[+-]?\d", line) for line in sample)
    if not any("," in line for line in sample) or spaced:
        return None
    if decimal == "comma" and not any('"' in line for line in sample):
        return None
    if decimal is None and all(_WHOLE_COMMA_FRACTION.fullmatch(line) for line in sample):
        # Each line is one number with a decimal comma, or else two whole numbers.
        if any(re.search(r"^[^,]*$|,0\d|,\d{9}|,\d+[eE]", line) for line in sample):
            return None
        if not any(
            len(_split(line.rstrip(", "), ",")) == 2 and re.search("[a-zA-Z]", line)
            for _, line in lines
        ):
            raise _ambiguous(path, *lines[-1], reading)
    return ","


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _find_body(path: Path, rows: list[Row], reading: Reading) -> tuple[list[Row], list[Row]]:
    """The rows of any title and header, and the rows of numbers below them."""

    def is_value(cell: str) -> bool:
        return bool(_NUMERIC.fullmatch(cell) or (reading.gaps and _MISSING.fullmatch(cell)))

    def columns(rows: list[Row], test: Callable[[str], object]) -> set[int]:
        return {k for _, cells in rows for k, cell in enumerate(cells) if cell and test(cell)}

    def of(cells: list[str], used: set[int]) -> list[str]:
        return [cell for k, cell in enumerate(cells) if k in used]

    def starts(cells: list[str]) -> bool:
        counting = cells == ["", *map(str, range(len(cells) - 1))]  # The header that pandas writes.
        return any(cells) and all(map(is_value, cells)) and not counting

    used = columns(rows, is_value)
    start = next((k for k, (_, cells) in enumerate(rows) if starts(of(cells, used))), None)
    if start is None:
        raise InputError(f"{path} has no row of numbers; write them like 1.5, 2e-3 or 1+2i")
    if reading.gaps:
        start = _with_missing_rows(rows, start, used, reading.rows)
    if start:
        reading.note(
            f"{path}: the numbers start on line {rows[start][0]}; the text above was left out"
        )
    used |= columns(rows[start:], _DECORATED.match)
    words = (columns(rows[max(start - 1, 0) :], bool) | set(range(max(used)))) - used
    if words:
        listed = ", ".join(str(k + 1) for k in sorted(words))
        reading.note(f"{path}: columns that hold no numbers were left out: {listed}")
    rows = [(number, of(cells, used)) for number, cells in rows]
    first, widest = rows[start]
    body = rows[start:]
    for number, cells in body:
        if len(cells) != len(widest):
            raise InputError(
                f"{path}:{number}: this row has {len(cells)} cells and line {first} has "
                f"{len(widest)}; fill it or remove it"
            )
    number, header = rows[start - 1] if start else (0, [])
    values = [
        cell
        for cell in filter(None, header)
        if _NUMERIC.fullmatch(cell.strip("'$€£%[]{}<>~*")) or _MISSING.fullmatch(cell)
    ]
    if len(header) == len(widest) and values != [str(k) for k in range(len(values))]:
        raise InputError(
            f"{path}:{number}: this row is neither a header nor all numbers; correct it"
        )
    return rows[:start], body


def _with_missing_rows(rows: list[Row], start: int, used: set[int], expected: int | None) -> int:
    """Where the body starts, if its first rows have a label and no value.

    A title looks the same. So they count only below a header, or if that gives the expected rows.
    """

    def is_like_the_body(cells: list[str]) -> bool:
        return len(cells) == len(rows[start][1]) and max(used) < len(cells)

    first = start
    while first and is_like_the_body(rows[first - 1][1]):
        if any(rows[first - 1][1][k] for k in used):
            return first if expected != len(rows) - start else start
        first -= 1
    wanted = len(rows) - (expected or 0)
    return wanted if first <= wanted < start else start


def _number_parser(
    path: Path, rows: list[Row], reading: Reading, delimiter: str | None
) -> Callable[[int, str], complex]:
    """A parser for this file's cells, once it is known whether 1,234 is above a thousand."""

    def marked(mark: str) -> list[tuple[int, str]]:
        return [(number, cell) for number, cells in rows for cell in cells if mark in cell]

    decimal = reading.decimal
    if decimal is None:
        commas = marked(",")
        points = marked(".")
        may_be_point = all(_GROUPED[","].fullmatch(cell.strip("()")) for _, cell in commas)
        may_be_comma = all(_GROUPED["."].fullmatch(cell.strip("()")) for _, cell in points)
        if may_be_point and may_be_comma and (commas or (points and delimiter == ";")):
            raise _ambiguous(path, *(commas or points)[0], reading)
        decimal = "comma" if commas and may_be_comma else "point"
    mark, group = (",", ".") if decimal == "comma" else (".", ",")
    spelling = str.maketrans({mark: ".", "D": "e", "d": "e"})

    negatives = [(number, cell) for number, cell in marked("(") if _is_parenthesised_negative(cell)]
    if negatives:
        if len(negatives) == sum(len(cells) for _, cells in rows):
            raise InputError(f"{path}: parentheses may mean minus or nothing here; remove them")
        reading.note(
            f"{path}: numbers in parentheses, such as {negatives[0][1]}, were read as negative"
        )

    def parse(number: int, cell: str) -> complex:
        if reading.gaps and _MISSING.fullmatch(cell):
            return complex("nan")
        plain = "-" + cell[1:-1] if negatives and _is_parenthesised_negative(cell) else cell
        if group in plain and _GROUPED[group].fullmatch(plain):
            plain = plain.replace(group, "")
        try:
            value: complex | None = complex(re.sub(r"[iI](?=\)?$)", "j", plain.translate(spelling)))
        except ValueError:
            value = None
        if group in plain or value is None or not (reading.gaps or value - value == 0):
            raise InputError(f"{path}:{number}: {cell!r:.40} is not a finite number; correct it")
        return value

    return parse


def _is_parenthesised_negative(cell: str) -> bool:
    """Whether this is an accountant's negative number."""
    return bool(re.fullmatch(r"\([\d.,]+([eE][+-]?\d+)?\)", cell))


def _ambiguous(path: Path, number: int, text: str, reading: Reading) -> InputError:
    options = " or ".join(map(reading.option.format, ("comma", "point")))
    return InputError(
        f"{path}:{number}: {text.strip()!r:.40} can be read in two ways; name the decimal mark "
        f"with {options}, or save the numbers as .npy or .mat"
    )
