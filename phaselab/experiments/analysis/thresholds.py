"""Each curve's phase transition, and the table of them."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from phaselab.errors import InputError
from phaselab.experiments.analysis import crossing, statistics, tables
from phaselab.experiments.analysis.layouts import Bold, Layout, as_csv, digits
from phaselab.experiments.analysis.points import Curve, is_number, varying_problem
from phaselab.experiments.analysis.selection import called, curves_along
from phaselab.experiments.analysis.statistics import Interval
from phaselab.experiments.analysis.summary import Summary, work_of
from phaselab.experiments.config.cases import brief, show

HALF = 0.5
BOTH = "both"  # The side of a curve that passes the level and comes back.


class Threshold(NamedTuple):
    curve: Curve
    interval: Interval
    side: str = ""  # Of the level, on which a curve lies that has no threshold.
    p_value: float | None = None

    @classmethod
    def of(cls, curve: Curve, level: float) -> "Threshold":
        successes = [point.successes for point in curve.points]
        trials = [point.trials for point in curve.points]
        interval = crossing.crossing(curve.positions, successes, trials, level)
        if interval.value is not None:
            return cls(curve, interval)
        sides = {"above" if point.rate >= level else "below" for point in curve.points}
        return cls(curve, interval, BOTH if len(sides) > 1 else sides.pop())

    @property
    def rises(self) -> bool:
        return self.curve.points[-1].rate >= self.curve.points[0].rate


def checked_level(level: float | None) -> float:
    if level is not None and not 0 < level < 1:
        raise InputError(f"level is a success rate between 0 and 1, such as 0.9, not {level}")
    return level or HALF


def has_one(curve: Curve) -> bool:
    return len(curve.points) > 1 and all(map(is_number, curve.positions))


def curves_of(summary: Summary, x: str | None) -> list[Curve]:
    """Those without noise, if there are any, along a number that has several values."""
    points = summary.select("noiseless") or summary.select("noisy")
    return list(filter(has_one, curves_along(summary, points, x))) if points else []


def table(
    summary: Summary,
    layout: Layout,
    x: str | None = None,
    level: float | None = None,
    against: str | None = None,
    note: Callable[[str], None] = print,
) -> str:
    level = checked_level(level)
    curves = curves_of(summary, x)
    if not curves:
        raise InputError(
            "a threshold needs a success rate at several values of a number, such as m; "
            "sweep one, or name it with --x"
        )
    base = _baseline(curves, against) if against else None
    if base:
        pairs = [(one, base.get((one.context, one.x), one)) for one in curves]
        rows = [_against(one, other, level) for one, other in pairs if one is not other]
        against = next(iter(base.values())).label
    else:
        rows = [Threshold.of(curve, level) for curve in curves]
    if not rows:
        raise InputError(f"no other method shares a curve's problems with {against!r}")
    if layout.form == "csv":
        for caution in summary.cautions:
            note(caution)
        return _as_csv(rows, level, against)
    what = f"Where the success rate (relative MSE below {summary.success:g}) crosses {level:g}"
    if against:
        what += f", less that of {against}; p_value is of the exact McNemar test on all trials"
    brackets = "In brackets, 95 % intervals; ? is an end that may lie beyond the grid."
    notes = [f"{what}. {brackets * layout.intervals}".strip(), *tables.remarks(summary)]
    return layout.table(_cells(rows, level, bool(against), layout), notes)


def _baseline(curves: Sequence[Curve], word: str) -> dict[Any, Curve]:
    named = [curve for curve in curves if curve.label == word]
    if not named:
        cases = {point.case for point in called([p for c in curves for p in c.points], word)}
        named = [curve for curve in curves if curve.points[0].case in cases]
    labels = dict.fromkeys(curve.label for curve in named)
    if len(labels) != 1:
        raise InputError(f"--against needs one curve, and {word!r} is {'; '.join(labels)}")
    return {(curve.context, curve.x): curve for curve in named}


def _against(curve: Curve, other: Curve, level: float) -> Threshold:
    theirs = dict(zip(other.positions, other.points, strict=True))
    pairs = []
    for position, point in zip(curve.positions, curve.points, strict=True):
        twin = theirs[position].results if position in theirs else {}
        common = [(one.success, twin[k].success) for k, one in point.results.items() if k in twin]
        pairs += [np.array(common, float)] if common else []
    ours, base = (Threshold.of(one, level) for one in (curve, other))
    if not pairs:
        return Threshold(curve, crossing.difference(ours.interval, base.interval, 0), ours.side)
    gap = crossing.difference(ours.interval, base.interval, crossing.correlation(pairs))
    _, p = statistics.paired_rates(*np.vstack(pairs).T)
    return Threshold(curve, gap, ours.side, p)


def _cells(rows: list[Threshold], level: float, paired: bool, layout: Layout) -> list[list[str]]:
    names = brief(row.curve.name for row in rows)
    head = ["method", "setting", *(["difference", "p_value"] if paired else ["threshold"])]
    cells = [list(map(layout.text, head))]
    for row in rows:
        text = layout.interval(row.interval, ".4g")
        if row.side:
            where = "on both sides of" if row.side == BOTH else f"always {row.side}"
            text = f"{where} {show(level)}"
        is_best = layout.bold and not paired and _is_best(row, rows)
        line = [layout.text(names[row.curve.name]), layout.text(row.curve.x)]
        line.append(Bold(text) if is_best else text)
        cells.append([*line, digits(row.p_value, ".2g")] if paired else line)
    return cells


def _is_best(row: Threshold, rows: list[Threshold]) -> bool:
    """On its problem: the first to rise, or the last to fall."""

    def merit(one: Threshold) -> float:
        if one.interval.value is None:
            return -np.inf if one.side == "above" else np.inf
        return one.interval.value if one.rises else -one.interval.value

    rivals = [one for one in rows if one.curve.context == row.curve.context]
    return merit(row) == min(map(merit, rivals)) < np.inf


def _as_csv(rows: list[Threshold], level: float, against: str | None) -> str:
    varying = varying_problem([point for row in rows for point in row.curve.points])
    keys = [key for key in varying if any(key != row.curve.x for row in rows)]
    middle = ["against", "difference"] if against else ["threshold"]
    ending = ["low", "high", *(["p_value"] if against else []), "side", "extra_work"]
    lines: list[list[Any]] = [["label", *keys, "parameter", "level", *middle, *ending]]
    for curve, interval, side, p in rows:
        where = [None if key == curve.x else curve.points[0].problem.get(key) for key in keys]
        numbers = [against, *interval, p] if against else interval
        lines.append([curve.label, *where, curve.x, level, *numbers, side, work_of(curve.variant)])
    return as_csv(lines)
