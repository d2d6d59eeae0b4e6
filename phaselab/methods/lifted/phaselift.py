"""Regularised PhaseLift: minimise 1/2 ||A(X) - b||^2 + lam tr X over X >= 0.

Candès, Strohmer and Voroninski, "PhaseLift: exact and stable signal recovery from magnitude
measurements via convex programming" (2013). With the loss l1 and no lam, the trace has
next to no weight, which leaves ||A(X) - b||_1: Candès and Li, "Solving quadratic equations via
PhaseLift when there are about as many equations as unknowns" (2014).
"""

import numpy as np

from phaselab.methods.base import Estimate
from phaselab.methods.lifted import dca
from phaselab.methods.lifted.options import LossOptions, one_step
from phaselab.methods.lifted.penalties import Trace
from phaselab.model.problem import Problem


def solve(problem: Problem, options: LossOptions, rng: np.random.Generator) -> Estimate:
    convex = dca.subproblem(problem, options.lam, dca.NEGLIGIBLE, options.loss)
    return dca.minimise(convex, Trace(), one_step(options))
