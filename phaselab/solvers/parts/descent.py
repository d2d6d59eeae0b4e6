"""Descent by L-BFGS on a loss of the fields z = A x, in units that give b the mean 1."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy  # Its submodules load when they are first used.
from pydantic import Field

from phaselab.model.arrays import Array
from phaselab.model.problem import Problem
from phaselab.solvers import watch
from phaselab.solvers.base import Estimate, MethodOptions, Step, stopped
from phaselab.solvers.parts.starts import first_guess, stretch

# Given the fields and the problem, a term for each measurement and its gradient in that field.
Loss = Callable[[Array, Problem], tuple[Array, Array]]
Weights = Callable[[Array, Problem], Array]
PERIOD = 20  # Iterations between changes of the weights, as in PhasePack.


class Options(MethodOptions):
    max_iterations: int = Field(5000, ge=1, description="cap on L-BFGS iterations")


def lbfgs(
    objective: Callable[[Array], tuple[float, Array]],
    start: Array,
    cap: int,
    problem: Problem,
    signal: Callable[[Array], Array],
    **limits: Any,
) -> tuple[Array, Step, bool]:
    """Minimise over an array of any shape and type: the end, its record, and whether it settled.

    `signal` makes the x of `problem` from such an array, for a watcher.
    """

    def report(flat: Array) -> None:
        watch.offer(problem, lambda: signal(unpack(flat)))

    def unpack(flat: Array) -> Array:
        return flat.view(start.dtype).reshape(start.shape)

    def packed(flat: Array) -> tuple[float, Array]:
        value, gradient = objective(unpack(flat))
        return value, np.ravel(gradient).view(float)

    options = {"ftol": 0, "gtol": 1e-13, "maxiter": cap, "maxfun": 20 * cap + 20} | limits
    found = scipy.optimize.minimize(
        packed,
        start.ravel().view(float),
        jac=True,
        method="L-BFGS-B",
        options=options,
        callback=report if watch.is_watched() else None,
    )
    return unpack(found.x), Step(float(found.fun), int(found.nit)), found.status != 1


def in_units(problem: Problem) -> tuple[Problem, float]:
    """The problem with rows of equal norm and b of mean 1, and the factor that its x lacks."""
    even = problem.even
    power = float(np.mean(np.abs(even.b[even.used]))) or 1.0
    return replace(even, emphasis=even.emphasis / power), np.sqrt(power)


def descend(
    problem: Problem,
    loss: Loss,
    reweigh: Weights | None,
    options: Options,
    rng: np.random.Generator,
) -> Estimate:
    """Descend until rounding stops it, over v, where A x = U (s v)."""
    x, (problem, unit) = first_guess(problem, rng), in_units(problem)
    svd, s = problem.svd, stretch(problem)
    v, iterations, settled = svd.coordinates(x) / (unit * s), 0, False

    def signal(v: Array) -> Array:
        return unit * svd.signal(s * v)

    def objective(v: Array, weights: Array) -> tuple[float, Array]:
        z = svd.U.forward(s * v)
        terms, gradient = loss(z, problem)
        if problem.bounded is not None:
            weights = weights * (~problem.bounded | (np.abs(z) < problem.amplitudes))
        return float(weights @ terms), s * svd.pull(weights * gradient)

    while not settled and (left := options.max_iterations - iterations) > 0:
        weights = (
            np.ones(problem.A.m) if reweigh is None else reweigh(svd.U.forward(s * v), problem)
        )
        cap = left if reweigh is None else min(left, PERIOD)
        before, weighted = v, partial(objective, weights=weights)
        v, step, settled = lbfgs(weighted, v, cap, problem, signal)
        iterations += max(step.iterations, 1)
        if reweigh is not None:
            settled = bool(np.linalg.norm(v - before) <= 1e-9 * np.linalg.norm(v))
    return Estimate(signal(v), stopped(settled), (Step(step.objective, iterations),))
