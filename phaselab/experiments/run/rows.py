"""The format of trials.csv: one row for each trial and method, holding all that defines it."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from operator import itemgetter
from pathlib import Path
from typing import Any

from phaselab.errors import InputError
from phaselab.experiments.config.cases import Case, Variant
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.trials import ERROR, Outcome
from phaselab.files.text import from_cell, read_text
from phaselab.model.instruments import INSTRUMENTS
from phaselab.solvers.methods import METHODS


def amid(case: Sequence[Any], measured: Iterable[Any]) -> list[Any]:
    """What was `measured`, among a case's cells: where it is in format 1, whose order is kept."""
    return [*case[:_LEADING], *measured, *case[_LEADING:]]


FORMAT = 2
MAX_BYTES = 8e9
_KEYS = tuple(Setup.model_fields)
_FIRST_KEYS = _KEYS[: _KEYS.index("matrix") + 1]
_LEADING = len(_FIRST_KEYS) + 3
_ADDED = ("revision", *_KEYS[len(_FIRST_KEYS) :])  # By format 2.
CASE_COLUMNS = ("label", "method", *_FIRST_KEYS, "lam_mu", "seed", "family", "options", *_ADDED)
# `format` comes last, so a row that has it was written to its end.
COLUMNS = (*amid(CASE_COLUMNS, ("trial", *Outcome._fields)), "format")
_TEXT = {"status", "winner", "message", "signal_power", "signal", "measurement", "shape", "matrix"}
_WHOLE = {"n", "m", "masks", "seed", "trial", "success", "steps", "iterations", "rank", "format"}
_WHOLE |= {"revision", "sparsity", "planes", "probe"}

Table = dict[Case, dict[int, Outcome]]  # The outcome of each trial of each case.


def case_cells(case: Case) -> list[Any]:
    """The cells under CASE_COLUMNS."""
    seed, setup, variant = case
    problem = setup.effective() | {"n": setup.unknowns, "m": setup.measurements}
    names = {
        key: getattr(variant, key) for key in ("label", "method", "family", "options", "revision")
    }
    cells = problem | names | {"seed": seed, "lam_mu": variant.settings.get("lam_mu")}
    return [cells[column] for column in CASE_COLUMNS]


def row(cells: list[Any], number: int, outcome: Outcome) -> list[Any]:
    """The cells under COLUMNS, given those of its case."""
    return [*amid(cells, (number, *outcome)), FORMAT]


def read_rows(path: Path) -> Table:
    """A trials.csv, as phaselab wrote it or as a spreadsheet saved it again.

    A torn last line is left out, and a trial's result replaces an earlier error.
    """
    text = read_text(path, MAX_BYTES).rstrip("\0")
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    above, delimiter, header = _find_header(path, lines)
    present = [name for name in CASE_COLUMNS if name in header]
    defining, measured = (
        itemgetter(*map(header.index, names)) for names in (present, Outcome._fields)
    )
    at_trial, at_format = header.index("trial"), header.index("format")
    last, table = text.count("\n") + 1, Table()
    known: dict[tuple[str, ...], dict[int, Outcome]] = {}
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if not "".join(cells).strip():
                continue
            cells += [""] * (len(header) - len(cells))
            if (version := _value("format", cells[at_format])) is None:
                if above + reader.line_num == last:
                    break
                raise InputError("this row is cut short; delete it, and a sweep computes it again")
            if not 1 <= version <= FORMAT:
                raise InputError(
                    f"this row has format {version}, not 1 to {FORMAT}; update phaselab, "
                    "or delete the row if it is no trial"
                )
            if version > 1 and "revision" not in header:
                raise InputError(f"columns are missing: {', '.join(_ADDED)}; restore them")
            if (key := defining(cells)) not in known:
                known[key] = table.setdefault(_case(dict(zip(present, key, strict=True))), {})
            number, outcome = _value("trial", cells[at_trial]), _outcome(measured(cells))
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
        delimiter = max(",;\t|", key=line.count)
        names = [name.strip().strip('"').lower() for name in line.split(delimiter)]
        if len(set(names) & set(COLUMNS)) < 3:
            continue
        absent = _ADDED if "revision" not in names else ()
        if wrong := [name for name in COLUMNS if name not in absent and names.count(name) != 1]:
            raise InputError(
                f"{path}:{number}: columns are missing or repeated: {', '.join(wrong)}; "
                "restore them (their order is free)"
            )
        return number, delimiter, names
    raise InputError(f"{path} has no header row; restore it, or run `phaselab sweep --fresh`")


def _case(cells: dict[str, str]) -> Case:
    problem = {key: _value(key, cells.get(key, "")) for key in _KEYS}
    if problem["shape"]:
        del problem["n"]
    if problem["measurement"] in INSTRUMENTS or problem["oversampling"]:
        del problem["m"]
    setup = Setup.parse({key: value for key, value in problem.items() if value is not None})
    try:
        options = dict(json.loads(cells["options"]))
    except (ValueError, TypeError):
        raise InputError("`options` is no longer a JSON object; restore that cell") from None
    method, family, label = (from_cell(cells[key].strip()) for key in ("method", "family", "label"))
    if (seed := _value("seed", cells["seed"])) is None:
        raise InputError("`seed` is empty; restore it, or delete the row")
    if (revision := _value("revision", cells.get("revision", "1"))) is None:
        raise InputError("`revision` is empty; restore it, or delete the row")
    if method in METHODS and METHODS[method].revision == revision:
        # An option that came later has the default that keeps the old behaviour.
        fields = METHODS[method].options.model_fields
        options = {key: field.default for key, field in fields.items()} | options
    variant = Variant.of(method, options, family or method, revision)
    return Case(seed, setup, replace(variant, label=label or method))


def _outcome(cells: tuple[str, ...]) -> Outcome:
    outcome = Outcome(*map(_value, Outcome._fields, cells))
    scored = outcome.success in (0, 1) and outcome.recovery_snr_db is not None
    complete = outcome.seconds is not None and (scored or outcome.operator_norm is not None)
    if not outcome.status or not (complete or outcome.status == ERROR):
        raise InputError("status, success, recovery_snr_db or seconds is lost; delete the row")
    return outcome


def _value(column: str, cell: str) -> Any:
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
    if grouped or not math.isfinite(number):
        raise InputError(f"`{column}` is {cell!r:.40}; save it as a plain number")
    return int(number) if column in _WHOLE else number
