"""Which figures a run gets, and what their subtitles say."""

import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from matplotlib import rcParams
from matplotlib.figure import Figure

from phaselab.errors import InputError, suggest
from phaselab.experiments.analysis import costs, thresholds
from phaselab.experiments.analysis import points as joining
from phaselab.experiments.analysis.points import Curve, Point
from phaselab.experiments.analysis.quantities import EXCESS, Quantity
from phaselab.experiments.analysis.selection import curves_along, swept_key
from phaselab.experiments.analysis.summary import KINDS, Summary, kind_of
from phaselab.experiments.config.cases import OPERATOR_NORM, brief, describe
from phaselab.numerics.metrics import SUCCESS
from phaselab.plots import style
from phaselab.plots.convergence import convergence_figure, paths, traces_of
from phaselab.plots.cost import cost_figure
from phaselab.plots.curves import NOMINAL_AXIS, curve_figure
from phaselab.plots.heat_map import heat_map_figure
from phaselab.plots.profiles import share_figure
from phaselab.plots.sheet import MAX_PANELS, arranged
from phaselab.plots.style import Page
from phaselab.plots.transitions import has_thresholds, threshold_figure
from phaselab.words import span

Note = Callable[[str], None]
BAND = "median and quartiles"
BEYOND = "a hollow triangle points to a threshold beyond the grid"
MAX_TRACED = 6  # Problems in a figure of convergence. Of more, it shows the middle one.
MAX_ERROR_LETTERS = 240  # Letters that a figure spends on errors.
_NAMES = {"recovery_snr_db": "snr"}
# A subtitle need not say these.
_USUAL = {"signal": "complex", "measurement": "gaussian", "modulation": "uniform"}


class Asked(NamedTuple):
    """What a user asks the figures to show."""

    x: str | None = None
    y: str | None = None
    cost: str | None = None
    reach: float | None = None
    level: float | None = None
    curves: str | None = None  # A setting to overlay.
    names: tuple[str, ...] = ()  # The figures to keep, if not all.


class Drawn(NamedTuple):
    name: str
    figure: Figure
    curves: list[Curve]
    remark: str
    quantity: Quantity | None = None  # Of its points, if it shows one number for each.
    left_out: str = ""  # A sentence on the methods that it lacks.


def draw(
    summary: Summary,
    folder: Path,
    formats: Sequence[str],
    note: Note,
    page: Page | None = None,
    asked: Asked | None = None,
) -> list[Path]:
    """Write the run's figures into `folder`, and list them."""
    written: list[Path] = []
    page = page or Page()
    for name, figure in figures(summary, page, note, asked or Asked()).items():
        folder.mkdir(parents=True, exist_ok=True)
        stem = "".join(letter if letter.isalnum() else "_" for letter in name)
        files = {suffix: folder / f"{stem}.{suffix}" for suffix in formats}
        with page.styled():
            style.save(figure, files)
        written += files.values()
    return written


def figures(summary: Summary, page: Page, note: Note, asked: Asked) -> dict[str, Figure]:
    if asked.curves:
        asked = asked._replace(curves=swept_key(summary, asked.curves, "--curves"))
    if asked.cost and not summary.budget:
        costs.Cost.named(asked.cost).uncounted(summary.points)  # It raises if all are.
    quantity = Quantity.named(asked.y, summary.points) if asked.y else None
    for caution in summary.cautions:
        note(caution)
    found: dict[str, Figure] = {}
    names = []
    with page.styled():
        for kind, column in KINDS.items():
            points = summary.select(kind)
            if not points:
                continue
            curves = joining.overlaid(curves_along(summary, points, asked.x), asked.curves)
            every = chain(
                _figures(_drawable(curves, note), quantity or Quantity(column), page, asked),
                _profiles(summary, kind, page, asked),
            )
            for drawn in every:
                name = f"{drawn.name}_{kind}" if drawn.name in names else drawn.name
                names.append(name)
                if name in asked.names or not asked.names:
                    found[name] = _finished(drawn, summary, page, note)
    for name in set(asked.names) - set(names):
        raise InputError(f"there is no figure called {name!r}; {suggest(name, names)}")
    return found


def _figures(curves: list[Curve], quantity: Quantity, page: Page, asked: Asked) -> Iterator[Drawn]:
    def having(curves: list[Curve], quantity: Quantity) -> list[Curve]:
        return [curve for curve in curves if any(map(quantity.values, curve.points))]

    name = _NAMES.get(quantity.column, quantity.column)
    bars = f"bars are {quantity.intervals_in_words()}" * page.intervals
    shown = having(curves, quantity)
    lacking = "; ".join(dict.fromkeys(c.label for c in curves if c not in shown))
    lacking = lacking and f"Left out, since they have no {quantity.column}: {lacking}."
    if shown:
        yield Drawn(name, curve_figure(shown, quantity, page), shown, bars, quantity, lacking)

    bounded = having(curves, Quantity(EXCESS)) if name == "snr" else []
    if bounded:
        figure = curve_figure(bounded, Quantity(EXCESS), page)
        yield Drawn("snr_vs_bound", figure, bounded, bars, quantity)

    has_rivals = shown and name not in ("seconds", OPERATOR_NORM)
    rivals = joining.at_one_problem(shown) if has_rivals else []
    if len({curve.label for curve in rivals}) > 1:
        rivals = joining.overlaid(rivals, asked.curves)
        figure = cost_figure(rivals, quantity, page)
        yield Drawn(f"{name}_vs_time", figure, rivals, bars, quantity, lacking)

    if name == "success":
        points = [point for curve in curves for point in curve.points]
        yield from _in_two_settings(points, curves[0].x, page, asked)
    column = "rel_mse" if quantity.column in KINDS.values() else quantity.column
    if column not in costs.COLUMNS:
        yield from _convergence(curves, column, page, asked)


def _in_two_settings(points: list[Point], x: str, page: Page, asked: Asked) -> Iterator[Drawn]:
    """The heat map, and the thresholds against its second setting."""
    level = thresholds.checked_level(asked.level)
    for y, values in joining.swept(points).items():
        if y != x and all(map(joining.is_number, values)):
            sheets = [
                sheet
                for sheet in joining.curves(points, x, apart_from=y)
                if all(len({p.settings.get(key) for p in sheet.points}) > 1 for key in (x, y))
            ][:MAX_PANELS]
            if sheets:
                yield Drawn("heat_map", heat_map_figure(sheets, y, page), sheets, "")
                crossing = [sheet for sheet in sheets if has_thresholds(sheet, y)]
                crossing = joining.overlaid(crossing, asked.curves)
                if crossing:
                    figure = threshold_figure(crossing, y, level, page)
                    remark = "bars are 95 % intervals; " * page.intervals + BEYOND
                    yield Drawn("thresholds", figure, crossing, remark)
                return


def _convergence(curves: list[Curve], column: str, page: Page, asked: Asked) -> Iterator[Drawn]:
    traced = [point for curve in curves for point in curve.points if traces_of(point)]
    axes = {"convergence": asked.cost or "iterations"}
    if not asked.cost:
        axes["convergence_vs_time"] = "seconds"
    for name, word in axes.items():
        cost = costs.Cost.named(word)
        along = costs.COLUMNS[cost.name]
        uncounted = [point for point in traced if asked.cost and not cost.is_counted(point)]
        untraced = [point for point in traced if not paths(point, "seconds", column)]
        usable = {point.case for point in traced if paths(point, along, column)}
        usable -= {point.case for point in uncounted}
        kept = (c._replace(points=[p for p in c.points if p.case in usable]) for c in curves)
        having = [curve for curve in kept if curve.points]
        if not having:
            continue
        shown = joining.at_each_problem([point for curve in having for point in curve.points])
        shown = joining.overlaid(shown, asked.curves)
        if len({curve.context for curve in shown}) > MAX_TRACED:
            middle = joining.overlaid(joining.at_one_problem(having), asked.curves)
            shown = middle or shown[:MAX_TRACED]
        left_out = f"{costs.left_out(uncounted, cost.name)} {costs.left_out(untraced, column)}"
        figure = convergence_figure(shown, along, column, page)
        spread = BAND if page.intervals else "median"
        yield Drawn(name, figure, shown, spread, None, left_out.strip())


def _profiles(summary: Summary, kind: str, page: Page, asked: Asked) -> Iterator[Drawn]:
    """Both pool the trials of every grid point."""
    if asked.reach is None:
        return
    target = costs.Target.of(asked.reach, asked.cost)
    uncounted = target.uncounted(summary)
    lacking = {point.case.variant.label for point in uncounted}
    methods: dict[str, Curve] = {}
    for point in summary.every_point:
        label = point.case.variant.label
        if kind_of(point.case) == kind and label not in lacking:
            methods.setdefault(label, Curve(label, "", "", [])).points.append(point)
    if not methods:
        return
    curves = list(methods.values())
    spent = costs.common_costs(summary, [p for curve in curves for p in curve.points], target)
    remark = f"{len(spent[curves[0].label])} problems in all"
    left_out = costs.left_out(uncounted, target.cost.name)
    figure = share_figure(curves, costs.ratios(spent), f"{target}, over the least", page, base=2)
    yield Drawn("profile", figure, curves, remark, left_out=left_out)
    figure = share_figure(curves, spent, str(target), page)
    yield Drawn("reached", figure, curves, remark, left_out=left_out)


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
    page.adjust(figure)
    if drawn.left_out:
        note(f"{drawn.name}: {drawn.left_out}")
    faults = [errors, *summary.cautions, drawn.left_out]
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
        colour = style.RED if any(faults) else style.GUIDE
        figure.suptitle("\n".join(lines), size=size, color=colour)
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
    fixed = [k for k in first if k not in unsaid and first[k] not in (None, _USUAL.get(k))]
    settings = brief([describe("", first, fixed)]).popitem()[1].replace("=", " = ")
    is_nominal = any(point.problem["signal_power"] == "unit" for point in points)
    if is_nominal and NOMINAL_AXIS not in (ax.get_xlabel() for ax in drawn.figure.axes):
        settings += "; snr_db is nominal, taking b to have power 1"
    trials = span(point.trials for point in points)
    parts = [settings, "1 trial a point" if trials == "1" else f"{trials} trials a point"]
    if summary.success != SUCCESS:
        parts.append(f"success is a relative MSE below {summary.success:g}")
    parts += [summary.budget and f"within {summary.budget}", drawn.remark]
    return "; ".join(filter(None, parts))
