"""A primal-dual interior-point method that works on the m x m system.

With y = (b - A(X)) / lam and S = W - A*(y), the optimum satisfies

    A(X) + lam y = b,    X S = 0,    X >= 0,    S >= 0.

Mehrotra's predictor-corrector follows X S = mu I down to mu = 0, in the direction of Helmberg,
Kojima and Monteiro. Each measurement has rank one, so a step costs two Gram matrices and one
Cholesky factorisation. For nonnegative signals y gains a multiplier u > 0 for each entry z > 0
above the diagonal of X, and u z = mu; otherwise u and z are empty.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.linalg import get_lapack_funcs, lapack

from phaselab.model.arrays import Array
from phaselab.solvers.base import Status
from phaselab.solvers.subproblem.base import (
    Solution,
    SolverOptions,
    Subproblem,
    cholesky,
    leading_factor,
)
from phaselab.solvers.subproblem.bounded import WithEntries
from phaselab.solvers.subproblem.rank_one import certified_rank_one

TOLERANCE = 1e-8  # On the relative gap and residual.
ACCEPTABLE = 1e-6  # The same, once rounding stops all progress.
MAX_STEPS = 200
REACHES = (1, 0.97, 0.92, 0.85, 0.75, 0.62, 0.45, *(0.3 * 0.5**k for k in range(30)))


class Point(NamedTuple):
    """An iterate, or a direction."""

    X: Array
    S: Array
    y: Array
    z: Array

    def moved(self, t: float, direction: "Point") -> "Point":
        return Point(*(here + t * there for here, there in zip(self, direction, strict=True)))


class InteriorPoint:
    def __init__(self, problem: Subproblem, options: SolverOptions) -> None:
        self.problem, self.max_steps = problem, min(options.max_iterations, MAX_STEPS)
        self.A = WithEntries(problem.A) if problem.nonnegative else problem.A
        self.m = problem.A.m
        self.last: Array | None = None
        self.weight = 1.0  # The mean eigenvalue of W.
        self._invert = get_lapack_funcs("trtri", (problem.A.rows,))

    def __call__(self, W: Array) -> Solution:
        solution, last = None, self.last
        self.weight = np.trace(W).real / len(W) or 1.0
        if last is not None and norm(last) > 0.9 * np.trace(last).real:  # Nearly rank one.
            solution = certified_rank_one(self.problem, W, leading_factor(last), TOLERANCE)
        if solution is None and last is not None:
            solution = self._follow_path(self._start(W, last))
        if solution is None or solution.status is Status.BREAKDOWN:
            solution = self._follow_path(self._start(W, None))
        self.last = solution.X
        return solution

    def _start(self, W: Array, near: Array | None) -> Point:
        """A point inside the cones: central, or close to the solution for an earlier W."""
        A, n = self.problem.A, self.problem.A.n
        squares = np.vecdot(A.A, A.A).real
        y = -0.2 * self.weight * n / A.m / np.maximum(squares, 1e-8 * squares.max())
        S = W - A.adjoint(y)
        X = np.linalg.inv(S)
        if self.problem.nonnegative:
            X = np.eye(n) + 1
            y = np.append(y, np.full(n * (n - 1) // 2, np.linalg.eigvalsh(S)[0] / n))
            S = W - self.A.adjoint(y)
        X = (X + X.conj().T) * (norm(self.problem.b) / norm(A(X)))
        if near is not None:
            X = 0.97 * near + 0.03 * X
        return Point(X, S, y, self.A(X)[self.m :])

    def _follow_path(self, point: Point) -> Solution:
        best, least = point.X, np.inf
        for iteration in range(self.max_steps + 1):
            error = self._error(point)
            if error <= TOLERANCE:
                return Solution(point.X, iteration, Status.CONVERGED)
            if error < least:
                best, least = point.X, error
            elif least <= ACCEPTABLE:
                break
            if iteration == self.max_steps:
                return Solution(best, iteration, Status.ITERATION_CAP)
            if not np.isfinite(error) or (following := self._step(point)) is None:
                break
            point = following
        status = Status.CONVERGED if least <= ACCEPTABLE else Status.BREAKDOWN
        return Solution(best, iteration, status)

    def _gap(self, point: Point) -> float:
        return np.vdot(point.X, point.S).real + point.y[self.m :] @ point.z

    def _error(self, point: Point) -> float:
        """The relative gap or, once that is small, the relative residual if it is larger."""
        A, b, lam = self.problem.A, self.problem.b, self.problem.lam
        trace = point.X.trace().real + 1e-4 * self.problem.unit  # The optimum may be X = 0.
        gap = self._gap(point) / (trace * max(point.S.trace().real / A.n, self.weight))
        if not gap <= ACCEPTABLE:
            return gap
        return max(gap, float(norm(A(point.X) + lam * point.y[: self.m] - b) / norm(b)))

    def _step(self, point: Point) -> Point | None:
        """One predictor-corrector step, or None if rounding has spoilt a factorisation."""
        A, m, lam = self.A, self.m, self.problem.lam
        X, S, y, z = point
        u = y[m:]
        F, R = cholesky(X), cholesky(S)
        if F is None or R is None:
            return None
        G = self._invert(R, lower=1)[0].conj().T
        S_inverse = G @ G.conj().T
        factor = _factorise(A.schur(F, G), np.concatenate([np.full(m, lam), z / u]))
        if factor is None:
            return None
        target = self.problem.b - lam * y[:m]

        def direction(K: Array | None, k: Array) -> Point:
            """Newton's step towards X S = K S and u z = u k; K = None stands for 0."""
            right = np.concatenate([target, k])
            dy = lapack.dpotrs(factor, right if K is None else right - A(K), lower=1)[0]
            dS = A.adjoint(-dy)
            T = (0 if K is None else K) - X @ dS @ S_inverse
            return Point((T + T.conj().T) / 2 - X, dS, dy, k - z - z / u * dy[m:])

        affine = direction(None, 0 * z)
        reach, gap = self._reach(point, affine), self._gap(point)
        shrink = max(self._gap(point.moved(reach, affine)) / gap, 0)
        mu = shrink**2 * gap / (len(X) + len(z))
        K = mu * S_inverse - affine.X @ affine.S @ S_inverse
        corrected = direction(K, (mu - affine.z * affine.y[m:]) / u)
        length = (0.94 + 0.05 * reach) * self._reach(point, corrected)
        return point.moved(length, corrected) if length else None

    def _reach(self, point: Point, direction: Point) -> float:
        """The longest of a few steps that stays inside the cones.

        A Cholesky factorisation answers that at a tenth of the cost of the least eigenvalue.
        """
        limit = 1.0
        if self.problem.nonnegative:
            rates = np.append(direction.z / point.z, direction.y[self.m :] / point.y[self.m :])
            limit = 1 / np.max(-rates, initial=1)
        rung = 0
        for H, dH in (point.X, direction.X), (point.S, direction.S):
            while cholesky(H + limit * REACHES[rung] * dH) is None:
                rung += 1
                if rung == len(REACHES):
                    return 0.0
        return limit * REACHES[rung]


def _factorise(M: Array, diagonal: Array) -> Array | None:
    """The Cholesky factor of M + diag(diagonal), nudged if rounding has made that indefinite."""
    diagonal = diagonal + M.diagonal()
    for nudge in 0, 1e-14, 1e-12:
        np.fill_diagonal(M, diagonal * (1 + nudge))
        if (factor := cholesky(M)) is not None:
            return factor
    return None
