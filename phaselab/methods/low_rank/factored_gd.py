"""Gradient descent on the factor U of a low-rank X: U - step grad f(U) / ||U0||^2, from U0.

Its iterations grow as the condition number of X. gradient.py has f and the source.
"""

from collections.abc import Callable

import numpy as np

from phaselab.methods.base import Estimate
from phaselab.methods.low_rank import gradient
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array


def by_the_largest_eigenvalue(start: Array) -> Callable[[Array, Array], Array]:
    largest = np.linalg.norm(start, 2) ** 2
    return lambda slope, V: slope / largest


def solve(problem: Problem, options: gradient.Options, rng: np.random.Generator) -> Estimate:
    return gradient.descend(problem, options, rng, by_the_largest_eigenvalue)
