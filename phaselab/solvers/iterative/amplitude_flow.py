"""Amplitude flow: minimise 1/2 || |A x| - sqrt(b) ||^2, with the kink at A x = 0 smoothed.

Wang, Giannakis and Eldar, "Solving systems of random quadratic equations via truncated amplitude
flow" (arXiv:1605.08285). Smoothing does the work of their truncation and leaves a loss that
L-BFGS can descend: Gao, Sun, Wang and Xu, "Perturbed amplitude flow for phase retrieval" (2020).
"""

from functools import partial

import numpy as np
from pydantic import Field

from phaselab.model.arrays import Array, abs2
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate
from phaselab.solvers.parts import descent


class Options(descent.Options):
    smoothing: float = Field(1.0, ge=0, description="adds this times b under both square roots")


def loss(problem: Problem, z: Array, smoothing: float) -> tuple[float, Array]:
    y = problem.amplitudes
    modulus = np.sqrt(abs2(z) + smoothing * y**2)
    r = modulus - np.sqrt(1 + smoothing) * y
    return r @ r / 2, r / (modulus + 1e-30) * z


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    return descent.descend(problem, partial(loss, smoothing=options.smoothing), options, rng)
