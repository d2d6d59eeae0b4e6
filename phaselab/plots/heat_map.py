"""The success rate over two swept settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from phaselab.experiments.analysis.points import Curve, order
from phaselab.experiments.config.cases import brief, show
from phaselab.plots import style
from phaselab.plots.axes import HEAT_MAP
from phaselab.plots.sheet import panels
from phaselab.plots.style import Page


def heat_map_figure(sheets: Sequence[Curve], y: str, page: Page) -> Figure:
    """A panel for each of `sheets`, whose points differ in their `x` and in `y`."""
    figure = panels([sheet.name for sheet in sheets], page)
    axes = list(figure.axes)
    for ax, sheet in zip(axes, sheets, strict=True):
        columns: list[Any]
        columns, rows = (
            sorted({point.settings.get(key) for point in sheet.points}, key=order)
            for key in (sheet.x, y)
        )
        rates = np.full((len(rows), len(columns)), np.nan)
        for point in sheet.points:
            cell = rows.index(point.settings.get(y)), columns.index(point.settings.get(sheet.x))
            rates[cell] = point.rate
        ax.set_gid(HEAT_MAP)
        mesh = ax.pcolormesh(rates, cmap="cividis", vmin=0, vmax=1)
        for axis, key, values in (ax.xaxis, sheet.x, columns), (ax.yaxis, y, rows):
            shown = range(0, len(values), 1 + (len(values) - 1) // 6)
            labels = map(style.plain, brief(show(values[k]) for k in shown).values())
            axis.set_ticks([k + 0.5 for k in shown], list(labels))
            axis.set_label_text(style.axis_title(key))
        if not page.bare and sheet.x == "oversampling" and columns[0] <= 2 <= columns[-1]:
            place = float(np.interp(2, columns, range(len(columns)))) + 0.5
            style.mark(ax, place, "2n", color="white", linewidth=1.2)
    figure.colorbar(mesh, ax=axes, label="success rate")
    return figure
