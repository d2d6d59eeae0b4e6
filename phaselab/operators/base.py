"""The linear map that a solver sees. It acts on the last axis, so a stack takes one call.

instrument.py has what lies beside the map: the camera, the optics, the symmetry and the advice.
"""

import copy
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
from scipy.sparse import issparse

from phaselab.numerics.arrays import Array, abs2, to_single
from phaselab.numerics.blocks import multiplied
from phaselab.operators import products
from phaselab.operators.lifted import Lifted
from phaselab.operators.rank_one import RankOne
from phaselab.operators.sensing import Sensing, Tangent, real_if_real
from phaselab.operators.svd import SVD

MAX_GRAM = 1024  # Up to this n, an operator with no structure is factorised through A* A.
CHEAP_PRODUCT = 6e7  # A `cost` of about 10 ms. Above it, a fit must gain more to go on.


class Operator(Sensing):
    """A linear map from n unknowns to m fields. b is the sum over the modes of |A v|^2."""

    has_fields = True

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """A x, from the shape (..., n) to (..., m)."""

    @abstractmethod
    def adjoint(self, z: Array) -> Array:
        """A* z, from the shape (..., m) to (..., n)."""

    def adjoint_in_place(self, z: Array) -> Array:
        """A* z, for a z that may be overwritten."""
        return self.adjoint(z)

    def tangent(self, V: Array) -> Tangent:
        fields = self.forward(V)

        def jacobian() -> Array:
            products.add(V.size)  # It is made to be factorised, which counts its columns.
            rows = self._conjugate_rows[:, None, :]
            gradients = np.multiply(2 * fields.T[:, :, None], rows, order="C")
            return real_if_real(V, gradients.reshape(self.m, -1)).view(float)

        return Tangent(
            abs2(fields).sum(axis=0),
            jacobian,
            lambda dV: 2 * (fields.conj() * self.forward(dV)).real.sum(axis=0),
            lambda y: 2 * real_if_real(V, self.adjoint_in_place(y * fields)),
        )

    @cached_property
    def _conjugate_rows(self) -> Array:
        with products.counting():
            return self.matrix().conj()

    def applied(self, y: Array, V: Array) -> Array:
        return real_if_real(V, self.adjoint_in_place(y * self.forward(V)))

    def lifted(self, real: bool) -> Lifted:
        return RankOne(self.matrix(), real)

    def power(self, real: bool) -> float:
        return float(np.sum(self.norms**4)) / (2 if real and not self.is_real else 1)

    def amplitudes(self, values: Array) -> Array:
        """Noise can make an intensity negative; that counts as zero."""
        return np.sqrt(np.maximum(values, 0))

    def diagonal(self) -> Array | None:
        """The diagonal of A* A, if it has no other entries."""
        return None

    def column_norms(self) -> Array:
        """The norm of each column, or an estimate that is zero only where that is."""
        diagonal = self.diagonal()
        if diagonal is not None:
            return np.sqrt(diagonal)
        return np.sqrt(np.mean([abs2(self.adjoint(z)) for z in probes(self.m)], axis=0))

    def row_norms(self) -> Array:
        """The norm of each row. Here, all are taken to be alike."""
        return np.broadcast_to(np.linalg.norm(self.column_norms()) / np.sqrt(self.m), self.m)

    def rank(self, real: bool) -> int:
        """The rank, if A is small. Otherwise, the number of columns that are not zero."""
        if self.n <= MAX_GRAM and self.frames == 1:
            return int(np.count_nonzero(self.svd(real).s))
        return int(np.count_nonzero(self.column_norms()))

    def matrix(self) -> Array:
        """A as an m x n array."""
        return np.ascontiguousarray(self.forward(np.eye(self.n)).T)

    def as_stored(self) -> Any:
        """A in the form in which it is held: an array, a sparse matrix or an operator."""
        return self

    def scaled(self, factors: Array) -> "Operator":
        """A with each row multiplied by a factor that depends on the row's norm alone."""
        return Scaled(self, rows=factors)

    def with_columns(self, factors: Array) -> "Operator":
        """A with each column multiplied by a factor."""
        return Scaled(self, columns=factors)

    def restricted(self, keep: Array) -> "Operator":
        """The columns where `keep` is true."""
        return Restricted(self, keep)

    @cached_property
    def in_single(self) -> Self:
        """`single`, made once."""
        return self.single()

    @cached_property
    def _svds(self) -> dict[bool, SVD]:
        return {}

    def single(self) -> Self:
        """A in single precision."""
        twin = self.copied()
        for name, value in vars(twin).items():
            if isinstance(value, Operator):
                setattr(twin, name, value.single())
            elif (isinstance(value, np.ndarray) or issparse(value)) and value.dtype.kind in "fc":
                setattr(twin, name, to_single(value))
        return twin

    def svd(self, real: bool) -> SVD:
        """The thin SVD of A as a map on complex signals, or on real ones; computed once."""
        if real not in self._svds:
            with products.counting() as spent:
                found = self._factorise(real)
            self._svds[real] = replace(found, products=spent.done if found.Vh is None else self.n)
        products.add_once(self._svds[real], self._svds[real].products)
        return self._svds[real]

    def basis(self, real: bool) -> SVD:
        """Coordinates for a search or a fit: those of the SVD, unless some are far cheaper."""
        return self.svd(real)

    def _factorise(self, real: bool) -> SVD:
        diagonal = self.diagonal() is not None
        A = copy.copy(self)  # U must not refer to what holds it, or memory is freed late.
        vars(A).pop("_svds", None)
        if diagonal or self.n > MAX_GRAM:
            s = self.column_norms()
            inverse = np.divide(1, s, out=np.zeros(self.n), where=s > 0)
            U = A if np.all(s == 1) else A.with_columns(inverse)
            return SVD(U, s, None, real, orthonormal=diagonal)
        blocks = np.array_split(np.eye(self.n), min(1 + self.m * self.n // 2**20, self.n))
        gram = np.vstack([self.adjoint(self.forward(block)) for block in blocks]).T
        values, V = np.linalg.eigh(gram.real if real else gram)
        kept = values > 1e-14 * values[-1]
        s = np.sqrt(values[kept])
        V = V[:, kept]
        return SVD(Mixed(A, V / s), s, V.conj().T, real)


def as_linear(A: Sensing) -> Operator:
    """An A that has fields, with its type. Methods that need fields refuse any other beforehand."""
    return cast(Operator, A)


def probes(size: int, count: int = 32) -> Iterator[Array]:
    """Vectors of random phases, the same at each call, to estimate norms with."""
    rng = np.random.default_rng(0)
    return (np.exp(2j * np.pi * rng.random(size)) for _ in range(count))


class Derived(Operator):
    """An operator made from another, A, with n unknowns and the same measurements."""

    def __init__(self, A: Operator, n: int) -> None:
        super().__init__((n,), A.data_shape)
        self.A = A
        self.cost = A.cost
        self.frames = A.frames
        self.is_real = A.is_real

    def row_norms(self) -> Array:
        return self.A.norms


class Scaled(Derived):
    """diag(rows) A diag(columns). None stands for the identity."""

    def __init__(self, A: Operator, rows: Array | None = None, columns: Array | None = None):
        super().__init__(A, A.n)
        self.rows = rows
        self.columns = columns

    def forward(self, x: Array) -> Array:
        z = self.A.forward(x if self.columns is None else multiplied(x, self.columns))
        return z if self.rows is None else z * self.rows

    def adjoint(self, z: Array) -> Array:
        x = self.A.adjoint(z if self.rows is None else z * self.rows)
        return x if self.columns is None else multiplied(x, self.columns, in_place=True)

    def row_norms(self) -> Array:
        return self.A.norms * (1 if self.rows is None else self.rows)


class Restricted(Derived):
    """Some of the columns of A."""

    def __init__(self, A: Operator, keep: Array) -> None:
        self.kept = np.flatnonzero(keep)
        super().__init__(A, len(self.kept))

    def forward(self, x: Array) -> Array:
        whole = np.zeros((*x.shape[:-1], self.A.n), x.dtype)
        for row, values in zip(whole.reshape(-1, self.A.n), x.reshape(-1, self.n), strict=True):
            row[self.kept] = values  # Far quicker than indexing two axes at once.
        return self.A.forward(whole)

    def adjoint(self, z: Array) -> Array:
        return self.A.adjoint(z).take(self.kept, axis=-1)

    def adjoint_in_place(self, z: Array) -> Array:
        return self.A.adjoint_in_place(z).take(self.kept, axis=-1)

    def diagonal(self) -> Array | None:
        whole = self.A.diagonal()
        return None if whole is None else whole[self.kept]

    def scaled(self, factors: Array) -> Operator:
        return Restricted(self.A.scaled(factors), np.isin(np.arange(self.A.n), self.kept))


class Mixed(Derived):
    """A times a matrix."""

    def __init__(self, A: Operator, mixing: Array) -> None:
        super().__init__(A, mixing.shape[1])
        self.mixing = mixing
        self.cost += mixing.size

    def forward(self, x: Array) -> Array:
        return self.A.forward(x @ self.mixing.T)

    def adjoint(self, z: Array) -> Array:
        return (self.A.adjoint(z).conj() @ self.mixing).conj()
