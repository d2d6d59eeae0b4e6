"""The format of traces.csv: a row for each iteration that was kept, of each trial."""

import csv
import math
from array import array
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from phaselab.errors import InputError
from phaselab.experiments.config.cases import Case
from phaselab.experiments.run import rows
from phaselab.experiments.run.recorder import PRODUCTS, STEPS, TRACE_COLUMNS, Trace
from phaselab.experiments.run.rows import Table
from phaselab.files.text import from_cell, lines_of, read_text
from phaselab.numerics.arrays import Array

_OF_METHOD = ("method", "lam_mu", "family", "options", "revision")  # The label stands for these.
_TAIL = ("trial", *TRACE_COLUMNS, "final")  # `final` is 1 in the last row of a whole trace.


_COUNTS = ("iteration", PRODUCTS, STEPS)


def _settings_of(table: Table) -> list[str]:
    used = {k: 0 for case in table for k, v in rows.case_cells(case).items() if v is not None}
    return [key for key in used if key not in (*_OF_METHOD, *_TAIL)]


def header_of(table: Table) -> list[str]:
    """The settings, the fixed numbers, the further ones by name, and `final`."""
    settings = _settings_of(table)
    every = {o.trace.columns for found in table.values() for o in found.values() if o.trace}
    further = {name for columns in every for name in _names(columns, tuple(settings))}
    further |= {PRODUCTS} - set(settings)
    return [*settings, *_TAIL[:-1], *sorted(further - set(_TAIL)), "final"]


@cache
def _names(columns: tuple[str, ...], settings: tuple[str, ...]) -> list[str]:
    """The columns of a trace as the file has them, where a setting keeps its name."""
    further = dict.fromkeys(columns[len(TRACE_COLUMNS) :])
    return [*TRACE_COLUMNS, *rows.renamed(further, "info", (*settings, *rows.CASE_COLUMNS))]


class Writer:
    """Makes the rows of the traces of one table."""

    def __init__(self, table: Table) -> None:
        self.settings = tuple(_settings_of(table))
        self.cells = {case: rows.case_cells(case) for case in table}

    def names(self, trace: Trace) -> list[str]:
        return _names(trace.columns, self.settings)

    def of_trial(self, case: Case, number: int, trace: Trace | None) -> Iterator[dict[str, Any]]:
        if trace is None:
            return
        names = self.names(trace)
        cells = {key: self.cells[case].get(key) for key in self.settings}
        for k, values in enumerate(trace.values.tolist(), 1):
            numbers = {c: v for c, v in zip(names, values, strict=True) if not math.isnan(v)}
            counts = {c: int(numbers[c]) for c in _COUNTS if numbers.get(c, 0.5).is_integer()}
            yield cells | numbers | counts | {"trial": number, "final": int(k == len(trace.values))}


def records(table: Table) -> Iterator[dict[str, Any]]:
    writer = Writer(table)
    for case, outcomes in table.items():
        for number in sorted(outcomes):
            yield from writer.of_trial(case, number, outcomes[number].trace)


def attach(table: Table, path: Path) -> None:
    """Give each outcome its trace. One that was torn is left out, and a sweep computes it again."""
    text = read_text(path, rows.MAX_RESULT_BYTES)
    reader = csv.reader(lines_of(text), delimiter=rows.delimiter_of(text[: text.find("\n")], _TAIL))
    header = list(map(from_cell, next(reader, _TAIL)))
    lost = [name for name in _TAIL if name not in header]
    if lost:
        raise InputError(f"{path}:1: columns are missing: {', '.join(lost)}; restore or delete it")
    names = [name for name in header if name in rows.CASE_COLUMNS and name not in _OF_METHOD]
    settings = {*_settings_of(table), *rows.CASE_COLUMNS}
    further = [name for name in dict.fromkeys(header) if name not in (*settings, *_TAIL)]
    at_names, at_tail, at_further = (
        [header.index(name) for name in part] for part in (names, _TAIL, further)
    )

    steps: dict[tuple[str, ...], dict[float, array[float]]] = {}
    for cells in reader:
        with suppress(IndexError, ValueError):
            trial, *fixed, final = [float(cells[k].replace(",", ".")) for k in at_tail]
            numbers = [*fixed, *(_number(cells[k]) for k in at_further), final]
            of_case = steps.setdefault(tuple(cells[k] for k in at_names), {})
            of_case.setdefault(trial, array("d")).extend(numbers)

    exact: dict[tuple[Any, ...], Case] = {}
    saved_again: dict[tuple[Any, ...], Case] = {}
    for case in table:
        values = list(map(rows.case_cells(case).get, names))
        exact[tuple("" if value is None else str(value) for value in values)] = case
        saved_again[tuple(map(_plain, values))] = case
    columns = (*TRACE_COLUMNS, *further)
    for cells_of_case, trials in steps.items():
        key = tuple(map(from_cell, cells_of_case))
        found = exact.get(key) or saved_again.get(tuple(map(_plain, key)))
        outcomes = table[found] if found else {}
        for number in outcomes.keys() & trials.keys():
            numbers_of_trial = _whole(np.reshape(trials[number], (-1, len(columns) + 1)))
            if numbers_of_trial is not None:
                trace = Trace(columns, numbers_of_trial).without_empty_columns()
                outcomes[int(number)] = outcomes[int(number)]._replace(trace=trace)


def _number(cell: str) -> float:
    """NaN for a cell that is empty, or that holds the text of a column which a user added."""
    try:
        return float(cell.replace(",", ".")) if cell else math.nan
    except ValueError:
        return math.nan


def _whole(steps: Array) -> Array | None:
    """In order, and less the column `final`. Of an iteration that is there twice, the later."""
    finals = steps[steps[:, -1] == 1, 0]
    if not len(finals):
        return None
    latest_first = steps[steps[:, 0] <= finals[-1]][::-1]
    return latest_first[np.unique(latest_first[:, 0], return_index=True)[1], :-1]


def _plain(value: Any) -> Any:
    """A cell as it is after any program has saved it."""
    text = "" if value is None else str(value)
    with suppress(ValueError):
        return f"{float(text.replace(',', '.')):.9g}"
    return text
