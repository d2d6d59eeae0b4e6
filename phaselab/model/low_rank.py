"""A problem whose x is the factor U of X = U U*, with b_i = tr(A_i X).

That is a mixed state under a matrix or an instrument, or any signal under a Quadratic or a
Bilinear. A flat x may have any number of modes, since a method may seek more or fewer than it has.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from phaselab.model.detector import Detector
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.operators.base import Operator
from phaselab.operators.lifted import Lifted
from phaselab.operators.sensing import Sensing, sensing_of


def posed(A: Operator, raw_b: Array, prior: Prior, detector: Detector) -> Problem:
    """Phase retrieval, unless the rank or the kind of A makes it a low-rank problem."""
    kind = Problem if A.has_fields and prior.rank == 1 else LowRank
    return kind(A, raw_b, prior, detector)


def with_rank(problem: Problem, rank: int) -> Problem:
    """The problem that an answer of so many modes belongs to.

    A user's function that takes `signal_rank` as its own option may answer with several.
    """
    if problem.is_low_rank or rank == 1:
        return problem
    return replace(LowRank.of(problem), prior=replace(problem.prior, signal_rank=rank, x0=None))


def with_rank_of(problem: Problem, x: Array) -> Problem:
    """The same, for as many modes as this flat x has."""
    return with_rank(problem, x.size // problem.A.n)


@dataclass(frozen=True)
class LowRank(Problem):
    is_low_rank = True

    @classmethod
    def of(cls, problem: Problem) -> "LowRank":
        """The same problem. Phase retrieval is the case of one mode."""
        if isinstance(problem, LowRank):
            return problem
        return cls(**{field.name: getattr(problem, field.name) for field in fields(problem)})

    @cached_property
    def sensing(self) -> Sensing:
        return sensing_of(self.A)

    @cached_property
    def lifted(self) -> Lifted:
        return self.sensing.lifted(self.real)

    @cached_property
    def column_norms(self) -> Array:
        """Relative to the greatest, and never zero."""
        norms = self.A.column_norms()
        return np.maximum(norms / norms.max(), 1e-8)

    def excess(self, fitted: Array, measured: Array) -> Array:
        """A missing value bounds an intensity below by 0, and says nothing of a b with signs."""
        if self.A.has_fields or self.bounded is None:
            return super().excess(fitted, measured)
        return (fitted - measured) * self.used

    def modes(self, x: Array) -> Array:
        """The V of a flat x, real or complex as the signal is."""
        V = factors.as_modes(x, self.A.n)
        return factors.real_modes(V) if self.real else V.astype(complex, copy=False)

    def expand(self, x: Array) -> Array:
        if self.whole is None:
            return x
        rows = x.reshape(*x.shape[:-1], self.A.n, -1)
        full = np.zeros((*x.shape[:-1], self.instrument.n, rows.shape[-1]), x.dtype)
        full[..., self.whole.kept, :] = rows
        return full.reshape(*x.shape[:-1], -1)

    def contract(self, full: Array) -> Array:
        if self.whole is None:
            return full
        return full.reshape(self.instrument.n, -1)[self.whole.kept].ravel()

    def oriented(self, x: Array) -> Array:
        return factors.as_flat(self.modes(x))

    def admissible(self, x: Array) -> Array:
        return self.instrument.symmetry.of_factors.framed(self.oriented(x))

    def shaped(self, x: Array) -> Array:
        shape = self.instrument.signal_shape
        is_one_vector = self.prior.rank == 1 and x.size == self.instrument.n
        return x.reshape(shape if is_one_vector else (*shape, -1))

    def freedom(self, x: Array | None = None) -> int:
        of_signal = self.sensing.freedom(self.prior.rank, self.real)
        return of_signal + self.detector.freedom(self.A.frames)

    def with_photons(self) -> Problem:
        return super().with_photons() if self.A.has_fields else self

    def light(self, x: Array) -> Array:
        return self.sensing.values(factors.as_modes(x, self.A.n))

    def residual(self, x: Array) -> float:
        return float(self.residuals(self.light(x)))
