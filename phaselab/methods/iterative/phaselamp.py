"""PhaseLamp: maximise ||x|| subject to |A x| <= sqrt(b), by PhaseMax from its own last answer.

Dhifallah, Thrampoulidis and Lu, "Phase retrieval via polytope optimization: geometry, phase
transitions, and new algorithms" (2018).
"""

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from phaselab.methods.base import Estimate, Step, stopped
from phaselab.methods.iterative import phasemax
from phaselab.methods.iterative.phasemax import SETTLED, maximise
from phaselab.methods.search.starts import first_guess
from phaselab.model import watch
from phaselab.model.problem import Problem

LOOSE = 0.05  # Each PhaseMax is solved to this share of the last change of x.


class Options(phasemax.Options):
    tol: float = Field(1e-4, ge=0, description="stop when x changes by less than this")
    max_steps: int = Field(50, ge=1, description="cap on runs of PhaseMax")


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    x = first_guess(problem, rng)
    history: list[Step] = []
    change = 1.0
    settled = False
    while watch.left() and not settled and len(history) < options.max_steps:
        anchor = x
        tol = max(LOOSE * change, SETTLED)
        found = maximise(problem, anchor, tol)
        x = found.x
        history.append(Step(-float(norm(x)), found.iterations))
        change = float(norm(x - anchor) / norm(x))
        settled = change <= options.tol and tol == SETTLED
    return Estimate(x, stopped(settled), tuple(history))
