"""PhaseLift as a feasibility problem: find X >= 0 with A(X) = b, with no trace to minimise.

Demanet and Hand, "Stable optimizationless recovery from phaseless linear measurements" (2014).
Where noise leaves no such X, it finds the one of least ||A(X) - b||.
"""

from dataclasses import replace

import numpy as np

from phaselab.methods.base import Estimate
from phaselab.methods.lifted import dca
from phaselab.methods.lifted.options import one_step
from phaselab.methods.lifted.penalties import Trace
from phaselab.methods.lifted.subproblem.base import SolverOptions
from phaselab.model.problem import Problem


def solve(problem: Problem, options: SolverOptions, rng: np.random.Generator) -> Estimate:
    convex = dca.subproblem(problem, None)  # With W = 0, lam only scales the dual.
    estimate = dca.minimise(convex, Trace(0), one_step(options), first=0.0)
    return replace(estimate, lam=None)
