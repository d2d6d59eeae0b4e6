"""A traced number against a cost: the median over trials, and a band between the quartiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from phaselab.experiments.analysis.points import Curve, Point
from phaselab.experiments.analysis.quantities import TITLES
from phaselab.experiments.run.recorder import Trace
from phaselab.numerics.arrays import Array
from phaselab.plots import off_scale, style
from phaselab.plots.sheet import Sheet, arranged
from phaselab.plots.style import Page

SAMPLES = 400
HUGE = 1e100  # It stands for infinity in a quantile, and lies far off any scale.
LINEAR = 10  # An axis is logarithmic if one curve reaches this many times as far as another.
ERRORS = ("rel_mse", "residual", "matrix_error")  # They share one logarithmic scale.


def traces_of(point: Point) -> list[Trace]:
    return [outcome.trace for outcome in point.outcomes if outcome.trace is not None]


def paths(point: Point, along: str, column: str) -> list[Array]:
    """For each trial that has any, its rows of a cost and a number."""
    pairs = (np.c_[trace.column(along), trace.column(column)] for trace in traces_of(point))
    known = (pair[~np.isnan(pair).any(axis=1)] for pair in pairs)
    return [pair for pair in known if len(pair)]


def quartiles(point: Point, along: str, column: str) -> tuple[Array, Array]:
    """Places on the axis, and three rows of values. A trial that has ended keeps its last value,
    so that a curve never improves because its failures have stopped. One that failed before it
    had any has an infinite error.
    """
    traces = paths(point, along, column)
    places = np.unique(np.concatenate([trace[:, 0] for trace in traces]))
    places = places[places >= np.median([trace[0, 0] for trace in traces])]
    if len(places) > SAMPLES:
        spread = (space(places[1], places[-1], SAMPLES) for space in (np.linspace, np.geomspace))
        wanted = np.concatenate([places[:1], *spread])
        places = places[np.unique(np.searchsorted(places[:-1], wanted))]
    count = len(traces_of(point)) if column in ERRORS else len(traces)
    values = np.full((count, len(places)), np.inf)
    for row, trace in zip(values, traces, strict=False):
        last = np.searchsorted(trace[:, 0], places, "right") - 1
        row[:] = trace[np.maximum(last, 0), 1]
    if column not in ERRORS:
        return places, np.quantile(np.clip(values, -HUGE, HUGE), (0.25, 0.5, 0.75), axis=0)
    exponents = np.log10(np.clip(values, 1 / HUGE, HUGE))
    return places, 10 ** np.quantile(exponents, (0.25, 0.5, 0.75), axis=0)


def convergence_figure(curves: Sequence[Curve], along: str, column: str, page: Page) -> Figure:
    """`curves` have one point each, and `along` and `column` are columns of their traces."""
    sheet = Sheet.of(arranged(curves), page)
    for ax, group, looks, handles in sheet.panels:
        ends = []
        drawn = []
        for curve in group:
            x, (low, median, high) = quartiles(curve.points[0], along, column)
            look: dict[str, Any] = dict(looks[curve.label], markevery=[len(x) - 1])
            if page.intervals:
                ax.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
            (handles[curve.label],) = ax.plot(x, median, **look)
            if column in ERRORS:
                off_scale.mark(ax, x[-1:], median[-1:], look["color"])
            ends.append(x[-1])
            drawn += [low, high]
        scale = "log" if max(ends) > LINEAR * min(ends) > 0 else "linear"
        values = np.concatenate(drawn)
        if column in ERRORS:
            off_scale.fit_axis(ax, values)
        elif values.min() >= 0 and values.max() > LINEAR**2 * values.min():
            ax.set_yscale("log", nonpositive="mask")
        ax.set(xscale=scale, xlabel=along if along == "seconds" else TITLES.get(along, along))
        ax.set_ylabel(style.plain(TITLES.get(column, column)))
        if scale == "linear":
            ax.locator_params(axis="x", nbins=4)
    return sheet.finished()
