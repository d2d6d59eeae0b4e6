"""What a figure or a table shows of each point, with its interval."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from phaselab.errors import InputError, suggest
from phaselab.experiments.analysis import statistics
from phaselab.experiments.analysis.points import Point
from phaselab.experiments.analysis.statistics import Interval
from phaselab.experiments.run.outcome import Outcome
from phaselab.numerics.metrics import decibels
from phaselab.settings import respell

EXCESS = "snr_less_bound_db"
TITLES = {
    "steps": "DCA steps",
    "success": "success rate",
    "recovery_snr_db": "SNR of recovery (dB)",
    EXCESS: "SNR of recovery less the bound (dB)",
    "crb_snr_db": "Cramér-Rao bound (dB)",
    "rel_mse": "relative MSE",
    "residual": "relative residual",
    "seconds": "seconds a trial",
    "operator_norm": "operator norm",
    "psnr": "PSNR (dB)",
    "products": "products with A",
    **{column: column for column in ("iterations", "rank", "lam")},
}
COUNTS = ("seconds", "iterations", "products", "steps", "rank")
NEVER_NEGATIVE = (*COUNTS, "lam", "operator_norm", "cosine")
_GREATER_IS_BETTER = ("success", "recovery_snr_db", EXCESS, "psnr", "cosine")
_LESS_IS_BETTER = ("rel_mse", "residual", "matrix_error", "seconds", "iterations", "products")
_SYNONYMS = {"success_rate": "success", "snr": "recovery_snr_db"}


class Quantity(NamedTuple):
    column: str

    @classmethod
    def named(cls, word: str, points: Sequence[Point]) -> "Quantity":
        """A column of trials.csv or traces.csv, which some of these points must have."""
        outcomes = [outcome for point in points for outcome in point.outcomes]
        known = [name for name in TITLES if any(cls(name).of(o) is not None for o in outcomes)]
        own = {name for outcome in outcomes for name in outcome.numbers}
        traced = {name for one in outcomes if one.trace for name in one.trace.columns}
        known += sorted((own | traced) - {*known, "iteration"})
        column = respell(_SYNONYMS.get(word, word), known)
        if column not in known and column.removeprefix("info_") not in known:
            raise InputError(f"--y: the run has no numbers called {word!r}; {suggest(word, known)}")
        return cls(column)

    @property
    def spans_decades(self) -> bool:
        """Then one failure would decide a mean, so the median is shown."""
        return self.column in ("rel_mse", "residual", "matrix_error", "objective")

    @property
    def best(self) -> str | None:
        """Whether the min or the max is, if that is known."""
        if self.column in _GREATER_IS_BETTER:
            return "max"
        return "min" if self.column in _LESS_IS_BETTER else None

    @property
    def title(self) -> str:
        title = TITLES.get(self.column, self.column)
        return f"median {title}" if self.spans_decades else title

    def of(self, outcome: Outcome) -> float | None:
        if self.column != EXCESS:
            value = outcome.value(self.column)
            is_traced = value is None and outcome.trace and self.column in outcome.trace.columns
            return self._last_traced(outcome) if is_traced else value
        snr = outcome.recovery_snr_db
        bound = outcome.crb_snr_db
        return None if snr is None or bound is None else snr - bound

    def _last_traced(self, outcome: Outcome) -> float:
        assert outcome.trace
        return float(outcome.trace.column(self.column)[-1])

    def values(self, point: Point) -> dict[int, float]:
        """By trial."""
        found = {trial: self.of(outcome) for trial, outcome in point.results.items()}
        return {k: value for k, value in found.items() if not (value is None or math.isnan(value))}

    def lacking(self, point: Point) -> int:
        """How many trials have no value or NaN, where the method gives this number at all."""
        if all(self.of(outcome) is None for outcome in point.outcomes):
            return 0
        return point.trials - len(self.values(point))

    def gaps(self, points: Sequence[Point]) -> str:
        """A sentence on the trials that are left out for having no value."""
        count = sum(map(self.lacking, points))
        total = sum(point.trials for point in points)
        if not count:
            return ""
        return f"{count} of {total} trials have no {self.column}, or NaN; they are left out."

    def intervals_in_words(self, paired: bool = False) -> str:
        if self.column == "success":
            return "95 % intervals"
        if self.spans_decades and not paired:
            return f"95 % intervals, from {statistics.MIN_FOR_A_MEDIAN} trials up"
        return "Student's t intervals"

    def interval(self, point: Point) -> Interval:
        if self.column == "success":
            return Interval(point.rate, *statistics.rate_interval(point.successes, point.trials))
        values = list(self.values(point).values())
        if self.spans_decades:
            return statistics.median_interval(values)
        interval = statistics.mean_interval(values)
        if self.column in NEVER_NEGATIVE and interval.low is not None:
            return interval._replace(low=max(interval.low, 0.0))
        return interval

    @property
    def is_spoilt_by_failures(self) -> bool:
        """Whether it is a mean, in which a trial that gave no x has an arbitrary value or none."""
        return self.column != "success" and not self.spans_decades

    def against(self, point: Point, other: Point) -> tuple[int, Interval, float | None]:
        """How many trials both have, the difference on those, and its p-value."""
        ours = self.values(point)
        theirs = self.values(other)
        common = sorted(ours.keys() & theirs.keys())
        if not common:
            return 0, Interval(None, None, None), None
        sides = [
            [-decibels(side[k]) if self.spans_decades else side[k] for k in common]
            for side in (ours, theirs)
        ]
        test = statistics.paired_rates if self.column == "success" else statistics.paired_values
        interval, p = test(*sides)
        is_selected = self.lacking(point) or self.lacking(other)  # A test of the rest misleads.
        return len(common), interval, None if is_selected else p
