"""The optimal spectral start: the top eigenvector of U* diag(T(b)) U, for U a basis of A's range.

Mondelli and Montanari, "Fundamental limits of weak recovery with applications to phase
retrieval" (2019).
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from phaselab.model.arrays import Array, gaussian
from phaselab.model.problem import Problem


def spectral_start(problem: Problem, rng: np.random.Generator) -> Array:
    """The coefficients of a first guess, in the basis `problem.svd.U`."""
    svd, n = problem.svd, problem.A.n
    y = problem.amplitudes**2 / np.mean(problem.amplitudes**2)
    threshold = np.sqrt(max(problem.A.m / n, 1.1))
    weights = (y - 1) / (y + threshold - 1)
    noise = gaussian(rng, (n,), problem.real)

    def apply(c: Array) -> Array:
        return svd.coefficients(weights * svd.U.forward(c))

    if n <= 64:
        c = np.linalg.eigh(apply(np.eye(n)).T)[1][:, -1]
    else:
        # The weights lie below 1; the shift keeps the top eigenvalue from 0, where tol is void.
        shifted = LinearOperator((n, n), lambda c: apply(c) + 2 * c, dtype=noise.dtype)
        c = eigsh(shifted, k=1, which="LA", v0=noise, tol=1e-4)[1][:, 0]
    # With a real A the eigenvector is real, and descent would never leave the real signals.
    c = c + 1e-3 / np.sqrt(n) * noise
    return c * np.linalg.norm(problem.amplitudes)
