"""A signal, together with all else that was fitted beside it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from phaselab.model.arrays import Array, abs2
from phaselab.model.problem import Problem


@dataclass(frozen=True)
class Fit:
    problem: Problem  # With the detector as it was fitted.
    x: Array
    converged: bool = True
    work: int = 0  # Products with A and A*, or as much work.

    @cached_property
    def intensities(self) -> Array:
        return abs2(self.problem.A.forward(self.x))

    @cached_property
    def exact(self) -> bool:
        whole = self.sample is self or self.sample.exact
        return whole and bool(self.problem.is_exact(self.intensities).all())

    @cached_property
    def gap(self) -> float:
        """The relative misfit of the amplitudes."""
        problem, light = self.sample.problem, self.sample.intensities
        r = problem.excess(np.sqrt(light), problem.amplitudes)
        return float(np.linalg.norm(r) / np.linalg.norm(problem.amplitudes))

    @property
    def sample(self) -> "Fit":
        """Frames from all over a long scan, which are enough for any statistic."""
        return self._sample if self.problem.sampled_frames else self

    @cached_property
    def _sample(self) -> "Fit":
        frames, count = self.problem.A.frames, self.problem.sampled_frames
        chosen = np.sort(np.random.default_rng(0).choice(frames, count, replace=False))
        return Fit(replace(self.problem.some_frames(chosen), share=count / frames), self.x)

    def part(self, index: int | Array) -> "Fit":
        return replace(self, problem=self.problem.part(index), x=self.x[index])

    def under(self, problem: Problem) -> "Fit":
        """The same x for another reading of b."""
        other = replace(self, problem=problem)
        if problem.A is self.problem.A and "intensities" in vars(self):
            vars(other)["intensities"] = self.intensities
        return other

    def with_detector(self, **changes: Any) -> "Fit":
        return self.under(self.problem.with_detector(**changes))

    def with_first_gain_one(self) -> "Fit":
        """Fitted gains share a factor with x. This is the rule that fixes it."""
        gains = self.problem.detector.gains
        if gains is None or "gains" not in self.problem.detector.free:
            return self
        return replace(self.with_detector(gains=gains / gains[0]), x=self.x * np.sqrt(gains[0]))
