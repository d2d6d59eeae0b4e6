"""A first point of the path that already leans towards x, which saves a step or two.

S is small along x at the optimum. So is M = W + c A* diag(1 / b) A, by the argument of Luo,
Alghamdi and Lu's spectral start. S is M, less nearly as much as keeps it positive definite.
"""

import numpy as np
import scipy  # Its submodules load when they are first used.
from numpy.linalg import norm

from phaselab.methods.lifted.subproblem.base import Subproblem
from phaselab.numerics.arrays import Array

# These took the fewest steps on Gaussian problems; twice or half of each changes little.
DATA_WEIGHT = 6  # The mean eigenvalue of the second term, over that of W.
FLOOR = 0.1  # Of the mean of b: it is added to b.
KEPT = 0.05  # The share of the least eigenvalue of M that stays in S.


def leaning_point(problem: Subproblem, W: Array) -> tuple[Array, Array, Array]:
    """X, S and y, with S = W - A*(y) and X a multiple of its inverse."""
    A = problem.A
    squares = np.maximum(A.sizes, 1e-8 * A.sizes.max())
    even = A.n / A.m / squares  # A*(even) is near the identity.
    light = np.maximum(problem.b, 0) / squares
    darkness = 1 / (light + FLOOR * light.mean())
    y = -DATA_WEIGHT * W.trace().real / A.n * even * darkness / darkness.mean()
    M = W - A.adjoint(y)
    identity = A.adjoint(even)
    least = scipy.linalg.eigh(M, identity, eigvals_only=True, subset_by_index=(0, 0))[0]
    shift = (1 - KEPT) * least
    S = M - shift * identity
    X = np.linalg.inv(S)
    X = (X + X.conj().T) / 2
    return X * (norm(problem.b) / norm(A(X))), S, y + shift * even
