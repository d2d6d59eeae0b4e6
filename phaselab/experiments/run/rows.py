"""The format of trials.csv: one row for each trial and method, holding all that defines it."""

import csv
import json
import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any

from phaselab.errors import InputError
from phaselab.experiments.config.cases import Case, Variant
from phaselab.experiments.config.setup import INTERNAL, Setup
from phaselab.experiments.config.values import as_json, comparable, written
from phaselab.experiments.run.outcome import ERROR, Outcome
from phaselab.experiments.run.recorder import PRODUCTS
from phaselab.files.text import from_cell, lines_of, read_text
from phaselab.methods.revisions import options_of_a_row
from phaselab.operators.instruments import INSTRUMENTS

FORMAT = 4  # It has the columns of 3. Its JSON cells may hold `_setup`, `_tune` and `_tuned`.
MAX_RESULT_BYTES = 8e9
csv.field_size_limit(max(csv.field_size_limit(), 2**31 - 1))  # `info` may hold many numbers.
# The columns, in their stored order. They are written out, since no change may move one.
_PROBLEM_1 = (
    "n", "m", "oversampling", "snr_db", "signal_power", "photons", "signal", "measurement",
    "masks", "shape", "matrix",
)  # fmt: skip
_PROBLEM_2 = (
    "read_noise", "background", "outliers", "saturated", "missing", "sparsity", "support",
    "planes", "distance", "wavelength", "pixel", "na", "index", "probe", "overlap",
)  # fmt: skip
_PROBLEM_3 = (
    "probe_error", "position_error", "distance_error", "x", "noise", "parameters", "source",
)  # fmt: skip
MEASURED = (
    "status", "success", "rel_mse", "recovery_snr_db", "crb_snr_db", "residual", "lam", "steps",
    "iterations", "rank", "winner", "operator_norm", "seconds", "message",
)  # fmt: skip
BEFORE_RESULTS = ("label", "method", *_PROBLEM_1, "lam_mu")
AFTER_RESULTS = ("seed", "family", "options", "revision", *_PROBLEM_2, *_PROBLEM_3)
CASE_COLUMNS = (*BEFORE_RESULTS, *AFTER_RESULTS)
# `format` comes last, after the user's own columns, so a row that has it was written to its end.
COLUMNS = (*BEFORE_RESULTS, "trial", *MEASURED, *AFTER_RESULTS, "info", "format")
_KEYS = (*_PROBLEM_1, *_PROBLEM_2, *_PROBLEM_3)
METRICS = "_metrics"  # The entry of `info` that names the metrics.
TUNED = "_tuned"  # The entry of `info` that holds the options which tuning chose.
OF_SETUP = "_setup"  # Where `parameters` holds the fields of a Setup that have no such column.
_ADDED = {2: ("revision", *_PROBLEM_2), 3: (*_PROBLEM_3, "info")}  # By the format that added them.
_TEXT = {"status", "winner", "message", "signal_power", "signal", "measurement", "shape", "matrix"}
_TEXT |= {"x", "noise", "parameters", "source", "info"}
_WHOLE = {"n", "m", "masks", "seed", "trial", "success", "steps", "iterations", "rank", "format"}
_WHOLE |= {"revision", "sparsity", "planes", "probe"}
_OF_OPTIONS = {("lam", float), ("lam", int), ("lam_mu", float), ("rank", int)}
_UNBOUNDED = {"rel_mse", "residual"}

Table = dict[Case, dict[int, Outcome]]  # The outcome of each trial of each case.


def case_cells(case: Case) -> dict[str, Any]:
    """The cells of CASE_COLUMNS, and then one for each of the user's parameters."""
    seed, setup, variant = case
    cells = setup.model_dump() | setup.effective() | {"n": setup.unknowns, "m": setup.measurements}
    cells |= {k: getattr(variant, k) for k in ("label", "method", "family", "options", "revision")}
    cells |= {"seed": seed, "lam_mu": variant.settings.get("lam_mu")}
    cells |= {key: getattr(setup, key) for key in INTERNAL}
    own = {key: value for key, value in setup.own.items() if key not in _KEYS or key in INTERNAL}
    further = {key: value for key, value in setup if key not in _KEYS and value is not None}
    if further:
        cells["parameters"] = as_json(written(setup.parameters or "{}") | {OF_SETUP: further})
        own = further | own
    taken = (*COLUMNS, "iteration", "final")  # The last two are of traces.csv.
    return {column: cells[column] for column in CASE_COLUMNS} | renamed(own, "problem", taken)


def record(cells: dict[str, Any], number: int, outcome: Outcome) -> dict[str, Any]:
    """One row, given the cells of its case. The user's own columns repeat what JSON cells hold."""
    measured = {column: getattr(outcome, column) for column in MEASURED}
    whole = cells | measured | {"trial": number, "info": _info(outcome), "format": FORMAT}
    if outcome.choice:
        whole |= _chosen_cells(comparable(outcome.choice), whole)
    return whole | renamed(_numbers(outcome), "info", whole)


def _numbers(outcome: Outcome) -> dict[str, float]:
    """One that bears the name of an entry of ours gets a prefix."""
    return {f"info{k}" if k in (METRICS, TUNED) else k: v for k, v in outcome.numbers.items()}


def _info(outcome: Outcome) -> str | None:
    ours = {key: v for key, v in ((METRICS, outcome.metrics), (TUNED, outcome.choice)) if v}
    entries = _numbers(outcome) | ours
    return json.dumps(entries, sort_keys=True) if entries else None


def _chosen_cells(chosen: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    """A column for each tuned option. Three fixed columns bear an option's name, and serve."""
    typed = {key: value for key, value in chosen.items() if (key, type(value)) in _OF_OPTIONS}
    fixed = {key: value for key, value in typed.items() if row[key] in (None, value)}
    return fixed | renamed({k: v for k, v in chosen.items() if k not in fixed}, "tuned", row)


def records(table: Table) -> Iterator[dict[str, Any]]:
    for case, outcomes in table.items():
        cells = case_cells(case)
        yield from (record(cells, k, outcomes[k]) for k in sorted(outcomes))


def header_of(table: Table) -> list[str]:
    """COLUMNS, with the user's own before the last."""
    own: dict[str, Any] = {PRODUCTS: None}
    for case, outcomes in table.items():
        cells = case_cells(case)
        own |= cells
        for outcome in outcomes.values():
            if outcome.numbers or outcome.choice:
                own |= record(cells, 0, outcome)
    return [*COLUMNS[:-1], *sorted(own.keys() - set(COLUMNS)), "format"]


def renamed(values: Mapping[str, Any], prefix: str, taken: Collection[str]) -> dict[str, Any]:
    """The user's values, with a prefix to each name that would be read as one that is taken.

    >>> renamed({"Seed": 1, "info_Seed": 2, "mine": 3}, "info", ["seed"])
    {'info_info_Seed': 1, 'info_Seed': 2, 'mine': 3}
    """
    found = {}
    for name, value in values.items():
        free = name
        while free in taken or _bare(free) in taken or (free != name and free in values):
            free = f"{prefix}_{free}"
        found[free] = value
    return found


def _bare(name: str) -> str:
    """A column's name, whatever a spreadsheet has done to it."""
    return name.strip().strip('"').lower()


def delimiter_of(line: str, known: Collection[str]) -> str:
    """The one that splits most of the known names out of a header."""
    return max(",;\t|", key=lambda mark: sum(_bare(name) in known for name in line.split(mark)))


def read_rows(path: Path) -> Table:
    """A trials.csv, as phaselab wrote it or as a spreadsheet saved it again.

    A torn last line is left out, and a trial's result replaces an earlier error.
    """
    text = read_text(path, MAX_RESULT_BYTES).rstrip("\0")
    lines = lines_of(text)
    above, delimiter, header = _find_header(path, lines)
    at = {name: header.index(name) for name in COLUMNS if name in header}
    defining = itemgetter(*(at[name] for name in (*CASE_COLUMNS, "format") if name in at))
    measured = itemgetter(*map(header.index, MEASURED))
    at_trial = at["trial"]
    at_format = at["format"]
    last = text.count("\n") + 1
    table = Table()
    known: dict[tuple[str, ...], dict[int, Outcome]] = {}
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if not "".join(cells).strip():
                continue
            cells += [""] * (len(header) - len(cells))
            version = cell_value("format", cells[at_format])
            if version is None:
                if above + reader.line_num == last:
                    break
                raise InputError("this row is cut short; delete it, and a sweep computes it again")
            if not 1 <= version <= FORMAT:
                raise InputError(
                    f"this row has format {version}, not 1 to {FORMAT}; update phaselab, "
                    "or delete the row if it is no trial"
                )
            key = defining(cells)
            if key not in known:
                known[key] = table.setdefault(_case(_of_format(version, at, cells)), {})
            info = cells[at["info"]] if version > 2 else ""
            number = cell_value("trial", cells[at_trial])
            outcome = _outcome(measured(cells), info)
            if number is None:
                raise InputError("`trial` is empty; restore it, or delete the row")
            if outcome.status != ERROR or number not in known[key]:
                known[key][number] = outcome
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}:{above + reader.line_num}: {error}") from None
    return table


def _find_header(path: Path, lines: Iterator[str]) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its names."""
    for number, line in enumerate(lines, 1):
        delimiter = delimiter_of(line, COLUMNS)
        if len(set(map(_bare, line.split(delimiter))) & set(COLUMNS)) < 3:
            continue
        reader = csv.reader(chain([line], lines), delimiter=delimiter, skipinitialspace=True)
        names = list(map(_bare, next(reader)))
        later = [name for added in _ADDED.values() for name in added if name not in names]
        wrong = [name for name in COLUMNS if name not in later and names.count(name) != 1]
        if wrong:
            raise InputError(
                f"{path}:{number}: columns are missing or repeated: {', '.join(wrong)}; "
                "restore them (their order is free)"
            )
        return number + reader.line_num - 1, delimiter, names
    raise InputError(f"{path} has no header row; restore it, or run `phaselab sweep --fresh`")


def _of_format(version: int, at: dict[str, int], cells: list[str]) -> dict[str, str]:
    """The cells that a row of this format has. A user may have added a column of a later name."""
    later = {name for since, added in _ADDED.items() if since > version for name in added}
    lost = [name for name in COLUMNS if name not in later and name not in at]
    if lost:
        raise InputError(f"columns are missing: {', '.join(lost)}; restore them")
    return {name: cells[k] for name, k in at.items() if name not in later}


def _object(column: str, cell: str | None) -> dict[str, Any]:
    try:
        return dict(json.loads(cell or "{}"))
    except (ValueError, TypeError):
        raise InputError(f"`{column}` is no longer a JSON object; restore that cell") from None


def _case(cells: dict[str, str]) -> Case:
    own = _object("parameters", cells.get("parameters", "").strip())
    theirs = own.keys() - set(INTERNAL)
    problem = {k: None if k in theirs else cell_value(k, cells.get(k, "")) for k in _KEYS}
    if OF_SETUP in own:
        problem |= _object("parameters", json.dumps(own.pop(OF_SETUP)))
        problem["parameters"] = as_json(own) if own else None
    if problem["shape"] or problem["measurement"] == "pauli":
        del problem["n"]
    if problem["measurement"] in (*INSTRUMENTS, "pauli") or problem["oversampling"]:
        del problem["m"]
    setup = Setup.parse({key: value for key, value in problem.items() if value is not None})
    options = _object("options", cells["options"] or "lost")
    method, family, label = (from_cell(cells[key].strip()) for key in ("method", "family", "label"))
    seed = cell_value("seed", cells["seed"])
    if seed is None:
        raise InputError("`seed` is empty; restore it, or delete the row")
    revision = cell_value("revision", cells.get("revision", "1"))
    if revision is None:
        raise InputError("`revision` is empty; restore it, or delete the row")
    options = options_of_a_row(method, revision, options)
    variant = Variant.of(method, options, family or method, revision)
    return Case(seed, setup, replace(variant, label=label or method))


def _outcome(cells: tuple[str, ...], info: str) -> Outcome:
    measured = {name: cell_value(name, cell) for name, cell in zip(MEASURED, cells, strict=True)}
    numbers = _object("info", cell_value("info", info))
    metrics = numbers.pop(METRICS, {})
    choice = numbers.pop(TUNED, None)
    outcome = Outcome(**measured, numbers=numbers, metrics=metrics, choice=choice)
    scored = outcome.success in (0, 1) and outcome.recovery_snr_db is not None
    complete = outcome.seconds is not None and (scored or outcome.operator_norm is not None)
    if not outcome.status or not (complete or outcome.status == ERROR):
        raise InputError("status, success, recovery_snr_db or seconds is lost; delete the row")
    return outcome


def cell_value(column: str, cell: str) -> Any:
    cell = cell.strip()
    if cell in ("", "NA"):  # R writes NA for an empty cell.
        return None
    if column in _TEXT:
        return from_cell(cell)
    if cell.isascii() and cell.isdigit() and column in _WHOLE:
        return int(cell)
    try:
        number = float(cell.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        number = math.nan
    grouped = column in _WHOLE and (not number.is_integer() or re.search(r"[.,]\d{3}$", cell))
    if grouped or not (math.isfinite(number) or (number > 0 and column in _UNBOUNDED)):
        raise InputError(f"`{column}` is {cell!r:.40}; save it as a plain number")
    return int(number) if column in _WHOLE else number
