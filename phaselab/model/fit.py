"""A signal of any rank, together with all else that was fitted beside it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from phaselab.model.excerpts import sampled_frames, some_frames
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Fit:
    problem: Problem  # With the detector as it was fitted.
    x: Array
    converged: bool = True
    work: int = 0  # Products with A and A*, or as much work.

    @property
    def is_factor(self) -> bool:
        return self.problem.is_factor(self.x)

    @property
    def modes(self) -> Array:
        """A row for each."""
        return self.problem.modes(self.x)

    @property
    def rank(self) -> int:
        return self.x.shape[-1] // self.problem.sensing.n

    @property
    def parameter_count(self) -> int:
        return self.problem.parameter_count(self.x)

    @property
    def residual_freedom(self) -> int:
        return self.problem.residual_freedom(self.x)

    @cached_property
    def intensities(self) -> Array:
        return self.problem.predicted(self.x)

    @property
    def amplitudes(self) -> Array:
        return self.problem.sensing.amplitudes(self.intensities)

    @cached_property
    def exact(self) -> bool:
        whole = self.sample is self or self.sample.exact
        return whole and bool(self.problem.is_exact(self.intensities).all())

    @cached_property
    def amplitude_misfit(self) -> float:
        """|| |A x| - sqrt(b) || / ||sqrt(b)||."""
        problem = self.sample.problem
        r = problem.censored_residual(self.sample.amplitudes, problem.amplitudes)
        return float(np.linalg.norm(r) / np.linalg.norm(problem.amplitudes))

    @property
    def sample(self) -> "Fit":
        """The values for a statistic: the bright ones and, of a long scan, frames from all over."""
        if self.problem.bright is self.problem and not sampled_frames(self.problem):
            return self
        return self._sample

    @cached_property
    def _sample(self) -> "Fit":
        problem = self.problem.bright
        count = sampled_frames(problem)
        if not count:
            return self.under(problem)
        frames = problem.A.frames
        chosen = np.sort(np.random.default_rng(0).choice(frames, count, replace=False))
        return Fit(replace(some_frames(problem, chosen), share=count / frames), self.x)

    def part(self, index: int | Array) -> "Fit":
        return replace(self, problem=self.problem.part(index), x=self.x[index])

    def with_modes(self, V: Array) -> "Fit":
        return replace(self, x=factors.as_flat(V))

    def under(self, problem: Problem) -> "Fit":
        """The same x for another model of b."""
        other = replace(self, problem=problem)
        if problem.A is self.problem.A and "intensities" in vars(self):
            vars(other)["intensities"] = self.intensities
        return other

    def with_detector(self, **changes: Any) -> "Fit":
        return self.under(self.problem.with_detector(**changes))

    def settled(self, freely: bool = False) -> "Fit":
        """The same fit under the rules that fix what b cannot tell: see `Symmetry.settled`.

        The first of the gains that were fitted becomes 1, unless a beam gives x its scale.
        """
        problem = self.problem
        x = self.x
        gains = problem.detector.gains
        if gains is not None and "gains" in problem.detector.free and problem.prior.thin is None:
            problem = problem.with_detector(gains=gains / gains[0])
            x = x * np.sqrt(gains[0])
        if problem.instrument.free:
            A, whole = problem.instrument.symmetry.settled(problem.expand(x), freely)
            x = problem.contract(whole)
            problem = problem.with_instrument(A)
        return self if problem is self.problem else replace(self, problem=problem, x=x)


def best_fit(fits: Iterable[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.amplitude_misfit)
