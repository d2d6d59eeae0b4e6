"""Relax-reflect-reflect: a relaxed Douglas-Rachford search for a point in the range of A that
has the measured moduli. It does not descend, so no local minimum traps it.

Elser, Lan and Bendory, "Benchmark problems for phase retrieval" (2018).
"""

from functools import partial

import numpy as np
from pydantic import Field

from phaselab.methods.base import Estimate
from phaselab.methods.search.ensemble import Search, SearchOptions, affordable_starts
from phaselab.methods.search.projections import Sets, reflected
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array

BETA = 0.9


class Options(SearchOptions):
    beta: float = Field(BETA, gt=0, lt=2, description="the relaxation")
    starts: int | None = Field(None, ge=1, le=1000, description="default: 8, fewer if A is large")
    max_iterations: int = Field(10_200, ge=1, description="cap on passes, each of all the starts")


def move(sets: Sets, z: Array, p: Array, beta: float = BETA) -> tuple[Array, Array]:
    """z + beta (fitted - p)."""
    c, fitted = sets.model(reflected(z, p))
    p -= fitted
    p *= beta
    z -= p
    return c, fitted


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    search = Search(problem.equilibrated, options.starts or affordable_starts(problem, 8))
    step = partial(move, beta=options.beta)
    return search.run(step, search.random_starts(rng), watch.left()).estimate()
