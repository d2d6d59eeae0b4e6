"""What one trial measured."""

from collections.abc import Mapping
from typing import NamedTuple

from phaselab.experiments.run.recorder import PRODUCTS, Trace

ERROR = "error"
TIMEOUT = "timeout"
SAME_DB = 1  # Rounding, as on another machine, moves the SNR of a trial by less.
_NO_NUMBERS = {"status", "winner", "message", "numbers", "metrics", "choice", "trace", "warm_up"}


class Outcome(NamedTuple):
    """None is what does not apply."""

    status: str
    success: int | None = None
    rel_mse: float | None = None
    recovery_snr_db: float | None = None
    crb_snr_db: float | None = None
    residual: float | None = None
    lam: float | None = None
    steps: int | None = None
    iterations: int | None = None
    rank: int | None = None
    winner: str | None = None
    operator_norm: float | None = None
    seconds: float | None = None
    message: str | None = None
    numbers: Mapping[str, float] = {}  # Its scores, its products, and those of a user's method.
    metrics: Mapping[str, str] = {}  # Those that it was scored by, each with the hash of its code.
    choice: str | None = None  # The options that tuning chose, as JSON.
    trace: Trace | None = None
    warm_up: float | None = None  # The seconds that a second call saved. It is not stored.

    def with_scores(self, scores: Mapping[str, float], versions: Mapping[str, str]) -> "Outcome":
        if not versions:
            return self
        numbers = {**self.numbers, **scores}
        return self._replace(numbers=numbers, metrics={**self.metrics, **versions})

    def with_defaults(self, numbers: Mapping[str, float]) -> "Outcome":
        """With these numbers too. A user's number of the same name stays."""
        return self._replace(numbers={**numbers, **self.numbers})

    def is_repeated_by(self, again: "Outcome") -> bool:
        """Whether a second run of its trial has ended where this one did."""
        if (self.status == TIMEOUT) != (again.status == TIMEOUT) or again.status == ERROR:
            return False
        gap = abs((self.recovery_snr_db or 0) - (again.recovery_snr_db or 0))
        return bool(self.success and again.success) or gap < SAME_DB

    def completed_by(self, again: "Outcome") -> "Outcome":
        """This stored outcome, with the trace and the scores of a second run of its trial."""
        trace = self.trace if again.trace is None else again.trace
        completed = self._replace(trace=trace).with_scores(again.numbers, again.metrics)
        return completed.with_defaults({k: v for k, v in again.numbers.items() if k == PRODUCTS})

    def value(self, column: str) -> float | None:
        """The number in a column of trials.csv, which may be one of the user's own."""
        if column in self._fields and column not in _NO_NUMBERS:
            return getattr(self, column)
        return self.numbers.get(column, self.numbers.get(column.removeprefix("info_")))
