"""A linear map on Hermitian matrices, X -> (tr A_i X): all that the lifted methods know of A."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from phaselab.numerics.arrays import Array


class Lifted(ABC):
    """From n x n Hermitian matrices, or symmetric ones if `real`, to m real numbers."""

    is_positive = False  # Whether every A_i is known to be positive semidefinite.

    def __init__(self, m: int, n: int, real: bool) -> None:
        self.m = m
        self.n = n
        self.real = real
        self.dtype: np.dtype[Any] = np.dtype(float if real else complex)

    @abstractmethod
    def __call__(self, X: Array) -> Array:
        """tr A_i X for each i."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """The sum of y_i A_i."""

    @abstractmethod
    def schur(self, F: Array, G: Array) -> Array:
        """Newton's system: the m x m matrix of y -> self(F F* adjoint(y) G G*).

        Only its lower triangle is valid, and the next call may overwrite it.
        """

    @property
    @abstractmethod
    def sizes(self) -> Array:
        """The nuclear norm of each A_i, or a number that is near it."""

    @cached_property
    def size(self) -> float:
        """The sum of `sizes`."""
        return float(self.sizes.sum())

    @cached_property
    def gram(self) -> Array:
        """The m x m matrix of y -> self(adjoint(y))."""
        identity = np.eye(self.n, dtype=self.dtype)
        return symmetric(self.schur(identity, identity))

    @cached_property
    def norm(self) -> float:
        """The operator norm, from Frobenius to Euclidean (the paper's Section 3.3)."""
        return float(np.sqrt(np.linalg.eigvalsh(self.gram)[-1]))

    @cached_property
    def power(self) -> float:
        """The sum of ||A_i||_F^2."""
        return float(self.gram.trace())

    def unit(self, b: Array) -> float:
        """An estimate of tr X / 2n from b = self(X). It is near 1 at the paper's scale.

        If the A_i are not positive, b tells only ||X||_F, which stands for the trace.
        """
        if self.is_positive:
            return float(np.abs(b).sum() / (2 * self.size))
        return float(np.linalg.norm(b) / (2 * np.sqrt(self.power)))


def symmetric(lower: Array) -> Array:
    """The matrix whose lower triangle is given."""
    M = np.tril(lower)
    M += np.tril(M, -1).T
    return M


def linearised(A: Array, weights: Array, real: bool) -> Array:
    """The real matrix of dx -> Re(conj(weights) A dx), acting on dx.view(float).

    With weights = 2 A x, this is the Jacobian of the intensities at x.
    """
    rows = weights[:, None] * A.conj()
    return np.ascontiguousarray(rows.real) if real else np.ascontiguousarray(rows).view(float)
