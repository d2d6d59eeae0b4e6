"""FISTA (Beck and Teboulle, 2009), with gradient restarts and continuation in lambda.

Along the null space of A a step moves X by only lam / ||A||^2, so a small lam is approached
through a tenfold ladder of larger ones, which share the iteration cap.
"""

import numpy as np
from numpy.linalg import norm

from phaselab.methods.base import Status
from phaselab.methods.lifted.subproblem.base import (
    NO_PROXIMAL,
    TOLERANCE,
    Proximal,
    Solution,
    SolverOptions,
    Subproblem,
    project_psd,
)
from phaselab.methods.lifted.subproblem.interior_point import has_no_minimum
from phaselab.numerics.arrays import Array


class FISTA:
    def __init__(self, problem: Subproblem, options: SolverOptions) -> None:
        self.problem = problem
        self.options = options
        self.X = np.zeros((problem.A.n, problem.A.n), problem.A.dtype)

    def move_to(self, X: Array) -> None:
        self.X = X

    def __call__(
        self, W: Array, gap: float = TOLERANCE, proximal: Proximal = NO_PROXIMAL
    ) -> Solution:
        """It keeps no duality gap, so it stops by its own tolerances."""
        problem = self.problem
        if not proximal.weight and has_no_minimum(problem, W):
            return Solution(self.X, 0, Status.UNBOUNDED)
        used = 0
        cap = self.options.left()
        easy = 1e-3 * norm(problem.A.adjoint(problem.b), 2)
        rungs = int(np.log10(max(easy / (problem.lam * (norm(W, 2) or 1)), 1)))
        for rung in range(rungs, -1, -1):
            share = (cap - used) // (rung + 1)
            iterations, status = self._descend(problem.lam * 10.0**rung * W, share, proximal)
            used += iterations
        return Solution(self.X, used, status)

    def _descend(self, C: Array, cap: int, proximal: Proximal) -> tuple[int, Status]:
        """Minimise 1/2 ||A(X) - b||^2 + <C, X>, to the tolerance of ADMM's dual test."""
        A = self.problem.A
        b = self.problem.b
        lipschitz = self.problem.A.norm**2 + proximal.weight
        floor = A.n * self.options.eps_abs * self.problem.gradient_unit
        ahead = self.X
        t = 1.0
        for iteration in range(1, cap + 1):
            gradient = A.adjoint(A(ahead) - b) + C + proximal.weight * (ahead - proximal.centre)
            if not np.isfinite(gradient).all():
                return iteration, Status.BREAKDOWN
            X = project_psd(ahead - gradient / lipschitz)
            step = X - ahead
            moved = X - self.X
            self.X = X
            self.problem.report(X, 1)
            if lipschitz * norm(step) <= floor + self.options.eps_rel * norm(gradient):
                return iteration, Status.CONVERGED
            if np.vdot(step, moved).real < 0:
                t = 1.0
            previous = t
            t = (1 + np.sqrt(1 + 4 * t**2)) / 2
            ahead = X + (previous - 1) / t * moved
        return cap, Status.ITERATION_CAP
