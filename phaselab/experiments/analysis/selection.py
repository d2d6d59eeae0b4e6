"""The part of a run that --only and --where choose, scored as --success and --within say."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from phaselab.errors import InputError, suggest
from phaselab.experiments.analysis import costs
from phaselab.experiments.analysis.points import (
    Curve,
    Point,
    curves,
    is_number,
    natural_curves,
    order,
    swept,
)
from phaselab.experiments.analysis.summary import Summary
from phaselab.experiments.config.cases import brief, show
from phaselab.experiments.run.outcome import Outcome
from phaselab.settings import respell


def narrowed(
    summary: Summary,
    only: str | Iterable[str] = (),
    where: Mapping[str, Any] | None = None,
    success: float | None = None,
    within: str | Mapping[str, float] | None = None,
) -> Summary:
    """`where` gives a setting one value, or a list of them."""
    if within is not None:
        return costs.within(narrowed(summary, only, where, success), costs.Budget.parse(within))
    points = summary.every_point
    labels = [only] if isinstance(only, str) else list(only)
    if labels:
        points = [point for label in labels for point in called(points, label)]
    for key, wanted in (where or {}).items():
        points = _having(points, key, wanted)
    chosen = {point.case for point in points}
    table = {case: found for case, found in summary.table.items() if case in chosen}
    if success is None:
        return replace(summary, table=table)
    if not 0 < success < math.inf:
        raise InputError(f"success is a relative MSE above 0, such as 1e-4, not {success}")

    def rescored(outcome: Outcome) -> Outcome:
        error = outcome.rel_mse
        return outcome if error is None else outcome._replace(success=int(error < success))

    table = {case: {k: rescored(o) for k, o in found.items()} for case, found in table.items()}
    return replace(summary, table=table, success=success)


def swept_key(summary: Summary, word: str, flag: str) -> str:
    """The setting that a flag names, which must have several values."""
    keys = swept(summary.points)
    key = respell(word, keys)
    if key not in keys:
        hint = suggest(key, keys) if keys else f"leave out {flag}"
        raise InputError(f"{summary.folder} does not sweep {key}; {hint}")
    return key


def curves_along(summary: Summary, points: list[Point], x: str | None) -> list[Curve]:
    """Along the setting of --x, or else the one that varies most."""
    return curves(points, swept_key(summary, x, "--x")) if x else natural_curves(points)


def called(points: list[Point], word: str) -> list[Point]:
    """The points with this label, in full or as a figure has it; or else those of the entry or the
    method of this name.
    """
    short = brief(point.case.variant.label for point in points)
    found = [p for p in points if word in (p.case.variant.label, short[p.case.variant.label])]
    found = found or [p for p in points if p.case.variant.is_called(word)]
    if not found:
        raise InputError(f"no method is called {word!r}; choose from {'; '.join(short.values())}")
    return found


def _having(points: list[Point], word: str, wanted: Any) -> list[Point]:
    """A method that lacks an option is kept, as the baseline of those that have it."""

    def settings(point: Point) -> dict[str, Any]:
        setup = point.case.setup
        return point.settings | {"n": setup.unknowns, "m": setup.measurements}

    keys = sorted({k for p in points for k, value in settings(p).items() if value is not None})
    key = respell(word, keys)
    if key not in keys:
        raise InputError(f"the run has no setting {word!r}; {suggest(word, keys)}")
    values = sorted({settings(point).get(key) for point in points} - {None}, key=order)
    short = brief(map(show, values))
    kept = set()
    for one in wanted if isinstance(wanted, list | tuple | set | range) else [wanted]:
        text = show(float(one) if is_number(one) else one)
        found = {v for v in values if text in (show(v), short[show(v)])}
        if not found:
            raise InputError(f"no point has {key}={text}; choose from {', '.join(short.values())}")
        kept |= found
    return [p for p in points if key not in settings(p) or settings(p)[key] in kept]
