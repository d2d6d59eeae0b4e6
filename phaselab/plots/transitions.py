"""Each method's threshold against a second setting, such as n or the sparsity."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from phaselab.experiments.analysis import points as joining
from phaselab.experiments.analysis.points import Curve
from phaselab.experiments.analysis.thresholds import Threshold, has_one
from phaselab.plots import style
from phaselab.plots.curves import x_axis
from phaselab.plots.sheet import Sheet, arranged
from phaselab.plots.style import Page


def threshold_figure(sheets: Sequence[Curve], y: str, level: float, page: Page) -> Figure:
    """The points of each of `sheets` differ in their `x`, along which the threshold lies, and in
    `y`. A curve that never crosses gets a triangle at the end of its grid.
    """
    sheet = Sheet.of(arranged(sheets), page)
    for ax, group, looks, handles in sheet.panels:
        places = x_axis(ax, [curve._replace(x=y) for curve in group])
        for whole in group:
            found = [Threshold.of(_at(whole, y, value), level) for value in _values(whole, y)]
            x = np.array([places[value] for value in _values(whole, y)])
            value, low, high = np.array([one.interval for one in found], float).T
            ends = np.array([one.curve.positions[:: len(one.curve.points) - 1] for one in found])
            look = looks[whole.label]
            (handles[whole.label],) = ax.plot(x, value, **look)
            if page.intervals:
                low = np.where(np.isnan(low), ends[:, 0], low)
                high = np.where(np.isnan(high), ends[:, 1], high)
                crosses = ~np.isnan(value)
                ax.vlines(x[crosses], low[crosses], high[crosses], color=look["color"], lw=0.8)
            rises = sum(one.rises for one in found if not one.side) * 2 >= sum(~np.isnan(value))
            for place, one, (least, most) in zip(x, found, ends, strict=True):
                if one.side in ("above", "below"):
                    is_beyond = (one.side == "below") == rises
                    end, marker = (most, "^") if is_beyond else (least, "v")
                    ax.plot(place, end, marker=marker, color=look["color"], fillstyle="none")
        ax.set_ylabel(f"{style.axis_title(group[0].x)} for {100 * level:g} % success")
    return sheet.finished()


def has_thresholds(whole: Curve, y: str) -> bool:
    return len(_values(whole, y)) > 1


def _values(whole: Curve, y: str) -> list[Any]:
    """Those of `y` at which there is a curve."""
    every = sorted({point.settings.get(y) for point in whole.points}, key=joining.order)
    numbers = [value for value in every if joining.is_number(value)]
    return [value for value in numbers if has_one(_at(whole, y, value))]


def _at(whole: Curve, y: str, value: Any) -> Curve:
    return whole._replace(points=[one for one in whole.points if one.settings.get(y) == value])
