"""The interior-point solver: where to start the path, and when to leave it.

A caller may ask for a loose solution, which is an early point of the path. Near a minimiser of the
rank that is sought, a few Newton steps on its factor take the place of the rest of the path.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from phaselab.methods.base import Status
from phaselab.methods.lifted.subproblem.base import TOLERANCE, Solution, SolverOptions, Subproblem
from phaselab.methods.lifted.subproblem.on_the_factor import (
    NEWTON_STEPS,
    certified,
    dominant_factor,
)
from phaselab.methods.lifted.subproblem.path import MAX_STEPS, End, Path, Point, size_of
from phaselab.methods.lifted.subproblem.single import SinglePath
from phaselab.methods.lifted.subproblem.starts import WarmStart, central_point, spectral_point
from phaselab.model import watch
from phaselab.numerics.arrays import Array

SAME_HESSIAN = 3e-3  # After a smaller relative step of x, the old one gains two digits a step.


class InteriorPoint:
    def __init__(self, problem: Subproblem, options: SolverOptions) -> None:
        self.problem = problem
        self.options = options
        self.path = Path(problem)
        self.warm = WarmStart(self.path)
        self.single = SinglePath.of(self.path)

    def move_to(self, X: Array) -> None:
        self.warm.X = X

    def __call__(self, W: Array, gap: float = TOLERANCE) -> Solution:
        """With a `gap` above TOLERANCE the solution may be loose, and can be finished later."""
        gap = max(gap, TOLERANCE)
        is_loose = gap > TOLERANCE
        if not is_loose:  # Over a whole path, a central y leaves the smaller residual.
            self.warm.y = None
        solution = None
        if self.warm.X is not None:
            solution = self._on_the_factor(W, self.warm.X, is_loose)
            solution = solution or self._follow(self.warm.next(W), W, gap)
        elif is_loose and not self.path.bounded and self.problem.A.is_positive:
            with suppress(np.linalg.LinAlgError):  # A may be nearly rank-deficient.
                solution = self._follow(spectral_point(self.path, W), W, gap)
        return self._or_from_the_centre(solution, W, gap)

    def _finish(self, point: Point, W: Array, done: int, gap: float = TOLERANCE) -> Solution:
        proved = self._on_the_factor(W, point.X, is_loose=True)
        if proved:
            solution = proved._replace(iterations=done + proved.iterations)
        else:
            end = self.path.follow(point, W, max(gap, TOLERANCE), self.options.left(), done)
            solution = self._left(end, W)
        return self._or_from_the_centre(solution, W, TOLERANCE)

    def _or_from_the_centre(self, solution: Solution | None, W: Array, gap: float) -> Solution:
        if solution is None or solution.status is Status.BREAKDOWN:
            solution = self._follow(central_point(self.path, W), W, gap)
        self.warm.X = solution.X
        return solution

    def _follow(self, start: Point, W: Array, gap: float) -> Solution:
        done = 0
        if self.single and gap > TOLERANCE:
            start, done = self.single.advanced(start, W, gap, self.options.left())
        return self._left(self.path.follow(start, W, gap, self.options.left(), done), W)

    def _left(self, end: End, W: Array) -> Solution:
        finish = None
        if end.is_loose:
            self.warm.y = end.point.y
            finish = partial(self._finish, end.point, W, end.iterations)
        return Solution(end.point.X, end.iterations, end.status, finish, end.point.y[: self.path.m])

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


def has_no_minimum(problem: Subproblem, W: Array) -> bool:
    """For a solver that cannot tell by itself. Only a W with a negative eigenvalue can lack one."""
    if np.linalg.eigvalsh(W)[0] >= -TOLERANCE * size_of(W):
        return False
    path = Path(replace(problem, report=lambda X, passes: None))
    return path.follow(central_point(path, W), W, TOLERANCE, MAX_STEPS).status is Status.UNBOUNDED
