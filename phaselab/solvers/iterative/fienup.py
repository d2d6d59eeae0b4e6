"""Hybrid input-output, with the range of A as the support, ended by error reduction.

Fienup, "Phase retrieval algorithms: a comparison" (1982). It runs from the optimal spectral start.
"""

import numpy as np
from pydantic import Field

from phaselab.model.arrays import Array
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate, stopped
from phaselab.solvers.iterative import gerchberg_saxton
from phaselab.solvers.parts.projections import iterate
from phaselab.solvers.parts.spectral import spectral_start


class Options(gerchberg_saxton.Options):
    beta: float = Field(0.9, gt=0, le=1, description="the feedback")


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    problem = problem.balanced
    svd, beta, limits = problem.svd, options.beta, (options.max_iterations, options.tol)

    def hybrid(z: Array, p: Array) -> Array:
        """p inside the range of A, and z - beta p outside it."""
        return z - beta * p + svd.project((1 + beta) * p - z)

    z, search, _ = iterate(problem, svd.U.forward(spectral_start(problem, rng)), hybrid, *limits)
    z, finish, settled = iterate(problem, z, lambda _, p: svd.project(p), *limits)
    return Estimate(svd.signal(svd.coefficients(z)), stopped(settled), (search, finish))
