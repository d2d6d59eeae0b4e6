"""The difference-of-convex loop behind the lifted methods (Yin and Xin, Section 4.1).

It minimises loss(A(X) - b) + lam penalty(X) over X >= 0, for a concave penalty. Each step
replaces the penalty by <W, X>, with W its gradient at the last X, and W = I at first.

Only the last X is returned, and the others merely give the next W. So their subproblems are solved
loosely, and a subproblem is finished once its X would end the loop.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from phaselab.errors import SettingError
from phaselab.methods.base import Estimate, Status, Step
from phaselab.methods.lifted.penalties import Penalty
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
ZERO = 1e-8  # Of the size of an entry of X: a smaller X is zero to the tolerance of a solver.
NEARLY_ZERO = 1e-2  # Of that size too. Only a finished X shows whether it is zero.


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
    return Subproblem(
        problem.sensing, A, problem.b, lam, nonnegative, loss, report, unit_of_lam, rank=rank
    )


def _stalling_lam(problem: Problem, loss: Loss) -> float:
    A = problem.lifted
    if loss == "l1" and A.is_positive:
        return A.size / A.n
    return float(norm(A.adjoint(np.sign(problem.b) if loss == "l1" else problem.b), 2))


def one_step(options: SolverOptions) -> DCAOptions:
    """For a linear penalty, whose first subproblem is the whole problem."""
    return DCAOptions.model_construct(**dict(options), tol=np.inf, max_steps=1, inner_tol=TOLERANCE)


def minimise(
    problem: Subproblem, penalty: Penalty, options: DCAOptions, first: float = 1.0
) -> Estimate:
    """Run the DCA from X = 0 and W = `first` I."""
    loop = DCA(problem, penalty, options, first)
    return loop.estimate(loop.run(options.tol, options.max_steps))


class Terms(NamedTuple):
    """The two terms of the objective after one step."""

    loss: float
    penalty: float
    iterations: int = 0

    def objective(self, lam: float) -> float:
        return self.loss + lam * self.penalty


class DCA:
    """The loop, which may be run on under a larger lam."""

    def __init__(
        self, problem: Subproblem, penalty: Penalty, options: DCAOptions, first: float = 1.0
    ) -> None:
        self.problem = problem
        self.penalty = penalty
        self.options = options
        self.first = first * np.eye(problem.A.n, dtype=problem.A.dtype)
        self.X = 0 * self.first
        self.steps: list[Terms] = []

    def raise_lam(self, factor: float) -> None:
        self.problem = replace(self.problem, lam=factor * self.problem.lam)

    def estimate(self, status: Status) -> Estimate:
        """Its history is of one objective, that of the last lam."""
        lam = self.problem.lam
        history = tuple(Step(terms.objective(lam), terms.iterations) for terms in self.steps)
        x = leading_factor(self.X, self.problem.rank)
        return Estimate(x, status, history, self.X, lam * self.problem.unit_of_lam)

    def run(self, tol: float, max_steps: int) -> Status:
        """Take steps until one is shorter than `tol`."""
        problem = self.problem
        W = self.penalty.gradient(self.X) if self.steps else self.first
        if is_definite(problem.lam * W - problem.pull):  # Then X = 0 is optimal, for ever.
            self.X = 0 * self.X
            self.steps.append(Terms(problem.misfit(self.X), self.penalty.value(self.X)))
            return Status.STALLED_AT_ZERO
        watched = replace(problem, report=partial(problem.report, objective=self._objective))
        solver = SOLVERS[self.options.solver](watched, self.options)
        gap = self.options.inner_tol
        if self._biases and tol > gap:  # It stops short of a stationary point, so each step shows.
            gap = min(gap, GAP_THAT_SHOWS)
        step = np.inf
        for count in range(1, max_steps + 1):
            solution = solver(W, min(gap, GAP_PER_SQUARED_STEP * step**2))
            terms = self._terms(solution)
            is_last = count == max_steps or self._needs_every_digit(solution.X, tol)
            if solution.finish and (is_last or self._rises(terms)):
                solution = solution.finish()
                terms = self._terms(solution)
            step = self._step_to(solution.X)
            self.X = solution.X
            self.steps.append(terms._replace(iterations=watch.lap()))
            is_zero = norm(self.X) <= ZERO * problem.unit
            if is_zero and solution.status is Status.CONVERGED:
                return Status.STALLED_AT_ZERO
            if is_zero or step < tol or solution.status is Status.BREAKDOWN:
                return solution.status
            if not watch.left():
                break
            W = self.penalty.gradient(self.X)
        return Status.ITERATION_CAP

    @property
    def _biases(self) -> bool:
        return bool(self.problem.lam > UNBIASED * norm(self.problem.pull))

    def _objective(self, X: Array) -> float:
        return self.problem.misfit(X) + self.problem.lam * self.penalty.value(X)

    def _terms(self, solution: Solution) -> Terms:
        """A loose X has yet to meet A(X) + lam y = b, and beside a tiny lam what is left would hide
        its penalty. So it is given the loss that it is heading for, which its y tells.
        """
        problem = self.problem
        loss = problem.misfit(solution.X)
        if solution.finish and problem.loss == "l2" and not self._biases:
            loss = float(norm(problem.lam * solution.y) ** 2 / 2)
        return Terms(loss, self.penalty.value(solution.X))

    def _rises(self, terms: Terms) -> bool:
        """An exact step never does: Lemma 4.2."""
        lam = self.problem.lam
        return bool(self.steps) and terms.objective(lam) > self.steps[-1].objective(lam)

    def _step_to(self, following: Array) -> float:
        """The paper's measure of a step, with its floor of 1 in the units of the data."""
        return float(norm(following - self.X)) / max(float(norm(following)), self.problem.unit)

    def _needs_every_digit(self, loose: Array, tol: float) -> bool:
        """If it may be returned; or if it may give the last W, and lam lets that show in X."""
        if self._step_to(loose) < tol or norm(loose) < NEARLY_ZERO * self.problem.unit:
            return True
        return self._biases and dominant_factor(loose, self.problem.rank) is not None
