"""A run as a table with intervals, or with paired tests, in Markdown, LaTeX or CSV."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from phaselab.errors import InputError, suggest
from phaselab.experiments.analysis import escaping, layouts
from phaselab.experiments.analysis.overview import NOMINAL
from phaselab.experiments.analysis.points import Point, default_axis, order, varying_problem
from phaselab.experiments.analysis.quantities import Quantity
from phaselab.experiments.analysis.selection import called
from phaselab.experiments.analysis.statistics import Interval
from phaselab.experiments.analysis.summary import KINDS, Summary, extra_work_of, kind_of
from phaselab.experiments.config.cases import brief, show
from phaselab.files.atomic import csv_line
from phaselab.methods.table import extra_work
from phaselab.words import span

SUFFIXES = {"markdown": "md", "latex": "tex", "csv": "csv"}


class Row(NamedTuple):
    """One method at one grid point."""

    point: Point
    quantity: Quantity
    trials: int
    errors: int
    interval: Interval
    p_value: float | None = None


def table(
    summary: Summary,
    form: str = "markdown",
    against: str | None = None,
    y: str | None = None,
    mathtext: bool = False,
    note: Callable[[str], None] = print,
) -> str:
    if form not in SUFFIXES:
        raise InputError(f"unknown format {form!r}; {suggest(form, SUFFIXES)}")
    if not summary.every_point:
        raise InputError(f"{summary.folder} has no results yet")
    base = _baseline(summary, against) if against else None
    rows = list(_rows(summary, Quantity.named(y, summary.points) if y else None, base))
    if not rows:
        raise InputError(f"no other method shares a grid point with {against!r}")
    keys = varying_problem(summary.every_point) or [default_axis(summary.every_point[:1])]
    rows.sort(key=lambda row: [order(row.point.problem.get(key)) for key in keys])
    label = next(iter(base.values())).case.variant.label if base else None
    if form == "csv":
        for caution in summary.cautions:  # CSV has no place for them.
            note(caution)
        return _as_csv(rows, keys, label)
    parts = []
    escaped = escaping.latex if form == "latex" else escaping.markdown
    name = partial(escaping.outside_mathematics, escaped) if mathtext else escaped
    for quantity in dict.fromkeys(row.quantity for row in rows):
        own = [row for row in rows if row.quantity == quantity]
        cells = (_paired if label else _wide)(own, keys, name)
        notes = [name(text) for text in _notes(summary, own, label) if text]
        parts.append((layouts.as_latex if form == "latex" else layouts.as_markdown)(cells, notes))
    return "\n".join(parts)


def _baseline(summary: Summary, word: str) -> dict[Any, Point]:
    points = called(summary.every_point, word)
    labels = dict.fromkeys(point.case.variant.label for point in points)
    if len(labels) > 1:
        raise InputError(f"--against needs one method, and {word!r} is {'; '.join(labels)}")
    return {point.case[:2]: point for point in points}


def _rows(summary: Summary, y: Quantity | None, base: dict[Any, Point] | None) -> Iterator[Row]:
    for point in summary.every_point:
        quantity = y or Quantity(KINDS[kind_of(point.case)])
        errors = summary.errors_at(point)
        if base is None:
            interval = quantity.interval(point) if point.trials else Interval(None, None, None)
            yield Row(point, quantity, point.trials, errors, interval)
            continue
        other = base.get(point.case[:2], point)
        if other is not point:
            pairs, *test = quantity.against(point, other)
            yield Row(point, quantity, pairs, errors + summary.errors_at(other), *test)  # type: ignore[arg-type]


def _notes(summary: Summary, rows: list[Row], against: str | None) -> Iterator[str]:
    quantity = rows[0].quantity
    trials = span(row.trials for row in rows)
    what = quantity.title
    if quantity.column == "success":
        what += f" (relative MSE below {summary.success:g})"
    if against:
        test = "exact McNemar" if quantity.column == "success" else "Wilcoxon signed-rank"
        if quantity.spans_decades:
            what = what.removeprefix("median ") + " in dB"
        what += f", less that of {against} on the same trials; p_value is of the {test} test"
    intervals = quantity.intervals_in_words(paired=bool(against))
    yield f"{what[0].upper()}{what[1:]}. In brackets, {intervals}; {trials} trials a point."
    yield extra_work_of(summary.points)
    yield quantity.gaps(summary.points)
    yield from summary.cautions
    if any(row.point.problem["signal_power"] == "unit" for row in rows):
        yield NOMINAL
    yield summary.left_out
    yield summary.lost
    if summary.lacking:
        yield f"Partial: {summary.progress}."


def _settings(
    rows: list[Row], keys: list[str], name: Callable[[str], str]
) -> list[tuple[str, ...]]:
    columns = [[row.point.problem.get(key) for row in rows] for key in keys]
    shorts = [brief(map(show, column)) for column in columns]
    texts = [
        ["" if value is None else name(short[show(value)]) for value in column]
        for column, short in zip(columns, shorts, strict=True)
    ]
    return list(zip(*texts, strict=True))


def _wide(rows: list[Row], keys: list[str], name: Callable[[str], str]) -> list[list[str]]:
    """A line for each grid point, and a column for each method."""
    labels = brief(r.point.case.variant.label for r in rows)
    lines: dict[Any, dict[str, str]] = {}
    for row, where in zip(rows, _settings(rows, keys, name), strict=True):
        lines.setdefault(where, {})[row.point.case.variant.label] = _cell(row)
    body = [[*where, *(cells.get(label, "") for label in labels)] for where, cells in lines.items()]
    return [list(map(name, (*keys, *labels.values()))), *body]


def _paired(rows: list[Row], keys: list[str], name: Callable[[str], str]) -> list[list[str]]:
    labels = brief(row.point.case.variant.label for row in rows)
    body = [
        [
            *where,
            name(labels[row.point.case.variant.label]),
            _cell(row),
            _digits(row.p_value, ".2g"),
        ]
        for row, where in zip(rows, _settings(rows, keys, name), strict=True)
    ]
    return [list(map(name, (*keys, "method", "difference", "p_value"))), *body]


def _cell(row: Row) -> str:
    form = _number_format(row.quantity.column)
    value, low, high = (_digits(number, form) for number in row.interval)
    words = [value]
    if low:
        words.append(f"[{low}, {high}]")
    if row.errors:
        words.append("(1 error)" if row.errors == 1 else f"({row.errors} errors)")
    if row.quantity.lacking(row.point):
        words.append(f"({row.quantity.lacking(row.point)} missing)")
    if row.quantity.is_spoilt_by_failures:
        words += [f"({count} {status})" for status, count in row.point.lost.items()]
    return " ".join(words).strip()


def _number_format(column: str) -> str:
    if column == "success":
        return ".2f"
    return ".1f" if column.endswith("_db") or column == "psnr" else ".3g"


def _digits(number: float | None, form: str) -> str:
    if number is None:
        return ""
    text = format(number, form)
    return f"{number:.0f}" if re.search(r"e\+0[345]$", text) else text


def _as_csv(rows: list[Row], keys: list[str], against: str | None) -> str:
    middle = (
        ["against", "difference", "low", "high", "p_value"] if against else ["value", "low", "high"]
    )
    ending = ["without_x", "without_value", "extra_work"]
    lines: list[list[Any]] = [["label", *keys, "quantity", "trials", "errors", *middle, *ending]]
    for point, quantity, trials, errors, interval, p in rows:
        numbers = [against, *interval, p] if against else interval
        column = quantity.column
        if against and quantity.spans_decades:
            column += "_db"
        where = map(point.problem.get, keys)
        variant = point.case.variant
        work = extra_work(variant.method, variant.settings)
        remarks = point.lost.total(), quantity.lacking(point), work
        lines.append([variant.label, *where, column, trials, errors, *numbers, *remarks])
    return b"".join(map(csv_line, lines)).decode()
