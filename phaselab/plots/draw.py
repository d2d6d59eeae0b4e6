"""Which figures a run gets."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from phaselab.errors import InputError, suggest
from phaselab.experiments.analysis.points import (
    Curve,
    Point,
    curves,
    is_number,
    natural_curves,
    swept,
)
from phaselab.experiments.analysis.summary import Summary
from phaselab.experiments.config.cases import OPERATOR_NORM
from phaselab.plots import style
from phaselab.plots.cost import cost_figure
from phaselab.plots.curves import arranged, bound_figure, norm_figure, snr_figure, success_figure
from phaselab.plots.heat_map import heat_map_figure
from phaselab.settings import respell

_KINDS = {
    "noiseless": ("success", success_figure, "95 % Wilson intervals"),
    "noisy": ("snr", snr_figure, "standard errors"),
    OPERATOR_NORM: (OPERATOR_NORM, norm_figure, "standard errors"),
}


def draw(
    summary: Summary, formats: Sequence[str], note: Callable[[str], None], x: str | None = None
) -> list[Path]:
    """Write the run's figures into its folder, and list them."""
    paths: list[Path] = []
    if x and respell(x, axes := swept(summary.points)) not in axes:
        hint = suggest(x, axes) if axes else "leave out --x"
        raise InputError(f"{summary.folder} does not sweep {x}; {hint}")
    with style.house_style():
        for kind in _KINDS:
            points = summary.select(kind)
            for name, figure, remark in _figures(kind, points, x, note) if points else ():
                _caption(figure, summary, points, remark)
                files = {suffix: summary.folder / f"{name}.{suffix}" for suffix in formats}
                style.save(figure, files)
                paths += files.values()
    return paths


def _figures(
    kind: str, points: list[Point], x: str | None, note: Callable[[str], None]
) -> Iterator[tuple[str, Figure, str]]:
    axes = swept(points)
    name, plot, bars = _KINDS[kind]
    found = _drawable(curves(points, respell(x, axes)) if x else natural_curves(points), note)
    x = found[0].x
    yield name, plot(found), f"; bars are {bars}"
    if any(point.mean("crb_snr_db")[0] is not None for point in points):
        yield f"{name}_vs_bound", bound_figure(found), f"; bars are {bars}"
    if len(found) > 1 and kind != OPERATOR_NORM:
        yield f"{name}_vs_time", cost_figure(found), f"; bars are {bars}"
    for y, values in axes.items() if kind == "noiseless" else ():
        if y != x and all(map(is_number, values)):
            sheets = [
                sheet
                for sheet in curves(points, x, apart_from=y)
                if all(len({p.settings.get(key) for p in sheet.points}) > 1 for key in (x, y))
            ]
            if sheets:
                yield "heat_map", heat_map_figure(sheets[: style.MAX_PANELS], y), ""
                break


def _drawable(found: list[Curve], note: Callable[[str], None]) -> list[Curve]:
    """As many curves as a figure can hold."""
    groups = list(arranged(found).values())
    if len(groups) <= style.MAX_PANELS:
        return found
    kept = [curve for group in groups[: style.MAX_PANELS] for curve in group]
    note(f"drawing the first {len(kept)} of {len(found)} curves; summary.csv has them all")
    return kept


def _caption(figure: Figure, summary: Summary, points: list[Point], remark: str) -> None:
    counts = sorted({point.trials for point in points})
    trials = " to ".join(map(str, dict.fromkeys((counts[0], counts[-1]))))
    text = f"{trials} trial{'s' * (counts != [1])} a point{remark}"
    if len(sizes := {point.case.setup.unknowns for point in points}) == 1:
        text = f"n = {sizes.pop()}; {text}"
    if summary.partial:
        text = f"PARTIAL: {summary.done} of {summary.planned} rows; {text}"
    figure.suptitle(text, size=8, color=style.RED if summary.partial else style.GUIDE)
