"""A table with holes, with its header and the names of its rows."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from phaselab.errors import InputError
from phaselab.files.labelled import is_a_count, labelled_rows, require_equal_widths
from phaselab.files.reading import Reading
from phaselab.files.table import Row, as_numbers, is_missing, is_number
from phaselab.numerics.arrays import Array

_NO_VALUE = re.compile(r"\.+|-+|\?|nan", re.IGNORECASE)  # As statistical offices mark one.


class Table(NamedTuple):
    values: Array  # NaN where a cell is empty.
    header: list[str]  # Of all the columns, those of names first. It may be empty,
    names: list[list[str]]  # and so may each row's names.


def read_holes(path: Path, reading: Reading) -> Table:
    """A table below any title and header, and beside any columns of names."""
    rows, delimiter = labelled_rows(path, reading)
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    rows = [(number, cells + [""] * (width - len(cells))) for number, cells in rows]
    rows, named = _with_names_first(rows, width)
    starts = (k for k, (_, cells) in enumerate(rows) if _is_of_values(cells[named:]))
    start = next(starts, None)
    if start is None:
        raise InputError(f"{path} has no row of numbers; write them like 1.5 or 2e-3")
    has_header = start > 0 and any(rows[start - 1][1][named + 1 :])
    if not has_header and _are_headings(rows[start][1][named:], rows[start + 1 :], named):
        start += 1
    while start and not any(rows[start - 1][1][named:]) and _has_header(rows[: start - 1], named):
        start -= 1  # A row with a name and no value.
    is_of_units = named and start < len(rows) and not any(map(_or_nan, rows[start][1]))
    body = rows[start + bool(is_of_units) :]
    if not body:
        raise InputError(f"{path} has a header and no row of numbers; add some")
    require_equal_widths(path, body)
    header = rows[start - 1][1] if _has_header(rows[:start], named) else []
    if not named and is_a_count([cells[0] for _, cells in body]):
        named = 1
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


def _or_nan(cell: str) -> str:
    return "" if _NO_VALUE.fullmatch(cell) else cell


def _is_text(cells: list[str]) -> bool:
    words = sum(not (is_number(cell) or is_missing(_or_nan(cell))) for cell in cells)
    return words > sum(map(is_number, cells))


def _is_of_values(cells: list[str]) -> bool:
    """Mostly, so that a slip in the first row is an error and no header."""
    return sum(map(is_number, cells)) > sum(_is_text([cell]) for cell in cells)


def _has_header(above: list[Row], named: int) -> bool:
    return any(any(cells[max(named, 1) :]) for _, cells in above)


def _are_headings(cells: list[str], below: list[Row], named: int) -> bool:
    """Whether a first row of numbers heads the columns: it counts, or it holds different whole
    numbers where the other rows have fractions, or only far smaller numbers.
    """
    if is_a_count(cells) or (is_a_count(cells[1:]) and not is_number(cells[0])):
        return True
    if len(set(filter(str.isdecimal, cells))) < max(len(cells), 3):
        return False
    others = [cell for _, row in below for cell in row[named:] if is_number(cell)]
    are_fractions = 2 * sum(map(str.isdecimal, others)) < len(others)
    return are_fractions or 1 + max(map(len, others), default=0) < min(map(len, cells))
