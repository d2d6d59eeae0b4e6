"""The difference-of-convex loop behind the lifted methods (Yin and Xin, Section 4.1).

It minimises loss(A(X) - b) + lam penalty(X) over X >= 0, for a concave penalty. Each step
replaces the penalty by <W, X>, with W its gradient at the last X, and W = I at first.

With `momentum` the gradient is taken further along the last step, and with `factor_step` a local
fit takes the place of X wherever its objective is lower.

Only the last X is returned, and the others merely give the next W. So their subproblems are solved
loosely, and a subproblem is finished once its X would end the loop.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from phaselab.methods.base import Estimate, Status, Step
from phaselab.methods.lifted.factor_step import FactorStep
from phaselab.methods.lifted.options import DCAOptions
from phaselab.methods.lifted.penalties import Penalty
from phaselab.methods.lifted.subproblem.admm import ADMM
from phaselab.methods.lifted.subproblem.base import (
    Loss,
    Solution,
    Subproblem,
    leading_factor,
    project_psd,
)
from phaselab.methods.lifted.subproblem.fista import FISTA
from phaselab.methods.lifted.subproblem.interior_point import InteriorPoint
from phaselab.methods.lifted.subproblem.on_the_factor import dominant_factor, is_optimal
from phaselab.model import watch
from phaselab.model.dense import balanced
from phaselab.model.problem import Problem
from phaselab.model.watch import Numbers
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.numerics.definite import is_definite
from phaselab.operators import products

SOLVERS: dict[str, type[InteriorPoint | ADMM | FISTA]] = {
    "interior_point": InteriorPoint,
    "admm": ADMM,
    "fista": FISTA,
}

NEGLIGIBLE = 2e-9  # As a fraction of ||A*(b)||, about what the paper's lam = 1e-4 is to its data.
# A loose X is off by up to the root of its gap, which must not hide the DCA's step. So the gap is
GAP_PER_SQUARED_STEP = 3  # at most this times the square of the last step.
UNBIASED = 1e-7  # A lam below this share of ||A*(b)|| moves X by less than any noise does.
GAP_THAT_SHOWS = 1e-5  # A larger gap moves such an X by a decibel in one of some hundred trials.
SAFE_LAM = 1e-3  # Of the lam that stalls. The first subproblem of the factor step takes no more.
FIRST_GAP = 100  # Times inner_tol, for that subproblem. Its eigenvectors settle long before it.
LOOSEST = 0.3  # A gap that the path reaches in a step or two.
FIXED = 1e-7  # How nearly an exact fit must meet the conditions of a fixed point.
NO_MINIMUM = "a subproblem has no minimum: its W is negative along an X that A does not see"
ZERO = 1e-8  # Of the size of an entry of X: a smaller X is zero to the tolerance of a solver.
NEARLY_ZERO = 1e-2  # Of that size too. Only a finished X shows whether it is zero.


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

    def report(X: Array, passes: int, numbers: Callable[[Array], Numbers] = lambda X: {}) -> None:
        watch.offer(problem, partial(leading_factor, X, rank), passes, numbers=partial(numbers, X))

    products.give_up()  # The lifted methods work on X.

    nonnegative = problem.signal == "nonnegative"
    A = problem.lifted
    x0 = problem.prior.x0
    X0 = None if x0 is None else factors.outer(problem.modes(problem.oriented(x0)))
    return Subproblem(
        problem.sensing, A, problem.b, lam, nonnegative, loss, report, unit_of_lam, rank=rank, X0=X0
    )


def _stalling_lam(problem: Problem, loss: Loss) -> float:
    A = problem.lifted
    if loss == "l1" and A.is_positive:
        return A.size / A.n
    return float(norm(A.adjoint(np.sign(problem.b) if loss == "l1" else problem.b), 2))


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


class Taken(NamedTuple):
    """Where a step leads."""

    X: Array
    terms: Terms
    length: float
    status: Status
    is_fitted: bool = False


class DCA:
    """The loop, which may be run on under a larger lam."""

    def __init__(
        self, problem: Subproblem, penalty: Penalty, options: DCAOptions, first: float = 1.0
    ) -> None:
        self.problem = problem
        self.penalty = penalty
        self.options = options
        self.first = first * np.eye(problem.A.n, dtype=problem.A.dtype)
        self.X = 0 * self.first if problem.X0 is None else problem.X0
        self.last_X = self.X
        self.steps: list[Terms] = []
        self.unbiased = UNBIASED * float(norm(problem.pull))
        self.factor_step = FactorStep(problem) if options.factor_step else None

    def raise_lam(self, factor: float) -> None:
        self.problem = replace(self.problem, lam=factor * self.problem.lam)

    def estimate(self, status: Status) -> Estimate:
        """Its history is of one objective, that of the last lam."""
        lam = self.problem.lam
        history = tuple(Step(terms.objective(lam), terms.iterations) for terms in self.steps)
        x = leading_factor(self.X, self.problem.rank)
        notes = (NO_MINIMUM,) if status is Status.UNBOUNDED else ()
        return Estimate(x, status, history, self.X, lam * self.problem.unit_of_lam, notes=notes)

    def run(self, tol: float, max_steps: int) -> Status:
        """Take steps until one is shorter than `tol`."""
        problem = self.problem
        W = self.penalty.gradient(self.X) if self.X.any() else self._first_W()
        if is_definite(problem.lam * W - problem.pull):  # Then X = 0 is optimal, for ever.
            self.X = 0 * self.X
            self.steps.append(self._terms(Solution(self.X, 0, Status.CONVERGED)))
            return Status.STALLED_AT_ZERO
        watched = replace(problem, report=partial(problem.report, numbers=self._numbers))
        solver = SOLVERS[self.options.solver](watched, self.options)
        step = np.inf
        lead = 0.0  # How far beyond X the gradient was taken.
        for count in range(1, max_steps + 1):
            gap = self._gap(tol, step)
            taken = self._step(solver(W, gap), tol, count == max_steps)
            if lead and self._rises(taken.terms):
                W = self.penalty.gradient(self.X)
                taken = self._step(solver(W, gap), tol, count == max_steps)
            if taken.status is Status.UNBOUNDED:
                self.steps.append(self._terms(Solution(self.X, 0, taken.status), watch.lap()))
                return taken.status
            step = taken.length
            self._keep(taken)
            is_zero = norm(self.X) <= ZERO * problem.unit
            if is_zero and taken.status is Status.CONVERGED:
                return Status.STALLED_AT_ZERO
            if is_zero or max(step, lead) < tol or taken.status is Status.BREAKDOWN:
                return taken.status
            W = self.penalty.gradient(self.X)
            if taken.is_fitted:
                if is_optimal(problem, W, self.X, np.zeros(problem.A.m), FIXED):
                    return Status.CONVERGED
                solver.move_to(self.X)
            if not watch.left():
                break
            lead = (self.options.momentum or 0) * step if self.last_X.any() and step >= tol else 0.0
            if lead:
                ahead = self.X + lead / step * (self.X - self.last_X)
                W = self.penalty.gradient(project_psd(ahead))
        return Status.ITERATION_CAP

    def _first_W(self) -> Array:
        if not self.factor_step:
            return self.first
        stalling = float(norm(self.problem.pull)) / len(self.first) ** 0.5  # At least this.
        return min(1, SAFE_LAM * stalling / self.problem.lam) * self.first

    def _gap(self, tol: float, last_step: float) -> float:
        gap = self.options.inner_tol
        if self.factor_step and not self.steps:
            return min(FIRST_GAP * gap, LOOSEST)
        if self._biases and tol > gap:  # It stops short of a stationary point, so each step shows.
            gap = min(gap, GAP_THAT_SHOWS)
        return min(gap, GAP_PER_SQUARED_STEP * last_step**2)

    def _step(self, solution: Solution, tol: float, is_last: bool) -> Taken:
        """The subproblem's X, finished if need be, or the factor that is fitted to it."""
        own = self._taken(solution)
        fitted = None
        if self.factor_step and solution.status is not Status.UNBOUNDED and own.X.any():
            X = self.factor_step(own.X, own.terms.objective(self.problem.lam))
            fitted = self._taken(Solution(X, 0, Status.CONVERGED))._replace(is_fitted=True)
            is_a_step = min(own.length, fitted.length) >= tol and not self._rises(fitted.terms)
            if is_a_step and self._is_lower(fitted, own):
                return fitted
        may_end = is_last or self._rises(own.terms)
        if solution.finish and (may_end or self._needs_every_digit(own, tol)):
            own = self._taken(solution.finish())
        if fitted and self._is_lower(fitted, own):  # It is a fixed point only if both stay near.
            return fitted._replace(length=max(own.length, fitted.length), status=own.status)
        return own

    def _taken(self, solution: Solution) -> Taken:
        """Its length is the paper's measure, with its floor of 1 in the units of the data."""
        X = solution.X
        length = float(norm(X - self.X)) / max(float(norm(X)), self.problem.unit)
        return Taken(X, self._terms(solution), length, solution.status)

    def _is_lower(self, one: Taken, other: Taken) -> bool:
        return one.terms.objective(self.problem.lam) < other.terms.objective(self.problem.lam)

    def _keep(self, taken: Taken) -> None:
        self.last_X = self.X
        self.X = taken.X
        objective = taken.terms.objective(self.problem.lam)
        numbers = {"objective": objective, "steps": len(self.steps) + 1}
        if taken.is_fitted and watch.left():
            self.problem.report(self.X, 1)
        self.problem.report(self.X, 0, lambda X: numbers)
        self.steps.append(taken.terms._replace(iterations=watch.lap()))

    @property
    def _biases(self) -> bool:
        return self.problem.lam > self.unbiased

    def _numbers(self, X: Array) -> Numbers:
        return {"objective": self.problem.misfit(X) + self.problem.lam * self.penalty.value(X)}

    def _terms(self, solution: Solution, iterations: int = 0) -> Terms:
        """A loose X has yet to meet A(X) + lam y = b, and beside a tiny lam what is left would hide
        its penalty. So it is given the loss that it is heading for, which its y tells.
        """
        problem = self.problem
        loss = problem.misfit(solution.X)
        if solution.finish and problem.loss == "l2" and not self._biases:
            loss = float(norm(problem.lam * solution.y) ** 2 / 2)
        return Terms(loss, self.penalty.value(solution.X), iterations)

    def _rises(self, terms: Terms) -> bool:
        """An exact step never does: Lemma 4.2."""
        lam = self.problem.lam
        return bool(self.steps) and terms.objective(lam) > self.steps[-1].objective(lam)

    def _needs_every_digit(self, loose: Taken, tol: float) -> bool:
        """If it may be returned; or if it may give the last W, and lam lets that show in X."""
        if loose.length < tol or norm(loose.X) < NEARLY_ZERO * self.problem.unit:
            return True
        return self._biases and dominant_factor(loose.X, self.problem.rank) is not None
