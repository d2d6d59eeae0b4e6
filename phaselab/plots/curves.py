"""A measured quantity against one swept setting, with its uncertainty."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from phaselab.experiments.analysis.points import Curve, is_number, order
from phaselab.experiments.analysis.quantities import EXCESS, Quantity
from phaselab.experiments.config.cases import OPERATOR_NORM, brief, show
from phaselab.experiments.config.setup import M_KEYS
from phaselab.plots import off_scale, style
from phaselab.plots.sheet import Sheet, arranged
from phaselab.plots.style import Page

BOUND = "Cramér-Rao bound"
BOUND_LOOK: dict[str, Any] = {"color": "0.8", "linewidth": 4, "markersize": 16, "zorder": 1}
NEAR = 0.7  # The axis is widened for the count of unknowns, if that is this share of its first m.
NOMINAL_AXIS = "nominal SNR (dB), taking b to have power 1"


def curve_figure(curves: Sequence[Curve], quantity: Quantity, page: Page) -> Figure:
    sheet = Sheet.of(arranged(curves), page)
    for ax, group, looks, handles in sheet.panels:
        places = x_axis(ax, group)
        for curve in group:
            look = dict(looks[curve.label])
            value, low, high = bars(curve, quantity)
            if curve.positions == [None]:  # This method lacks the option, so it is one level.
                if page.intervals:
                    ax.axhspan(low[0], high[0], color=look["color"], alpha=0.12, linewidth=0)
                look["marker"] = ""
                handles[curve.label] = ax.axhline(value[0], **look)
                if quantity.spans_decades:
                    off_scale.mark(ax, list(places.values()), value, look["color"])
                continue
            x = [places.get(position, np.nan) for position in curve.positions]
            if page.intervals:
                ax.vlines(x, low, high, color=look["color"], linewidth=0.8, alpha=0.55)
            (handles[curve.label],) = ax.plot(x, value, **look)
            if quantity.spans_decades:
                off_scale.mark(ax, x, value, look["color"])
        y_axis(ax, quantity, group)
        if quantity.column == EXCESS:
            handles[BOUND] = ax.axhline(0, **BOUND_LOOK)
        elif quantity.column == "recovery_snr_db":
            handles |= _cramer_rao(ax, group, places)
        elif quantity.column == "success" and not page.bare:
            _limits(ax, group, places)
    return sheet.finished()


def bars(curve: Curve, quantity: Quantity) -> Any:
    """The values at its points, and the two ends of their intervals."""
    numbers = np.array([quantity.interval(point) for point in curve.points], float).T
    return np.where(np.isnan(numbers), numbers[0], numbers)


def y_axis(ax: Axes, quantity: Quantity, curves: Sequence[Curve]) -> None:
    ax.set_ylabel(style.plain(quantity.title))
    if quantity.column == "success":
        ax.set_ylim(-0.03, 1.03)
    elif quantity.spans_decades:
        off_scale.fit_axis(ax, np.hstack([bars(curve, quantity) for curve in curves]))
    elif quantity.column == "seconds":
        ax.set_yscale("log")
    elif quantity.column == OPERATOR_NORM and ax.get_xscale() == "log":
        ax.set_yscale("log", subs=(2, 5))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter("{x:g}")


def x_axis(ax: Axes, curves: list[Curve]) -> dict[Any, float]:
    """Set up a linear, logarithmic or categorical axis, and say where each value lies on it."""
    values = sorted({p for curve in curves for p in curve.positions} - {None}, key=order)
    x = curves[0].x
    powers = {p.problem["signal_power"] for c in curves for p in c.points}
    ax.set_xlabel(NOMINAL_AXIS if x == "snr_db" and "unit" in powers else style.axis_title(x))
    names = [style.plain(text) for text in brief(map(show, values)).values()]
    if not all(map(is_number, values)):
        ax.set_xticks(range(len(values)), names)
        return {value: k for k, value in enumerate(values)}
    if len(values) > 2 and values[0] > 0 and np.diff(values).max() > 6 * np.diff(values).min():
        ax.set_xscale("log" if values[-1] > 10 * values[0] else "linear")
    crowded = len(values) > 2 and np.diff(values).min() < 0.05 * (values[-1] - values[0])
    if len(values) <= 8 and (ax.get_xscale() == "log" or not crowded):
        ax.set_xticks(values, names)
        ax.set_xticks([], minor=True)
    elif ax.get_xscale() == "linear" and all(value == int(value) for value in values):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return {value: value for value in values}


def _limits(ax: Axes, curves: list[Curve], places: dict[Any, float]) -> None:
    """Mark the numbers of measurements that theory singles out."""
    x = curves[0].x
    setups = [point.case.setup for curve in curves for point in curve.points]
    sizes = {setup.unknowns for setup in setups}
    n = setups[0].unknowns
    if any(s.sparsity or s.support or s.measurement == "defocus" for s in setups):
        return  # Then x has fewer than n unknowns.
    if x not in M_KEYS or (x == "m" and len(sizes) > 1) or not places:
        return
    marks = {"2n": 2 * n}
    if any(setup.is_low_rank for setup in setups):
        counts = {setup.freedom for setup in setups}
        marks = {f"{count} unknowns": count for count in counts} if len(sizes) == 1 else {}
    elif all(setup.signal != "complex" for setup in setups):
        marks["n"] = n
    elif len(sizes) == 1:
        marks |= {"3n \u2212 2": 3 * n - 2, "4n \u2212 2": 4 * n - 2}
    for name, m in marks.items():
        place = m if x == "m" else m / n
        is_near = name.endswith("unknowns") and place >= NEAR * min(places)
        if (is_near or min(places) <= place) and place <= max(places):
            style.mark(ax, place, name, color=style.GUIDE, linewidth=0.7, zorder=0)


def _cramer_rao(ax: Axes, curves: list[Curve], places: dict[Any, float]) -> dict[str, Any]:
    """Draw the bound for each problem in the panel. Every method sees the same instances."""
    bounds: dict[str, dict[float, float]] = {}
    for curve in curves:
        for position, point in zip(curve.positions, curve.points, strict=True):
            bound = point.mean("crb_snr_db")[0]
            if position in places and bound is not None:
                problem = repr(point.problem | {curve.x: None})
                bounds.setdefault(problem, {})[places[position]] = bound
    handles = {}
    for line in bounds.values():
        x, y = zip(*sorted(line.items()), strict=True)
        form = "_" if len(x) == 1 else "-"
        (handles[BOUND],) = ax.plot(x, y, form, **BOUND_LOOK)
    return handles
