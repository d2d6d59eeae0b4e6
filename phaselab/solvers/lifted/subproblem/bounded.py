"""The lifted operator, extended so that the interior-point method can bound the entries of X."""

import numpy as np

from phaselab.model.arrays import Array
from phaselab.model.lifted import Lifted


class WithEntries:
    """X -> (A(X), the entries of X above its diagonal), for real symmetric X."""

    def __init__(self, A: Lifted) -> None:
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
        A, i, j = self.A, self.i, self.j
        X, T = F @ F.T, G @ G.T
        P, Q = A.rows @ X, A.rows @ T
        mixed = A.fold(P[:, i] * Q[:, j] + P[:, j] * Q[:, i]) / 2
        Xi, Xj, Ti, Tj = X[:, i], X[:, j], T[:, i], T[:, j]
        entries = (Xi[i] * Tj[j] + Xj[j] * Ti[i] + Xj[i] * Ti[j] + Xi[j] * Tj[i]) / 4
        return np.block([[A.schur(F, G), mixed], [mixed.T, entries]])
