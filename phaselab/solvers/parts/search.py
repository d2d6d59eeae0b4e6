"""What RRR and VAMP share: many random starts advanced as one array, in single precision.

A search has only to come near a solution; the least-squares fit supplies the remaining digits.
"""

import numpy as np
from pydantic import Field

from phaselab.model.arrays import Array, gaussian
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate, MethodOptions, Step, stopped

FOUND = 1e-3  # A relative misfit of the amplitudes that marks a solution.


class SearchOptions(MethodOptions):
    refine: bool = Field(True, description=MethodOptions.model_fields["refine"].description)


class Search:
    """The data in single precision, and the best point that each start has visited."""

    def __init__(self, problem: Problem, starts: int) -> None:
        self.problem, self.svd = problem, problem.svd.single()
        self.y = problem.amplitudes.astype(np.float32)
        self.misfits = np.full(starts, np.inf)
        self.best = np.zeros((starts, problem.A.n), float if problem.real else complex)
        self.iterations = 0  # Summed over the starts.

    def random_fields(self, rng: np.random.Generator) -> Array:
        real = self.problem.real_fields
        fields = gaussian(rng, (len(self.best), len(self.y)), real)
        return fields.astype(np.float32 if real else np.complex64)

    def visit(self, c: Array, z: Array) -> bool:
        """Note the points z = U c, a row for each start, and say whether one is a solution."""
        misfits = np.linalg.norm(np.abs(z) - self.y, axis=1) / np.linalg.norm(self.y)
        better = misfits < self.misfits
        self.best[better], self.misfits[better] = c[better], misfits[better]
        return self.found

    @property
    def found(self) -> bool:
        return bool(self.misfits.min() < FOUND)

    def candidates(self) -> Array:
        """The signal that each start found, best first."""
        return self.svd.signal(self.best[np.argsort(self.misfits)])

    def estimate(self) -> Estimate:
        step = Step(float(self.misfits.min()), self.iterations)
        return Estimate(self.candidates()[0], stopped(self.found), (step,))


def affordable_starts(problem: Problem, most: int) -> int:
    """`most` starts, or fewer on a large problem, where one start already fills the cache."""
    return int(np.clip(most * 256 // problem.A.m, 1, most))
