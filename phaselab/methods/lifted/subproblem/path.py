"""The central path of the subproblem, followed by a primal-dual method on its m x m system.

With y = (b - A(X)) / lam and S = W - A*(y), the optimum satisfies

    A(X) + lam y = b,    X S = 0,    X >= 0,    S >= 0.

Mehrotra's predictor-corrector follows X S = mu I down to mu = 0, in the direction of Helmberg,
Kojima and Monteiro. A step costs the map's Newton system and one Cholesky factorisation.

If no y is known that makes S positive, the path starts from S = W + shift I, and each step takes a
share of the shift away.

Scalar slacks z > 0 extend this. For nonnegative signals they are the entries above the diagonal
of X. For the loss l1 they are the two signs of each misfit, and take the place of lam y.
"""

from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.linalg import get_lapack_funcs, lapack

from phaselab.methods.base import Status
from phaselab.methods.lifted.subproblem.base import TOLERANCE, Subproblem
from phaselab.methods.lifted.subproblem.bounded import Slacks, WithEntries
from phaselab.numerics.arrays import Array
from phaselab.numerics.definite import cholesky, is_definite

ACCEPTABLE = 1e-6  # The relative gap and residual that will do once rounding stops all progress.
RUNAWAY = 1e6  # A trace of so many times what b suggests may be on its way to infinity.
IGNORED = 1e-7  # A share of ||A|| ||X|| that b cannot tell from zero.
MAX_STEPS = 200  # Of one path. It usually takes 10 to 30.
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


class End(NamedTuple):
    """Where a path was left."""

    point: Point
    iterations: int
    status: Status
    is_loose: bool = False  # Whether it has yet to reach the full tolerance.


class Path:
    """It keeps nothing of one W for the next."""

    def __init__(self, problem: Subproblem) -> None:
        self.problem = problem
        self.A = WithEntries(problem.A) if problem.nonnegative else problem.A
        self.m = problem.A.m
        n = problem.A.n
        l1 = problem.loss == "l1"
        entries = n * (n - 1) // 2 if problem.nonnegative else 0
        self.slacks = Slacks.of(self.m, entries, 1 / problem.lam if l1 else None)
        self.bounded = len(self.slacks.rows) > 0
        self.b = np.pad(problem.b, (0, entries))
        # What multiplies y in each row of A(X) + lam y = b.
        of_the_data = np.full_like(problem.b, 0.0 if l1 else problem.lam)
        self.regularisation = np.pad(of_the_data, (0, entries))
        self._invert = get_lapack_funcs("trtri", dtype=problem.A.dtype)
        self._solve = get_lapack_funcs("potrs", (problem.b,))

    def slacks_of(self, X: Array) -> Array:
        if not self.bounded:
            return np.empty(0)
        z = self.A(X)[self.m :]
        if self.problem.loss == "l1":
            r = self.problem.b - self.problem.A(X)
            z = np.concatenate([z, np.maximum([r, -r], 0).ravel() + np.abs(r).mean()])
        return z

    def follow(self, point: Point, W: Array, tolerance: float, cap: int, done: int = 0) -> End:
        """Take up to `cap` more steps, until the relative gap and residual meet `tolerance`."""
        weight = size_of(W)
        best = point
        least = np.inf
        last = min(done + cap, MAX_STEPS)
        for iteration in range(done, last + 1):
            X, S, y, z, shift = point
            gap = float(np.vdot(X, S).real)
            if self.bounded:
                gap += self.slacks.multipliers(y) @ z
            size = X.trace().real + 1e-4 * self.problem.unit  # The optimum may be X = 0.
            error = (gap + shift * size) / (size * max(S.trace().real / len(S), weight))
            if error <= max(ACCEPTABLE, tolerance):  # Only now is the residual worth its cost.
                error = max(error, self._residual(point))
            if error <= tolerance:
                return End(point, iteration, Status.CONVERGED, is_loose=error > TOLERANCE)
            if size > RUNAWAY * self.problem.unit and self._has_no_minimum(X, W):
                return End(point, iteration, Status.UNBOUNDED)
            if error < least:
                best = point
                least = error
            elif least <= ACCEPTABLE:
                break
            if iteration == last:
                return End(best, iteration, Status.ITERATION_CAP)
            following = self._step(point, gap) if error < np.inf else None
            if following is None:
                break
            point = following
            self.problem.report(point.X, 1)
        return End(best, iteration, Status.CONVERGED if least <= ACCEPTABLE else Status.BREAKDOWN)

    def _has_no_minimum(self, X: Array, W: Array) -> bool:
        """Whether the objective falls for ever along X, which A then all but ignores."""
        problem = self.problem
        gain = -problem.lam * np.vdot(W, X).real
        values = problem.A(X)
        if problem.loss == "l1":
            return bool(np.abs(values).sum() < gain)
        return bool(gain > 0 and norm(values) < IGNORED * problem.A.norm * norm(X))

    def _residual(self, point: Point) -> float:
        """||A(X) + lam y - b|| / ||b||, or the same with slacks."""
        taken = self.slacks.summed(self.slacks.signs * point.z, len(point.y))
        misfit = (self.regularisation * point.y - taken)[: self.m]
        r = self.problem.A(point.X) + misfit - self.problem.b
        return float(norm(r)) / self.problem.size_of_b

    def _step(self, point: Point, gap: float) -> Point | None:
        """One predictor-corrector step, or None if rounding has spoilt a factorisation.

        Newton's step towards X S = K S has dS = -A*(dy) and dX = K - X - X dS S^-1, made Hermitian.
        Put into A(X + dX) + lam (y + dy) = b, that leaves the m x m Schur system

            A(X A*(dy) S^-1) + lam dy = b - lam y - A(K).
        """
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
            dy = self._solve(factor, right if K is None else right - A(K), lower=1)[0]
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
        length = self._step_length(point, affine, COARSE)
        mu = (1 - length) ** 2 * gap / (len(X) + len(z))
        if bounded:
            aim = (mu - affine.z * slacks.change(affine.y)) / u
            right += slacks.summed(slacks.signs * aim, len(y))
        step, _ = direction(mu * S_inverse - CURVATURE * affine.X @ V)
        t = (0.94 + 0.05 * length) * self._step_length(point, step, FINE)
        z = z + t * step.z if bounded else z
        if not t:
            return None
        return Point(X + t * step.X, S + t * step.S, y + t * step.y, z, (1 - t) * shift)

    def _step_length(self, point: Point, direction: Point, lengths: tuple[float, ...]) -> float:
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


def size_of(W: Array) -> float:
    """Its mean eigenvalue if it is semidefinite, and a size like that if it is not."""
    return float(max(W.trace().real, norm(W))) / len(W) or 1.0


def _factorise(M: Array, diagonal: Array) -> Array | None:
    """The Cholesky factor of M + diag(diagonal), nudged if rounding has made that indefinite."""
    entries = np.einsum("ii->i", M)  # A view.
    entries += diagonal
    potrf = lapack.dpotrf if M.dtype == float else lapack.spotrf
    for nudge in 50, 5000, 0:  # In roundings.
        factor, info = potrf(M, lower=1, clean=0)
        if not info:
            return factor
        entries *= 1 + nudge * np.finfo(M.dtype).eps
    return None
