"""Time against accuracy, on one problem."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from phaselab.experiments.analysis.points import Curve
from phaselab.experiments.analysis.quantities import Quantity
from phaselab.plots import off_scale
from phaselab.plots.curves import bars, y_axis
from phaselab.plots.sheet import Sheet, arranged
from phaselab.plots.style import Page


def cost_figure(curves: Sequence[Curve], quantity: Quantity, page: Page) -> Figure:
    """A marker for each of `curves`, which have one point each."""
    sheet = Sheet.of(arranged(curves), page)
    times = np.log10([max(curve.points[0].mean("seconds")[0] or 0, 1e-6) for curve in curves])
    for ax, group, looks, handles in sheet.panels:
        for curve in group:
            seconds = curve.points[0].mean("seconds")[0]
            value, low, high = bars(curve, quantity)
            look: dict[str, Any] = dict(looks[curve.label], linestyle="")
            look["markersize"] *= 1.5
            if page.intervals:
                ax.vlines(seconds or 0, low, high, color=look["color"], linewidth=0.8)
            (handles[curve.label],) = ax.plot(seconds or 0, value, **look)
            if quantity.spans_decades:
                off_scale.mark(ax, seconds, value, look["color"])
        y_axis(ax, quantity, group)
        ax.set(xscale="log", xlabel="mean seconds a trial")
        ax.set_xlim(10 ** np.floor(times.min() - 0.05), 10 ** np.ceil(times.max() + 0.05))
        ax.tick_params(axis="x", which="minor", labelbottom=False)
    return sheet.finished()
