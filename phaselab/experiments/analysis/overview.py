"""The short table that a sweep prints. Each number belongs to one grid point."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phaselab.experiments.analysis.points import Curve, Point, order
from phaselab.experiments.analysis.summary import KINDS, Summary, extra_work_of
from phaselab.experiments.config.cases import OPERATOR_NORM, brief, show

MAX_LINES = 40
MAX_COLUMNS = 6
NOMINAL = "snr_db is nominal: as in the paper, it takes b to have power 1."
_HEADINGS = {
    "noiseless": "recovered",
    "noisy": "SNR of recovery in dB",
    OPERATOR_NORM: "operator norm",
}


def as_text(summary: Summary) -> str:
    parts = []
    for kind in KINDS:
        parts += [_aligned(_table(kind, group)) for group in _on_one_grid(summary.curves(kind))]
    if any(point.problem["signal_power"] == "unit" for point in summary.points):
        parts.append(NOMINAL)
    parts += [extra_work_of(summary.points), summary.left_out, summary.lost, *summary.cautions]
    return "\n\n".join(filter(None, parts))


def _on_one_grid(curves: list[Curve]) -> list[list[Curve]]:
    """Problems that are swept over different values get a table each."""
    grids: dict[tuple[str, str], set[Any]] = {}
    for curve in curves:
        grids.setdefault((curve.x, curve.context), set()).update(curve.positions)
    groups: dict[Any, list[Curve]] = {}
    for curve in curves:
        grid = frozenset(grids[curve.x, curve.context])
        groups.setdefault((curve.x, grid), []).append(curve)
    return list(groups.values())


def _table(kind: str, curves: list[Curve]) -> list[list[str]]:
    x = curves[0].x
    every = sorted({p for c in curves for p in c.positions} - {None}, key=order)
    picks = np.unique(np.linspace(0, len(every) - 1, MAX_COLUMNS).round().astype(int))
    shown = [every[k] for k in picks] if every else [None]
    heads = [f"{x}={text}" for text in brief(map(show, shown)).values()]
    middle = len(shown) // 2
    names = brief(curve.name for curve in curves)
    has_transition = kind == "noiseless" and len(every) > 1

    header = [_HEADINGS[kind], *heads, f"s/trial at {heads[middle]}"]
    if has_transition:
        header.append(f"50 % at {x} [95 % interval]")
    table = [header]
    for curve in curves:
        at = dict(zip(curve.positions, curve.points, strict=True))
        points = [at.get(position, at.get(None)) for position in shown]
        timed = points[middle]
        row = [names[curve.name], *(_cell(kind, point) for point in points)]
        row.append(f"{timed.mean('seconds')[0]:.3g}" if timed else "-")
        if has_transition:
            row.append(str(curve.half_point))
        table.append(row)
    return table


def _cell(kind: str, point: Point | None) -> str:
    if not point:
        return "-"
    if kind == "noiseless":
        return f"{point.successes}/{point.trials}"
    return f"{point.mean(KINDS[kind])[0]:.1f}"


def _aligned(table: Sequence[Sequence[str]]) -> str:
    shown = table[: MAX_LINES + 1]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    more = len(table) - len(shown)
    if more:
        lines.append(f"... and {more} more, in summary.csv")
    return "\n".join(lines)
