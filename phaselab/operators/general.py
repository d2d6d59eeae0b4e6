"""The lifted map of any Hermitian matrices. Its Newton system costs m n^3 + m^2 n^2."""

from functools import cached_property

import numpy as np
from scipy.linalg.blas import dsyrk

from phaselab.numerics.arrays import Array
from phaselab.operators.lifted import Lifted


class General(Lifted):
    """From an m x n x n stack, which is real for a real signal."""

    def __init__(self, matrices: Array, real: bool) -> None:
        super().__init__(len(matrices), matrices.shape[1], real)
        matrices = np.ascontiguousarray(matrices, self.dtype)
        self._stacked = matrices.reshape(-1, self.n)
        self._entries = matrices.reshape(self.m, -1).view(float)  # Re tr(A X) is their dot product.

    def __call__(self, X: Array) -> Array:
        return self._entries @ np.ascontiguousarray(X, self.dtype).ravel().view(float)

    def adjoint(self, y: Array) -> Array:
        return (y @ self._entries).view(self.dtype).reshape(self.n, self.n)

    def schur(self, F: Array, G: Array) -> Array:
        """The Gram matrix of the matrices F* A_i G."""
        half = (self._stacked @ G).reshape(self.m, self.n, self.n)
        scaled = half.transpose(0, 2, 1).reshape(-1, self.n) @ F.conj()
        return dsyrk(1.0, scaled.reshape(self.m, -1).view(float).T, trans=1, lower=1)

    @cached_property
    def sizes(self) -> Array:
        return np.sqrt(self.n) * np.linalg.norm(self._entries, axis=1)

    @cached_property
    def power(self) -> float:
        return float(np.vdot(self._entries, self._entries))
