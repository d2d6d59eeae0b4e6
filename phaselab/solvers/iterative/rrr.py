"""Relax-reflect-reflect: a relaxed Douglas-Rachford search for a point in the range of A that
has the measured moduli. It does not descend, so no local minimum traps it.

Elser, Lan and Bendory, "Benchmark problems for phase retrieval" (2018).
"""

import numpy as np
from pydantic import Field

from phaselab.model.arrays import with_modulus
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate
from phaselab.solvers.parts.search import Search, SearchOptions, affordable_starts

BETA = 0.9


class Options(SearchOptions):
    beta: float = Field(BETA, gt=0, lt=2, description="the relaxation")
    starts: int | None = Field(None, ge=1, le=1000, description="default: 8, fewer if A is large")
    max_iterations: int = Field(10_000, ge=1, description="cap on each start's iterations")


def search(
    problem: Problem, starts: int, cap: int, beta: float, rng: np.random.Generator
) -> Search:
    state = Search(problem, starts)
    svd, y = state.svd, state.y
    z = with_modulus(state.random_fields(rng), y)
    for iteration in range(cap):
        p = with_modulus(z, y)
        c = svd.coefficients(2 * p - z)
        fitted = svd.U.forward(c)
        z += beta * (fitted - p)
        state.iterations += starts
        if iteration % 5 == 0 and state.visit(c, fitted):
            break
    return state


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    starts = options.starts or affordable_starts(problem, 8)
    return search(problem.balanced, starts, options.max_iterations, options.beta, rng).estimate()
