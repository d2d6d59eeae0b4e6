"""What the checks look at: one signal's fit, and whatever more they ask to have solved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phaselab.model.arrays import Array
from phaselab.model.problem import Problem
from phaselab.solvers.auto import smoothest
from phaselab.solvers.fit.least_squares import Fit
from phaselab.solvers.result import Result
from phaselab.verdict.evidence import Measures


@dataclass
class Review:
    result: Result
    fit: Fit
    precision: float  # Of the numbers as they were stored.
    measures: Measures | None  # None for an exact fit.
    stacked: bool = False  # Whether it was measured with others.
    thorough: bool = True  # Of a stack, only the first is checked for what they all share.

    @property
    def problem(self) -> Problem:
        return self.fit.problem

    @cached_property
    def spare(self) -> float:
        """The measurements beyond those that the fit absorbs, as a share of those."""
        return self.problem.spare(self.fit.x) / self.problem.freedom(self.fit.x)

    @cached_property
    def smoothest(self) -> bool:
        """Whether many fields fit, so that auto has chosen the smooth one."""
        return smoothest.applies(self.problem, self.fit.x)

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.result._called[1])

    @property
    def x(self) -> Array:
        """x among all the unknowns of the instrument."""
        return self.problem.expand(self.fit.x)
