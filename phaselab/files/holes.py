"""A table with holes, with its header and the names of its rows."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from phaselab.errors import InputError
from phaselab.files.labelled import is_a_count, labelled_rows, require_equal_widths, usual_width
from phaselab.files.reading import Reading
from phaselab.files.table import Row, as_numbers, is_missing, is_number
from phaselab.numerics.arrays import Array

_NO_VALUE = re.compile(r"\.+|[:-]+|\?|nan", re.IGNORECASE)  # As statistical offices mark one.
_DATE = re.compile(r"\d{1,4}([./-])\d\d?\1\d{1,4}|\d{4}-\d\d(\d\d)?")
_OF_NAMES = re.compile(r"(.*[ _])?(id|code|index|year|user|no\.)|(?-i:.*[a-z]I[dD])", re.IGNORECASE)


class Table(NamedTuple):
    values: Array  # NaN where a cell is empty.
    header: list[str]  # Of all the columns, those of names first. It may be empty,
    names: list[list[str]]  # and so may each row's names.


def read_holes(path: Path, reading: Reading) -> Table:
    """A table below any title and header, and beside any columns of names."""
    rows, delimiter = labelled_rows(path, reading)
    width = usual_width(rows)
    rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    rows, named = _with_names_first(rows, width)
    start = _start(path, rows, named)
    header = rows[start - 1][1] if _has_header(rows[:start], named) else []
    body = rows[start:]
    if body and not any(map(_or_nan, body[0][1])) and header and named:
        body = body[1:]  # A rule, or a row of units that has none.
    if not body:
        raise InputError(f"{path} has a header and no row of numbers; add some")
    require_equal_widths(path, body)
    first = [cells[named] for _, cells in body]
    if (not named and is_a_count(first)) or _are_names(first, header[named:]):
        named += 1
    cells = [(number, [_or_nan(one) for one in cells[named:]]) for number, cells in body]
    values = as_numbers(path, cells, reading._replace(gaps=True), delimiter)
    for k in np.flatnonzero(np.isinf(values).any(axis=1)):
        raise InputError(f"{path}:{body[k][0]}: a cell is infinite; empty it")
    reading.note(f"{path}: a table of {len(body)} x {values.shape[1]} starts on line {body[0][0]}")
    values = values if np.nan_to_num(values.imag).any() else values.real
    return Table(values, header, [cells[:named] for _, cells in body])


def _with_names_first(rows: list[Row], width: int) -> tuple[list[Row], int]:
    """And the number of such columns. They are told by the lower half, which has no header."""
    lower = [cells for _, cells in rows[len(rows) // 2 :]]
    names = [k for k in range(width) if _is_text([cells[k] for cells in lower])]
    order = [*names, *(k for k in range(width) if k not in names)]
    moved = [(number, [cells[k] for k in order] + cells[width:]) for number, cells in rows]
    return moved, len(names)


def _start(path: Path, rows: list[Row], named: int) -> int:
    """The first row below any title and header."""
    starts = (k for k, (_, cells) in enumerate(rows) if _is_of_values(cells[named:]))
    start = next(starts, None)
    if start is None:
        raise InputError(f"{path} has no row of numbers; write them like 1.5 or 2e-3")
    has_header = start > 0 and any(rows[start - 1][1][named + 1 :])
    if not has_header and _is_a_header(rows[start][1], rows[start + 1 :], named):
        start += 1
    while start and not any(rows[start - 1][1][named:]) and _has_header(rows[: start - 1], named):
        start -= 1  # A row with a name and no value.
    return start


def _or_nan(cell: str) -> str:
    return "" if _NO_VALUE.fullmatch(cell) else cell


def _is_a_value(cell: str) -> bool:
    return is_number(cell) and not _DATE.fullmatch(cell)


def _is_text(cells: list[str]) -> bool:
    others = [cell for cell in cells if not _is_a_value(cell)]
    words = sum(not is_missing(_or_nan(cell)) for cell in others)
    return words > len(cells) - len(others)


def _is_of_values(cells: list[str]) -> bool:
    """Mostly, so that a slip in the first row is an error and no header."""
    return sum(map(_is_a_value, cells)) > sum(_is_text([cell]) for cell in cells)


def _has_header(above: list[Row], named: int) -> bool:
    return any(any(cells[max(named, 1) :]) for _, cells in above)


def _is_a_header(cells: list[str], below: list[Row], named: int) -> bool:
    """Whether a first row of numbers heads the columns, as years or wavelengths do."""
    corner = cells[0]
    heads_more_names = _is_text([cells[named]]) or (not named and not corner)
    skipped = named + 1 if heads_more_names else named
    headings = cells[skipped:]
    if len(set(filter(_is_a_value, headings))) < max(len(headings), 2):
        return False
    if is_a_count(headings) or _OF_NAMES.fullmatch(corner) or (named and not corner):
        return True
    if len(headings) == 2:
        return False
    others = [cell for _, row in below for cell in row[skipped:] if _is_a_value(cell)]
    are_fractions = 2 * sum(map(str.isdecimal, others)) < len(others)
    if are_fractions and all(map(str.isdecimal, headings)):
        return True
    far_fewer = min(map(_digits, headings)) - 2
    return far_fewer >= 0 and all(_digits(cell) <= far_fewer for cell in others)


def _digits(cell: str) -> int:
    """Of the whole part of a number, whatever its decimal mark."""
    return len(re.split("[.,]", cell.lstrip("+-"))[0])


def _are_names(column: list[str], header: list[str]) -> bool:
    """Whether the header shows that a first column of numbers names the rows."""
    if len(header) < 2 or len(set(filter(None, column))) < len(column):
        return False
    corner, *headings = header
    is_the_only_word = not is_number(corner) and all(map(is_number, headings))
    return not corner or bool(_OF_NAMES.fullmatch(corner)) or is_the_only_word
