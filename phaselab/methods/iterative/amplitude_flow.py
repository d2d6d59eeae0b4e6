"""Amplitude flow: minimise 1/2 || |A x| - sqrt(b) ||^2, with the kink at A x = 0 smoothed.

Wang, Giannakis and Eldar, "Solving systems of random quadratic equations via truncated amplitude
flow" (arXiv:1605.08285). Smoothing does the work of their truncation and leaves a loss that
L-BFGS can descend: Gao, Sun, Wang and Xu, "Perturbed amplitude flow for phase retrieval" (2020).
That smoothing biases a fit to noise. So by default a misfit that is left is descended again without
it, and counts of a few photons get one photon under both roots in its place.
The variants do not smooth, and have the rules and constants of their papers:

- truncated: as in the first source;
- reweighted: Wang, Giannakis, Saad and Chen, "Solving almost all systems of random quadratic
  equations" (2017);
- median: Zhang, Chi and Liang, "Median-truncated nonconvex approach for phase retrieval with
  outliers" (2018), which leaves out the values that fit worst.
"""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from phaselab.diagnostics.residuals import OF_ONE_PHOTON
from phaselab.methods.base import Estimate
from phaselab.methods.search import descent
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, abs2

# The step of each variant's paper, for complex fields and for real ones.
STEP_LENGTHS = {
    "plain": (2.5, 1.2),  # A real A needs a step below 2 to be stable at m = 6n.
    "truncated": (1.0, 0.6),
    "reweighted": (6.0, 2.0),
    "median": (0.8, 0.8),
}


NOISY = 1e-6  # A residual that the smoothed descent leaves only on noise, or in a false minimum.


class Options(descent.FlowOptions):
    variant: Literal["plain", "truncated", "reweighted", "median"] = Field(
        "plain", description="plain, truncated, reweighted or median"
    )
    smoothing: float | None = Field(
        None, ge=0, description="for plain: adds this times b under both roots; default: 1, then 0"
    )
    gamma: float = Field(0.7, ge=0, description="for truncated: keep |Ax| > sqrt(b) / (1 + gamma)")
    beta: float | None = Field(None, ge=0, description="for reweighted; default: 5, or 10 if real")
    alpha_h: float = Field(5.0, gt=0, description="for median: keep misfits to so many medians")

    def idle(self) -> dict[str, str]:
        owners = {
            "smoothing": "plain",
            "gamma": "truncated",
            "beta": "reweighted",
            "alpha_h": "median",
        }
        return {key: f"variant {one}" for key, one in owners.items() if one != self.variant}


def loss(z: Array, problem: Problem, smoothing: float) -> tuple[Array, Array]:
    y = problem.amplitudes
    modulus = np.sqrt(abs2(z) + smoothing * y**2)
    r = modulus - np.sqrt(1 + smoothing) * y
    return r * r / 2, r / (modulus + 1e-30) * z


def loss_of_counts(z: Array, problem: Problem) -> tuple[Array, Array]:
    modulus = np.sqrt(abs2(z) + problem.photon)
    r = modulus - np.sqrt(problem.amplitudes**2 + problem.photon)
    return r * r / 2, r / (modulus + 1e-30) * z


def truncation(z: Array, problem: Problem, options: Options) -> Array:
    return np.where(np.abs(z) >= problem.amplitudes / (1 + options.gamma), 1.0, 0)


def reweighting(z: Array, problem: Problem, options: Options) -> Array:
    beta = options.beta
    if beta is None:
        beta = 10 if problem.real_fields else 5
    return np.abs(z) / (np.abs(z) + beta * problem.amplitudes + 1e-30)


def median_truncation(z: Array, problem: Problem, options: Options) -> Array:
    miss = np.abs(np.abs(z) - problem.amplitudes)
    typical = np.maximum(np.median(miss[problem.used]), OF_ONE_PHOTON * np.sqrt(problem.photon))
    return np.where(miss <= options.alpha_h * typical, 1.0, 0)


WEIGHTS = {"truncated": truncation, "reweighted": reweighting, "median": median_truncation}


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    step = options.step or STEP_LENGTHS[options.variant][problem.real_fields]
    if options.variant == "plain":
        return _smoothed(problem, step, options, rng)
    flow = descent.Flow(
        loss=partial(loss, smoothing=0),
        reweigh=partial(WEIGHTS[options.variant], options=options),
        rate=lambda t: step,
        start="median" if options.variant == "median" else "optimal",
    )
    return descent.descend(problem, flow, options, rng)


def _smoothed(
    problem: Problem, step: float, options: Options, rng: np.random.Generator
) -> Estimate:
    def flow(smoothing: float) -> descent.Flow:
        """The curvature falls as 1 / (1 + smoothing), and the default step is for 1."""
        rate = options.step or step * (1 + smoothing) / 2
        return descent.Flow(partial(loss, smoothing=smoothing), None, lambda t: rate)

    if options.smoothing is not None:
        return descent.descend(problem, flow(options.smoothing), options, rng)
    if problem.detector.photons:
        return descent.descend(problem, flow(1)._replace(loss=loss_of_counts), options, rng)
    first = descent.descend(problem, flow(1), options, rng)
    if not (watch.left() and NOISY < problem.residual(first.x) < np.inf):
        return first
    sharp = flow(0)._replace(rate=lambda t: step / 2)
    second = descent.descend_from(first.x, problem, sharp, options)
    return replace(second, history=(*first.history, *second.history))
