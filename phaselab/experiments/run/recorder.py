"""The clock of one trial, and the error of its iterates. The method sees neither."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from phaselab.experiments.run.instances import Instance
from phaselab.model import watch
from phaselab.numerics.arrays import Array
from phaselab.parallel import worker

TRACE_COLUMNS = ("iteration", "seconds", "rel_mse", "residual")
THINNING = 100  # Every iteration is kept up to twice this; after that they lie 1 % apart.

Iterate = dict[str, float]  # Its number in each column.


class Trace(NamedTuple):
    """A row for each iteration that was kept. NaN is a number that was not recorded."""

    columns: tuple[str, ...]
    values: Array

    @classmethod
    def of(cls, iterates: Sequence[Iterate]) -> "Trace":
        columns = tuple(dict.fromkeys(name for one in iterates for name in (*TRACE_COLUMNS, *one)))
        return cls(columns, np.array([[one.get(c, np.nan) for c in columns] for one in iterates]))

    def column(self, name: str) -> Array:
        if name not in self.columns:
            return np.full(len(self.values), np.nan)
        return self.values[:, self.columns.index(name)]


def ending_with(iterates: Sequence[Iterate], last: Iterate) -> Trace:
    return Trace.of([*(one for one in iterates if one["iteration"] < last["iteration"]), last])


class Recorder:
    def __init__(self, instance: Instance, may_be_killed: bool = False) -> None:
        self.instance = instance
        self.may_be_killed = may_be_killed  # Then the parent gets each iterate at once.
        self.iterates: list[Iterate] = []
        self.iterations = 0
        self.due = 1
        self.start = time.perf_counter()

    @property
    def seconds(self) -> float:
        """The time of the method alone."""
        return time.perf_counter() - self.start

    def __call__(self, signal: Callable[[], Array]) -> None:
        done = watch.count().done
        if done <= self.iterations:  # The method has begun again.
            self.iterates.clear()
            self.due = 1
        self.iterations = done
        if done < self.due:
            return
        seconds = self.seconds
        with worker.deadline_paused():
            self.iterates.append({"iteration": done, "seconds": seconds, **self._scores(signal())})
            if self.may_be_killed:
                worker.report(self.iterates[-1])
        self.due = done + max(done // THINNING, 1)
        self.start += self.seconds - seconds

    def _scores(self, x: Array) -> Iterate:
        scores = {"rel_mse": self.error(x), "residual": self.instance.problem.residual(x)}
        return {name: math.inf if math.isnan(value) else value for name, value in scores.items()}

    def error(self, x: Array) -> float:
        finite = np.isfinite(np.vdot(x, x))
        return (
            self.instance.problem.instrument.symmetry.error(x, self.instance.truth)
            if finite
            else np.inf
        )
