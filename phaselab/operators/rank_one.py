"""The lifted map of intensities, X -> diag(A X A*), in which each A_i is one term a a*."""

from functools import cached_property

import numpy as np
from scipy.linalg import get_blas_funcs
from scipy.sparse.linalg import eigsh

from phaselab.numerics.arrays import Array, abs2
from phaselab.operators.lifted import Lifted, symmetric


class RankOne(Lifted):
    """The map from Hermitian (or, for real signals, symmetric) matrices to m intensities.

    On symmetric X a complex row a = p + iq measures p X p' + q X q'. So a real signal sees A as
    the 2m real `rows` [Re A; Im A], whose results are added in pairs.
    """

    is_positive = True

    def __init__(self, A: Array, real: bool = False) -> None:
        super().__init__(len(A), A.shape[1], real)
        self.A = A
        self._paired = real and np.iscomplexobj(A)
        rows = np.vstack([A.real, A.imag]) if self._paired else A
        self.dtype = np.result_type(rows, np.float32 if real else np.complex64)  # A's precision.
        self.rows = np.ascontiguousarray(rows, self.dtype)
        self._conjugate = self.rows.conj()
        self._herk = get_blas_funcs("syrk" if real else "herk", (self.rows,))

    def __call__(self, X: Array) -> Array:
        return self.fold(np.vecdot(self.rows, self.rows @ X).real)

    def adjoint(self, y: Array) -> Array:
        """A* diag(y) A."""
        weights = np.tile(y, 2) if self._paired else y
        as_real = self.rows.view(self.rows.real.dtype)  # That is half the work.
        weighted = as_real * weights[:, None]
        return self._conjugate.T @ weighted.view(self.rows.dtype)

    def fold(self, values: Array) -> Array:
        """From one value (or row of values) for each of `rows` to one for each measurement."""
        return values[: self.m] + values[self.m :] if self._paired else values

    def schur(self, F: Array, G: Array) -> Array:
        """Each measurement has rank one, so this is the entrywise product of two Gram matrices."""
        P, Q = self._workspace
        self._herk(1.0, (self.rows @ F).T, c=P, trans=2, lower=1, overwrite_c=1)
        self._herk(1.0, (self._conjugate @ G.conj()).T, c=Q, trans=2, lower=1, overwrite_c=1)
        P *= Q
        return self._folded(P.real)

    def entries(self, X: Array, T: Array, i: Array, j: Array) -> Array:
        """For each measurement, the entries (i, j) of the symmetric part of X A_i T. All real."""
        P = self.rows @ X
        Q = self.rows @ T
        return self.fold(P[:, i] * Q[:, j] + P[:, j] * Q[:, i]) / 2

    @cached_property
    def sizes(self) -> Array:
        return np.vecdot(self.A, self.A).real

    @cached_property
    def size(self) -> float:
        return float(np.vdot(self.A, self.A).real)

    @cached_property
    def _workspace(self) -> list[Array]:
        """Room for two Gram matrices. Allocating it at each step costs as much as filling it."""
        return [np.zeros((len(self.rows),) * 2, self.rows.dtype, order="F") for _ in range(2)]

    def _folded(self, lower: Array) -> Array:
        """From the lower triangle of a matrix over `rows` to one over measurements."""
        if self._paired:
            return self.fold(self.fold(lower + np.tril(lower, -1).T).T)
        return lower

    @cached_property
    def gram(self) -> Array:
        return symmetric(self._folded(abs2(self._herk(1.0, self.rows.T, trans=2, lower=1))))

    @cached_property
    def norm(self) -> float:
        if self.m <= 64:
            return float(np.sqrt(np.linalg.eigvalsh(self.gram)[-1]))
        # The Gram matrix is entrywise nonnegative, so its top eigenvector overlaps the ones.
        return float(np.sqrt(eigsh(self.gram, k=1, which="LA", v0=np.ones(self.m))[0][0]))
