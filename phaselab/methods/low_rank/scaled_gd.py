"""Scaled gradient descent on the factor U of a low-rank X: U - step grad f(U) (U* U)^-1.

Of a product H G*, each side's gradient is divided by the Gram matrix of the other. Its iterations
do not grow with the condition number of X. gradient.py has f and the source.
"""

import numpy as np

from phaselab.methods.base import Estimate
from phaselab.methods.low_rank import gradient
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array

DAMPING = 1e-14  # Of tr X. It keeps U* U invertible where a mode has died out.


def by_the_gram_matrix(slope: Array, other: Array, largest: float) -> Array:
    gram = other @ other.conj().T
    return np.linalg.inv(gram + DAMPING * gram.trace().real * np.eye(len(gram))) @ slope


def solve(problem: Problem, options: gradient.Options, rng: np.random.Generator) -> Estimate:
    return gradient.descend(problem, options, rng, by_the_gram_matrix)
