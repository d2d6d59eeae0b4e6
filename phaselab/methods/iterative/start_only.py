"""No iterations: the start itself, so that starts can be compared.

It is the one that `start` names, and otherwise the one that the flows begin from.
"""

import numpy as np

from phaselab.methods.base import Estimate, MethodOptions, Status, Step
from phaselab.methods.search.starts import first_guess
from phaselab.model import watch
from phaselab.model.problem import Problem


def solve(problem: Problem, options: MethodOptions, rng: np.random.Generator) -> Estimate:
    x = first_guess(problem, rng)
    watch.offer(problem, lambda: x)
    return Estimate(x, Status.CONVERGED, (Step.ended(problem.residual(x)),))
