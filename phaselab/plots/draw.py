"""Which figures a run gets, and what their subtitles say."""

import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib import rcParams
from matplotlib.figure import Figure

from phaselab.errors import InputError, suggest
from phaselab.experiments.analysis import points as joining
from phaselab.experiments.analysis.points import Curve, Point
from phaselab.experiments.analysis.quantities import EXCESS, Quantity
from phaselab.experiments.analysis.summary import KINDS, Summary
from phaselab.experiments.config.cases import OPERATOR_NORM, brief, describe
from phaselab.numerics.metrics import SUCCESS
from phaselab.plots import style
from phaselab.plots.convergence import convergence_figure, traces_of
from phaselab.plots.cost import cost_figure
from phaselab.plots.curves import NOMINAL_AXIS, curve_figure
from phaselab.plots.heat_map import heat_map_figure
from phaselab.plots.sheet import MAX_PANELS, arranged
from phaselab.plots.style import Page
from phaselab.settings import respell
from phaselab.words import span

Note = Callable[[str], None]
BAND = "median and quartiles"
MAX_TRACED = 6  # Problems in a figure of convergence. Of more, it shows the middle one.
MAX_ERROR_LETTERS = 240  # Letters that a figure spends on errors.
_NAMES = {"recovery_snr_db": "snr"}
# A subtitle need not say these.
_USUAL = {"signal": "complex", "measurement": "gaussian", "modulation": "uniform"}


class Drawn(NamedTuple):
    name: str
    figure: Figure
    curves: list[Curve]
    remark: str
    quantity: Quantity | None = None  # Of its points, if it shows one number for each.


def draw(
    summary: Summary,
    folder: Path,
    formats: Sequence[str],
    note: Note,
    page: Page | None = None,
    x: str | None = None,
    y: str | None = None,
) -> list[Path]:
    """Write the run's figures into `folder`, and list them."""
    paths: list[Path] = []
    page = page or Page()
    for name, figure in figures(summary, page, note, x, y).items():
        folder.mkdir(parents=True, exist_ok=True)
        stem = "".join(letter if letter.isalnum() else "_" for letter in name)
        files = {suffix: folder / f"{stem}.{suffix}" for suffix in formats}
        with page.styled():
            style.save(figure, files)
        paths += files.values()
    return paths


def figures(
    summary: Summary, page: Page, note: Note, x: str | None, y: str | None
) -> dict[str, Figure]:
    if x:
        x = _swept_key(x, summary)
    asked = Quantity.named(y, summary.points) if y else None
    for caution in summary.cautions:
        note(caution)
    found: dict[str, Figure] = {}
    with page.styled():
        for kind, column in KINDS.items():
            points = summary.select(kind)
            if not points:
                continue
            curves = joining.curves(points, x) if x else joining.natural_curves(points)
            for drawn in _figures(_drawable(curves, note), asked or Quantity(column), page):
                name = f"{drawn.name}_{kind}" if drawn.name in found else drawn.name
                found[name] = _finished(drawn, summary, page, note)
    return found


def _swept_key(word: str, summary: Summary) -> str:
    swept = joining.swept(summary.points)
    key = respell(word, swept)
    if key not in swept:
        hint = suggest(key, swept) if swept else "leave out --x"
        raise InputError(f"{summary.folder} does not sweep {key}; {hint}")
    return key


def _figures(curves: list[Curve], quantity: Quantity, page: Page) -> Iterator[Drawn]:
    def having(curves: list[Curve], quantity: Quantity) -> list[Curve]:
        return [curve for curve in curves if any(map(quantity.values, curve.points))]

    name = _NAMES.get(quantity.column, quantity.column)
    bars = f"bars are {quantity.intervals_in_words()}"
    shown = having(curves, quantity)
    if shown:
        yield Drawn(name, curve_figure(shown, quantity, page), shown, bars, quantity)
    bounded = having(curves, Quantity(EXCESS)) if name == "snr" else []
    if bounded:
        figure = curve_figure(bounded, Quantity(EXCESS), page)
        yield Drawn("snr_vs_bound", figure, bounded, bars, quantity)
    rivals = (
        joining.at_one_problem(shown) if shown and name not in ("seconds", OPERATOR_NORM) else []
    )
    if len({curve.label for curve in rivals}) > 1:
        yield Drawn(f"{name}_vs_time", cost_figure(rivals, quantity, page), rivals, bars, quantity)
    if name == "success":
        yield from _heat_map(
            [point for curve in curves for point in curve.points], curves[0].x, page
        )
    if quantity.spans_decades:
        yield from _convergence(curves, quantity.column, page)
    elif quantity.column in KINDS.values():
        yield from _convergence(curves, "rel_mse", page)


def _heat_map(points: list[Point], x: str, page: Page) -> Iterator[Drawn]:
    for y, values in joining.swept(points).items():
        if y != x and all(map(joining.is_number, values)):
            sheets = [
                sheet
                for sheet in joining.curves(points, x, apart_from=y)
                if all(len({p.settings.get(key) for p in sheet.points}) > 1 for key in (x, y))
            ][:MAX_PANELS]
            if sheets:
                yield Drawn("heat_map", heat_map_figure(sheets, y, page), sheets, "")
                return


def _convergence(curves: list[Curve], column: str, page: Page) -> Iterator[Drawn]:
    kept = (curve._replace(points=list(filter(traces_of, curve.points))) for curve in curves)
    curves = [curve for curve in kept if curve.points]
    if not curves:
        return
    shown = joining.at_each_problem([point for curve in curves for point in curve.points])
    if len({curve.context for curve in shown}) > MAX_TRACED:
        shown = joining.at_one_problem(curves) or shown[:MAX_TRACED]
    for name, along in ("convergence", "iteration"), ("convergence_vs_time", "seconds"):
        yield Drawn(name, convergence_figure(shown, along, column, page), shown, BAND)


def _drawable(found: list[Curve], note: Note) -> list[Curve]:
    """As many curves as a figure can hold."""
    groups = list(arranged(found).values())
    if len(groups) <= MAX_PANELS:
        return found
    kept = [curve for group in groups[:MAX_PANELS] for curve in group]
    note(f"drawing the first {len(kept)} of {len(found)} curves; choose others with --where")
    return kept


def _finished(drawn: Drawn, summary: Summary, page: Page, note: Note) -> Figure:
    """The figure with its subtitle. Even a bare one says what is missing from it."""
    figure = drawn.figure
    errors = summary.left_out
    if len(errors) > MAX_ERROR_LETTERS:
        first = errors[:MAX_ERROR_LETTERS].rpartition(",")[0]
        errors = f"{first}, ... ({summary.errors.total()} in all)."
    faults = [errors, *summary.cautions]
    if summary.lacking:
        faults.insert(0, f"PARTIAL: {summary.progress}.")
    points = [point for curve in drawn.curves for point in curve.points]
    if drawn.quantity:
        faults.append(drawn.quantity.gaps(points))
    if drawn.quantity and drawn.quantity.is_spoilt_by_failures:
        faults.append(textwrap.shorten(summary.lost, MAX_ERROR_LETTERS, placeholder=" ..."))
    size = rcParams["font.size"] - 1
    texts = [*faults, "" if page.bare else _subtitle(drawn, summary)]
    lines = [style.wrapped(page.text(text), figure.get_figwidth(), size) for text in texts if text]
    if lines:
        figure.suptitle(
            "\n".join(lines), size=size, color=style.RED if any(faults) else style.GUIDE
        )
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "constrained_layout")
        figure.draw_without_rendering()  # Ticks are made now, under the style.
    if any("constrained_layout" in str(warning.message) for warning in caught):
        figure.set_layout_engine("none")
        note(f"{drawn.name} does not fit in this size; choose fewer curves with --only or --where")
    return figure


def _subtitle(drawn: Drawn, summary: Summary) -> str:
    """The settings that all its points share, and what its bars are."""
    points = [point for curve in drawn.curves for point in curve.points]
    first = points[0].problem
    unsaid = {*joining.varying_problem(points), "seed", "signal_power"}
    fixed = [
        key for key in first if key not in unsaid and first[key] not in (None, _USUAL.get(key))
    ]
    settings = brief([describe("", first, fixed)]).popitem()[1].replace("=", " = ")
    if any(point.problem["signal_power"] == "unit" for point in points) and NOMINAL_AXIS not in (
        ax.get_xlabel() for ax in drawn.figure.axes
    ):
        settings += "; snr_db is nominal, taking b to have power 1"
    trials = span(point.trials for point in points)
    parts = [settings, "1 trial a point" if trials == "1" else f"{trials} trials a point"]
    if summary.success != SUCCESS:
        parts.append(f"success is a relative MSE below {summary.success:g}")
    parts.append(drawn.remark)
    return "; ".join(filter(None, parts))
