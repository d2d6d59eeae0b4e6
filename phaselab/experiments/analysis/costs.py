"""Budgets and targets, which are both questions to the traces of a run."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from phaselab.errors import InputError, suggest
from phaselab.experiments.analysis.points import Point
from phaselab.experiments.analysis.summary import NO_ITERATE, Summary
from phaselab.experiments.config.cases import show
from phaselab.experiments.run.outcome import ERROR, Outcome
from phaselab.experiments.run.recorder import PRODUCTS, STEPS, TRACE_COLUMNS, Trace
from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import decibels
from phaselab.settings import respell

COLUMNS = {"iterations": "iteration", "products": PRODUCTS, "seconds": "seconds", "steps": STEPS}
_HOW_TO_COUNT = {
    "iterations": "a function of your own must call `callback(x)`",
    "products": "lifted methods have none, and your own need `matrix_free: true`",
    "steps": "the DCA has them, and your own function may call `callback(x, steps=k)`",
    "seconds": "sweep again with `trace: true`",
}


class Cost(NamedTuple):
    name: str

    @classmethod
    def named(cls, word: str) -> "Cost":
        name = respell(str(word), COLUMNS)
        if name not in COLUMNS:
            raise InputError(f"there is no cost called {word!r}; {suggest(name, COLUMNS)}")
        return cls(name)

    def along(self, outcome: Outcome) -> Array | None:
        """At each traced iterate; None if it was not counted. NaN is an end that was cut off."""
        if outcome.trace is None or (self.name == "iterations" and outcome.iterations is None):
            return None
        costs = outcome.trace.column(COLUMNS[self.name])
        return None if np.isnan(costs).all() else costs

    def is_counted(self, point: Point) -> bool:
        """A trial that failed before it had any cost does not spoil the others."""
        lacking = [one for one in point.outcomes if self.along(one) is None]
        return len(lacking) < point.trials and all(map(_has_no_x, lacking))

    def uncounted(self, points: Iterable[Point]) -> list[Point]:
        """The points that lack this cost. If all do, that is an error."""
        every = [point for point in points if point.results]
        if not any(one.trace for point in every for one in point.outcomes):
            raise InputError(
                f"a cost in {self.name} is read from the traces, and this run has none; sweep "
                "again with `--set trace=true`, which keeps the rows"
            )
        lacking = [point for point in every if not self.is_counted(point)]
        if len(lacking) == len(every):
            raise self._nowhere()
        return lacking

    def in_rows(self, points: Iterable[Point]) -> str:
        """Its column in trials.csv, which some of these points must have filled."""
        if all(one.value(self.name) is None for point in points for one in point.outcomes):
            raise self._nowhere()
        return self.name

    def _nowhere(self) -> InputError:
        return InputError(
            f"no method here has counted its {self.name}: {_HOW_TO_COUNT[self.name]}. "
            "Choose another cost, or compute old rows again with --redo"
        )

    def to_reach(self, outcome: Outcome, target: float) -> float:
        """The cost of the first traced iterate whose relative MSE is at most `target`."""
        costs = self.along(outcome)
        if costs is None or outcome.trace is None:
            return math.inf
        arrived = (outcome.trace.column("rel_mse") <= target) & ~np.isnan(costs)
        return float(costs[arrived][0]) if arrived.any() else math.inf


def _has_no_x(outcome: Outcome) -> bool:
    return outcome.rel_mse == math.inf or outcome.status == "rank_deficient"


def left_out(points: Iterable[Point], number: str) -> str:
    """A sentence on the methods that lack a cost, or another traced number."""
    labels = "; ".join(dict.fromkeys(point.case.variant.label for point in points))
    return labels and f"Left out, since their traces have no {number}: {labels}."


class Budget(NamedTuple):
    cost: Cost
    limit: float

    @classmethod
    def parse(cls, given: str | Mapping[str, float]) -> "Budget":
        """From "products=500" or {"products": 500}."""
        pairs: list[Any] = list(given.items()) if isinstance(given, Mapping) else []
        try:
            ((word, number),) = pairs or [str(given).split("=")]
            limit = float(number)
        except (ValueError, TypeError):
            limit = math.nan
        if not limit > 0:
            raise InputError(
                f"a budget is one cost and a limit above 0, as in products=500, not {given!r}"
            )
        return cls(Cost.named(word.strip()), limit)

    def __str__(self) -> str:
        return f"{show(self.limit)} {self.cost.name}"


def within(summary: Summary, budget: Budget) -> Summary:
    """The run as it would be if each trial had stopped at its last traced iterate in the budget."""
    uncounted = budget.cost.uncounted(summary.points)
    dropped = {point.case for point in uncounted}
    table = {
        case: {k: _stopped(one, budget, summary.success) for k, one in outcomes.items()}
        for case, outcomes in summary.table.items()
        if case not in dropped
    }
    remark = left_out(uncounted, budget.cost.name)
    return replace(summary, table=table, budget=str(budget), uncounted=uncounted, remark=remark)


def _stopped(outcome: Outcome, budget: Budget, success: float) -> Outcome:
    costs = budget.cost.along(outcome)
    if outcome.status == ERROR or costs is None or outcome.trace is None:
        return outcome
    if costs[-1] <= budget.limit:
        return outcome
    affordable = np.flatnonzero(costs <= budget.limit)
    end = affordable[-1] + 1 if len(affordable) else 0
    columns, values = outcome.trace
    row = dict(zip(columns, values[end - 1].tolist(), strict=True)) if end else {}
    error = row.get("rel_mse", math.inf)
    numbers = {k: v for k, v in row.items() if k not in TRACE_COLUMNS and not math.isnan(v)}
    never = Trace(TRACE_COLUMNS, np.array([[np.nan, np.nan, np.inf, np.inf]]))
    return Outcome(
        "iteration_cap" if end else NO_ITERATE,
        success=int(error < success),
        rel_mse=error,
        recovery_snr_db=decibels(error),
        crb_snr_db=outcome.crb_snr_db,
        residual=row.get("residual", math.inf),
        steps=int(numbers.pop(STEPS)) if STEPS in numbers else None,
        iterations=int(row["iteration"]) if end else None,
        seconds=row.get("seconds"),
        numbers=numbers,
        choice=outcome.choice,
        trace=Trace(columns, values[:end]) if end else never,
    )


class Target(NamedTuple):
    """A relative MSE to reach, and what it costs to."""

    error: float
    cost: Cost

    @classmethod
    def of(cls, error: Any, cost: str | None) -> "Target":
        if not (isinstance(error, int | float) and 0 < error < math.inf):
            raise InputError(f"reach is a relative MSE above 0, such as 1e-10, not {error}")
        return cls(float(error), Cost.named(cost or "iterations"))

    def costs(self, summary: Summary, point: Point) -> dict[int, float]:
        """By trial. It is infinite for one that never arrives, and for one that raised."""
        outcomes = summary.table[point.case]
        return {number: self.cost.to_reach(one, self.error) for number, one in outcomes.items()}

    def uncounted(self, summary: Summary) -> list[Point]:
        """A point at which no trial had an iterate in its budget has failed, and is counted."""
        begun = [point for point in summary.points if point.lost[NO_ITERATE] < point.trials]
        return self.cost.uncounted(begun) if begun else []

    def __str__(self) -> str:
        return f"{self.cost.name} to reach a relative MSE of {self.error:g}"


def common_costs(summary: Summary, points: Sequence[Point], target: Target) -> dict[str, Array]:
    """For each method, its cost on each of the problems that all of them have been given."""
    found: dict[str, dict[Any, float]] = {}
    for point in points:
        costs = {(*point.case[:2], k): cost for k, cost in target.costs(summary, point).items()}
        found.setdefault(point.case.variant.label, {}).update(costs)
    first, *others = found.values()
    common = [problem for problem in first if all(problem in other for other in others)]
    if not common:
        raise InputError("these methods have no problem in common; choose some with --only")
    return {label: np.array([costs[one] for one in common]) for label, costs in found.items()}


def ratios(costs: dict[str, Array]) -> dict[str, Array]:
    """Each cost over the least on its problem. A method's performance profile is the share of all
    the problems whose ratio is at most tau, as a function of tau.

    A failure has an infinite ratio, also where every method fails. Dolan and Moré, "Benchmarking
    optimization software with performance profiles" (2002).

    >>> ratios({"a": np.array([2, 9, np.inf]), "b": np.array([4, 3, np.inf])})
    {'a': array([ 1.,  3., inf]), 'b': array([ 2.,  1., inf])}
    """
    least = np.min(list(costs.values()), axis=0)
    least = np.where(least < np.inf, least, 1)
    with np.errstate(divide="ignore", invalid="ignore"):  # A cost may be 0.
        return {label: np.where(own == least, 1, own / least) for label, own in costs.items()}
