"""Log-det reweighting: minimise 1/2 ||A(X) - b||^2 + lam log det(X + epsilon I) over X >= 0.

Candès, Eldar, Strohmer and Voroninski, "Phase retrieval via matrix completion" (2013).
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from phaselab.methods.base import Estimate
from phaselab.methods.lifted import dca
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array


class Options(dca.DCAOptions):
    epsilon: float = Field(
        2.0, gt=0, description="the shift; relative to the data if lam is not set"
    )


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    convex = dca.subproblem(problem, options.lam, dca.NEGLIGIBLE)
    unit = convex.unit if options.lam is None else 1.0
    shift = options.epsilon * np.eye(problem.A.n)

    def gradient(X: Array) -> Array:
        W = np.linalg.inv(X / unit + shift)
        return (W + W.conj().T) / 2

    estimate = dca.minimise(
        convex,
        options,
        penalty=lambda X: unit * np.linalg.slogdet(X / unit + shift)[1],
        gradient=gradient,
        tol=options.tol,
        max_steps=options.max_steps,
        inner_tol=options.inner_tol,
    )
    return replace(estimate, lam=convex.lam * convex.unit_of_lam * unit)
