"""A measured quantity against one swept setting, with its uncertainty."""

import math
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from phaselab.experiments.analysis.points import Curve, Point, is_number, order
from phaselab.experiments.analysis.statistics import mean_and_error, wilson
from phaselab.experiments.config.cases import show
from phaselab.experiments.config.setup import M_KEYS
from phaselab.plots import style
from phaselab.plots.looks import looks

Measure = Callable[[Point], tuple[float, float, float]]  # A value, and the ends of its bar.
Guides = Callable[[Axes, list[Curve], dict[Any, float]], dict[str, Any]]  # Gives legend entries.
MAX_LINES = 8  # In one panel.
BOUND = "Cramér-Rao bound"
BOUND_LOOK: dict[str, Any] = {"color": "0.75", "linewidth": 4, "markersize": 16, "zorder": 1}


def success_figure(curves: Sequence[Curve]) -> Figure:
    figure = _figure(
        curves, "success rate", lambda p: (p.rate, *wilson(p.successes, p.trials)), _limits
    )
    for ax in figure.axes:
        ax.set_ylim(-0.03, 1.03)
    return figure


def snr_figure(curves: Sequence[Curve]) -> Figure:
    return _figure(curves, "SNR of recovery (dB)", _mean_of("recovery_snr_db"), _cramer_rao)


def bound_figure(curves: Sequence[Curve]) -> Figure:
    """The SNR less the Cramér-Rao bound, which tells apart curves that all lie near it."""

    def excess(point: Point) -> tuple[float, float, float]:
        pairs = [(outcome.recovery_snr_db, outcome.crb_snr_db) for outcome in point.outcomes]
        return _bar(*mean_and_error([a - b for a, b in pairs if a is not None and b is not None]))

    def zero(ax: Axes, *_: Any) -> dict[str, Any]:
        return {BOUND: ax.axhline(0, **BOUND_LOOK)}

    return _figure(curves, "SNR of recovery less the bound (dB)", excess, zero)


def norm_figure(curves: Sequence[Curve]) -> Figure:
    figure = _figure(curves, "operator norm", _mean_of("operator_norm"), lambda *_: {})
    for ax in figure.axes:
        if ax.get_xscale() == "log":
            ax.set_yscale("log", subs=(2, 5))
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter("{x:g}")
    return figure


def arranged(curves: Sequence[Curve]) -> dict[str, list[Curve]]:
    """The curves of each panel: one panel for each problem, unless a few curves of one method can
    share one. More than MAX_LINES curves are dealt among panels, each method kept together.
    """
    if len({(curve.label, curve.x) for curve in curves}) == 1 and len(curves) <= 4:
        return {"": [curve._replace(label=curve.name) for curve in curves]}
    problems: dict[str, list[Curve]] = {}
    for curve in curves:
        problems.setdefault(curve.context, []).append(curve)
    groups = {}
    for context, members in problems.items():
        parts = _dealt(members)
        for k, part in enumerate(parts, 1):
            count = f"{k} of {len(parts)}" * (len(parts) > 1)
            groups[", ".join(filter(None, (context, count)))] = part
    return groups


def _dealt(curves: list[Curve]) -> list[list[Curve]]:
    room = math.ceil(len(curves) / math.ceil(len(curves) / MAX_LINES))
    parts: list[list[Curve]] = [[]]
    for _, family in groupby(curves, lambda curve: curve.points[0].case.variant.method):
        members = list(family)
        for start in range(0, len(members), room):
            piece = members[start : start + room]
            if len(parts[-1]) + len(piece) > (MAX_LINES if len(parts[-1]) < room else 0):
                parts.append([])
            parts[-1] += piece
    return parts


class Sheet(NamedTuple):
    """An empty figure, each of its panels with the curves for it, and the look of each label."""

    figure: Figure
    panels: list[tuple[Axes, list[Curve]]]
    looks: dict[str, dict[str, Any]]

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> "Sheet":
        groups = arranged(curves)
        own = looks([curve for group in groups.values() for curve in group])
        rows = len(own) // 2 + 1 if len(own) <= MAX_LINES else 0
        figure, axes = style.panels(list(groups), rows, wide=len(own) > MAX_LINES)
        return cls(figure, list(zip(axes, groups.values(), strict=True)), own)

    def finished(self, handles: dict[str, Any]) -> Figure:
        """The figure with one legend or, if that would be long, with one beside each panel."""
        if len(self.looks) <= MAX_LINES:
            style.legend(self.figure, handles)
            return self.figure
        guides = [label for label in handles if label not in self.looks]
        for ax, group in self.panels:
            style.side_legend(
                ax, {key: handles[key] for key in (*(c.label for c in group), *guides)}
            )
        return self.figure


def _figure(curves: Sequence[Curve], title: str, measure: Measure, guides: Guides) -> Figure:
    sheet = Sheet.of(curves)
    handles: dict[str, Any] = dict.fromkeys(sheet.looks)
    for ax, group in sheet.panels:
        places = _x_axis(ax, group)
        for curve in group:
            look = dict(sheet.looks[curve.label])
            value, low, high = np.array([measure(point) for point in curve.points]).T
            if curve.positions == [None]:  # This method lacks the option, so it is one level.
                ax.axhspan(low[0], high[0], color=look["color"], alpha=0.12, linewidth=0)
                look["marker"] = ""
                handles[curve.label] = ax.axhline(value[0], **look)
                continue
            x = [places.get(position, np.nan) for position in curve.positions]
            ax.vlines(x, low, high, color=look["color"], linewidth=0.8, alpha=0.55)
            (handles[curve.label],) = ax.plot(x, value, **look)
        handles |= guides(ax, group, places)
        ax.set_ylabel(title)
        ax.grid(axis="y", color="0.9", linewidth=0.6)
        ax.set_axisbelow(True)
    return sheet.finished(handles)


def _x_axis(ax: Axes, curves: list[Curve]) -> dict[Any, float]:
    """Set up a linear, logarithmic or categorical axis, and say where each value lies on it."""
    values = sorted({p for curve in curves for p in curve.positions} - {None}, key=order)
    ax.set_xlabel(style.axis_title(curves[0].x))
    if not all(map(is_number, values)):
        ax.set_xticks(range(len(values)), [style.plain(show(value)) for value in values])
        return {value: k for k, value in enumerate(values)}
    if len(values) > 2 and values[0] > 0 and np.diff(values).max() > 6 * np.diff(values).min():
        ax.set_xscale("log" if values[-1] > 10 * values[0] else "linear")
    crowded = len(values) > 2 and np.diff(values).min() < 0.05 * (values[-1] - values[0])
    if len(values) <= 8 and (ax.get_xscale() == "log" or not crowded):
        ax.set_xticks(values, [show(value) for value in values])
        ax.set_xticks([], minor=True)
    elif ax.get_xscale() == "linear" and all(value == int(value) for value in values):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return {value: value for value in values}


def _mean_of(column: str) -> Measure:
    return lambda point: _bar(*point.mean(column))


def _bar(mean: float | None, error: float | None) -> tuple[float, float, float]:
    value, half = np.nan if mean is None else mean, error or 0.0
    return value, value - half, value + half


def _limits(ax: Axes, curves: list[Curve], places: dict[Any, float]) -> dict[str, Any]:
    """Mark the numbers of measurements that theory singles out."""
    x, setups = curves[0].x, [point.case.setup for curve in curves for point in curve.points]
    sizes, n = {setup.unknowns for setup in setups}, setups[0].unknowns
    if any(s.sparsity or s.support or s.measurement == "defocus" for s in setups):
        return {}  # Then x has fewer than n unknowns.
    if x not in M_KEYS or (x == "m" and len(sizes) > 1) or not places:
        return {}
    marks = {"2n": 2 * n}
    if all(setup.signal != "complex" for setup in setups):
        marks["n"] = n
    elif len(sizes) == 1:
        marks |= {"3n \u2212 2": 3 * n - 2, "4n \u2212 2": 4 * n - 2}
    for name, m in marks.items():
        if min(places) <= (place := m if x == "m" else m / n) <= max(places):
            style.mark(ax, place, name, color=style.GUIDE, linewidth=0.7, zorder=0)
    return {}


def _cramer_rao(ax: Axes, curves: list[Curve], places: dict[Any, float]) -> dict[str, Any]:
    """Draw the bound for each problem in the panel. Every method sees the same instances."""
    bounds: dict[str, dict[float, float]] = {}
    for curve in curves:
        for position, point in zip(curve.positions, curve.points, strict=True):
            if position in places and (bound := point.mean("crb_snr_db")[0]) is not None:
                bounds.setdefault(curve.context, {})[places[position]] = bound
    handles = {}
    for line in bounds.values():
        x, y = zip(*sorted(line.items()), strict=True)
        form = "_" if len(x) == 1 else "-"
        (handles[BOUND],) = ax.plot(x, y, form, **BOUND_LOOK)
    return handles
