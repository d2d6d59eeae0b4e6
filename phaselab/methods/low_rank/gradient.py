"""Gradient descent on the factor, for f(U) = ||A(U U*) - b||^2 / 4 with A scaled to an isometry.

Tong, Ma and Chi, "Accelerating ill-conditioned low-rank matrix estimation via scaled gradient
descent" (arXiv:2005.08898). The two methods differ only in what the gradient is divided by.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from phaselab.methods.base import Estimate, MethodOptions, Step, stopped
from phaselab.methods.search.starts import first_guess
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array

STEP = 0.5  # That of the authors' code.
SHRINKING = 0.8  # Of a step that is too long. It then stays so short.
SUFFICIENT = 0.2  # Of the gain that its slope promises. A step that is barely stable gains less.
STILL = 1e-14  # A relative change of the factor that is rounding.
FLAT = 1e-13  # A relative change of f that is rounding.

# What turns the gradient in one side of the factor into a direction. It is given the other side,
# which for U U* is the same, and the largest singular value of the first X.
Scaling = Callable[[Array, Array, float], Array]


class Options(MethodOptions):
    max_iterations: int = Field(5000, ge=1, description="cap on iterations")
    step: float | None = Field(
        None, gt=0, description="a fixed step; default: 0.5, shortened if it is too long"
    )
    rank: int | None = Field(None, ge=1, description="modes to seek; default: signal_rank")

    @property
    def signal_rank(self) -> int | None:
        return self.rank


def descend(
    problem: Problem, options: Options, rng: np.random.Generator, scaling: Scaling
) -> Estimate:
    V = problem.modes(first_guess(problem, rng, "spectral", as_factor=True))
    sides = problem.sensing.sides
    largest = float(norm(sides(V)[0], 2) * norm(sides(V)[-1], 2))
    share = 1 if problem.bounded is None else 1 - problem.bounded.mean()
    gain = problem.sensing.gain(problem.real) * share
    step = options.step or STEP

    def at(V: Array) -> tuple[float, Array]:
        """f and its gradient."""
        tangent = problem.sensing.tangent(V)
        r = problem.censored_residual(tangent.values, problem.b)
        return float(r @ r) / (4 * gain), tangent.vjp(r) / (2 * gain)

    value, gradient = at(V)
    ended = False
    while watch.left() and not ended:
        pairs = zip(sides(gradient), reversed(sides(V)), strict=True)
        direction = np.hstack([scaling(slope, other, largest) for slope, other in pairs])
        direction /= len(sides(V))  # The f of H G* is twice that of the authors.
        slope = np.vdot(gradient, direction).real
        while True:
            moved = V - step * direction
            lower, new_gradient = at(moved)
            ended = not step * norm(direction) > STILL * norm(V)  # Settled, or no longer finite.
            is_enough = lower <= value - SUFFICIENT * step * slope + FLAT * value
            if options.step or is_enough or ended:
                break
            step *= SHRINKING
        V = moved
        value = lower
        gradient = new_gradient
        watch.offer(problem, partial(factors.as_flat, V), objective=partial(float, value))
    return Estimate(factors.as_flat(V), stopped(ended), (Step.ended(value),))
