"""Factors of a positive semidefinite matrix X = U U*.

A user's x is U, with a column for each mode, and a flat x is U in C order. The numerics work on
V = U.T, with a row for each mode, since an operator takes a stack of signals in that way.
"""

import numpy as np
from scipy.linalg import lapack

from phaselab.numerics.arrays import Array


def as_modes(x: Array, n: int) -> Array:
    """V, for modes of n entries."""
    return np.ascontiguousarray(x.reshape(n, -1).T)


def as_flat(V: Array) -> Array:
    """The inverse of `as_modes`."""
    return V.T.ravel()


def padded(V: Array, rank: int) -> Array:
    """V with modes of zeros, up to so many."""
    return V if len(V) >= rank else np.pad(V, [(0, rank - len(V)), (0, 0)])


def outer(V: Array) -> Array:
    """X."""
    return V.T @ V.conj()


def leading_modes(X: Array, rank: int) -> Array:
    """The V of this rank whose `outer` is nearest to the Hermitian X."""
    n = len(X)
    leading = lapack.zheevr if np.iscomplexobj(X) else lapack.dsyevr  # Twice as quick as all.
    values, vectors, *_ = leading(X, range="I", il=max(n - rank, 0) + 1, iu=n, lower=1)
    sizes = np.sqrt(np.maximum(values[: vectors.shape[1]], 0))
    return np.ascontiguousarray((vectors * sizes).T[::-1])


def principal(V: Array) -> Array:
    """The same X from orthogonal modes, the strongest first."""
    _, sizes, directions = np.linalg.svd(V, full_matrices=False)
    return padded(sizes[:, None] * directions, len(V))


def real_modes(V: Array) -> Array:
    """The real factor of the same rank that is nearest to Re X."""
    return principal(np.vstack([V.real, V.imag]))[: len(V)] if np.iscomplexobj(V) else V


def rotated(V: Array, target: Array) -> Array:
    """Q V, for the unitary Q that brings it nearest to `target`: the problem of Procrustes."""
    left, _, right = np.linalg.svd(target @ V.conj().T)
    return left @ right @ V


def conditioned(V: Array, condition: float) -> Array:
    """A factor of the same range and norm, whose X has eigenvalues that fall evenly, with the
    largest `condition` times the least.
    """
    directions = np.linalg.svd(V, full_matrices=False)[2]
    eigenvalues = np.linspace(condition, 1, len(V))
    return np.linalg.norm(V) * np.sqrt(eigenvalues / eigenvalues.sum())[:, None] * directions


def fidelity(V: Array, W: Array) -> float:
    """Uhlmann's, squared, of the two matrices at trace 1: the squared nuclear norm of V W*."""
    size = np.linalg.norm(V) * np.linalg.norm(W)
    return float(np.linalg.norm(V @ W.conj().T / size, "nuc") ** 2) if size else 0.0


def root(X: Array) -> Array:
    """A square factor of a positive semidefinite X."""
    values, vectors = np.linalg.eigh(X)
    return np.sqrt(values.clip(0))[:, None] * vectors.T


def parameter_count(n: int, rank: int, real: bool, two_sided: bool = False) -> int:
    """The real numbers in an n x rank factor, less those of the Q that mixes its modes.

    Q is unitary. In a `two_sided` product H G*, it is any invertible matrix.

    >>> parameter_count(16, 3, real=False), parameter_count(20, 1, real=False, two_sided=True)
    (87, 38)
    """
    if two_sided:
        return (n * rank - rank**2) * (1 if real else 2)
    return n * rank - rank * (rank - 1) // 2 if real else 2 * n * rank - rank**2


def product_error(estimate: tuple[Array, Array], truth: tuple[Array, Array]) -> float:
    """The squared Frobenius error of a product H G* over the truth's squared norm, from the modes
    of each side. Neither product is formed, and no digit cancels.
    """
    rank = len(estimate[0])
    left = np.linalg.qr(np.vstack([estimate[0], truth[0]]).T).R
    right = np.linalg.qr(np.vstack([estimate[1], truth[1]]).T).R
    ours = left[:, :rank] @ right[:, :rank].conj().T
    theirs = left[:, rank:] @ right[:, rank:].conj().T
    return float((np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)) ** 2)
