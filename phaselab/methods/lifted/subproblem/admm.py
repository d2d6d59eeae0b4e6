"""The paper's ADMM (Yin and Xin, Algorithm 1), with Z and Y carried from one call to the next.

The paper's Algorithm 2 projects onto real or nonnegative matrices after a complex solve, which
does not minimise the augmented Lagrangian. Here the operator itself is real, and a second block
beside the semidefinite one holds nonnegativity and the l1 norm.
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


class ADMM:
    def __init__(self, problem: Subproblem, options: SolverOptions) -> None:
        self.problem = problem
        self.options = options
        # Y is of order lam and Z of order `unit`, and delta converts one to the other.
        self.delta = options.delta or 3 * problem.lam / problem.unit
        values, self.vectors = np.linalg.eigh(problem.A.gram)  # One factorisation for every delta.
        self.values = np.maximum(values, 0)
        n = problem.A.n
        blocks = 2 if problem.nonnegative or problem.mu else 1
        self.Z = np.zeros((blocks, n, n), problem.A.dtype)
        self.Y = np.zeros_like(self.Z)

    def move_to(self, X: Array) -> None:
        self.Z = np.broadcast_to(X, self.Z.shape).copy()

    def __call__(
        self, W: Array, gap: float = TOLERANCE, proximal: Proximal = NO_PROXIMAL
    ) -> Solution:
        """It keeps no duality gap, so it stops by its own tolerances."""
        problem = self.problem
        if not proximal.weight and has_no_minimum(problem, W):
            return Solution(self.Z[0], 0, Status.UNBOUNDED)
        self.delta = max(self.delta, 0.0 if self.options.delta else proximal.weight)
        options = self.options
        blocks = len(self.Z)
        primal_floor = problem.A.n * options.eps_abs * problem.unit
        dual_floor = problem.A.n * options.eps_abs * problem.gradient_unit
        shift = problem.lam * W / blocks
        cap = options.left()
        for iteration in range(1, cap + 1):
            weight = blocks * self.delta + proximal.weight
            pulls = (self.delta * self.Z - self.Y - shift).sum(axis=0)
            X = self._nearest_fit((pulls + proximal.weight * proximal.centre) / weight, weight)
            Z = X + self.Y / self.delta
            if not np.isfinite(Z).all():
                return Solution(self.Z[0], iteration, Status.BREAKDOWN)
            Z[0] = project_psd(Z[0])
            if problem.mu:
                Z[1] *= np.maximum(1 - problem.mu / self.delta / (np.abs(Z[1]) + 1e-300), 0)
            if problem.nonnegative:
                Z[1] = np.maximum(Z[1], 0)
            self.Y += self.delta * (X - Z)
            primal = norm(X - Z)
            dual = self.delta * norm(Z - self.Z)
            self.Z = Z
            problem.report(Z[0], 1)
            is_feasible = primal <= primal_floor + options.eps_rel * max(norm(X), norm(Z))
            if is_feasible and dual <= dual_floor + options.eps_rel * norm(self.Y):
                return Solution(Z[0], iteration, Status.CONVERGED)
            if options.adaptive and primal > 10 * dual:  # The paper's residual balancing.
                self.delta *= 2
            elif options.adaptive and dual > 10 * primal:
                self.delta /= 2
        return Solution(self.Z[0], cap, Status.ITERATION_CAP)

    def _nearest_fit(self, V: Array, delta: float) -> Array:
        """argmin ||A(X) - b||^2 + delta ||X - V||^2, by Woodbury's formula."""
        A = self.problem.A
        Q = self.vectors
        return V + A.adjoint(Q @ ((self.problem.b - A(V)) @ Q / (self.values + delta)))
