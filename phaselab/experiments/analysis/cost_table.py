"""The table of what it costs each method to reach a target."""

import math
from collections.abc import Callable
from typing import NamedTuple

from phaselab.experiments.analysis import costs, statistics, tables
from phaselab.experiments.analysis.layouts import Layout, as_csv
from phaselab.experiments.analysis.points import Point
from phaselab.experiments.analysis.statistics import Interval
from phaselab.experiments.analysis.summary import Summary, work_of
from phaselab.words import span


class Row(NamedTuple):
    point: Point
    trials: int
    cost: Interval = tables.EMPTY  # The median, in which a failure is infinite.
    reached: float | None = None


def table(
    summary: Summary, target: costs.Target, layout: Layout, note: Callable[[str], None]
) -> str:
    uncounted = target.uncounted(summary)
    empty = {point.case for point in (*uncounted, *summary.uncounted)}
    keys = tables.line_keys(summary)
    points = sorted(tables.listed(summary), key=lambda point: tables.place(point, keys))
    rows = [Row(p, p.trials) if p.case in empty else _row(summary, p, target) for p in points]
    left_out = costs.left_out(uncounted, target.cost.name)
    if layout.form == "csv":
        for caution in filter(None, (*summary.cautions, left_out)):
            note(caution)
        return _as_csv(summary, rows, target)
    entries = [tables.Entry(row.point, _cell(row, layout), _merit(row)) for row in rows]
    brackets = f"In brackets, 95 % intervals, from {statistics.MIN_FOR_A_MEDIAN} trials up; "
    trials = span(row.trials for row in rows)
    heading = (
        f"Median {target}, and the share of trials that do. A trial that does not, or that raised, "
        f"costs inf. {brackets * layout.intervals}{trials} trials a point."
    )
    cells = tables.wide(summary, entries, layout)
    return layout.table(cells, [heading, *tables.remarks(summary, left_out)])


def _row(summary: Summary, point: Point, target: costs.Target) -> Row:
    spent = list(target.costs(summary, point).values())
    reached = sum(cost < math.inf for cost in spent) / len(spent)
    return Row(point, len(spent), statistics.median_interval(spent), reached)


def _cell(row: Row, layout: Layout) -> str:
    if row.reached is None:
        return ""
    return f"{layout.interval(row.cost, '.3g')} ({row.reached:.2f})"


def _merit(row: Row) -> float | None:
    return None if row.cost.value == math.inf else row.cost.value


def _as_csv(summary: Summary, rows: list[Row], target: costs.Target) -> str:
    keys = tables.line_keys(summary)
    head = ["label", *keys, "quantity", "target", "trials", "errors"]
    lines: list[list[object]] = [[*head, "cost", "low", "high", "reached", "extra_work"]]
    for point, trials, cost, reached in rows:
        variant = point.case.variant
        errors = summary.errors_at(point) if point.case in summary.table else 0
        where = map(point.problem.get, keys)
        asked = target.cost.name, target.error, trials, errors
        lines.append([variant.label, *where, *asked, *cost, reached, work_of(variant)])
    return as_csv(lines)
