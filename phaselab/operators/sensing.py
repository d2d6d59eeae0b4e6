"""The measurements b_i = tr(A_i X) as a function of the factor V of X, with a row for each mode.

This is all that the low-rank methods know of A. Under a matrix or an instrument, b is the sum of
the modes' intensities. quadratic.py and bilinear.py have the other kinds of A_i.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from phaselab.errors import InputError
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, abs2, as_numbers
from phaselab.operators import products
from phaselab.operators.base import Operator
from phaselab.operators.instrument import Instrument
from phaselab.operators.lifted import Lifted, Tangent
from phaselab.operators.rank_one import RankOne
from phaselab.operators.symmetry import Mixing


class Sensing(ABC):
    """A real V is taken for a real signal, and its derivatives are real."""

    n: int
    is_two_sided = False  # Whether only a product H G* is measured.

    @abstractmethod
    def values(self, V: Array) -> Array:
        """tr(A_i X) for each i."""

    @abstractmethod
    def tangent(self, V: Array) -> Tangent:
        """`values` near V."""

    @abstractmethod
    def applied(self, y: Array, V: Array) -> Array:
        """The sum of y_i A_i, times each row of V."""

    @abstractmethod
    def lifted(self, real: bool) -> Lifted:
        """The same map, on X itself."""

    @abstractmethod
    def power(self, real: bool) -> float:
        """The sum of ||A_i||_F^2, or a number that is near it."""

    def sides(self, V: Array) -> list[Array]:
        """V alone, or the modes of H and those of G."""
        return [V]

    @property
    def largest_rank(self) -> int:
        return self.n

    def freedom(self, rank: int, real: bool) -> int:
        """The real unknowns of a signal of this rank."""
        return factors.freedom(self.n, min(rank, self.largest_rank), real, self.is_two_sided)

    def gain(self, real: bool) -> float:
        """||b||^2 / ||X||_F^2, if the A_i were random."""
        return self.power(real) / self.freedom(self.largest_rank, real)


def like(V: Array, derivative: Array) -> Array:
    """The part of a derivative that V can follow."""
    return derivative if np.iscomplexobj(V) else np.ascontiguousarray(derivative.real)


class Modes(Sensing):
    """A mixed state under a linear A: each A_i is one term a a*."""

    def __init__(self, A: Operator) -> None:
        self.A = A
        self.n = A.n

    def values(self, V: Array) -> Array:
        return abs2(self.A.forward(V)).sum(axis=0)

    def tangent(self, V: Array) -> Tangent:
        A = self.A
        fields = A.forward(V)

        def jacobian() -> Array:
            with products.counting():
                rows = A.matrix().conj()
            products.add(V.size)  # It is made to be factorised, which counts its columns.
            gradients = 2 * fields.T[:, :, None] * rows[:, None, :]
            return like(V, gradients.reshape(A.m, -1)).view(float)

        return Tangent(
            abs2(fields).sum(axis=0),
            jacobian,
            lambda dV: 2 * (fields.conj() * A.forward(dV)).real.sum(axis=0),
            lambda y: 2 * like(V, A.adjoint_in_place(y * fields)),
        )

    def applied(self, y: Array, V: Array) -> Array:
        return like(V, self.A.adjoint_in_place(y * self.A.forward(V)))

    def lifted(self, real: bool) -> Lifted:
        return RankOne(self.A.matrix(), real)

    def power(self, real: bool) -> float:
        return float(np.sum(self.A.norms**4)) / (2 if real and not self.A.is_real else 1)


class Forms(Instrument, Sensing, has_own_products=False):
    """An A whose b_i are quadratic forms in x, and no squared moduli. It has no fields.

    Each use of the map or of its adjoint counts as one product, whatever the rank. `norms` holds
    the root of ||A_i||_F, so that b scales with its square, as under any other A.
    """

    has_fields = False

    def __init__(self, m: int, n: int) -> None:
        super().__init__((n,), (m,))

    @abstractmethod
    def _measure(self, X: Array) -> Array: ...

    @abstractmethod
    def _spread(self, y: Array) -> Array: ...

    @abstractmethod
    def rows(self, chosen: Array) -> "Forms":
        """The measurements where `chosen` is true."""

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """What defines it, by the names under which `phaselab solve` reads it."""

    def measure(self, X: Any) -> Array:
        """tr(A_i X) for each i, of a Hermitian n x n matrix X."""
        X = as_numbers(X, "X", gaps=True)
        if X.shape != (self.n, self.n):
            raise InputError(f"X has shape {X.shape}, but A needs {(self.n, self.n)}")
        self._count()
        return self._measure(X)

    def spread(self, y: Any) -> Array:
        """The sum of y_i A_i, for m real numbers y. It is the adjoint of `measure`."""
        y = as_numbers(y, "y", gaps=True)
        if y.shape != (self.m,) or np.iscomplexobj(y):
            raise InputError(f"y must be {self.m} real numbers, not {y.dtype} of shape {y.shape}")
        self._count()
        return self._spread(y)

    def intensities(self, x: Any) -> Array:
        """b for a vector x, or for a factor U of shape (n, rank)."""
        U = as_numbers(x, "x", gaps=True)
        if U.ndim > 2 or len(U) != self.n:
            raise InputError(f"x has shape {U.shape}, but A needs ({self.n},) or ({self.n}, rank)")
        return self.values(factors.as_modes(U, self.n))

    @property
    def symmetry(self) -> Mixing:
        return Mixing(self)

    def forward(self, x: Array) -> Array:
        raise InputError(
            "this A is no matrix, and has no product with x; use A.intensities(x), "
            "A.measure(X) and A.spread(y)"
        )

    def adjoint(self, z: Array) -> Array:
        return self.forward(z)

    def _hand_over(self) -> None:
        """A user's function has taken the entries of A, and nobody counts its work on them."""
        if self.tally:
            self.tally.is_whole = False

    def _count(self, uses: int = 1) -> None:
        (self.tally or products.tally()).done += uses


def as_forms(A: Operator) -> Forms:
    """An A that has no fields, with its type."""
    assert isinstance(A, Forms)
    return A


def sensing_of(A: Operator) -> Sensing:
    return A if isinstance(A, Sensing) else Modes(A)
