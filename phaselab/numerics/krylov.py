"""Conjugate gradients for a stack of systems at once, which SciPy's cannot take; and Lanczos."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from phaselab.numerics.arrays import Array, dot
from phaselab.numerics.blocks import blockwise

LANCZOS_PRODUCTS = 21  # The fewest that ARPACK takes. A matrix with no more columns is formed.


def leading_eigenvectors(
    apply: Callable[[Array], Array], first: Array, count: int, tol: float, shift: float
) -> tuple[Array, Array]:
    """The greatest eigenvalues of a Hermitian map on stacks, and a row for each eigenvector.

    `first` is a random vector. The `shift` keeps those eigenvalues from 0, where `tol` is void.
    """
    n = len(first)
    if n <= max(LANCZOS_PRODUCTS, 4 * count):
        values, vectors = np.linalg.eigh(apply(np.eye(n, dtype=first.dtype)).T)
    else:
        shifted = LinearOperator((n, n), lambda v: apply(v) + shift * v, dtype=first.dtype)
        values, vectors = eigsh(shifted, count, which="LA", v0=first, tol=tol)
        values = values - shift
    order = np.argsort(-values)[:count]
    return values[order], np.ascontiguousarray(vectors[:, order].T)


def conjugate_gradients(
    apply: Callable[[Array], Array], right: Array, rtol: float, cap: int
) -> tuple[Array, int]:
    """The x with apply(x) = right along the last axis, and the number of products taken.

    `apply` is symmetric and positive semidefinite under the inner product Re <u, v>.
    """
    x = np.zeros_like(right)
    r = right.copy()
    p = right.copy()
    size = blockwise(dot, r, r)
    goal = rtol**2 * size
    tiny = np.finfo(size.dtype).tiny
    products = 0

    def advance(x: Array, r: Array, p: Array, q: Array) -> Array:
        x += length * p
        r -= length * q
        return dot(r, r)

    def turn(p: Array, r: Array) -> None:
        p *= size / (before + tiny)
        p += r

    while products < cap and np.any(size > goal):
        going = size > goal
        q = apply(p)
        products = products + 1
        curvature = blockwise(dot, p, q)
        length = np.divide(size, curvature, np.zeros_like(size), where=going & (curvature > tiny))
        before = size
        size = blockwise(advance, x, r, p, q)
        blockwise(turn, p, r)
    return x, products
