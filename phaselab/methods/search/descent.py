"""Descent on a loss of the fields A x: by L-BFGS, or by the gradient steps of a paper."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy  # Its submodules load when they are first used.
from numpy.linalg import norm
from pydantic import Field, model_validator

from phaselab.errors import SettingError
from phaselab.methods.base import Estimate, MethodOptions, Step, stopped
from phaselab.methods.search.starts import first_guess, stretch
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, Signal

# Given the fields and the problem, a term for each measurement and its gradient in that field.
Loss = Callable[[Array, Problem], tuple[Array, Array]]
Weights = Callable[[Array, Problem], Array]
PERIOD = 20  # Iterations between changes of the weights, as in PhasePack.
STILL = 1e-14  # A relative change of x that is rounding.


class FlowOptions(MethodOptions):
    max_iterations: int = Field(5000, ge=1, description="cap on iterations")
    optimizer: Literal["lbfgs", "gradient"] = Field(
        "lbfgs", description="lbfgs, or gradient: the steps of the method's paper"
    )
    step: float | None = Field(None, gt=0, description="of gradient; default: that of the paper")

    @model_validator(mode="before")
    @classmethod
    def _a_step_asks_for_gradients(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values if values.get("step") is None else {"optimizer": "gradient"} | values

    def check(self, signal: Signal) -> None:
        if self.step is not None and self.optimizer != "gradient":
            raise SettingError("step", "lbfgs finds its own steps; use optimizer gradient")


class Flow(NamedTuple):
    loss: Loss
    reweigh: Weights | None
    # The step of iteration t = 1, 2, ..., along the mean gradient over rows whose entries have
    # the variance 1. None is a backtracking search.
    rate: Callable[[int], float] | None
    start: str = "optimal"  # Unless the user names another.
    # Without a rate: the loss's curvature in each field. The step is then the best for that.
    curvature: Weights | None = None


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

    def report(intermediate_result: Any) -> None:  # SciPy asks for this name.
        point = intermediate_result
        watch.offer(problem, lambda: signal(unpack(point.x)), objective=lambda: point.fun)

    def unpack(flat: Array) -> Array:
        return flat.view(start.dtype).reshape(start.shape)

    def packed(flat: Array) -> tuple[float, Array]:
        value, gradient = objective(unpack(flat))
        return value, np.ravel(gradient).view(float)

    cap = watch.left(cap)
    if not cap:
        return start, Step.ended(objective(start)[0]), False
    options = {"ftol": 0, "gtol": 1e-13, "maxiter": cap, "maxfun": 20 * cap + 20} | limits
    settings = {"jac": True, "method": "L-BFGS-B", "options": options, "callback": report}
    found = scipy.optimize.minimize(packed, start.ravel().view(float), **settings)
    return unpack(found.x), Step.ended(found.fun), found.status != 1


def in_units(problem: Problem) -> tuple[Problem, float]:
    """The problem with rows of equal norm and b of mean 1, and the factor that its x lacks."""
    even = problem.equilibrated
    power = float(np.mean(np.abs(even.b[even.used]))) or 1.0
    return replace(even, row_weights=even.row_weights / power), np.sqrt(power)


def descend(
    problem: Problem, flow: Flow, options: FlowOptions, rng: np.random.Generator
) -> Estimate:
    return descend_from(first_guess(problem, rng, flow.start), problem, flow, options)


def descend_from(x: Array, problem: Problem, flow: Flow, options: FlowOptions) -> Estimate:
    optimise = _by_lbfgs if options.optimizer == "lbfgs" else _by_gradient
    return optimise(problem, flow, x, watch.left(options.max_iterations))


def _evaluate(problem: Problem, loss: Loss, z: Array, weights: Array) -> tuple[float, Array]:
    """The weighted loss of these fields, and its gradient in them. A bound that is kept is free."""
    terms, gradient = loss(z, problem)
    if problem.bounded is not None:
        weights = weights * (~problem.bounded | (np.abs(z) < problem.amplitudes))
    return float(weights @ terms), weights * gradient


def _by_gradient(problem: Problem, flow: Flow, x: Array, cap: int) -> Estimate:
    """The steps of the flow's paper, on A as it is given."""
    A = problem.A
    power = float(np.mean(np.abs(problem.b[problem.used])))
    problem = replace(problem, row_weights=problem.row_weights / power)
    unit = np.sqrt(power)
    x = x / unit
    gain = np.sum(A.norms[problem.used] ** 2) / A.n

    def objective() -> float:
        return _evaluate(problem, flow.loss, A.forward(x), weights)[0]

    z = None  # A x, if a search for the step has left it.
    for t in range(1, cap + 1):
        z = A.forward(x) if z is None else z
        weights = flow.reweigh(z, problem) if flow.reweigh else np.ones(A.m)
        value, gradient = _evaluate(problem, flow.loss, z, weights)
        step = (A.adjoint(gradient).real if problem.real else A.adjoint(gradient)) / gain
        if flow.rate:
            step = flow.rate(t) * step
        elif flow.curvature:
            dz = A.forward(step)
            bend = flow.curvature(z, problem) @ np.abs(dz) ** 2
            length = np.vdot(gradient, dz).real / (bend or 1)
            step = length * step
            dz = length * dz
        else:  # Halve the step until it gains half of what the slope promises (Armijo).
            dz = A.forward(step)
            while norm(dz) > STILL * norm(z) and (
                _evaluate(problem, flow.loss, z - dz, weights)[0]
                > value - np.vdot(gradient, dz).real / 2
            ):
                step = step / 2
                dz = dz / 2
        x = x - step
        z = None if flow.rate else z - dz
        watch.offer(problem, partial(np.multiply, unit, x), objective=objective)
        ended = not norm(step) > STILL * norm(x)
        if ended:  # Settled, or no longer finite.
            break
    return Estimate(unit * x, stopped(ended), (Step.ended(value),))


def _by_lbfgs(problem: Problem, flow: Flow, x: Array, most: int) -> Estimate:
    """Descend until rounding stops it, over v, where A x = U (s v)."""
    problem, unit = in_units(problem)
    reweigh = flow.reweigh
    svd = problem.svd
    s = stretch(problem)
    v = svd.coordinates(x) / (unit * s)
    iterations = 0
    settled = False

    def signal(v: Array) -> Array:
        return unit * svd.signal(s * v)

    def objective(v: Array, weights: Array) -> tuple[float, Array]:
        value, gradient = _evaluate(problem, flow.loss, svd.U.forward(s * v), weights)
        return value, s * svd.pull(gradient)

    while not settled and iterations < most:
        left = most - iterations
        weights = (
            np.ones(problem.A.m) if reweigh is None else reweigh(svd.U.forward(s * v), problem)
        )
        cap = left if reweigh is None else min(left, PERIOD)
        before = v
        weighted = partial(objective, weights=weights)
        v, step, settled = lbfgs(weighted, v, cap, problem, signal)
        if not step.iterations:  # To find that no step descends is a pass too.
            watch.offer(problem, partial(signal, v), objective=partial(float, step.objective))
        iterations += step.iterations + watch.lap()
        if reweigh is not None:
            settled = bool(norm(v - before) <= 1e-9 * norm(v))
    return Estimate(signal(v), stopped(settled), (Step(step.objective, iterations),))
