"""Gradient descent on the factor U of a low-rank X: U - step grad f(U) / ||U0||^2, from U0.

Its iterations grow as the condition number of X. gradient.py has f and the source.
"""

import numpy as np

from phaselab.methods.base import Estimate
from phaselab.methods.low_rank import gradient
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array


def by_the_largest_eigenvalue(slope: Array, other: Array, largest: float) -> Array:
    return slope / largest


def solve(problem: Problem, options: gradient.Options, rng: np.random.Generator) -> Estimate:
    return gradient.descend(problem, options, rng, by_the_largest_eigenvalue)
