"""A problem as a plain matrix, for the methods that need its rows."""

from typing import NamedTuple, cast

import numpy as np
from numpy.linalg import norm

from phaselab.model.detector import Detector
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.numerics.definite import is_definite
from phaselab.operators import products
from phaselab.operators.forms import Forms
from phaselab.operators.matrix import Matrix
from phaselab.operators.sensing import row_scaling

MAX_LIFTED_ROWS = 2000  # Above this m, the rank of the lifted map takes seconds to find.
DEPENDENT = 1e-13  # A relative eigenvalue of a Gram matrix that is zero, in any precision.
OBEYED = 1e-6  # The share of b by which rounding may miss a relation among its values.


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


class Dependence(NamedTuple):
    independent: int  # Of the measurements.
    copies: int  # The others, unless they have noise of their own, as repeated ones do.

    @classmethod
    def of(cls, problem: Problem) -> "Dependence":
        """Where there are too many to ask, all count as independent."""
        m = int(problem.used.sum())
        if max(m, problem.sensing.n) > MAX_LIFTED_ROWS:
            return cls(m, 0)
        with products.counting():
            even = balanced(measured_rows(problem))
            gram = even.lifted.gram
        if is_definite(gram - DEPENDENT * gram.trace() * np.eye(m)):
            return cls(m, 0)
        values, vectors = np.linalg.eigh(gram)
        relations = vectors[:, values <= DEPENDENT * values[-1]]
        dependent = relations.shape[1]
        are_obeyed = norm(even.b @ relations) <= OBEYED * norm(even.b)
        return cls(m - dependent, dependent if are_obeyed else _twins(gram, even.b))


def _twins(gram: Array, b: Array) -> int:
    """How many values repeat an earlier one, as half of the spectrum of a real signal does."""
    sizes = np.sqrt(np.abs(gram.diagonal())) + 1e-150
    cosines = gram / np.outer(sizes, sizes)
    gaps = np.abs(np.sign(cosines) * b / sizes - (b / sizes)[:, None]) * sizes[:, None]
    are_twins = (np.abs(cosines) > 1 - OBEYED**2) & (gaps <= OBEYED * np.abs(b).mean())
    return int(np.triu(are_twins, 1).any(axis=0).sum())
