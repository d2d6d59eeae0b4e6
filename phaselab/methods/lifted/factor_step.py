"""The factor step: a least-squares fit from the leading eigenvectors of a subproblem's X.

Where the penalty is zero on the rank that is sought, the objective is plain least squares there,
whatever lam is. So the subproblems have only to lead into the right basin.
"""

import numpy as np
from numpy.linalg import norm

from phaselab.fitting import factor
from phaselab.methods.lifted.subproblem.base import Subproblem
from phaselab.model import watch
from phaselab.model.fit import Fit
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array

STEPS = 30  # Of each fit. In the right basin, a third as many reach an exact one.
STUCK = 3e-3  # A gain of the misfit below which a fit has met a false minimum, or the noise.
SETTLED = 1e-9  # A gain of the misfit that leaves x stationary to the tolerance of a subproblem.
NEAR = 0.01  # A relative misfit of the amplitudes that no false minimum has.
WITHIN_REACH = 10  # The fit of the values seldom lowers the loss by more than this factor.


class FactorStep:
    def __init__(self, convex: Subproblem) -> None:
        prior = Prior("real" if convex.A.real else "complex", signal_rank=convex.rank)
        self.problem = Problem(convex.sensing, convex.b, prior)

    def __call__(self, X: Array, to_beat: float) -> Array:
        """The X of the fit from its leading modes, scaled to its trace."""
        V = factors.leading_modes(X, self.problem.prior.rank)
        V *= np.sqrt(X.trace().real) / norm(V)
        with watch.aside():
            return factors.outer(fitted(Fit(self.problem, factors.as_flat(V)), to_beat).modes)


def fitted(start: Fit, to_beat: float = np.inf) -> Fit:
    """Amplitudes lead to the minimum from further away. The values then place it, unless its loss
    has no prospect of falling below `to_beat`.
    """
    problem = start.problem
    found = factor.descend(start.under(problem.equilibrated), None, True, STUCK, STEPS)
    misfit = found.amplitude_misfit
    found = found.under(problem)
    if misfit < problem.tol / 10:
        return found
    if misfit < NEAR or norm(found.intensities - problem.b) ** 2 / 2 < WITHIN_REACH * to_beat:
        return factor.descend(found, None, False, SETTLED, STEPS)
    return found
