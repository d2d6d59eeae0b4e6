"""Which curves share a panel, and the panels and legends of a figure."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from phaselab.experiments.analysis.points import Curve
from phaselab.experiments.analysis.summary import extra_work_of
from phaselab.experiments.config.cases import brief
from phaselab.methods.table import METHODS
from phaselab.plots import style
from phaselab.plots.looks import looks
from phaselab.plots.style import Page

MAX_CURVES = 8  # In one panel, if the curves can be told apart by meaning.
MAX_PANELS = 24
LEGEND_ROW = 0.19  # Inches.
SIDE_INCHES = 3  # The width of a legend beside its panel.
_GROUPS = {
    "lifted and convex methods": ("phase", "logdet"),
    "gradient flows": ("wirtinger_flow", "amplitude_flow", "factored_gd", "scaled_gd"),
}


def arranged(curves: Sequence[Curve]) -> dict[str, list[Curve]]:
    """The curves of each panel: one panel for each problem, unless a few curves of one method can
    share one. A crowded panel is split by the kind of method, and then by the method.
    """
    if len({(curve.label, curve.x) for curve in curves}) == 1 and 1 < len(curves) <= 4:
        return {"": [curve._replace(label=curve.name) for curve in curves]}
    panels = _split(curves, "", lambda curve: curve.context)
    for key in _kind, lambda curve: curve.variant.family:
        panels = {
            name: part
            for title, group in panels.items()
            for name, part in (
                _split(group, title, key) if len(group) > MAX_CURVES else {title: group}
            ).items()
        }
    return panels


def _split(
    curves: Sequence[Curve], title: str, key: Callable[[Curve], str]
) -> dict[str, list[Curve]]:
    parts: dict[str, list[Curve]] = {}
    for curve in curves:
        parts.setdefault(", ".join(filter(None, (title, key(curve)))), []).append(curve)
    return parts


def _kind(curve: Curve) -> str:
    method = curve.variant.method
    if method not in METHODS:
        return "your methods"
    named = (name for name, starts in _GROUPS.items() if method.startswith(starts))
    return next(named, "searches and projections")


def panels(titles: Sequence[str], page: Page, legend_rows: int = 0, wide: bool = False) -> Figure:
    """A figure with a titled panel for each of `titles`, and room for a legend of so many rows:
    below them or, if they are `wide`, beside each.
    """
    if wide:
        columns = 2 if len(titles) > 4 else 1
    elif len(titles) == 4:
        columns = 2
    else:
        columns = min(len(titles), 3)
    if page.size:  # Panels about as wide as they are high.
        aspect = 2 if wide else 1
        fitting = round(math.sqrt(len(titles) * page.size[0] / page.size[1] / aspect))
        columns = min(max(fitting, 1), len(titles))
    rows = math.ceil(len(titles) / columns)
    width, height = (6.6, 3.9) if len(titles) == 1 else (3.9 * columns, 3.1 * rows + 0.4)
    if wide:
        width = 8.6 * columns
        height = max(height, rows * (LEGEND_ROW * legend_rows + 1.2))
    else:
        height += LEGEND_ROW * legend_rows
    size = page.size or (width, height)
    figure = Figure(size, layout="constrained")
    short = brief(titles)
    for k, title in enumerate(titles, 1):
        inches = 0.85 * size[0] / columns
        text = style.wrapped(page.text(short[title]), inches, rcParams["font.size"])
        figure.add_subplot(rows, columns, k).set_title(text, pad=6 if page.bare else 14)
    return figure


class Panel(NamedTuple):
    ax: Axes
    curves: list[Curve]
    looks: dict[str, dict[str, Any]]
    handles: dict[str, Any]  # For the legend, by label. Whoever draws adds to them.


class Sheet(NamedTuple):
    """An empty figure, and what goes into each of its panels."""

    figure: Figure
    panels: list[Panel]
    page: Page
    crowded: bool  # Then each panel has its own legend.

    @classmethod
    def of(cls, groups: dict[str, list[Curve]], page: Page) -> "Sheet":
        shared = looks([curve for group in groups.values() for curve in group])
        crowded = len(shared) > MAX_CURVES
        legend_rows = max(map(len, groups.values())) if crowded else len(shared) // 2 + 1
        figure = panels(list(groups), page, legend_rows, wide=crowded)
        parts = [
            Panel(ax, group, looks(group) if crowded else shared, {})
            for ax, group in zip(figure.axes, groups.values(), strict=True)
        ]
        return cls(figure, parts, page, crowded)

    def finished(self) -> Figure:
        """The figure with its grid and its legends."""
        for ax, curves, _, handles in self.panels:
            ax.set_axisbelow(True)
            if not self.page.bare:
                ax.grid(axis="y", color="0.9", linewidth=0.6)
            if self.crowded:
                place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1.01, 0.5)}
                lines, labels = self._entries(handles)
                ax.legend(lines, labels, **place, **self._title(curves, SIDE_INCHES))
        if not self.crowded:
            every = {label: one for panel in self.panels for label, one in panel.handles.items()}
            lines, labels = self._entries(dict.fromkeys(self.panels[0].looks) | every)
            letters = rcParams["legend.handlelength"] + 2 + style.LETTER * max(map(len, labels))
            inches = letters * FontProperties(size=rcParams["legend.fontsize"]).get_size() / 72
            columns = max(min(int(self.figure.get_figwidth() // inches), 4, len(labels)), 1)
            curves = [curve for panel in self.panels for curve in panel.curves]
            title = self._title(curves, self.figure.get_figwidth())
            self.figure.legend(lines, labels, loc="outside lower center", ncols=columns, **title)
        return self.figure

    def _title(self, curves: list[Curve], inches: float) -> dict[str, Any]:
        """A legend's title names the work that the names of its methods do not promise."""
        work = extra_work_of(point for curve in curves for point in curve.points)
        size = rcParams["font.size"] - 2
        return {"title": style.wrapped(self.page.text(work), inches, size), "title_fontsize": size}

    def _entries(self, handles: dict[str, Any]) -> tuple[list[Any], list[str]]:
        """Passing labels keeps those that start with an underscore."""
        return list(handles.values()), [self.page.text(text) for text in brief(handles).values()]
