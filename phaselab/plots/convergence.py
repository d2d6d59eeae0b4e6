"""The error as a method iterates: the median over trials, and a band between the quartiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from phaselab.experiments.analysis.points import Curve, Point
from phaselab.experiments.analysis.quantities import TITLES
from phaselab.experiments.run.recorder import Trace
from phaselab.numerics.arrays import Array
from phaselab.plots import off_scale
from phaselab.plots.sheet import Sheet, arranged
from phaselab.plots.style import Page

SAMPLES = 400
HUGE = 1e100  # It stands for infinity in a quantile, and lies far off any scale.
LINEAR = 10  # The axis is logarithmic if one method runs this many times as long as another.


def traces_of(point: Point) -> list[Trace]:
    return [outcome.trace for outcome in point.outcomes if outcome.trace is not None]


def quartiles(point: Point, along: str, column: str) -> tuple[Array, Array]:
    """Places on the axis, and three rows of errors. A trial that has ended keeps its last error,
    so that a curve never improves because its failures have stopped.
    """
    traces = [np.c_[trace.column(along), trace.column(column)] for trace in traces_of(point)]
    places = np.unique(np.concatenate([trace[:, 0] for trace in traces]))
    places = places[places >= np.median([trace[0, 0] for trace in traces])]
    if len(places) > SAMPLES:
        spread = (space(places[0], places[-1], SAMPLES) for space in (np.linspace, np.geomspace))
        places = places[np.unique(np.searchsorted(places[:-1], np.concatenate([*spread])))]
    errors = np.empty((len(traces), len(places)))
    for row, trace in zip(errors, traces, strict=True):
        last = np.searchsorted(trace[:, 0], places, "right") - 1
        row[:] = trace[np.maximum(last, 0), 1]
    exponents = np.log10(np.clip(errors, 1 / HUGE, HUGE))
    return places, 10 ** np.quantile(exponents, (0.25, 0.5, 0.75), axis=0)


def convergence_figure(curves: Sequence[Curve], along: str, column: str, page: Page) -> Figure:
    """`curves` have one point each, and `along` is "iteration" or "seconds"."""
    sheet = Sheet.of(arranged(curves), page)
    for ax, group, looks, handles in sheet.panels:
        ends = []
        drawn = []
        for curve in group:
            x, (low, median, high) = quartiles(curve.points[0], along, column)
            look: dict[str, Any] = dict(looks[curve.label], markevery=[len(x) - 1])
            ax.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
            (handles[curve.label],) = ax.plot(x, median, **look)
            off_scale.mark(ax, x[-1:], median[-1:], look["color"])
            ends.append(x[-1])
            drawn += [low, high]
        scale = "log" if max(ends) > LINEAR * min(ends) else "linear"
        off_scale.fit_axis(ax, np.concatenate(drawn))
        ax.set(xscale=scale, xlabel=along, ylabel=TITLES[column])
        if scale == "linear":
            ax.locator_params(axis="x", nbins=4)
    return sheet.finished()
