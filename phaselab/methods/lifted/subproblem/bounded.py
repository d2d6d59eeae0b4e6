"""The interior-point method's scalar bounds: on the entries of X, and on the parts of a misfit."""

from typing import NamedTuple

import numpy as np

from phaselab.numerics.arrays import Array
from phaselab.operators.lifted import Lifted
from phaselab.operators.rank_one import RankOne


class Slacks(NamedTuple):
    """Unknowns z > 0, each subtracted, with a sign, from one row of the equation A(X) = b.

    The multiplier of each is u = cost + sign y[row] > 0, and the path keeps u z = mu.
    """

    rows: Array
    signs: Array
    costs: Array

    @classmethod
    def of(cls, m: int, entries: int, cost: float | None) -> "Slacks":
        """One for each bounded entry of X and, for a loss l1 of this `cost`, two for each row:
        its misfit b - A(X) is p - q, and the dual has |y| <= cost.
        """
        paid = np.arange(m if cost else 0)
        return cls(
            np.concatenate([m + np.arange(entries), paid, paid]),
            np.repeat([1.0, -1.0, 1.0], [entries, len(paid), len(paid)]),
            np.repeat([0.0, cost or 0.0], [entries, 2 * len(paid)]),
        )

    def change(self, dy: Array) -> Array:
        """What a step in y adds to the multipliers."""
        return self.signs * dy[self.rows]

    def multipliers(self, y: Array) -> Array:
        return self.costs + self.change(y)

    def summed(self, values: Array, size: int) -> Array:
        """The sum of `values` over the slacks of each row."""
        return np.bincount(self.rows, values, size)


class WithEntries:
    """X -> (A(X), the entries of X above its diagonal), for real symmetric X."""

    def __init__(self, A: Lifted) -> None:
        assert isinstance(A, RankOne)  # Only phase retrieval takes a nonnegative x.
        self.A = A
        self.i, self.j = np.triu_indices(A.n, 1)

    def __call__(self, X: Array) -> Array:
        return np.concatenate([self.A(X), (X[self.i, self.j] + X[self.j, self.i]) / 2])

    def adjoint(self, y: Array) -> Array:
        half = np.zeros((self.A.n, self.A.n))
        half[self.i, self.j] = y[self.A.m :] / 2
        return self.A.adjoint(y[: self.A.m]) + half + half.T

    def schur(self, F: Array, G: Array) -> Array:
        """As Lifted.schur."""
        A = self.A
        i = self.i
        j = self.j
        X = F @ F.T
        T = G @ G.T
        mixed = A.entries(X, T, i, j)
        Xi = X[:, i]
        Xj = X[:, j]
        Ti = T[:, i]
        Tj = T[:, j]
        entries = (Xi[i] * Tj[j] + Xj[j] * Ti[i] + Xj[i] * Ti[j] + Xi[j] * Tj[i]) / 4
        return np.block([[A.schur(F, G), mixed], [mixed.T, entries]])
