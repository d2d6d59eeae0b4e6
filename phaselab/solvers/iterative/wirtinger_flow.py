"""Wirtinger flow: minimise 1/2 || |A x|^2 - b ||^2.

Candès, Li and Soltanolkotabi, "Phase retrieval via Wirtinger flow: theory and algorithms"
(arXiv:1407.1065), with a better start and L-BFGS in place of its fixed steps.
"""

import numpy as np

from phaselab.model.arrays import Array, abs2
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate
from phaselab.solvers.parts import descent


def loss(problem: Problem, z: Array) -> tuple[float, Array]:
    r = abs2(z) - problem.b
    return r @ r / 2, 2 * r * z


def solve(problem: Problem, options: descent.Options, rng: np.random.Generator) -> Estimate:
    return descent.descend(problem, loss, options, rng)
