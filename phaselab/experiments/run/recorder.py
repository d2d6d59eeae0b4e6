"""The cost of one trial, and the scores of its iterates. The method sees neither."""

import math
import time
from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from phaselab.experiments.run.instances import Instance
from phaselab.model import watch
from phaselab.numerics.arrays import Array
from phaselab.operators import products
from phaselab.parallel import worker

TRACE_COLUMNS = ("iteration", "seconds", "rel_mse", "residual")
PRODUCTS = "products"
STEPS = "steps"  # Of the DCA. Only the last iterate of each step has this number.
THINNING = 100  # Every iteration is kept up to twice this; after that they lie 1 % apart.

Iterate = dict[str, float]  # Its number in each column.


class Trace(NamedTuple):
    """A row for each iteration that was kept. NaN is a number that was not recorded."""

    columns: tuple[str, ...]
    values: Array

    @classmethod
    def of(cls, iterates: Sequence[Iterate]) -> "Trace":
        further = {name for one in iterates for name in one} - set(TRACE_COLUMNS)
        columns = (*TRACE_COLUMNS, *sorted(further))
        return cls(columns, np.array([[one.get(c, np.nan) for c in columns] for one in iterates]))

    def without_empty_columns(self) -> "Trace":
        kept = np.array(~np.isnan(self.values).all(axis=0))
        kept[: len(TRACE_COLUMNS)] = True
        return Trace(tuple(compress(self.columns, kept)), self.values[:, kept])

    def column(self, name: str) -> Array:
        if name not in self.columns:
            return np.full(len(self.values), np.nan)
        return self.values[:, self.columns.index(name)]


def ending_with(iterates: Sequence[Iterate], last: Iterate) -> Trace:
    return Trace.of([*(one for one in iterates if one["iteration"] < last["iteration"]), last])


def beside(ours: Iterate, theirs: Iterate) -> Iterate:
    """Both in one row, with a prefix to each of a method's names that is taken."""
    taken = {*ours, *TRACE_COLUMNS, "trial", "final"}
    return ours | {f"info_{name}" if name in taken else name: theirs[name] for name in theirs}


class Recorder:
    def __init__(
        self,
        instance: Instance,
        metrics: Callable[[Array], Iterate] = lambda x: {},
        may_be_killed: bool = False,
    ) -> None:
        self.instance = instance
        self.metrics = metrics
        self.tally = products.Tally()
        self.numbers: Callable[[], Iterate] = dict  # The method's own, at its last iteration.
        self.may_be_killed = may_be_killed  # Then the parent gets each iterate at once.
        self.iterates: list[Iterate] = []
        self.iterations = 0
        self.due = 1
        self.start = time.perf_counter()

    @property
    def seconds(self) -> float:
        """The time of the method alone."""
        return time.perf_counter() - self.start

    @property
    def cost(self) -> Iterate:
        """The products so far, if they are counted."""
        return {} if self.tally.count is None else {PRODUCTS: self.tally.count}

    def __call__(self, signal: Callable[[], Array], numbers: Callable[[], Iterate]) -> None:
        done = watch.count().done
        is_new = watch.count().is_new
        if is_new and done <= self.iterations:  # The method has begun again.
            self.iterates.clear()
            self.due = 1
        self.iterations = done
        self.numbers = numbers
        if done < self.due and is_new:
            return
        if self.iterates and self.iterates[-1]["iteration"] == done:
            self.iterates.pop()
        seconds = self.seconds
        with worker.deadline_paused(), products.counting():
            ours = {"iteration": done, "seconds": seconds, **self._scores(signal())}
            self.iterates.append(self.cost | beside(ours, numbers()))
            if self.may_be_killed:
                worker.report(self.iterates[-1])
        self.due = done + max(done // THINNING, 1)
        self.start += self.seconds - seconds

    def _scores(self, x: Array) -> Iterate:
        residual = self.instance.problem.residual(x)
        scores = {"rel_mse": self.error(x), "residual": residual}
        scores = {name: math.inf if math.isnan(value) else value for name, value in scores.items()}
        return scores | self.metrics(x) if scores["rel_mse"] < math.inf else scores

    def error(self, x: Array) -> float:
        return self.instance.error(x) if np.isfinite(np.vdot(x, x)) else np.inf
