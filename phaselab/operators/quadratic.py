"""Quadratic equations and matrix sensing: b_i = tr(A_i X), for Hermitian matrices A_i."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from phaselab import machine
from phaselab.errors import InputError
from phaselab.numerics import factors
from phaselab.numerics.arrays import (
    Array,
    as_numbers,
    as_sparse,
    precision_of,
    real_if_possible,
    stacked,
)
from phaselab.operators.few_terms import FewTerms
from phaselab.operators.forms import Forms
from phaselab.operators.general import General
from phaselab.operators.lifted import Lifted
from phaselab.operators.sensing import Tangent, real_if_real

ROUNDINGS = 1000  # A product of a few matrices is Hermitian to within so many of its roundings.
SPARSE_SHARE = 0.05  # With fewer nonzero entries than this, sparse products are the quicker.
NO_TERM = 1e-13  # Of a matrix's largest eigenvalue: a smaller one is rounding.


class Quadratic(Forms):
    """b_i = tr(A_i U U*), which for one vector is x* A_i x.

    `matrices` is an array of shape (m, n, n), or a list of m matrices, which may be sparse.

    >>> A = Quadratic([[[1, 0], [0, -1]], [[0, 1], [1, 0]]])
    >>> A.intensities([3, 1]).tolist()
    [8.0, 6.0]
    """

    def __init__(self, matrices: Any) -> None:
        entries, n, self.precision = _as_rows(matrices)
        self._keep(_hermitian(entries, n, self.precision), n)

    def _keep(self, entries: Any, n: int) -> None:
        """`entries` has a row for each matrix."""
        super().__init__(entries.shape[0], n)
        entries = as_sparse(entries, "A") if sparse.issparse(entries) else real_if_possible(entries)
        self._entries = entries
        self.is_real = entries.dtype.kind != "c"
        self.cost = entries.size

    def _derived(self, entries: Any, n: int) -> "Quadratic":
        twin = self.copied()
        twin._keep(entries, n)
        return twin

    @property
    def matrices(self) -> Array:
        """The A_i, as an array of shape (m, n, n)."""
        self._hand_over()
        return _dense(self._entries).reshape(self.m, self.n, self.n).copy()

    @property
    def was_scrambled(self) -> bool:  # type: ignore[override]
        return sparse.issparse(self._entries) and not self.is_real

    @cached_property
    def _stacked(self) -> Any:
        """The A_i, one below the other."""
        stacked = self._entries.reshape(self.m * self.n, self.n)
        return sparse.csr_array(stacked) if sparse.issparse(stacked) else stacked

    def _measure(self, X: Array) -> Array:
        self._count()
        return (self._entries @ (X.real if self.is_real else X.conj()).ravel()).real

    def _spread(self, y: Array) -> Array:
        self._count()
        return (self._entries.T @ y).reshape(self.n, self.n)

    def values(self, V: Array) -> Array:
        return self._measure(factors.outer(V))

    def applied(self, y: Array, V: Array) -> Array:
        return real_if_real(V, V @ self._spread(y).T)

    def tangent(self, V: Array) -> Tangent:
        def jacobian() -> Array:
            self._count(V.size)  # It is made to be factorised, which counts its columns.
            images = (self._stacked @ V.T).reshape(self.m, self.n, -1).transpose(0, 2, 1)
            return real_if_real(V, 2 * images.reshape(self.m, -1).copy()).view(float)

        def jvp(dV: Array) -> Array:
            return 2 * self._measure(dV.T @ V.conj())

        return Tangent(self.values(V), jacobian, jvp, lambda y: 2 * self.applied(y, V))

    def lifted(self, real: bool) -> Lifted:
        entries = self._entries.real if real else self._entries
        few = _as_few_terms(entries, self.n, real)
        if few:
            return few
        fix = "use auto, which does not lift"
        machine.require_memory(64 * self.m * self.n**2, "Newton's system for these matrices", fix)
        return General(_dense(entries).reshape(self.m, self.n, self.n), real)

    def power(self, real: bool) -> float:
        return float(np.sum(_row_norms(self._entries.real if real else self._entries) ** 2))

    def row_norms(self) -> Array:
        return np.sqrt(_row_norms(self._entries))

    def column_norms(self) -> Array:
        squares = (abs(self._entries) ** 2).sum(axis=0)
        return squares.reshape(self.n, self.n).sum(axis=0) ** 0.25

    def scaled(self, factors: Array) -> "Quadratic":
        return self._derived(self._entries * factors[:, None] ** 2, self.n)

    def rows(self, chosen: Array) -> "Quadratic":
        return self._derived(self._entries[np.flatnonzero(chosen)], self.n)

    def restricted(self, keep: Array) -> "Quadratic":
        kept = np.flatnonzero(np.outer(keep, keep))
        return self._derived(self._entries[:, kept], int(keep.sum()))

    def arrays(self) -> dict[str, Array]:
        return {"A": self.matrices}


def _dense(entries: Any) -> Array:
    return entries.toarray() if sparse.issparse(entries) else entries


def _row_norms(entries: Any) -> Array:
    return np.sqrt((abs(entries) ** 2).sum(axis=1))


def _as_rows(matrices: Any) -> tuple[Any, int, float]:
    """A row of n^2 entries for each matrix, n, and the precision in which they were given."""
    is_list = isinstance(matrices, list | tuple) and len(matrices) > 0
    precision = max(map(precision_of, matrices)) if is_list else precision_of(matrices)
    if is_list and any(map(sparse.issparse, matrices)):
        matrices = stacked(matrices, "A")
    entries = matrices if sparse.issparse(matrices) else as_numbers(matrices, "A")
    shape = entries.shape
    if len(shape) != 3 or shape[1] != shape[2]:
        raise InputError(
            f"A must hold m square matrices, in the shape (m, n, n), not {shape}; if they lie "
            "along its last axis, move that to the front (--layout transpose)"
        )
    entries = entries.reshape(shape[0], -1)
    if sparse.issparse(entries) or np.count_nonzero(entries) < SPARSE_SHARE * entries.size:
        entries = as_sparse(entries, "A")
    return entries, shape[1], precision


def _hermitian(entries: Any, n: int, precision: float) -> Any:
    """The matrices, with their rounding made Hermitian too."""
    adjoints = entries[:, np.arange(n * n).reshape(n, n).T.ravel()].conj()
    wrong = _row_norms(entries - adjoints) > ROUNDINGS * precision * _row_norms(entries)
    if wrong.any():
        raise InputError(
            f"matrix {wrong.argmax()} of A (counted from 0) is not Hermitian; if b is the real "
            "part of x* A x, pass (A + A*) / 2"
        )
    return (entries + adjoints) / 2


def _as_few_terms(entries: Any, n: int, real: bool) -> FewTerms | None:
    """The map by the eigenvectors of each matrix, unless so many make its Newton system dearer.

    With k terms in all that costs k^2 n, and the general one m n^3 + m^2 n^2 / 4.
    """
    m = entries.shape[0]
    most = max(np.sqrt(m * n**2 + m**2 * n / 4), 2 * m)  # Two each are never much dearer.
    terms: list[Array] = []
    weights: list[float] = []
    ends = [0]
    for i in range(m):
        matrix = _dense(entries[[i]]).reshape(n, n)
        used = np.flatnonzero(matrix.any(axis=0))
        values, vectors = np.linalg.eigh(matrix[np.ix_(used, used)])
        kept = np.abs(values) > NO_TERM * np.abs(values).max(initial=0)
        rows = np.zeros((kept.sum(), n), matrix.dtype)
        rows[:, used] = vectors[:, kept].conj().T
        terms.extend(rows)
        weights.extend(values[kept])
        ends.append(len(terms))
        if len(terms) > most * (i + 1) / m + 2 * n:  # One or two may be full, as the identity is.
            return None
    if not terms:
        return None
    combinations = sparse.csr_array((weights, np.arange(len(terms)), ends), (m, len(terms)))
    return FewTerms(np.array(terms), combinations, real)
