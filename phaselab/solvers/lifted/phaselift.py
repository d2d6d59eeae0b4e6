"""Regularised PhaseLift: minimise 1/2 ||A(X) - b||^2 + lam tr X over X >= 0.

Candès, Strohmer and Voroninski, "PhaseLift: exact and stable signal recovery from magnitude
measurements via convex programming" (2013).
"""

import numpy as np

from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate
from phaselab.solvers.lifted import dca


def solve(problem: Problem, options: dca.LiftedOptions, rng: np.random.Generator) -> Estimate:
    return dca.minimise(
        dca.subproblem(problem, options.lam, dca.NEGLIGIBLE),
        options,
        penalty=lambda X: np.trace(X).real,
        gradient=lambda X: np.eye(len(X)),
        tol=np.inf,  # The penalty is linear, so the first step is the answer.
        max_steps=1,
    )
