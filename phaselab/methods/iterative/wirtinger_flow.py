"""Wirtinger flow: minimise 1/2 || |A x|^2 - b ||^2.

Candès, Li and Soltanolkotabi, "Phase retrieval via Wirtinger flow: theory and algorithms"
(arXiv:1407.1065), by default with the optimal spectral start and L-BFGS. The
variants have the rules and constants of PhasePack:

- truncated: Chen and Candès (arXiv:1505.05114), on the Poisson likelihood. Their own code has the
  thresholds 0.3, 5 and 5;
- reweighted: Yuan and Wang, "Phase retrieval via reweighted Wirtinger flow" (2017).
"""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from phaselab.methods.base import Estimate
from phaselab.methods.search import descent
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, abs2

STEP = 0.2  # In both the plain and the truncated paper.


class Options(descent.FlowOptions):
    variant: Literal["plain", "truncated", "reweighted"] = Field(
        "plain", description="plain, truncated or reweighted"
    )
    alpha_lb: float = Field(0.1, ge=0, description="for truncated: the least |Ax| kept, in its rms")
    alpha_ub: float = Field(5.0, gt=0, description="for truncated: the greatest")
    alpha_h: float = Field(6.0, gt=0, description="for truncated: the greatest misfit, in its mean")
    tau0: float = Field(330.0, gt=0, description="for plain: iterations over which the step grows")

    def idle(self) -> dict[str, str]:
        idle: dict[str, str] = {}
        if self.variant != "truncated":
            idle |= dict.fromkeys(("alpha_lb", "alpha_ub", "alpha_h"), "variant truncated")
        if (self.variant, self.optimizer) != ("plain", "gradient"):
            idle["tau0"] = "variant plain and optimizer gradient"
        return idle


def loss(z: Array, problem: Problem) -> tuple[Array, Array]:
    r = abs2(z) - problem.b
    return r * r / 2, 2 * r * z


def poisson_loss(z: Array, problem: Problem) -> tuple[Array, Array]:
    """The deviance, which unlike the likelihood vanishes at a solution and so keeps its digits."""
    b = problem.amplitudes**2 + 1e-12
    light = abs2(z) + 1e-12
    excess = (light - b) / b
    return b * (excess - np.log1p(excess)), 2 * (1 - b / light) * z


def truncation(z: Array, problem: Problem, options: Options) -> Array:
    size = np.abs(z) / np.sqrt(abs2(z).mean())
    miss = np.abs(abs2(z) - problem.b)
    is_usual = (size >= options.alpha_lb) & (size <= options.alpha_ub)
    is_near = miss <= options.alpha_h * miss[problem.used].mean() * size
    return np.where(is_usual & is_near, 1.0, 0)


def reweighting(z: Array, problem: Problem) -> Array:
    return 1 / (np.abs(abs2(z) - problem.b) + 0.9)


def flow_of(options: Options) -> descent.Flow:
    step = options.step or STEP
    if options.variant == "truncated":
        return descent.Flow(poisson_loss, partial(truncation, options=options), lambda t: step)
    if options.variant == "reweighted":
        return descent.Flow(loss, reweighting, (lambda t: step / 2) if options.step else None)
    # The paper's step is halved, because the gradient of `loss` is twice the paper's.
    return descent.Flow(loss, None, lambda t: min(1 - np.exp(-t / options.tau0), step) / 2)


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    return descent.descend(problem, flow_of(options), options, rng)
