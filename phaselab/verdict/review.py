"""What the checks look at."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phaselab.diagnostics.vortices import is_smooth
from phaselab.methods.auto import smoothest
from phaselab.model.dense import MAX_LIFTED_ROWS, Dependence
from phaselab.model.excerpts import excerpt
from phaselab.model.fit import Fit
from phaselab.model.problem import SCARCE, Problem
from phaselab.numerics.arrays import Array
from phaselab.solving.result import Result
from phaselab.verdict.evidence import Evidence


class Origin(NamedTuple):
    """How the numbers of b were stored."""

    precision: float = float(np.finfo(float).eps)
    amplitudes: bool = False  # Then they have been squared.


@dataclass
class Review:
    result: Result
    fit: Fit
    origin: Origin
    evidence: Evidence | None  # None for an exact fit.
    stacked: bool = False  # Whether it was measured with others.
    rejected: bool = False  # Whether a check of the signal has found a cause.

    @property
    def problem(self) -> Problem:
        return self.fit.problem

    @cached_property
    def redundancy(self) -> float:
        """The measurements beyond those that the fit absorbs, as a share of those."""
        return self.fit.residual_freedom / self.fit.parameter_count

    @cached_property
    def independent(self) -> int:
        """How many of the measurements are."""
        return Dependence.of(self.problem).independent

    @property
    def is_a_state(self) -> bool:
        """Whether x is a square factor of a state that its settings determine. The error of such a
        factor says little of the state, whose own comes from resampled counts.
        """
        problem = self.problem
        is_square = problem.prior.rank == problem.sensing.n
        return problem.scene.counts_outcomes and is_square and self.is_one_to_one

    @cached_property
    def is_one_to_one(self) -> bool:
        """Whether b tells all of X, whatever its rank. Such a map needs no values to spare."""
        known = self.problem.instrument.is_one_to_one(self.problem.used)
        if known is not None:
            return known
        sensing = self.problem.sensing
        every = sensing.parameter_count(sensing.largest_rank, self.problem.real)
        m = self.problem.counts.min()
        return bool(every <= m <= MAX_LIFTED_ROWS and every <= self.independent)

    @property
    def leading_mode(self) -> Array:
        """Of all the pixels."""
        return self.result.x.reshape(self.problem.instrument.n, -1)[:, 0]

    @property
    def has_too_few_values(self) -> bool:
        return self.redundancy < SCARCE

    @cached_property
    def excerpt(self) -> Fit:
        """The fit on a part of a long scan, to try things on; or else the whole fit."""
        part = excerpt(self.problem)
        return Fit(part, part.contract(self.problem.expand(self.fit.x)))

    @cached_property
    def smoothest(self) -> bool:
        """Whether many fields fit, so that auto has chosen the smooth one."""
        return smoothest.applies(self.problem, self.fit.x)

    @cached_property
    def smooth(self) -> bool:
        return is_smooth(self.fit)

    @property
    def is_noise(self) -> bool:
        """Whether any misfit is noise, and no error of the model."""
        return self.evidence is None or self.evidence.is_noise

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.result.account.seed)
