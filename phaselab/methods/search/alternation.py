"""One run of a projection method, from the usual start to full precision."""

import math
from functools import partial

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from phaselab.methods.base import Estimate, MethodOptions, Step, stopped
from phaselab.methods.search.ensemble import SURE, Search
from phaselab.methods.search.projections import Move, Sets, error_reduction
from phaselab.methods.search.starts import first_guess
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array

# The share of the iterations that are left which a stage takes, if error reduction follows it.
BEFORE_THE_LAST = 0.8


class Options(MethodOptions):
    max_iterations: int = Field(12_500, ge=1, description="cap on the iterations of all stages")
    tol: float = Field(1e-13, ge=0, description="stop when A x changes by less than this")


def alternate(problem: Problem, move: Move, options: Options, rng: np.random.Generator) -> Estimate:
    """Search by `move`. Go on with it in double precision if it has found a solution, and end
    with error reduction, which settles where `move` would circle.
    """
    x = first_guess(problem, rng)
    problem = problem.equilibrated
    search = Search(problem, 1, goal=SURE)
    search.run(move, search.sets.fields(x[None]), _share_of_the_rest())
    estimate = search.estimate()
    sets = Sets(problem, single=False)
    if problem.prior.shrinkwrap:
        sets.support = estimate.x != 0
    z = sets.fields(estimate.x)
    history = list(estimate.history)
    stages: list[Move] = [error_reduction]
    if search.found and move is not error_reduction:
        stages.insert(0, move)
    x = estimate.x
    settled = False
    for stage in stages:
        cap = watch.left() if stage is error_reduction else _share_of_the_rest()
        if cap:
            x, step, settled = _settle(sets, stage, z, cap, options.tol)
            history.append(step)
    return Estimate(x, stopped(settled), tuple(history))


def _share_of_the_rest() -> int:
    return math.ceil(BEFORE_THE_LAST * watch.left())


def _settle(sets: Sets, move: Move, z: Array, cap: int, tol: float) -> tuple[Array, Step, bool]:
    """Step until z settles: the signal, a record of the stage, and whether it did."""
    still = tol * norm(sets.y)
    for _ in range(cap):
        previous = z.copy()
        c, fitted = move(sets, z, sets.data(z))
        settled = bool(norm(z - previous) <= still)
        watch.offer(sets.problem, partial(sets.signal, c))
        if settled:
            break
    return sets.signal(c), Step.ended(norm(sets.data(fitted) - fitted) ** 2 / 2), settled
