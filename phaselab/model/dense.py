"""A problem as a plain matrix, for the methods that need its rows."""

import numpy as np

from phaselab.model.detector import Detector
from phaselab.model.problem import Problem
from phaselab.operators.base import row_scaling
from phaselab.operators.matrix import Matrix
from phaselab.operators.sensing import as_forms


def measured_rows(problem: Problem) -> Problem:
    """The same x, from the rows at which b is a measurement."""
    used = problem.used
    A = Matrix(problem.A.matrix()[used]) if problem.A.has_fields else as_forms(problem.A).rows(used)
    detector = Detector(counter=problem.detector.counter)
    return type(problem)(A, problem.b[used], problem.prior, detector, whole=problem.whole)


def balanced(problem: Problem) -> Problem:
    """The same x, from rows of equal norm and with mean |b| = 1, so that no unit matters."""
    A = Matrix(problem.A.matrix()) if problem.A.has_fields else problem.A
    factors = row_scaling(A.norms)
    if factors is None:
        factors = np.ones(A.m)
    factors = factors / np.sqrt(np.mean(np.abs(problem.b) * factors**2) or 1)
    b = problem.b * factors**2
    return type(problem)(A.scaled(factors), b, problem.prior, whole=problem.whole)
