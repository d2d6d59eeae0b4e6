"""The lifted operator X -> diag(A X A*), which is linear in X = x x*."""

from functools import cached_property

import numpy as np
from scipy.linalg import get_blas_funcs
from scipy.sparse.linalg import eigsh

from phaselab.model.arrays import Array


class Lifted:
    """The map from Hermitian (or, for real signals, symmetric) matrices to m intensities.

    On symmetric X a complex row a = p + iq measures p X p' + q X q'. So a real signal sees A as
    the 2m real `rows` [Re A; Im A], whose results are added in pairs.
    """

    def __init__(self, A: Array, real: bool = False) -> None:
        self.A, self.real = A, real
        self.m, self.n = A.shape
        self._paired = real and np.iscomplexobj(A)
        rows = np.vstack([A.real, A.imag]) if self._paired else A
        self.rows = np.ascontiguousarray(rows, dtype=float if real else complex)
        self._rows_h = np.ascontiguousarray(self.rows.conj().T)
        self._herk = get_blas_funcs("syrk" if real else "herk", (self.rows,))

    def __call__(self, X: Array) -> Array:
        return self.fold(np.vecdot(self.rows, self.rows @ X).real)

    def adjoint(self, y: Array) -> Array:
        """A* diag(y) A."""
        return (self._rows_h * (np.tile(y, 2) if self._paired else y)) @ self.rows

    def fold(self, values: Array) -> Array:
        """From one value (or row of values) for each of `rows` to one for each measurement."""
        return values[: self.m] + values[self.m :] if self._paired else values

    def schur(self, F: Array | None = None, G: Array | None = None) -> Array:
        """The m x m matrix of y -> self(F F* adjoint(y) G G*); only its lower triangle is valid.

        Each measurement has rank one, so this is the entrywise product of two Gram matrices.
        Without F and G it is the Gram matrix of the lifted operator itself.
        """
        P = self._gram_of_rows(F)
        Q = P if F is G else self._gram_of_rows(G)
        M = P.real * Q.real
        if not self.real:
            M += P.imag * Q.imag
        if self._paired:
            M += np.tril(M, -1).T
            M = self.fold(self.fold(M).T)
        return M

    def _gram_of_rows(self, F: Array | None) -> Array:
        B = self.rows if F is None else self.rows @ F
        return self._herk(1.0, B.T, trans=2, lower=1)

    @cached_property
    def gram(self) -> Array:
        """The m x m matrix of y -> self(adjoint(y))."""
        M = np.tril(self.schur())
        M += np.tril(M, -1).T
        return M

    @cached_property
    def norm(self) -> float:
        """The operator norm, from Frobenius to Euclidean (the paper's Section 3.3)."""
        if self.m <= 64:
            return float(np.sqrt(np.linalg.eigvalsh(self.gram)[-1]))
        # The Gram matrix is entrywise nonnegative, so its top eigenvector overlaps the ones.
        return float(np.sqrt(eigsh(self.gram, k=1, which="LA", v0=np.ones(self.m))[0][0]))

    def unit(self, b: Array) -> float:
        """An estimate of tr X / 2n from b = self(X). It is near 1 at the paper's scale."""
        return float(np.abs(b).sum() / (2 * np.vdot(self.A, self.A).real))
