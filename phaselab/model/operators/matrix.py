"""A as a user brings it: a dense matrix, a sparse one, or a SciPy LinearOperator."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs, solve_triangular
from scipy.sparse.linalg import LinearOperator, norm

from phaselab.errors import InputError
from phaselab.model.arrays import Array, abs2, as_numbers, dot, to_single
from phaselab.model.operators.base import SVD, Mixed, Operator, evening, probes

LARGE = 2**17


def as_operator(A: Any) -> Operator:
    """An operator as it is, or a checked matrix."""
    if isinstance(A, Operator):
        return A
    if isinstance(A, LinearOperator):
        return External(A)
    entries = A if sparse.issparse(A) else as_numbers(A, "A")
    if entries.ndim != 2:
        raise InputError(f"A must be an m x n matrix, not an array of shape {entries.shape}")
    if sparse.issparse(A):
        return Sparse(A)
    return Matrix(
        entries
        if entries[0].imag.any() or entries.imag.any()
        else np.ascontiguousarray(entries.real)
    )


class Matrix(Operator):
    """A dense m x n matrix."""

    def __init__(self, entries: Array) -> None:
        super().__init__(entries.shape[1:], entries.shape[:1])
        self._entries, self.cost = entries, entries.size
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

    def as_given(self) -> Array:
        return self._entries.copy()

    def row_norms(self) -> Array:
        return np.sqrt(dot(self._entries, self._entries))[:, 0]

    def column_norms(self) -> Array:
        return np.linalg.norm(self._entries, axis=0)

    def scaled(self, factors: Array) -> "Matrix":
        return Matrix(self._entries * factors[:, None])

    def restricted(self, keep: Array) -> "Matrix":
        return Matrix(np.ascontiguousarray(self._entries[:, keep]))

    @property
    def is_tall(self) -> bool:
        """Whether an SVD would take longer than the search, which needs no help from it."""
        return self.n > 100 and self.m >= 3.5 * self.n

    @cached_property
    def evening(self) -> Array | None:
        return evening(self.norms, 0.4 if self.is_tall else 1e-9)

    def basis(self, real: bool) -> SVD:
        return (self.is_tall and self._triangular(real)) or self.svd(real)

    def _triangular(self, real: bool) -> "Triangular | None":
        if real not in self._bases:
            self._bases = self._bases | {real: Triangular.of(self, real)}
        return self._bases[real]

    def _factorise(self, real: bool) -> SVD:
        A = self._entries
        split = real and not self.is_real
        U, s, Vh = _thin_svd(np.vstack([A.real, A.imag]) if split else A)
        return SVD(Matrix(U[: self.m] + 1j * U[self.m :] if split else U), s, Vh, real)


@dataclass(frozen=True)
class Triangular(SVD):
    """U = A T, for the inverse T of the Cholesky factor of A* A, to single precision."""

    T: Array = field(kw_only=True)

    @classmethod
    def of(cls, A: Matrix, real: bool) -> "Triangular | None":
        """None unless A is well conditioned."""
        size = float(A.norms.max())
        if not 1e-12 < size < 1e12:
            return None
        pairs = to_single(A.matrix()).view(np.float32)
        gram = pairs.T @ pairs  # NumPy has a symmetric product for real matrices alone.
        if not A.is_real:
            imaginary = 0 if real else 1j * (gram[::2, 1::2] - gram[1::2, ::2])
            gram = gram[::2, ::2] + gram[1::2, 1::2] + imaginary
        factorise, invert = get_lapack_funcs(("potrf", "trtri"), (gram,))
        R, failed = factorise(gram)
        T = None if failed else invert(R)[0]
        if T is None or np.linalg.norm(T) ** 2 * gram.trace().real > 30 * A.n**2:
            return None
        T = np.ascontiguousarray(T, np.result_type(T, float))
        return cls(Mixed(Matrix(A.matrix()), T), np.ones(A.n), None, real, T=T)

    def signal(self, c: Array) -> Array:
        return c @ self.T.T

    def coordinates(self, x: Array) -> Array:
        return np.ascontiguousarray(solve_triangular(self.T, x.T, check_finite=False).T)


def _thin_svd(A: Array) -> tuple[Array, Array, Array]:
    """By the eigenvectors of A* A, which takes a third of the time, if A is well conditioned."""
    if len(A) >= 1.5 * A.shape[1]:
        values, V = np.linalg.eigh(A.conj().T @ A)
        if values[0] > 1e-3 * values[-1]:
            s, V = np.sqrt(values[::-1]), V[:, ::-1]
            return A @ (V / s), s, np.ascontiguousarray(V.conj().T)
    U, s, Vh = np.linalg.svd(A, full_matrices=False)
    rank = max(np.sum(s > 1e-12 * s[0]), 1)
    return np.ascontiguousarray(U[:, :rank]), s[:rank], Vh[:rank]


class Sparse(Operator):
    """A sparse matrix."""

    def __init__(self, entries: Any) -> None:
        super().__init__(entries.shape[1:], entries.shape[:1])
        entries = sparse.csr_array(entries)
        values = as_numbers(entries.data, "A")
        self.is_real = not values.imag.any()
        values = np.ascontiguousarray(values.real) if self.is_real else values
        self._entries = sparse.csr_array((values, entries.indices, entries.indptr), entries.shape)
        self._adjoint = self._entries.conj().T.tocsr()
        self.cost = 10 * entries.nnz + 100 * self.m

    def forward(self, x: Array) -> Array:
        return np.ascontiguousarray((self._entries @ x.T).T)

    def adjoint(self, z: Array) -> Array:
        return np.ascontiguousarray((self._adjoint @ z.T).T)

    def as_given(self) -> Array:
        return self._entries.toarray()

    def row_norms(self) -> Array:
        return norm(self._entries, axis=1)

    def column_norms(self) -> Array:
        return norm(self._entries, axis=0)

    def scaled(self, factors: Array) -> "Sparse":
        return Sparse(sparse.diags_array(factors) @ self._entries)


class External(Operator):
    """A SciPy LinearOperator. It is given one vector at a time, in double precision."""

    def __init__(self, operator: LinearOperator) -> None:
        m, n = map(int, operator.shape)
        super().__init__((n,), (m,))
        self.operator, self.is_real = operator, np.dtype(operator.dtype).kind != "c"
        x, z = next(probes(n)), next(probes(m))
        try:
            image, back = self.forward(x), self.adjoint(z)
        except NotImplementedError:
            raise InputError("A has no adjoint; give the LinearOperator an rmatvec") from None
        size = np.linalg.norm(image)
        if not abs(z.conj() @ image - back.conj() @ x) <= 1e-4 * size:
            raise InputError(
                "the rmatvec of A is not the adjoint of its matvec; it must give A.conj().T @ z, "
                "and the dtype must be complex if A is"
            )

    def forward(self, x: Array) -> Array:
        return self._each(self.operator.matvec, x)

    def adjoint(self, z: Array) -> Array:
        return self._each(self.operator.rmatvec, z)

    def _each(self, product: Any, vectors: Array) -> Array:
        def apply(v: Array) -> Array:
            if not self.is_real:
                return product(v.astype(complex))
            real = product(v.real.astype(float))
            return real + 1j * product(v.imag.astype(float)) if np.iscomplexobj(v) else real

        dtype = np.result_type(vectors, np.float32 if self.is_real else np.complex64)
        images = np.array([apply(v) for v in vectors.reshape(-1, vectors.shape[-1])], dtype)
        return images.reshape(*vectors.shape[:-1], -1)

    def as_given(self) -> LinearOperator:
        return self.operator

    def diagonal(self) -> Array | None:
        first, second = (self.adjoint(self.forward(x)) / x for x in probes(self.n, 2))
        size = np.abs(first).max()
        return np.abs(first) if np.allclose(first, second, 0, 1e-12 * size) else None

    def row_norms(self) -> Array:
        """Estimates; all alike unless they differ by much more than their error."""
        norms = np.sqrt(np.mean([abs2(self.forward(x)) for x in probes(self.n)], axis=0))
        return norms if norms.max() > 4 * norms.min() else np.broadcast_to(norms.mean(), self.m)
