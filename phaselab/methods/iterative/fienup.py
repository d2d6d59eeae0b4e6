"""Hybrid input-output (HIO), ended by error reduction.

Fienup, "Phase retrieval algorithms: a comparison" (1982). The fields that an admissible x can
cause take the place of his support.
"""

from functools import partial

import numpy as np
from pydantic import Field

from phaselab.methods.base import Estimate
from phaselab.methods.search import alternation
from phaselab.methods.search.projections import Sets
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.numerics.blocks import blockwise

BETA = 0.9


class Options(alternation.Options):
    beta: float = Field(BETA, gt=0, lt=2, description="the feedback")


def move(sets: Sets, z: Array, p: Array, beta: float = BETA) -> tuple[Array, Array]:
    """p inside the support, and z - beta p outside it."""

    def feed_back(z: Array, p: Array) -> None:
        z -= beta * p
        p -= z
        p *= 1 / beta  # So that, at a fixed point, its projection is the solution.

    def restore(z: Array, fitted: Array) -> None:
        z += beta * fitted

    blockwise(feed_back, z, p)
    c, fitted = sets.model(p)
    blockwise(restore, z, fitted)
    return c, fitted


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    return alternation.alternate(problem, partial(move, beta=options.beta), options, rng)
