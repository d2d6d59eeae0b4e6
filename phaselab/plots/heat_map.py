"""The success rate over two swept settings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from phaselab.experiments.analysis.points import Curve, order
from phaselab.experiments.config.cases import show
from phaselab.plots import style


def heat_map_figure(sheets: Sequence[Curve], y: str) -> Figure:
    """A panel for each of `sheets`, whose points differ in their `x` and in `y`."""
    figure, axes = style.panels([sheet.name for sheet in sheets])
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
        mesh = ax.pcolormesh(rates, cmap="cividis", vmin=0, vmax=1)
        for axis, key, values in (ax.xaxis, sheet.x, columns), (ax.yaxis, y, rows):
            shown = range(0, len(values), 1 + (len(values) - 1) // 6)
            labels = [style.plain(show(values[k])) for k in shown]
            axis.set_ticks([k + 0.5 for k in shown], labels)
            axis.set_label_text(style.axis_title(key))
        if sheet.x == "oversampling" and columns[0] <= 2 <= columns[-1]:
            place = float(np.interp(2, columns, range(len(columns)))) + 0.5
            style.mark(ax, place, "2n", color="white", linewidth=1.2)
    figure.colorbar(mesh, ax=axes, label="success rate")
    return figure
