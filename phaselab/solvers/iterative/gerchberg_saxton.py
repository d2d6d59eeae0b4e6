"""Alternating projections (error reduction): minimise || |A x| - sqrt(b) ||.

Gerchberg and Saxton, "A practical algorithm for the determination of phase from image and
diffraction plane pictures" (1972).
"""

import numpy as np

from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate
from phaselab.solvers.search import alternation
from phaselab.solvers.search.projections import error_reduction


def solve(problem: Problem, options: alternation.Options, rng: np.random.Generator) -> Estimate:
    return alternation.alternate(problem, error_reduction, options, rng)
