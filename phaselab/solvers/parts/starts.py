"""Where a method that runs once starts."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from phaselab.model.arrays import Array, abs2, gaussian
from phaselab.model.problem import Problem


def first_guess(problem: Problem, rng: np.random.Generator) -> Array:
    """x0, or the instrument's flat start, or the spectral start; the last two at the data's scale.

    Where the support is still to be found, the spectral start knows no more than a random one.
    """
    prior, noise = problem.prior, gaussian(rng, (problem.A.n,), problem.real)
    if prior.x0 is not None:
        return prior.oriented(prior.x0)
    if (x := flat_start(problem)) is None:
        x = noise if prior.shrinkwrap else spectral_start(problem, noise)
    # With a real A that start is real, and descent would never leave the real signals.
    x = prior.oriented(x) + 1e-3 * np.linalg.norm(x) / np.sqrt(len(x)) * noise
    even = problem.even
    return x * np.sqrt(np.sum(even.amplitudes**2) / np.sum(abs2(even.A.forward(x))[even.used]))


def flat_start(problem: Problem) -> Array | None:
    guess = problem.instrument.guess(problem.amplitudes)
    if guess is None or not (x := problem.contract(guess)).any():
        return None
    return problem.prior.oriented(x)


def stretch(problem: Problem) -> Array:
    """The singular values that the start and the descent see: A's own, as in their sources, unless
    A is worse conditioned than a Gaussian matrix. Then all are 1.

    On a Gaussian A, its own give more recoveries. On a badly conditioned one they slow the descent,
    and the spectral start is merely the direction that A shrinks most.
    """
    svd, root = problem.svd, np.sqrt(problem.A.m / problem.A.n)
    usual = (root + 1) / max(root - 1, 0.1)  # The condition number, by Marchenko and Pastur.
    whiten = svd.Vh is None or svd.s.max() > 1.5 * usual * svd.s.min()
    return np.ones(len(svd.s)) if whiten else svd.s / svd.s.max()


def spectral_start(problem: Problem, noise: Array) -> Array:
    """The top eigenvector of A* diag(T(b)) A, for the optimal T and rows of equal norm.

    Mondelli and Montanari, "Fundamental limits of weak recovery with applications to phase
    retrieval" (2019).
    """
    problem = problem.even
    svd, size = problem.svd, problem.svd.U.n
    y = problem.amplitudes**2 / np.mean(problem.amplitudes[problem.used] ** 2)
    ratio = problem.used.sum() / problem.A.n
    weights = (y - 1) / (y + np.sqrt(max(ratio, 1.1)) - 1) * (problem.used | (y > 0))
    s = stretch(problem)

    def apply(v: Array) -> Array:
        return s * svd.pull(weights * svd.U.forward(s * v))

    if size <= 64:
        v = np.linalg.eigh(apply(np.eye(size)).T)[1][:, -1]
    else:
        # The weights lie below 1; the shift keeps the top eigenvalue from 0, where tol is void.
        shifted = LinearOperator((size, size), lambda v: apply(v) + 2 * v, dtype=noise.dtype)
        v = eigsh(shifted, k=1, which="LA", v0=noise[:size], tol=1e-4)[1][:, 0]
    return svd.signal(s * v)
