"""A matrix of numbers from a text file, however a person or a program wrote it."""

import csv
import re
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Literal

import numpy as np

from phaselab.errors import InputError
from phaselab.files.text import read_text
from phaselab.model.arrays import Array

MAX_BYTES = 100e6
Decimal = Literal["point", "comma"] | None
Line = tuple[int, str]
Row = tuple[int, list[str]]

_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) *([+-]) +(?=[\d.,]+(?:[eE][+-]?\d+)?[ijIJ]\b)")
_NUMERIC = re.compile(r"\(?[+-]?([.,]?\d[\d.,eEdD+-]*[ijIJ]?|nan|inf(inity)?)\)?", re.IGNORECASE)
_MISSING = re.compile(r"n/?a|null|#.*", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # But not a spreadsheet's #DIV/0!.
_WHOLE_COMMA_FRACTION = re.compile(r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def read_table(path: Path, decimal: Decimal, note: Callable[[str], None]) -> Array:
    """The numbers below any title and header, without any columns of text."""
    text = read_text(path, MAX_BYTES)
    if "\0" in text:
        raise InputError(f"{path} is in no known format; use .npy, .npz, .mat or plain text")
    text = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3})", "", text)  # Thousands, the French way.
    text = _SPACED_COMPLEX.sub(r"\1", unicodedata.normalize("NFKC", text).replace("\u2212", "-"))
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"') and not _COMMENT.match(line)
    ]
    delimiter = _delimiter(path, lines, decimal)
    rows = [(number, _split(line, delimiter)) for number, line in lines]
    header, rows = _find_body(path, rows, note)
    parse = _number_parser(path, rows, decimal, delimiter)
    table = np.array([[parse(number, cell) for cell in cells] for number, cells in rows])
    first = table[:, 0]
    counts_rows = first[0] in (0, 1) and (np.diff(first) == 1).all()
    if counts_rows and len(table) > 3 and table.shape[1] > 1:
        note(f"{path}: the first column numbers the rows, so it was left out")
        table = table[:, 1:]
    parts = [name[:2].lower() for name in header[-table.shape[1] :]]
    if parts and parts == ["re", "im"] * (table.shape[1] // 2):
        return table[:, ::2] + 1j * table[:, 1::2]
    return table if table.imag.any() else table.real


def _delimiter(path: Path, lines: list[Line], decimal: Decimal) -> str | None:
    """The character between cells, judged from the end of the file. None stands for spaces."""
    sample = [line.strip() for _, line in lines[-200:]]
    sample = [line for line in sample if not re.search(r"[^\W\ddeijDEIJ]", line)] or sample[-1:]
    for delimiter in ";\t|":
        if sample and delimiter in sample[-1]:
            return delimiter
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
            len(_split(line, ",")) == 2 and re.search("[a-zA-Z]", line) for _, line in lines
        ):
            raise _ambiguous(path, *lines[-1])
    return ","


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in line.split()]
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _find_body(
    path: Path, rows: list[Row], note: Callable[[str], None]
) -> tuple[list[str], list[Row]]:
    """The header's cells, and the rows of numbers below it."""

    def numeric(cells: list[str]) -> bool:
        return bool(cells) and all(_NUMERIC.fullmatch(cell) for cell in cells)

    used = {k for _, cells in rows for k, cell in enumerate(cells) if _NUMERIC.fullmatch(cell)}
    if used and any(k not in used for _, cells in rows[-1:] for k in range(len(cells))):
        note(f"{path}: columns that hold no numbers were left out")
    rows = [(number, [c for k, c in enumerate(cells) if k in used]) for number, cells in rows]
    start = next((k for k, (_, cells) in enumerate(rows) if numeric(cells)), None)
    if start is None:
        raise InputError(f"{path} has no row of numbers; write them like 1.5, 2e-3 or 1+2i")
    if start:
        note(f"{path}: the numbers start on line {rows[start][0]}; the text above was left out")
    (first, widest), body = rows[start], rows[start:]
    for number, cells in body:
        if len(cells) != len(widest):
            raise InputError(
                f"{path}:{number}: this row has {len(cells)} cells and line {first} has "
                f"{len(widest)}; fill it or remove it"
            )
    number, header = rows[start - 1] if start else (0, [])
    values = [cell for cell in header if _NUMERIC.fullmatch(cell) or _MISSING.fullmatch(cell)]
    if len(header) == len(widest) and values != [str(k) for k in range(len(values))]:
        raise InputError(
            f"{path}:{number}: this row is neither a header nor all numbers; correct it"
        )
    return header, body


def _number_parser(
    path: Path, rows: list[Row], decimal: Decimal, delimiter: str | None
) -> Callable[[int, str], complex]:
    """A parser for this file's cells, once it is known whether 1,234 is above a thousand."""

    def marked(mark: str) -> list[tuple[int, str]]:
        return [(number, cell) for number, cells in rows for cell in cells if mark in cell]

    if decimal is None:
        commas, points = marked(","), marked(".")
        may_be_point = all(_GROUPED[","].fullmatch(cell) for _, cell in commas)
        may_be_comma = all(_GROUPED["."].fullmatch(cell) for _, cell in points)
        if may_be_point and may_be_comma and (commas or (points and delimiter == ";")):
            raise _ambiguous(path, *(commas or points)[0])
        decimal = "comma" if commas and may_be_comma else "point"
    mark, group = (",", ".") if decimal == "comma" else (".", ",")
    spelling = str.maketrans({mark: ".", "D": "e", "d": "e"})

    def parse(number: int, cell: str) -> complex:
        plain = (
            cell.replace(group, "") if group in cell and _GROUPED[group].fullmatch(cell) else cell
        )
        try:
            value = complex(re.sub(r"[iI](?=\)?$)", "j", plain.translate(spelling)))
        except ValueError:
            value = complex("nan")
        if group in plain or value - value != 0:
            raise InputError(f"{path}:{number}: {cell!r:.40} is not a finite number; correct it")
        return value

    return parse


def _ambiguous(path: Path, number: int, text: str) -> InputError:
    return InputError(
        f"{path}:{number}: {text.strip()!r:.40} can be read in two ways; name the decimal mark "
        "with --decimal comma or --decimal point, or save the numbers as .npy or .mat"
    )
