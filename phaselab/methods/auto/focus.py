"""A first guess at distances that are to be fitted.

An x that was fitted to noise under wrong distances holds them there, so descent cannot mend a large
error. Each common scale of the distances is therefore tried afresh.
"""

from collections.abc import Callable

import numpy as np
import scipy  # Its submodules load when they are first used.

from phaselab.model.problem import Problem

MAX_ERROR = 0.3  # Distances that are further off are a mistake, and no error of measurement.


def in_focus(problem: Problem, misfit: Callable[[Problem], float], count: int) -> Problem:
    """The problem at the best of `count` scales, refined to a tenth of their step."""

    def at(scale: float) -> Problem:
        A = problem.instrument
        return problem.with_instrument(A.copied(distances=scale * A.optics.values()["distances"]))

    def cost(scale: float) -> float:
        scaled = at(scale)
        return misfit(scaled.with_instrument(scaled.instrument.copied(free=frozenset())))

    scales, step = np.linspace(1 - MAX_ERROR, 1 + MAX_ERROR, count, retstep=True)
    best = min(scales, key=cost)
    bounds = best - step, best + step
    refined = scipy.optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": step / 10})
    return at(refined.x)
