"""Wirtinger flow: minimise 1/2 || |A x|^2 - b ||^2.

Candès, Li and Soltanolkotabi, "Phase retrieval via Wirtinger flow: theory and algorithms"
(arXiv:1407.1065), by default with the optimal spectral start and L-BFGS. The
variants have the rules and constants of PhasePack:

- truncated: Chen and Candès (arXiv:1505.05114), on the Poisson likelihood. Their own code has the
  thresholds 0.3, 5 and 5;
- reweighted: Yuan and Wang, "Phase retrieval via reweighted Wirtinger flow" (2017).

With the loss poisson it maximises the likelihood of the counts, dark ones included. Its gradient
step is then set by the Fisher information: Li, Lange and Fessler (arXiv:2104.00861).
"""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from phaselab.errors import SettingError
from phaselab.methods.base import ONLY_IF_SET, Estimate
from phaselab.methods.search import descent
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, Signal, abs2

TINY = 1e-12  # Of the mean of b. It keeps the logarithm of a count of 0 finite.
STEP = 0.2  # In both the plain and the truncated paper.


class Options(descent.FlowOptions):
    variant: Literal["plain", "truncated", "reweighted"] = Field(
        "plain", description="plain, truncated or reweighted"
    )
    alpha_lb: float = Field(0.1, ge=0, description="for truncated: the least |Ax| kept, in its rms")
    alpha_ub: float = Field(5.0, gt=0, description="for truncated: the greatest")
    alpha_h: float = Field(6.0, gt=0, description="for truncated: the greatest misfit, in its mean")
    tau0: float = Field(330.0, gt=0, description="for plain: iterations over which the step grows")

    loss: Literal["l2", "poisson"] | None = Field(
        None,
        description="l2, the default; or poisson, the likelihood of the counts",
        json_schema_extra=ONLY_IF_SET,
    )

    def check(self, signal: Signal) -> None:
        super().check(signal)
        if self.loss == "poisson" and self.variant != "plain":
            raise SettingError("loss", f"{self.variant} has its own loss; use variant plain")

    def idle(self) -> dict[str, str]:
        idle: dict[str, str] = {}
        if self.variant != "truncated":
            idle |= dict.fromkeys(("alpha_lb", "alpha_ub", "alpha_h"), "variant truncated")
        if (self.variant, self.optimizer) != ("plain", "gradient") or self.loss == "poisson":
            idle["tau0"] = "variant plain and optimizer gradient, with the loss l2"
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


def mean_counts(z: Array, problem: Problem) -> Array:
    """In the units of the problem's b."""
    counter = problem.detector.counter
    dark = counter.dark_counts / counter.counts_per_unit if counter else 0.0
    return abs2(z) + dark * problem.row_weights + TINY


def _weights(problem: Problem) -> Array | float:
    """They undo the scaling of the rows, which the likelihood must not see."""
    return np.mean(problem.row_weights) / np.maximum(problem.row_weights, 1e-300)


def likelihood_loss(z: Array, problem: Problem) -> tuple[Array, Array]:
    """Half the Poisson deviance of the counts, in units of their mean."""
    counts = problem.amplitudes**2 + TINY
    means = mean_counts(z, problem)
    excess = (means - counts) / counts
    weights = _weights(problem)
    return weights * counts * (excess - np.log1p(excess)), weights * 2 * (1 - counts / means) * z


def fisher_information(z: Array, problem: Problem) -> Array:
    return _weights(problem) * 4 * abs2(z) / mean_counts(z, problem)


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
    if options.loss == "poisson":
        rate = (lambda t: step) if options.step else None
        return descent.Flow(likelihood_loss, None, rate, curvature=fisher_information)
    if options.variant == "truncated":
        return descent.Flow(poisson_loss, partial(truncation, options=options), lambda t: step)
    if options.variant == "reweighted":
        return descent.Flow(loss, reweighting, (lambda t: step / 2) if options.step else None)
    # The paper's step is halved, because the gradient of `loss` is twice the paper's.
    return descent.Flow(loss, None, lambda t: min(1 - np.exp(-t / options.tau0), step) / 2)


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    return descent.descend(problem, flow_of(options), options, rng)
