"""A matrix of numbers from a text file, however a person or a program wrote it."""

import csv
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from phaselab.errors import InputError
from phaselab.files.literals import as_rows
from phaselab.files.reading import Reading
from phaselab.files.text import read_text
from phaselab.numerics.arrays import Array

MAX_TABLE_BYTES = 100e6
SAMPLE_LETTERS = 2000  # Of a line. They hold enough cells to show what separates them.
SAMPLE_LINES = 30  # More than a title and a header take. They show the layout of a long table.
Line = tuple[int, str]
Row = tuple[int, list[str]]

_DIGITS = frozenset("0123456789+-")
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
    lines, blanks = table_lines(path, reading)
    delimiter = find_delimiter(path, lines, reading)
    found = _in_bulk(path, lines, delimiter, reading)
    headers, table = found or _by_cells(path, lines, delimiter, reading)
    table = _with_empty_rows(table, lines, len(headers), blanks, reading)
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


def table_lines(path: Path, reading: Reading) -> tuple[list[Line], list[int]]:
    """The lines that hold cells, and the numbers of those that are blank."""
    text = read_text(path, MAX_TABLE_BYTES)
    if "\0" in text:
        raise InputError(
            f"{path} is in no known format; use NumPy, MATLAB, HDF5, TIFF, PNG, BMP, FITS or text"
        )
    if not text.isascii():
        text = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3})", "", text)  # Thousands, the French way.
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if "+ " in text or "- " in text:
        text = _SPACED_COMPLEX.sub(r"\1", text)
    text = as_rows(str(path), text, vector=reading.rows is not None)
    every = list(enumerate(text.removesuffix("\n").split("\n"), 1))
    odd = [(number, line) for number, line in every if line[:1] not in _DIGITS]
    blanks = [number for number, line in odd if not line.strip(' \t,;"')]
    skipped = {*blanks, *(number for number, line in odd if _COMMENT.match(line))}
    return [line for line in every if line[0] not in skipped] if skipped else every, blanks


def _by_cells(
    path: Path, lines: list[Line], delimiter: str | None, reading: Reading
) -> tuple[list[Row], Array]:
    """The rows above the numbers, and the numbers, however each cell is spelt."""
    rows = [(number, split(line, delimiter)) for number, line in lines]
    headers, body, _ = _find_body(path, rows, reading)
    return headers, as_numbers(path, body, reading, delimiter)


def _in_bulk(
    path: Path, lines: list[Line], delimiter: str | None, reading: Reading
) -> tuple[list[Row], Array] | None:
    """The same for a long table whose first lines show its layout. None if a cell needs care."""
    letters = np.cumsum([len(line) for _, line in lines[:SAMPLE_LINES]])
    count = max(int(np.sum(letters < SAMPLE_LINES * SAMPLE_LETTERS)), 1)
    if len(lines) <= count:
        return None
    notes: list[str] = []
    quiet = reading._replace(note=notes.append)
    rows = [(number, split(line, delimiter)) for number, line in lines[:count]]
    try:
        headers, body, used = _find_body(path, rows, quiet)
        first = as_numbers(path, body, quiet, delimiter)
        mark = _decimal_mark(path, body, quiet, delimiter)
        texts = [line for _, line in lines[len(headers) :]]
        others = [k for k in range(len(rows[-1][1])) if k not in used]
        is_shown = any(mark in cell for _, cells in body for cell in cells)
        if not (is_shown or delimiter != ";") or (mark == "," and "." in "".join(texts)):
            return None
        table = np.loadtxt(
            [line.replace(",", ".") for line in texts] if mark == "," else texts,
            complex if first.imag.any() else float,
            comments=None,
            delimiter=delimiter,
            converters=dict.fromkeys(others, _as_text),
            quotechar='"',
            ndmin=2,
        )
    except ValueError:
        return None
    table = table[:, sorted(used)] if others else table
    if not (reading.gaps or np.isfinite(table).all()):
        return None
    for text in notes:
        reading.note(text)
    return headers, table


def _as_text(cell: str) -> float:
    if _NUMERIC.fullmatch(cell.strip()) or _DECORATED.match(cell):
        raise ValueError("a number in a column of text")
    return 0.0


def _with_empty_rows(
    table: Array, lines: list[Line], start: int, blanks: list[int], reading: Reading
) -> Array:
    """With a row of NaN for each blank line among its own, if just that makes as many as are
    expected. Its rows are those of the `lines` from `start`.
    """
    if not reading.gaps or reading.rows in table.shape:
        return table
    numbers = [number for number, _ in lines[start:]]
    above = lines[start - 1][0] if start else 0
    first, last = numbers[0], numbers[-1]
    for low, high in (first, last), (above, last), (first, np.inf), (above, np.inf):
        empty = [number for number in blanks if low < number < high]
        if len(table) + len(empty) == reading.rows:
            return np.insert(table, np.searchsorted(numbers, empty), np.nan, axis=0)
    return table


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


def find_delimiter(path: Path, lines: list[Line], reading: Reading) -> str | None:
    """The character between cells, judged from the end of the file. None stands for spaces."""
    sample = [line.strip(" ")[:SAMPLE_LETTERS] for _, line in lines[-200:]]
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
        worded = (line.rstrip(", ") for _, line in lines if re.search("[a-zA-Z]", line))
        if not any(len(split(line, ",")) == 2 for line in worded):
            raise _ambiguous(path, *lines[-1], reading)
    return ","


def is_number(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _find_body(
    path: Path, rows: list[Row], reading: Reading
) -> tuple[list[Row], list[Row], set[int]]:
    """The rows of any title and header, the rows of numbers, and the columns that they keep."""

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
    return rows[:start], body, used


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


def _decimal_mark(path: Path, rows: list[Row], reading: Reading, delimiter: str | None) -> str:
    """It says whether 1,234 is above a thousand."""
    if reading.decimal:
        return "," if reading.decimal == "comma" else "."
    commas = _holding(",", rows)
    points = _holding(".", rows)
    may_be_point = all(_GROUPED[","].fullmatch(cell.strip("()")) for _, cell in commas)
    may_be_comma = all(_GROUPED["."].fullmatch(cell.strip("()")) for _, cell in points)
    if may_be_point and may_be_comma and (commas or (points and delimiter == ";")):
        raise _ambiguous(path, *(commas or points)[0], reading)
    return "," if commas and may_be_comma else "."


def _holding(mark: str, rows: list[Row]) -> list[Line]:
    return [(number, cell) for number, cells in rows for cell in cells if mark in cell]


def as_numbers(path: Path, rows: list[Row], reading: Reading, delimiter: str | None) -> Array:
    """These rows of cells, which are equally long, as complex numbers."""
    mark = _decimal_mark(path, rows, reading, delimiter)
    group = "." if mark == "," else ","
    spelling = str.maketrans({mark: ".", "D": "e", "d": "e"})
    negatives = [cell for _, cell in _holding("(", rows) if _is_parenthesised_negative(cell)]
    if negatives:
        if len(negatives) == sum(len(cells) for _, cells in rows):
            raise InputError(f"{path}: parentheses may mean minus or nothing here; remove them")
        reading.note(
            f"{path}: numbers in parentheses, such as {negatives[0]}, were read as negative"
        )

    @cache
    def respelt(cell: str) -> str:
        if reading.gaps and _MISSING.fullmatch(cell):
            return "nan"
        plain = "-" + cell[1:-1] if negatives and _is_parenthesised_negative(cell) else cell
        if group in plain:
            plain = plain.replace(group, "") if _GROUPED[group].fullmatch(plain) else ""
        return re.sub(r"[iI](?=\)?$)", "j", plain.translate(spelling))

    def parsed(cells: list[str]) -> Array | None:
        with suppress(ValueError):
            values = np.array(list(map(respelt, cells)), complex)
            return values if reading.gaps or np.isfinite(values).all() else None
        return None

    table = [parsed(cells) for _, cells in rows]
    for (number, cells), values in zip(rows, table, strict=True):
        if values is None:
            cell = next(cell for cell in cells if parsed([cell]) is None)
            raise InputError(f"{path}:{number}: {cell!r:.40} is not a finite number; correct it")
    return np.array(table)


def _is_parenthesised_negative(cell: str) -> bool:
    """Whether this is an accountant's negative number."""
    return bool(re.fullmatch(r"\([\d.,]+([eE][+-]?\d+)?\)", cell))


def _ambiguous(path: Path, number: int, text: str, reading: Reading) -> InputError:
    options = " or ".join(map(reading.option.format, ("comma", "point")))
    return InputError(
        f"{path}:{number}: {text.strip()!r:.40} can be read in two ways; name the decimal mark "
        f"with {options}, or save the numbers as .npy or .mat"
    )
