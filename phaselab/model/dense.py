"""A problem as a plain matrix, for the methods that need its rows."""

from typing import cast

import numpy as np

from phaselab.model.detector import Detector
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.operators.forms import Forms
from phaselab.operators.matrix import Matrix
from phaselab.operators.sensing import row_scaling


def measured_rows(problem: Problem, chosen: Array | None = None) -> Problem:
    """The same x, from the rows at which b is a measurement, or from the `chosen` ones."""
    used = problem.used if chosen is None else chosen
    A = _with_rows(problem).rows(used)
    detector = Detector(counter=problem.detector.counter)
    return Problem(A, problem.b[used], problem.prior, detector, whole=problem.whole)


def balanced(problem: Problem) -> Problem:
    """The same x, from rows of equal norm and with mean |b| = 1, so that no unit matters."""
    A = _with_rows(problem)
    factors = row_scaling(A.norms)
    if factors is None:
        factors = np.ones(A.m)
    factors = factors / np.sqrt(np.mean(np.abs(problem.b) * factors**2) or 1)
    b = problem.b * factors**2
    return Problem(A.scaled(factors), b, problem.prior, whole=problem.whole)


def _with_rows(problem: Problem) -> Matrix | Forms:
    A = problem.sensing
    return Matrix(problem.A.matrix()) if A.has_fields else cast(Forms, A)
