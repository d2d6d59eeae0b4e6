"""A case's trials reduced to one point, and points joined into curves."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from phaselab.experiments.analysis.crossing import crossing
from phaselab.experiments.analysis.statistics import Interval, mean_and_error
from phaselab.experiments.config.cases import Case, Variant, describe, varying
from phaselab.experiments.config.setup import M_KEYS
from phaselab.experiments.run.outcome import Outcome


@dataclass(frozen=True)
class Point:
    """The trials of one case that have a result. Errors count as neither success nor failure."""

    case: Case
    results: dict[int, Outcome]  # By the number of the trial.

    @property
    def outcomes(self) -> list[Outcome]:
        return list(self.results.values())

    @property
    def trials(self) -> int:
        return len(self.results)

    @cached_property
    def successes(self) -> int:
        return sum(outcome.success or 0 for outcome in self.outcomes)

    @property
    def lost(self) -> Counter[str]:
        """The trials that gave no x, by how they ended. Each counts as an infinite error."""
        return Counter(one.status for one in self.outcomes if one.rel_mse == math.inf)

    @property
    def rate(self) -> float:
        return self.successes / self.trials

    @cached_property
    def problem(self) -> dict[str, Any]:
        return {**self.case.setup.effective(), "seed": self.case.seed}

    @cached_property
    def settings(self) -> dict[str, Any]:
        """Its problem's settings and its method's. A clash of names goes to the problem."""
        own = self.case.variant.settings
        return own | {k: v for k, v in self.problem.items() if v is not None or k not in own}

    def mean(self, column: str) -> tuple[float | None, float | None]:
        """The mean of a column of trials.csv, and its standard error."""
        return mean_and_error([outcome.value(column) for outcome in self.outcomes])


class Curve(NamedTuple):
    """Points that differ in the setting `x` alone, in its order."""

    label: str  # The method, with the options that tell it from others.
    context: str  # The problem settings that tell it from others.
    x: str
    points: list[Point]

    @property
    def name(self) -> str:
        return ", ".join(filter(None, (self.label, self.context)))

    @property
    def positions(self) -> list[Any]:
        return [point.settings.get(self.x) for point in self.points]

    @property
    def outcomes(self) -> list[Outcome]:
        return [outcome for point in self.points for outcome in point.outcomes]

    @property
    def variant(self) -> Variant:
        return self.points[0].case.variant

    @property
    def half_point(self) -> Interval:
        if not all(map(is_number, self.positions)):
            return Interval(None, None, None)
        successes, trials = zip(*((p.successes, p.trials) for p in self.points), strict=True)
        return crossing(self.positions, successes, trials)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def swept(points: Sequence[Point]) -> dict[str, list[Any]]:
    """The values of each setting that varies; numbers first, then those with the most values."""
    keys = varying_problem(points)
    families: dict[str, list[Point]] = {}
    for point in points:
        families.setdefault(point.case.variant.family, []).append(point)
    for members in families.values():
        keys += varying(variant.settings for variant in {p.case.variant: 0 for p in members})
    axes = {key: sorted({p.settings.get(key) for p in points} - {None}, key=order) for key in keys}

    def rank(key: str) -> tuple[bool, int, bool]:
        return not all(map(is_number, axes[key])), -len(axes[key]), key == "n"

    return {key: axes[key] for key in sorted(axes, key=rank) if axes[key]}


def default_axis(points: Sequence[Point]) -> str:
    """The setting that varies most or, if none does, the one that gives m. A method's option
    counts only if it is a number.
    """
    ranked = [
        key
        for key, values in swept(points).items()
        if len(values) > 1 and (key in varying_problem(points) or all(map(is_number, values)))
    ]
    given = [k for k in (*M_KEYS, "overlap", "measurement") if points[0].problem[k] is not None]
    return next(iter(ranked or given))


def natural_curves(points: Sequence[Point]) -> list[Curve]:
    """The curves along the default axis; each instrument's own, if some lack that setting."""
    x = default_axis(points)
    groups: dict[str, list[Point]] = {}
    for point in points:
        setup = point.case.setup
        groups.setdefault(", ".join([setup.measurement, *setup.errors]), []).append(point)
    having = {any(p.settings.get(x) is not None for p in group) for group in groups.values()}
    if len(having) == 1 and x != "measurement":
        return curves(points, x)
    return [
        curve._replace(context=", ".join(filter(None, (name.replace("_", " "), curve.context))))
        for name, group in groups.items()
        for curve in curves(group, default_axis(group))
    ]


def curves(points: Sequence[Point], x: str, apart_from: str | None = None) -> list[Curve]:
    """Join points along `x`. Points that differ in anything else are never on one curve,
    unless it is the one more setting `apart_from`, for a heat map.
    """
    free = (x, apart_from)
    context = [key for key in varying_problem(points) if key not in free]
    variants = {point.case.variant: point.case.variant.settings for point in points}
    groups: dict[tuple[str, str, str], list[Point]] = {}
    labels = {}
    in_problem = {k for p in points for k, v in p.problem.items() if v is not None}
    for variant, settings in variants.items():
        labels[variant] = variant.label
        if any(key in settings and key not in in_problem for key in free):
            relatives = (s for v, s in variants.items() if v.family == variant.family)
            keys = [key for key in varying(relatives) if key not in free]
            labels[variant] = describe(variant.family, settings, keys)
    for point in points:
        both = (*point.problem.items(), *variants[point.case.variant].items())
        identity = repr([point.case.variant.revision, *(i for i in both if i[0] not in free)])
        key = labels[point.case.variant], describe("", point.problem, context), identity
        groups.setdefault(key, []).append(point)
    return [
        Curve(label, where, x, sorted(members, key=lambda point: order(point.settings.get(x))))
        for (label, where, _), members in groups.items()
    ]


def overlaid(found: Sequence[Curve], key: str | None) -> list[Curve]:
    """The curves with this setting in their labels, where it stood in their contexts."""

    def moved(curve: Curve) -> Curve:
        words = describe("", curve.points[0].problem, [key] if key else [])
        context = f", {curve.context}, "
        if not words or f", {words}, " not in context:
            return curve
        rest = context.replace(f", {words}, ", ", ", 1)[2:-2]
        return curve._replace(label=f"{curve.label}, {words}", context=rest)

    return list(map(moved, found))


def at_each_problem(points: Sequence[Point]) -> list[Curve]:
    """Each point as a curve of its own, whose context is all that tells its problem apart."""
    keys = varying_problem(points)
    x = default_axis(points)
    ranked = sorted(points, key=lambda point: [order(point.problem.get(key)) for key in keys])
    return [Curve(p.case.variant.label, describe("", p.problem, keys), x, [p]) for p in ranked]


def at_one_problem(found: Sequence[Curve]) -> list[Curve]:
    """`at_each_problem`, for the middle one of the problems that all the curves of a context have.
    Only there can their times be compared.
    """
    chosen = set()
    for context in {curve.context for curve in found}:
        first, *others = ([p.case[:2] for p in c.points] for c in found if c.context == context)
        common = [problem for problem in first if all(problem in one for one in others)]
        if common:
            chosen.add(common[len(common) // 2])
    every = at_each_problem([point for curve in found for point in curve.points])
    return [curve for curve in every if curve.points[0].case[:2] in chosen]


def varying_problem(points: Sequence[Point]) -> list[str]:
    """The kind of noise power counts only among the points that have one."""
    keys = varying(point.problem for point in points)
    several = len({point.problem["signal_power"] for point in points} - {None}) > 1
    return [key for key in keys if key != "signal_power" or several]


def order(value: Any) -> tuple[bool, Any]:
    """A sort key: numbers by size, then the rest as text."""
    return (False, value) if is_number(value) else (True, str(value))
