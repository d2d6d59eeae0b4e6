"""The counts of a tomography of qubits, with their labels."""

import re
from collections import Counter
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from phaselab.errors import InputError, suggest
from phaselab.files.labelled import is_a_count, labelled_rows, require_equal_widths
from phaselab.files.reading import Reading
from phaselab.files.table import Row, as_numbers, is_number
from phaselab.numerics.arrays import Array

_MARKS = re.compile(r"[\s|<>\u27e8\u27e9\u2297'\"_,():-]")  # As in |H,V> or X-Z.
_LABEL = re.compile(r"[HVDARL]+|[XYZ]+")
_OUTCOME = re.compile(r"(?![+-]1$)\D*?([01]+)\W*|\W*?([+-]+|[pm]+|[ud]+|[ge]+|[hv]+)[^\w+-]*")
_BITS = str.maketrans("+-pmudgehv", "01" * 5)  # As in p01, |01>, +-, pm, ud, ge or HV.


class Counts(NamedTuple):
    labels: list[str]
    lines: list[int]  # Of each label.
    values: Array  # A row for each label.


def read_counts(path: Path, reading: Reading, column: str | None) -> Counts:
    """A label on each line, with its count, or with the counts of its basis, or of one outcome."""
    rows, delimiter = labelled_rows(path, reading)
    rows = _upright(rows)
    places = _label_columns(path, rows)
    above, body = _from_the_first(rows, places)
    header = _header(above, body)
    require_equal_widths(path, body)
    labels = ["".join(_bare(cells[k]) for k in places) for _, cells in body]
    lines = [number for number, _ in body]
    if above:
        reading.note(f"{path}: the counts start on line {lines[0]}; the text above was left out")
    others = [k for k in range(len(body[0][1])) if k not in places]
    numeric = [k for k in others if any(is_number(cells[k]) for _, cells in body)]
    qubits = Counter(map(len, labels)).most_common(1)[0][0]
    for number, label in zip(lines, labels, strict=True):
        if len(label) != qubits:
            raise InputError(
                f"{path}:{number}: {label!r:.40} has {len(label)} letters, and the other labels "
                f"have {qubits}; give one for each qubit"
            )

    def counts(chosen: list[int]) -> Array:
        cells = [(number, [cells[k] for k in chosen]) for number, cells in body]
        values = as_numbers(path, cells, reading._replace(gaps=True), delimiter)
        wrong = (values.real < 0) | (np.abs(values.imag) > 0) | np.isinf(values)
        for k in np.flatnonzero(wrong.any(axis=1)):
            raise InputError(f"{path}:{lines[k]}: a count is negative, or no count; correct it")
        return values.real

    if labels[0][0] not in "XYZ":
        seconds = [_bare(header[k]) for k in numeric]
        if column or len(numeric) < 2 or not all(map(_LABEL.fullmatch, seconds)):
            return Counts(labels, lines, counts([_chosen(path, header, body, numeric, column)]))
        pairs = [first + second for first in labels for second in seconds]  # A table of both.
        lines_of_pairs = [number for number in lines for _ in seconds]
        return Counts(pairs, lines_of_pairs, counts(numeric).reshape(-1, 1))
    outcomes = _outcome_columns(body, others, qubits) if len(set(labels)) < len(labels) else []
    if len(numeric) >= 2**qubits and not outcomes:
        chosen = _by_outcome(path, header, body, others, numeric, qubits)
        if any(header[k] and not _bits(header[k]) for k in chosen):
            reading.note(f"{path}: its columns are taken as the outcomes from {'0' * qubits} up")
        is_empty = [[not cells[k] for k in chosen] for _, cells in body]
        return Counts(labels, lines, np.where(is_empty, 0, counts(chosen)))  # Empty is no event.
    if not outcomes:
        raise InputError(
            f"{path}:{lines[0]}: a basis of {qubits} qubits has {2**qubits} counts, and this line "
            f"has {len(numeric)}; give them all, or a column of outcomes such as 01"
        )
    numeric = [k for k in numeric if k not in outcomes]
    values = counts([_chosen(path, header, body, numeric, column)]).ravel()
    bases = list(dict.fromkeys(labels))
    table = np.zeros((len(bases), 2**qubits))
    indices = [int("".join(_bits(cells[k]) for k in outcomes), 2) for _, cells in body]
    np.add.at(table, (list(map(bases.index, labels)), indices), values)
    return Counts(bases, [lines[labels.index(one)] for one in bases], table)


def _bare(cell: str) -> str:
    return _MARKS.sub("", cell).upper()


def _is_a_label(cell: str) -> bool:
    return bool(_LABEL.fullmatch(_bare(cell)))


def _upright(rows: list[Row]) -> list[Row]:
    """The table turned, if all its labels stand in one line above the counts."""
    found = [sum(map(_is_a_label, cells)) for _, cells in rows]
    first = int(np.argmax(found))
    if sum(map(bool, found)) > 1 or found[first] < 3 or first + 1 == len(rows):
        return rows
    columns = zip_longest(*(cells for _, cells in rows[first:]), fillvalue="")
    return [(rows[first][0], list(cells)) for cells in columns]


def _label_columns(path: Path, rows: list[Row]) -> list[int]:
    """One with the whole label, or one for each qubit."""
    cells = (pair for _, row in rows for pair in enumerate(row))
    hits = Counter(k for k, cell in cells if _is_a_label(cell))
    if not hits:
        raise InputError(
            f"{path}:{rows[-1][0]}: there is no label; write one on each line, from H, V, D, A, "
            "R and L, or from X, Y and Z"
        )
    return sorted(k for k, count in hits.items() if 2 * count > max(hits.values()))


def _from_the_first(rows: list[Row], places: list[int]) -> tuple[list[Row], list[Row]]:
    """Any title and header, and the rows with a label, be it right or wrong, and a number."""
    right = next(cells for _, cells in reversed(rows) if _is_labelled(cells, places))

    def is_data(cells: list[str]) -> bool:
        label = "".join(_bare(cell) for k, cell in enumerate(cells) if k in places)
        length = sum(len(_bare(right[k])) for k in places)
        is_like_one = _is_labelled(cells, places) or (len(label) == length and label.isalpha())
        return is_like_one and any(map(is_number, cells))

    start = next((k for k, (_, cells) in enumerate(rows) if is_data(cells)), len(rows) - 1)
    while start > 1 and _is_a_slip(rows[start - 1][1], rows[start - 2][1], places, len(right)):
        start -= 1
    return rows[:start], rows[start:]


def _is_a_slip(cells: list[str], above: list[str], places: list[int], width: int) -> bool:
    """Whether a row below a header is a faulty one of the data, and no second header."""
    if len(cells) != width or len(above) != width or not all(above[1:]):
        return False
    outcomes = set(filter(_bits, cells))
    return _is_labelled(cells, places) or (any(map(is_number, cells)) and len(outcomes) < 2)


def _is_labelled(cells: list[str], places: list[int]) -> bool:
    return any(_is_a_label(cell) for k, cell in enumerate(cells) if k in places)


def _header(above: list[Row], body: list[Row]) -> list[str]:
    width = len(body[0][1])
    return next((cells for _, cells in reversed(above) if len(cells) == width), [""] * width)


def _chosen(
    path: Path, header: list[str], body: list[Row], numeric: list[int], column: str | None
) -> int:
    """The column of the counts."""
    names = {(header[k] or str(k + 1)).lower(): k for k in numeric}
    if column is not None:
        if column.lower() not in names:
            raise InputError(f"{path} has no column {column!r}; {suggest(column, names)}")
        return names[column.lower()]
    names = {name: k for name, k in names.items() if not is_a_count([c[k] for _, c in body])}
    if not names:
        raise InputError(f"{path}:{body[0][0]}: there is no count beside the label; add one")
    if len(names) > 1:
        raise InputError(
            f"{path} has several columns of numbers; choose the counts with --column: "
            + ", ".join(names)
        )
    return next(iter(names.values()))


def _bits(cell: str) -> str:
    """The outcome that a cell names, if any."""
    match = _OUTCOME.fullmatch(re.sub(r"[ ,]", "", cell.lower()))
    return (match[1] or match[2]).translate(_BITS) if match else ""


def _outcome_columns(body: list[Row], others: list[int], qubits: int) -> list[int]:
    """One with the outcome of each line, or one for each qubit. A spreadsheet drops first zeros."""
    lengths = {k: {len(_bits(cells[k])) for _, cells in body} for k in others}
    named = [k for k in others if min(lengths[k]) > 0 and max(lengths[k]) <= qubits]
    of_one_qubit = [k for k in named if lengths[k] == {1}]
    return of_one_qubit if len(of_one_qubit) == qubits else named[:1]


def _by_outcome(
    path: Path,
    header: list[str],
    body: list[Row],
    others: list[int],
    numeric: list[int],
    qubits: int,
) -> list[int]:
    """The columns of the outcomes 00, 01, 10, 11: by their headings, or else as they stand."""
    named = sorted((len(bits), int(bits, 2), k) for k in others if (bits := _bits(header[k])))
    headed = {outcome: k for _, outcome, k in named}  # So 01 counts before "run 1".
    if sorted(headed) == list(range(2**qubits)):
        return [headed[k] for k in sorted(headed)]
    if len(numeric) > 2**qubits:
        numeric = [k for k in numeric if not is_a_count([cells[k] for _, cells in body])]
    if len(numeric) != 2**qubits:
        raise InputError(
            f"{path} has {len(numeric)} columns of numbers for {2**qubits} outcomes; head those "
            f"of the outcomes {'0' * qubits} to {'1' * qubits}"
        )
    return numeric
