"""First points of the path: a central one, a spectral one, and one near the last solution."""

import numpy as np
import scipy  # Its submodules load when they are first used.
from numpy.linalg import norm

from phaselab.methods.lifted.subproblem.path import Path, Point, size_of
from phaselab.numerics.arrays import Array
from phaselab.numerics.definite import is_definite

FIRST_SHIFT = 0.3  # Of the mean eigenvalue of W. From 0.1 to 1, the steps are about as many.
FIRST_TRACE = 3  # Of the trace that b suggests. A path is short if it starts above its end.

# Of the spectral point. They took the fewest steps on Gaussian problems, within a factor of two.
DATA_WEIGHT = 6  # The mean eigenvalue of its second term, over that of W.
FLOOR = 0.1  # Of the mean of b: it is added to b.
LEFT_IN_S = 0.05  # The share of the least eigenvalue of M that stays in S.

CENTRAL = 0.03  # The share of a central X in a warm start, which keeps it off the boundary.
OF_THE_LAST_Y = (0.9, 0.55, 0.3, 0.2, 0.1)  # Its shares that a warm start tries, in turn.
CLEARANCE = 0.02  # The share of the central S that the S of a warm start must exceed.


def central_point(path: Path, W: Array) -> Point:
    """Its A(X) is as large as b. S is shifted unless A has a y that makes it positive."""
    problem = path.problem
    A = problem.A
    n = A.n
    y = np.zeros(A.m)
    if A.is_positive:
        y = -0.2 * size_of(W) * n / A.m / np.maximum(A.sizes, 1e-8 * A.sizes.max())
    if A.is_positive and problem.loss == "l1":
        y = np.full(A.m, -0.3 / problem.lam)
    S = W - A.adjoint(y)
    shift = 0.0
    if not (A.is_positive and is_definite(S + W)):
        shift = FIRST_SHIFT * size_of(W) - 2 * min(float(np.linalg.eigvalsh(S)[0]), 0)
        S = S + shift * np.eye(n)
    X = np.linalg.inv(S)
    if problem.nonnegative:
        X = np.eye(n) + 1
        y = np.append(y, np.full(n * (n - 1) // 2, np.linalg.eigvalsh(S)[0] / n))
        S = W - path.A.adjoint(y) + shift * np.eye(n)
    if A.is_positive:
        X = (X + X.conj().T) * (problem.size_of_b / norm(A(X)))
    else:
        X = (X + X.conj().T) * (FIRST_TRACE * n * problem.unit / X.trace().real)
    return Point(X, S, y, path.slacks_of(X), shift)


def spectral_point(path: Path, W: Array) -> Point:
    """A point that already leans towards x, which saves a step or two under intensities.

    S is small along x at the optimum. So is M = W + c A* diag(1 / b) A, by the argument of Luo,
    Alghamdi and Lu's spectral start. S is M, less nearly as much as keeps it positive definite.
    """
    A = path.problem.A
    b = path.problem.b
    squares = np.maximum(A.sizes, 1e-8 * A.sizes.max())
    even = A.n / A.m / squares  # A*(even) is near the identity.
    light = np.maximum(b, 0) / squares
    darkness = 1 / (light + FLOOR * light.mean())
    y = -DATA_WEIGHT * size_of(W) * even * darkness / darkness.mean()
    M = W - A.adjoint(y)
    identity = A.adjoint(even)
    least = scipy.linalg.eigh(M, identity, eigvals_only=True, subset_by_index=(0, 0))[0]
    shift = least - LEFT_IN_S * abs(least)
    S = M - shift * identity
    X = np.linalg.inv(S)
    X = (X + X.conj().T) / 2
    return Point(X * (path.problem.size_of_b / norm(A(X))), S, y + shift * even, np.empty(0))


class WarmStart:
    """All that one solve leaves for the next."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.X: Array | None = None
        self.y: Array | None = None  # From where the path was still loose, and so well inside.
        self._first: tuple[Array, Point] | None = None  # A W and its central point, to be shared.

    def next(self, W: Array) -> Point:
        """A point between the last solution and a central one."""
        path = self.path
        assert self.X is not None
        if self.y is not None:
            self._first = self._first or (W, central_point(path, W))
            first_W, first = self._first
            X = (1 - CENTRAL) * self.X + CENTRAL * first.X
            central_S = W + (first.S - first_W)
            last_S = W - path.A.adjoint(self.y)
            for share in OF_THE_LAST_Y:
                S = share * last_S + (1 - share) * central_S
                if is_definite(S - CLEARANCE * central_S):
                    y = share * self.y + (1 - share) * first.y
                    return Point(X, S, y, path.slacks_of(X), (1 - share) * first.shift)
        self.y = None
        central = central_point(path, W)
        X = (1 - CENTRAL) * self.X + CENTRAL * central.X
        return central._replace(X=X, z=path.slacks_of(X))
