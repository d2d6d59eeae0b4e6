"""Many starts, or many signals, advanced as one array in single precision.

A search has only to come near a solution; a fit in double precision supplies the other digits.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from phaselab.methods.base import Estimate, MethodOptions, Step, stopped
from phaselab.methods.search.projections import Move, Sets
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array

FOUND = 1e-3  # A relative misfit of the amplitudes that marks a solution,
SURE = 1e-5  # and one that does so even where A is structured, and false minima are shallow.


SMALL_PROBLEM = 256  # Values of b. Up to so many, more starts cost next to nothing.
LOOK_EVERY = 8  # Steps between looks at the misfit, which costs as much as a step.
SHRINK_EVERY = 20  # Steps between changes of a support, as in Marchesini and others (2003).
SHRINKING = 0.8  # The share of a run in which it changes. In the rest, x settles on it.
PROGRESS = 0.9  # A misfit has fallen if it is below this share of the last that did.
PLATEAU_AT = 15  # By this step a search for a sparse x has reached the level at which it wanders.
DROP = 0.6  # A sparse solution brings the misfit below this share of that level.
AFTER_A_DROP = 50  # Steps without progress, after which that solution has settled.


class Wrap(NamedTuple):
    """Shrinkwrap's settings: the support is what, under a blur, is above a share of the peak."""

    threshold: float = 0.3
    blur: float = 3.0  # In pixels, at first,
    sharpest: float = 1.5  # and when the support has stopped changing.

    def width(self, progress: float) -> float:
        return self.blur + (self.sharpest - self.blur) * progress


USUAL_WRAP = Wrap()


class Drop:
    """On noisy data, the sign of a sparse solution is a sudden, lasting drop in the misfit."""

    def __init__(self) -> None:
        self.least = np.inf
        self.fell_at = 0
        self.plateau = 0.0

    def note(self, iteration: int, misfit: float) -> None:
        if misfit < PROGRESS * self.least:
            self.least = misfit
            self.fell_at = iteration
        if iteration == PLATEAU_AT:
            self.plateau = self.least

    def has_settled(self, iteration: int) -> bool:
        return self.least < DROP * self.plateau and iteration > self.fell_at + AFTER_A_DROP


class SearchOptions(MethodOptions):
    refine: bool = Field(True, description=MethodOptions.model_fields["refine"].description)


class Search:
    """The best point that each start has visited. For a stack of signals, each is one start."""

    def __init__(self, problem: Problem, starts: int, trim: int = 0, goal: float = FOUND) -> None:
        self.problem = problem
        self.sets = Sets(problem, single=True, trim=trim)
        self.goal = goal
        self.misfits = np.full(starts, np.inf)
        self.best = np.zeros((starts, self.sets.svd.U.n), "f4" if problem.real else "c8")
        self.iterations = 0  # Summed over the starts.

    def random_starts(self, rng: np.random.Generator) -> Array:
        """Fields of random phase. The first start is x0, if there is one."""
        z = self.sets.data(self.sets.random_fields(len(self.best), rng))
        if self.problem.prior.x0 is not None:
            z[:1] = self.sets.fields(self.problem.prior.x0)
        return z

    def run(self, move: Move, z: Array, cap: int, wrap: Wrap = USUAL_WRAP) -> "Search":
        """Step from the fields z until a solution is found, or `cap` times."""
        prior = self.problem.prior
        drop = Drop()
        for iteration in range(cap):
            p = self.sets.data(z)
            progress = iteration / (SHRINKING * cap)
            is_shrinking = prior.shrinkwrap and progress < 1
            if is_shrinking and (iteration + 1) % SHRINK_EVERY == 0:
                self.sets.shrink(p, wrap.width(progress), wrap.threshold)
                self.misfits[:] = np.inf  # A looser support fits better, and means less.
            c, fitted = move(self.sets, z, p)
            self.count(c)
            if (iteration + 1) % LOOK_EVERY == 0 or iteration == cap - 1:
                if self.visit(c, fitted) and not is_shrinking:
                    break
                drop.note(iteration, self.misfits.min())
            if prior.sparsity and drop.has_settled(iteration):
                break
        return self

    def visit(self, c: Array, z: Array) -> bool:
        """Note the points z = U c, a row for each start, and say whether the search is over."""
        misfits = self.sets.misfits(z)
        better = misfits < self.misfits
        self.best[better] = c[better]
        self.misfits[better] = misfits[better]
        return self.found

    def count(self, c: Array) -> None:
        """Note one more step of every start. A watcher is shown the start that has done best."""
        self.iterations += len(c)
        watch.offer(self.problem, lambda: self.sets.signal(c[self.misfits.argmin()]))

    @property
    def found(self) -> bool:
        many = self.problem.b.ndim > 1
        return bool((self.misfits.max() if many else self.misfits.min()) < self.goal)

    def signals(self) -> Array:
        """The signal that each start found."""
        return self.sets.signal(self.best)

    def candidates(self) -> Array:
        """The same, best first."""
        return self.signals()[np.argsort(self.misfits)]

    def estimate(self) -> Estimate:
        step = Step.ended(self.misfits.min())
        return Estimate(self.candidates()[0], stopped(self.found), (step,))


def affordable_starts(problem: Problem, most: int) -> int:
    """`most` starts, or fewer on a large problem, where one start already fills the cache."""
    return int(np.clip(most * SMALL_PROBLEM // problem.A.m, 1, most))
