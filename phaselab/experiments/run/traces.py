"""The format of traces.csv: a row for each iteration that was kept, of each trial."""

import csv
import math
from array import array
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from phaselab.errors import InputError
from phaselab.experiments.config.cases import Case
from phaselab.experiments.run import rows
from phaselab.experiments.run.recorder import TRACE_COLUMNS, Trace
from phaselab.experiments.run.rows import Table
from phaselab.files.text import from_cell, lines_of, read_text
from phaselab.numerics.arrays import Array

_OF_METHOD = ("method", "lam_mu", "family", "options", "revision")  # The label stands for these.
_TAIL = ("trial", *TRACE_COLUMNS, "final")  # `final` is 1 in the last row of a whole trace.


def header_of(table: Table) -> list[str]:
    used = {k: 0 for case in table for k, v in rows.case_cells(case).items() if v is not None}
    return [*(key for key in used if key not in (*_OF_METHOD, *_TAIL)), *_TAIL]


def of_trial(cells: dict[str, Any], number: int, trace: Trace | None) -> Iterator[dict[str, Any]]:
    if trace is None:
        return
    for k, values in enumerate(trace.values.tolist(), 1):
        numbers = {c: v for c, v in zip(trace.columns, values, strict=True) if not math.isnan(v)}
        place = {"trial": number, "iteration": int(values[0]), "final": int(k == len(trace.values))}
        yield cells | numbers | place


def records(table: Table) -> Iterator[dict[str, Any]]:
    for case, outcomes in table.items():
        cells = rows.case_cells(case)
        for number in sorted(outcomes):
            yield from of_trial(cells, number, outcomes[number].trace)


def attach(table: Table, path: Path) -> None:
    """Give each outcome its trace. One that was torn is left out, and a sweep computes it again."""
    text = read_text(path, rows.MAX_RESULT_BYTES)
    reader = csv.reader(lines_of(text), delimiter=rows.delimiter_of(text[: text.find("\n")], _TAIL))
    header = next(reader, list(_TAIL))
    lost = [name for name in _TAIL if name not in header]
    if lost:
        raise InputError(f"{path}:1: columns are missing: {', '.join(lost)}; restore or delete it")
    names = [name for name in header if name in rows.CASE_COLUMNS and name not in _OF_METHOD]
    at_names, at_tail = ([header.index(name) for name in part] for part in (names, _TAIL))

    steps: dict[tuple[str, ...], dict[float, array[float]]] = {}
    for cells in reader:
        with suppress(IndexError, ValueError):
            trial, *numbers = [float(cells[k].replace(",", ".")) for k in at_tail]
            of_case = steps.setdefault(tuple(cells[k] for k in at_names), {})
            of_case.setdefault(trial, array("d")).extend(numbers)

    exact: dict[tuple[Any, ...], Case] = {}
    saved_again: dict[tuple[Any, ...], Case] = {}
    for case in table:
        values = list(map(rows.case_cells(case).get, names))
        exact[tuple("" if value is None else str(value) for value in values)] = case
        saved_again[tuple(map(_plain, values))] = case
    for cells_of_case, trials in steps.items():
        key = tuple(map(from_cell, cells_of_case))
        found = exact.get(key) or saved_again.get(tuple(map(_plain, key)))
        outcomes = table[found] if found else {}
        for number in outcomes.keys() & trials.keys():
            values_of_trial = _whole(np.reshape(trials[number], (-1, len(_TAIL) - 1)))
            if values_of_trial is not None:
                trace = Trace(TRACE_COLUMNS, values_of_trial)
                outcomes[int(number)] = outcomes[int(number)]._replace(trace=trace)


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
