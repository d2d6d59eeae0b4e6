"""A primal-dual interior-point method that works on the m x m system.

With y = (b - A(X)) / lam and S = W - A*(y), the optimum satisfies

    A(X) + lam y = b,    X S = 0,    X >= 0,    S >= 0.

Mehrotra's predictor-corrector follows X S = mu I down to mu = 0, in the direction of Helmberg,
Kojima and Monteiro. A step costs the map's Newton system and one Cholesky factorisation.

A caller may ask for a loose solution, which is an early point of that path. Near a minimiser of
the rank that is sought, a few Newton steps on its factor take the place of the rest of the path.

If the A_i are not positive, no y is known that makes S positive. The path then starts from
S = W + shift I, and each step takes a share of the shift away.

Scalar slacks z > 0 extend this. For nonnegative signals they are the entries above the diagonal
of X. For the loss l1 they are the two signs of each misfit, and take the place of lam y.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.linalg import get_lapack_funcs, lapack

from phaselab.methods.base import Status
from phaselab.methods.lifted.subproblem.base import (
    TOLERANCE,
    Solution,
    SolverOptions,
    Subproblem,
)
from phaselab.methods.lifted.subproblem.bounded import Slacks, WithEntries
from phaselab.methods.lifted.subproblem.first_point import leaning_point
from phaselab.methods.lifted.subproblem.on_the_factor import (
    NEWTON_STEPS,
    certified,
    dominant_factor,
)
from phaselab.model import watch
from phaselab.numerics.arrays import Array
from phaselab.numerics.definite import cholesky, is_definite

ACCEPTABLE = 1e-6  # The relative gap and residual that will do once rounding stops all progress.
SAME_HESSIAN = 3e-3  # After a smaller relative step of x, the old one gains two digits a step.
CENTRAL = 0.03  # The share of a central X in a warm start, which keeps it off the boundary.
# The shares of the last y that a warm start tries. It takes the first that leaves S above
KEPT = (0.9, 0.55, 0.3, 0.2, 0.1)
CLEARANCE = 0.02  # this share of the central S.
MAX_STEPS = 200
FIRST_SHIFT = 0.3  # Of the mean eigenvalue of W. From 0.1 to 1, the steps are about as many.
FIRST_TRACE = 3  # Of the trace that b suggests. A path is short if it starts above its end.
CURVATURE = 1.3  # The weight of the second-order term. Mehrotra's 1 takes more steps.
# Step lengths to try: a few to gauge the predictor, and more for the step that is taken.
_SHORT = tuple(0.3 * 0.5**k for k in range(30))
COARSE = (0.95, 0.75, 0.5, *_SHORT)
FINE = (1, 0.96, 0.9, 0.82, 0.73, 0.62, 0.45, *_SHORT)


class Point(NamedTuple):
    """An iterate, or a direction."""

    X: Array
    S: Array
    y: Array
    z: Array
    shift: float = 0.0  # S = W - A*(y) + shift I.


class First(NamedTuple):
    """The W of the first warm start and its central point, which the later ones share."""

    W: Array
    point: Point


class InteriorPoint:
    def __init__(self, problem: Subproblem, options: SolverOptions) -> None:
        self.problem = problem
        self.options = options
        self.A = WithEntries(problem.A) if problem.nonnegative else problem.A
        self.m = problem.A.m
        n = problem.A.n
        l1 = problem.loss == "l1"
        entries = n * (n - 1) // 2 if problem.nonnegative else 0
        self.slacks = Slacks.of(self.m, entries, 1 / problem.lam if l1 else None)
        self.bounded = len(self.slacks.rows) > 0
        self.b = np.pad(problem.b, (0, entries))
        self.regularisation = np.pad(
            np.full(self.m, 0.0 if l1 else problem.lam), (0, entries)
        )  # Times y.
        self.first: First | None = None
        self.last: Array | None = None  # The X of the last call,
        self.last_y: Array | None = None  # and its y where it was still loose, and so well inside.
        self._invert = get_lapack_funcs("trtri", dtype=problem.A.dtype)

    def __call__(self, W: Array, gap: float = TOLERANCE) -> Solution:
        """With a `gap` above TOLERANCE the solution may be loose, and can be finished later."""
        if gap <= TOLERANCE:  # Over a whole path, a central y leaves the smaller residual.
            gap = TOLERANCE
            self.last_y = None
        is_loose = gap > TOLERANCE
        solution = None
        if self.last is not None:
            solution = self._on_the_factor(W, self.last, is_loose)
            solution = solution or self._follow_path(self._warm_start(W, self.last), W, gap)
        elif is_loose and not self.bounded and self.problem.A.is_positive:
            with suppress(np.linalg.LinAlgError):  # A may be nearly rank-deficient.
                point = Point(*leaning_point(self.problem, W), z=np.empty(0))
                solution = self._follow_path(point, W, gap)
        if solution is None or solution.status is Status.BREAKDOWN:
            solution = self._follow_path(self._start(W), W, gap)
        self.last = solution.X
        return solution

    def _finish(self, point: Point, W: Array, done: int) -> Solution:
        proved = self._on_the_factor(W, point.X, is_loose=True)
        if proved:
            solution = proved._replace(iterations=done + proved.iterations)
        else:
            solution = self._follow_path(point, W, TOLERANCE, done)
        if solution.status is Status.BREAKDOWN:
            solution = self._follow_path(self._start(W), W, TOLERANCE)
        self.last = solution.X
        return solution

    def _on_the_factor(self, W: Array, X: Array, is_loose: bool) -> Solution | None:
        """The minimiser, if it has the rank that is sought and lies near X."""
        if self.problem.loss != "l2" or watch.left() < NEWTON_STEPS:
            return None
        x = dominant_factor(X, self.problem.rank)
        if x is None:
            return None
        solution = certified(self.problem, W, x, TOLERANCE, SAME_HESSIAN if is_loose else 0)
        if solution:
            self.problem.report(solution.X, solution.iterations)
        return solution

    def _start(self, W: Array) -> Point:
        """A central point, whose A(X) is as large as b."""
        A = self.problem.A
        n = A.n
        if not A.is_positive:
            return self._shifted_start(W)
        squares = A.sizes
        y = -0.2 * _mean_eigenvalue(W) * n / A.m / np.maximum(squares, 1e-8 * squares.max())
        if self.problem.loss == "l1":
            y = np.full(A.m, -0.3 / self.problem.lam)
        S = W - A.adjoint(y)
        X = np.linalg.inv(S)
        if self.problem.nonnegative:
            X = np.eye(n) + 1
            y = np.append(y, np.full(n * (n - 1) // 2, np.linalg.eigvalsh(S)[0] / n))
            S = W - self.A.adjoint(y)
        X = (X + X.conj().T) * (norm(self.problem.b) / norm(A(X)))
        return Point(X, S, y, self._slacks_of(X))

    def _shifted_start(self, W: Array) -> Point:
        A = self.problem.A
        shift = FIRST_SHIFT * _mean_eigenvalue(W)
        S = W + shift * np.eye(A.n)
        X = np.linalg.inv(S)
        X = (X + X.conj().T) * (FIRST_TRACE * A.n * self.problem.unit / X.trace().real)
        return Point(X, S, np.zeros(A.m), self._slacks_of(X), shift)

    def _warm_start(self, W: Array, last: Array) -> Point:
        """A point between the last solution and a central one."""
        if self.last_y is None:
            central = self._start(W)
            X = (1 - CENTRAL) * last + CENTRAL * central.X
            return central._replace(X=X, z=self._slacks_of(X))
        self.first = self.first or First(W, self._start(W))
        first_W, first = self.first
        X = (1 - CENTRAL) * last + CENTRAL * first.X
        central_S = W + (first.S - first_W)
        last_S = W - self.A.adjoint(self.last_y)
        for share in KEPT:
            S = share * last_S + (1 - share) * central_S
            if is_definite(S - CLEARANCE * central_S):
                y = share * self.last_y + (1 - share) * first.y
                return Point(X, S, y, self._slacks_of(X), (1 - share) * first.shift)
        self.last_y = None
        return self._warm_start(W, last)

    def _slacks_of(self, X: Array) -> Array:
        if not self.bounded:
            return np.empty(0)
        z = self.A(X)[self.m :]
        if self.problem.loss == "l1":
            r = self.problem.b - self.problem.A(X)
            z = np.concatenate([z, np.maximum([r, -r], 0).ravel() + np.abs(r).mean()])
        return z

    def _follow_path(self, point: Point, W: Array, enough: float, done: int = 0) -> Solution:
        """Step until the relative gap and residual are below `enough`."""
        weight = _mean_eigenvalue(W)
        best = point.X
        least = np.inf
        last = min(done + self.options.left(), MAX_STEPS)
        for iteration in range(done, last + 1):
            X, S, y, z, shift = point
            gap = float(np.vdot(X, S).real)
            if self.bounded:
                gap += self.slacks.multipliers(y) @ z
            size = X.trace().real + 1e-4 * self.problem.unit  # The optimum may be X = 0.
            error = (gap + shift * size) / (size * max(S.trace().real / len(S), weight))
            if error <= max(ACCEPTABLE, enough):  # Till then, the residual is not worth its cost.
                error = max(error, self._residual(point))
            if error <= TOLERANCE:
                return Solution(X, iteration, Status.CONVERGED)
            if error <= enough:
                self.last_y = y
                finish = partial(self._finish, point, W, iteration)
                return Solution(X, iteration, Status.CONVERGED, finish, y[: self.m])
            if error < least:
                best = X
                least = error
            elif least <= ACCEPTABLE:
                break
            if iteration == last:
                return Solution(best, iteration, Status.ITERATION_CAP)
            following = self._step(point, gap) if error < np.inf else None
            if following is None:
                break
            point = following
            self.problem.report(point.X, 1)
        status = Status.CONVERGED if least <= ACCEPTABLE else Status.BREAKDOWN
        return Solution(best, iteration, status)

    def _residual(self, point: Point) -> float:
        """||A(X) + lam y - b|| / ||b||, or the same with slacks."""
        b = self.problem.b
        taken = self.slacks.summed(self.slacks.signs * point.z, len(point.y))
        misfit = (self.regularisation * point.y - taken)[: self.m]
        return float(norm(self.problem.A(point.X) + misfit - b) / norm(b))

    def _step(self, point: Point, gap: float) -> Point | None:
        """One predictor-corrector step, or None if rounding has spoilt a factorisation."""
        A = self.A
        slacks = self.slacks
        bounded = self.bounded
        X, S, y, z, shift = point
        F = cholesky(X)
        R = cholesky(S)
        if F is None or R is None:
            return None
        inverse = self._invert(R, lower=1, overwrite_c=1)[0]
        G = inverse.conj().T
        S_inverse = G @ inverse
        diagonal = self.regularisation
        right = self.b - self.regularisation * y
        if shift:
            right -= shift * A(X @ S_inverse)
        aim = 0.0
        if bounded:
            u = slacks.multipliers(y)
            diagonal = diagonal + slacks.summed(z / u, len(y))
        factor = _factorise(A.schur(F, G), diagonal)
        if factor is None:
            return None

        def direction(K: Array | None) -> tuple[Point, Array]:
            """Newton's step towards X = K (None is 0) and z = aim, and its dS S^-1."""
            dy = lapack.dpotrs(factor, right if K is None else right - A(K), lower=1)[0]
            dS = A.adjoint(-dy)
            if shift:
                np.einsum("ii->i", dS)[:] -= shift
            V = dS @ S_inverse
            T = X @ V
            if K is not None:
                T -= K
            dz = aim - z - z / u * slacks.change(dy) if bounded else z
            T += T.conj().T
            T *= -0.5
            T -= X
            return Point(T, dS, dy, dz), V

        affine, V = direction(None)
        reach = self._reach(point, affine, COARSE)
        mu = (1 - reach) ** 2 * gap / (len(X) + len(z))
        if bounded:
            aim = (mu - affine.z * slacks.change(affine.y)) / u
            right += slacks.summed(slacks.signs * aim, len(y))
        step, _ = direction(mu * S_inverse - CURVATURE * affine.X @ V)
        t = (0.94 + 0.05 * reach) * self._reach(point, step, FINE)
        z = z + t * step.z if bounded else z
        if not t:
            return None
        return Point(X + t * step.X, S + t * step.S, y + t * step.y, z, (1 - t) * shift)

    def _reach(self, point: Point, direction: Point, lengths: tuple[float, ...]) -> float:
        """The longest of `lengths` that stays inside the cones.

        A Cholesky factorisation answers that at a tenth of the cost of the least eigenvalue.
        """
        limit = 1.0
        if self.bounded:
            u = self.slacks.multipliers(point.y)
            du = self.slacks.change(direction.y)
            rates = np.append(direction.z / point.z, du / u)
            limit = 1 / np.max(-rates, initial=1)
        rung = 0
        for H, dH in (point.X, direction.X), (point.S, direction.S):
            while True:
                trial = limit * lengths[rung] * dH
                trial += H
                if is_definite(trial):
                    break
                rung += 1
                if rung == len(lengths):
                    return 0.0
        return limit * lengths[rung]


def _mean_eigenvalue(W: Array) -> float:
    return W.trace().real / len(W) or 1.0


def _factorise(M: Array, diagonal: Array) -> Array | None:
    """The Cholesky factor of M + diag(diagonal), nudged if rounding has made that indefinite."""
    entries = np.einsum("ii->i", M)  # A view.
    entries += diagonal
    for nudge in 1e-14, 1e-12, 0:
        factor, info = lapack.dpotrf(M, lower=1, clean=0)
        if not info:
            return factor
        entries *= 1 + nudge
    return None
