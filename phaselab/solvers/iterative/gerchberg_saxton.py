"""Alternating projections (error reduction): minimise || |A x| - sqrt(b) ||.

Gerchberg and Saxton, "A practical algorithm for the determination of phase from image and
diffraction plane pictures" (1972). It runs from the optimal spectral start.
"""

import numpy as np
from pydantic import Field

from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate, MethodOptions, stopped
from phaselab.solvers.parts.projections import iterate
from phaselab.solvers.parts.spectral import spectral_start


class Options(MethodOptions):
    max_iterations: int = Field(10_000, ge=1, description="cap on iterations")
    tol: float = Field(1e-13, ge=0, description="stop when A x changes by less than this")


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    problem = problem.balanced
    svd = problem.svd
    start = svd.U.forward(spectral_start(problem, rng))
    z, step, settled = iterate(
        problem, start, lambda _, p: svd.project(p), options.max_iterations, options.tol
    )
    return Estimate(svd.signal(svd.coefficients(z)), stopped(settled), (step,))
