"""PhaseMax: maximise Re <anchor, x> subject to |A x| <= sqrt(b), a convex problem in x itself.

Goldstein and Studer, "PhaseMax: convex phase retrieval via basis pursuit" (2018); Bahmani and
Romberg, "Phase retrieval meets statistical learning theory" (2017). The anchor is the spectral
start, or x0. The solver is an augmented Lagrangian, with L-BFGS inside.
"""

from functools import partial

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from phaselab.methods.base import Estimate, MethodOptions, Step, stopped
from phaselab.methods.search import descent
from phaselab.methods.search.starts import first_guess
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, dot

PULL = 0.03  # The weight of the anchor beside the penalty.
MAX_ROUNDS = 60
ROUND = 5000  # The most iterations of L-BFGS in one.
SETTLED = 1e-5  # A relative change of x, and of the multipliers, that ends the rounds.


class Options(MethodOptions):
    max_iterations: int = Field(300_000, ge=1, description="cap on the iterations of all rounds")


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    return maximise(problem, first_guess(problem, rng))


def maximise(problem: Problem, anchor: Array, tol: float = SETTLED) -> Estimate:
    problem, unit = descent.in_units(problem)
    svd = problem.svd
    y = np.where(problem.used, problem.amplitudes, np.inf)
    c = svd.coordinates(anchor) / unit
    gain = svd.coordinates(anchor) / svd.s**2  # Re <anchor, x> = Re <gain, c>.
    gain *= PULL * norm(problem.amplitudes) / norm(gain)

    def beyond(z: Array) -> Array:
        """What lies outside the constraints."""
        return z * np.maximum(1 - y / (np.abs(z) + 1e-30), 0)

    def lagrangian(step: Array, c: Array, multipliers: Array) -> tuple[float, Array]:
        """As a function of the step from c, so that the linear term keeps its digits."""
        outside = beyond(svd.U.forward(c + step) + multipliers)
        return (dot(outside, outside) / 2 - dot(gain, step)).item(), svd.pull(outside) - gain

    def signal(step: Array) -> Array:
        return unit * svd.signal(c + step)

    multipliers = np.zeros_like(svd.U.forward(c))
    history: list[Step] = []
    settled = False
    while watch.left() and not settled and len(history) < MAX_ROUNDS:
        inner = partial(lagrangian, c=c, multipliers=multipliers)
        step, record, _ = descent.lbfgs(inner, 0 * c, ROUND, problem, signal, gtol=tol / 1e4)
        c = c + step
        before = multipliers
        multipliers = beyond(svd.U.forward(c) + multipliers)
        settled = bool(max(norm(multipliers - before), norm(step)) <= tol * norm(c))
        history.append(record)
    return Estimate(unit * svd.signal(c), stopped(settled), tuple(history))
