"""The difference-of-convex loop behind the three lifted methods (Yin and Xin, Section 4.1).

It minimises 1/2 ||A(X) - b||^2 + lam penalty(X) over X >= 0, for a concave penalty. Each step
replaces the penalty by <W, X>, with W its gradient at the last X, and W = I at first.
"""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from phaselab.model.arrays import Array
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate, Status, Step
from phaselab.solvers.lifted.subproblem.admm import ADMM
from phaselab.solvers.lifted.subproblem.base import (
    Solution,
    SolverOptions,
    Subproblem,
    is_definite,
    leading_factor,
)
from phaselab.solvers.lifted.subproblem.fista import FISTA
from phaselab.solvers.lifted.subproblem.interior_point import InteriorPoint

SOLVERS: dict[str, Callable[[Subproblem, SolverOptions], Callable[[Array], Solution]]] = {
    "interior_point": InteriorPoint,
    "admm": ADMM,
    "fista": FISTA,
}
NEGLIGIBLE = 2e-9  # As a fraction of ||A*(b)||, about what the paper's lam = 1e-4 is to its data.


class LiftedOptions(SolverOptions):
    lam: float | None = Field(
        None, gt=0, description="the penalty's weight; default: from the data"
    )


class DCAOptions(LiftedOptions):
    tol: float = Field(1e-2, ge=0, description="stop when X changes by less than this")
    max_steps: int = Field(10, ge=1, description="cap on DCA steps")


def subproblem(problem: Problem, lam: float | None, fraction: float) -> Subproblem:
    """The data as given with the caller's lam; or, without one, rows of equal norm and
    lam = fraction ||A*(b)||, which no change of units affects.
    """
    if lam is None:
        problem = problem.balanced
        lam = fraction * float(norm(problem.lifted.adjoint(problem.b), 2))
    return Subproblem(problem.lifted, problem.b, lam, problem.signal == "nonnegative")


def minimise(
    problem: Subproblem,
    options: SolverOptions,
    penalty: Callable[[Array], float],
    gradient: Callable[[Array], Array],
    tol: float,
    max_steps: int,
) -> Estimate:
    """Run the DCA from X = 0."""
    A, lam = problem.A, problem.lam
    W = np.eye(A.n, dtype=A.rows.dtype)
    X, history = 0 * W, list[Step]()

    def finish(status: Status) -> Estimate:
        return Estimate(leading_factor(X), status, tuple(history), X, lam)

    if is_definite(lam * W - A.adjoint(problem.b)):  # Then X = 0 is optimal, for ever.
        history.append(Step(problem.misfit(X) + lam * penalty(X), 0))
        return finish(Status.STALLED_AT_ZERO)
    solver = SOLVERS[options.solver](problem, options)
    for _ in range(max_steps):
        previous, (X, iterations, status) = X, solver(W)
        history.append(Step(problem.misfit(X) + lam * penalty(X), iterations))
        if status is Status.BREAKDOWN:
            return finish(status)
        if norm(X) <= 1e-8 * problem.unit:
            return finish(Status.STALLED_AT_ZERO if status is Status.CONVERGED else status)
        # The paper's rule, with its floor of 1 in the units of the data.
        if norm(X - previous) < tol * max(float(norm(X)), problem.unit):
            return finish(status)
        W = gradient(X)
    return finish(Status.ITERATION_CAP)
