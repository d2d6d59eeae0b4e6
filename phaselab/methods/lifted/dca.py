"""The difference-of-convex loop behind the lifted methods (Yin and Xin, Section 4.1).

It minimises loss(A(X) - b) + lam penalty(X) over X >= 0, for a concave penalty. Each step
replaces the penalty by <W, X>, with W its gradient at the last X, and W = I at first.

Only the last X is returned, and the others merely give the next W. So their subproblems are solved
loosely, and a subproblem is finished once its X would end the loop.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from phaselab.errors import SettingError
from phaselab.methods.base import Estimate, Status, Step
from phaselab.methods.lifted.subproblem.admm import ADMM
from phaselab.methods.lifted.subproblem.base import (
    TOLERANCE,
    Loss,
    Solution,
    SolverOptions,
    Subproblem,
    leading_factor,
)
from phaselab.methods.lifted.subproblem.fista import FISTA
from phaselab.methods.lifted.subproblem.interior_point import InteriorPoint
from phaselab.methods.lifted.subproblem.on_the_factor import dominant_factor
from phaselab.model import watch
from phaselab.model.dense import balanced
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, Signal
from phaselab.numerics.definite import is_definite
from phaselab.operators import products

SOLVERS: dict[str, Callable[[Subproblem, SolverOptions], Callable[[Array, float], Solution]]] = {
    "interior_point": InteriorPoint,
    "admm": ADMM,
    "fista": FISTA,
}
NEGLIGIBLE = 2e-9  # As a fraction of ||A*(b)||, about what the paper's lam = 1e-4 is to its data.
# A loose X is off by up to the root of its gap, which must not hide the DCA's step. So the gap is
GAP_PER_SQUARED_STEP = 3  # at most this times the square of the last step.
UNBIASED = 1e-7  # A lam below this share of ||A*(b)|| moves X by less than any noise does.
GAP_THAT_SHOWS = 1e-5  # A larger gap moves such an X by a decibel in one of some hundred trials.
NEARLY_ZERO = 1e-2  # Of the size of an entry of X. Only a finished X shows whether it is zero.


class LiftedOptions(SolverOptions):
    lam: float | None = Field(
        None, gt=0, description="the penalty's weight; default: from the data"
    )


class LossOptions(LiftedOptions):
    loss: Loss = Field("l2", description="on the misfit: l2, or l1 against outliers")

    def check(self, signal: Signal) -> None:
        super().check(signal)
        if self.loss == "l1" and self.solver != "interior_point":
            raise SettingError("loss", f"{self.solver} has only l2; use solver interior_point")


class DCAOptions(LiftedOptions):
    tol: float = Field(1e-2, ge=0, description="stop when X changes by less than this")
    max_steps: int = Field(10, ge=1, description="cap on DCA steps")
    inner_tol: float = Field(
        3e-3, ge=TOLERANCE, le=0.1, description="relative gap of the subproblems before the last"
    )

    def idle(self) -> dict[str, str]:
        has_a_gap = self.solver == "interior_point"
        return super().idle() | ({} if has_a_gap else {"inner_tol": "solver interior_point"})


def subproblem(
    problem: Problem, lam: float | None, fraction: float = NEGLIGIBLE, loss: Loss = "l2"
) -> Subproblem:
    """The data as given with the caller's lam; or, without one, rows of equal norm and
    a fraction of the lam at which the DCA stalls at X = 0, which no change of units affects.
    That is ||A*(b)|| for the loss l2, and about ||A||_F^2 / n for l1.
    """
    unit_of_lam = 1.0
    rank = problem.prior.rank
    if lam is None:
        as_given = _stalling_lam(problem, loss)
        problem = balanced(problem)
        stall = _stalling_lam(problem, loss)
        lam = fraction * stall
        unit_of_lam = as_given / (stall or 1)

    def report(X: Array, passes: int, objective: Callable[[Array], float] | None = None) -> None:
        value = partial(objective, X) if objective else None
        watch.offer(problem, partial(leading_factor, X, rank), passes, value)

    products.give_up()  # The lifted methods work on X.

    nonnegative = problem.signal == "nonnegative"
    A = problem.lifted
    return Subproblem(A, problem.b, lam, nonnegative, loss, report, unit_of_lam, rank=rank)


def _stalling_lam(problem: Problem, loss: Loss) -> float:
    A = problem.lifted
    if loss == "l1" and A.is_positive:
        return A.size / A.n
    return float(norm(A.adjoint(np.sign(problem.b) if loss == "l1" else problem.b), 2))


def minimise(
    problem: Subproblem,
    options: SolverOptions,
    penalty: Callable[[Array], float],
    gradient: Callable[[Array], Array],
    tol: float,
    max_steps: int,
    first: float | Array = 1.0,
    inner_tol: float = TOLERANCE,
) -> Estimate:
    """Run the DCA from X = 0 and the `first` W, which may be given as a multiple of I."""
    A = problem.A
    lam = problem.lam
    W = np.dot(first, np.eye(A.n, dtype=A.dtype))
    X = 0 * W
    history: list[Step] = []

    def finish(status: Status) -> Estimate:
        x = leading_factor(X, problem.rank)
        return Estimate(x, status, tuple(history), X, lam * problem.unit_of_lam)

    pull = A.adjoint(np.sign(problem.b) if problem.loss == "l1" else problem.b)
    if is_definite(lam * W - pull):  # Then X = 0 is optimal, for ever.
        history.append(Step(problem.misfit(X) + lam * penalty(X), 0))
        return finish(Status.STALLED_AT_ZERO)
    biases = lam > UNBIASED * norm(pull)
    if biases and tol > inner_tol:  # It stops short of a stationary point, so every step shows.
        inner_tol = min(inner_tol, GAP_THAT_SHOWS)

    def step_to(following: Array) -> float:
        """The paper's measure of a step, with its floor of 1 in the units of the data."""
        return float(norm(following - X)) / max(float(norm(following)), problem.unit)

    def is_zero(X: Array) -> bool:
        return bool(norm(X) <= 1e-8 * problem.unit)

    def objective(X: Array) -> float:
        return problem.misfit(X) + lam * penalty(X)

    def needs_every_digit(loose: Array) -> bool:
        """If it may be returned; or if it may give the last W, and lam lets that show in X."""
        may_be_last = step_to(loose) < tol or norm(loose) < NEARLY_ZERO * problem.unit
        return bool(may_be_last or (biases and dominant_factor(loose, problem.rank) is not None))

    watched = replace(problem, report=partial(problem.report, objective=objective))
    solver = SOLVERS[options.solver](watched, options)
    step = np.inf
    for count in range(1, max_steps + 1):
        solution = solver(W, min(inner_tol, GAP_PER_SQUARED_STEP * step**2))
        value = objective(solution.X)
        # An exact step never rises. But beside a tiny lam, a loose X's misfit hides its penalty.
        rises = biases and count > 1 and value > history[-1].objective
        if solution.finish and (rises or count == max_steps or needs_every_digit(solution.X)):
            solution = solution.finish()
            value = objective(solution.X)
        step = step_to(solution.X)
        X = solution.X
        history.append(Step.ended(value))
        if solution.status is Status.BREAKDOWN:
            return finish(solution.status)
        if is_zero(X) and solution.status is Status.CONVERGED:
            return finish(Status.STALLED_AT_ZERO)
        if is_zero(X) or step < tol:
            return finish(solution.status)
        if not watch.left():
            break
        W = gradient(X)
    return finish(Status.ITERATION_CAP)
