"""A sparse matrix, which stays sparse."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import norm

from phaselab.numerics.arrays import Array, as_sparse
from phaselab.operators.instrument import Instrument


class Sparse(Instrument):
    def __init__(self, entries: Any) -> None:
        super().__init__(entries.shape[1:], entries.shape[:1])
        self._entries = as_sparse(entries, "A")
        self.is_real = self._entries.dtype.kind != "c"
        self._adjoint = self._entries.conj().T.tocsr()
        self.cost = 10 * self._entries.nnz + 100 * self.m

    def forward(self, x: Array) -> Array:
        return np.ascontiguousarray((self._entries @ x.T).T)

    def adjoint(self, z: Array) -> Array:
        return np.ascontiguousarray((self._adjoint @ z.T).T)

    def as_stored(self) -> Any:
        return self._entries

    def as_given(self) -> Array:
        return self._entries.toarray()

    def row_norms(self) -> Array:
        return norm(self._entries, axis=1)

    def silent_rows(self, real: bool) -> Array | None:
        return None if self.norms.all() else self.norms == 0

    def column_norms(self) -> Array:
        return norm(self._entries, axis=0)

    def scaled(self, factors: Array) -> "Sparse":
        return Sparse(sparse.diags_array(factors) @ self._entries)
