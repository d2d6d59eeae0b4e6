"""A dense matrix, and the operator for whatever a user passes as A."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from phaselab.errors import InputError
from phaselab.numerics.arrays import Array, as_numbers, dot
from phaselab.numerics.definite import is_definite
from phaselab.operators import products
from phaselab.operators.external import External, is_external
from phaselab.operators.instrument import Apparatus, Instrument
from phaselab.operators.sensing import row_scaling
from phaselab.operators.sparse import Sparse
from phaselab.operators.svd import SVD
from phaselab.operators.triangular import Triangular

LARGE = 2**17  # Entries.


def as_operator(A: Any, name: str = "A") -> Apparatus:
    """An operator as it is, or a checked matrix."""
    if isinstance(A, Apparatus):
        return A
    if is_external(A):
        return External(A)
    entries = A if sparse.issparse(A) else as_numbers(A, name)
    if entries.ndim != 2:
        raise InputError(f"{name} must be an m x n matrix, not an array of shape {entries.shape}")
    if sparse.issparse(A):
        return Sparse(A)
    if entries[0].imag.any() or entries.imag.any():  # The first row mostly settles it.
        return Matrix(entries)
    return Matrix(np.ascontiguousarray(entries.real))


class Matrix(Instrument):
    """A dense m x n matrix."""

    is_dense = True

    def __init__(self, entries: Array) -> None:
        super().__init__(entries.shape[1:], entries.shape[:1])
        self._entries = entries
        self.cost = entries.size
        self.is_real = not np.iscomplexobj(entries)
        self._bases: dict[bool, Triangular | None] = {}

    @cached_property
    def _conjugate(self) -> Array:
        return self._entries.conj()

    def forward(self, x: Array) -> Array:
        return x @ self._entries.T

    def adjoint(self, z: Array) -> Array:
        if self.cost > LARGE:  # A conjugated copy would halve the cache.
            return (z.conj() @ self._entries).conj()
        return z @ self._conjugate

    def matrix(self) -> Array:
        return self._entries

    def as_stored(self) -> Array:
        return self._entries

    def as_given(self) -> Array:
        return self._entries.copy()

    def row_norms(self) -> Array:
        return np.sqrt(dot(self._entries, self._entries))[:, 0]

    def silent_rows(self, real: bool) -> Array | None:
        return None if self.norms.all() else self.norms == 0

    def column_norms(self) -> Array:
        return np.linalg.norm(self._entries, axis=0)

    def scaled(self, factors: Array) -> "Matrix":
        return Matrix(self._entries * factors[:, None])

    def rows(self, chosen: Array) -> "Matrix":
        return Matrix(self._entries[chosen])

    def restricted(self, keep: Array) -> "Matrix":
        return Matrix(np.ascontiguousarray(self._entries[:, keep]))

    @property
    def is_tall(self) -> bool:
        """Whether an SVD would take longer than the search, which needs no help from it."""
        return self.n > 100 and self.m >= 3.5 * self.n

    @cached_property
    def row_scaling(self) -> Array | None:
        return row_scaling(self.norms, 0.4 if self.is_tall else 1e-9)

    def basis(self, real: bool) -> SVD:
        return (self.is_tall and self._triangular(real)) or self.svd(real)

    def rank(self, real: bool) -> int:
        if self.is_tall and self._triangular(real):
            return self.n
        if real not in self._svds:  # If well conditioned, this saves nine tenths of an SVD.
            gram = self.adjoint(self._entries.T)
            if is_definite(gram - 1e-10 * gram.trace() * np.eye(self.n)):
                return self.n
        return int(np.count_nonzero(self.svd(real).s))

    def _triangular(self, real: bool) -> "Triangular | None":
        if real not in self._bases:
            self._bases = self._bases | {real: Triangular.of(Matrix(self._entries), real)}
        products.add_once(self._bases[real], self.n)
        return self._bases[real]

    def _factorise(self, real: bool) -> SVD:
        A = self._entries
        split = real and not self.is_real
        U, s, Vh = _thin_svd(np.vstack([A.real, A.imag]) if split else A)
        return SVD(Matrix(U[: self.m] + 1j * U[self.m :] if split else U), s, Vh, real)


def _thin_svd(A: Array) -> tuple[Array, Array, Array]:
    """By the eigenvectors of A* A, which takes a third of the time, if A is well conditioned."""
    if len(A) >= 1.5 * A.shape[1]:
        values, V = np.linalg.eigh(A.conj().T @ A)
        if values[0] > 1e-3 * values[-1]:
            s = np.sqrt(values[::-1])
            V = V[:, ::-1]
            return A @ (V / s), s, np.ascontiguousarray(V.conj().T)
    U, s, Vh = np.linalg.svd(A, full_matrices=False)
    rank = max(np.sum(s > 1e-12 * s[0]), 1)
    return np.ascontiguousarray(U[:, :rank]), s[:rank], Vh[:rank]
