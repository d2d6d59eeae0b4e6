"""How far apart two answers are, and whether they are the same x."""

from typing import Any

import numpy as np

from phaselab.model.problem import Problem
from phaselab.numerics import metrics
from phaselab.numerics.arrays import Array

ALWAYS_SAME = 1e-4  # A distance that two fits of one x may have even where both are exact,
NEVER_SAME = 0.1  # and one at which an x counts as wrong, however noisy b is.
MARGIN = 3  # Times the distance that is expected.
# The `scatter` of answers to one problem: of searches that no fit has finished, and of fits that
# each draw the edge of their own support.
OF_ROUGH_FITS = 0.01 / MARGIN
OF_FOUND_SUPPORTS = 0.01
AS_GOOD = 2  # A misfit within this factor does not rule a candidate out, since no model is exact.


def is_same(distance: Any, scatter: float = 0.0) -> Any:
    """Whether two answers at this relative squared distance are the same x.

    `scatter` is the distance that their noise explains: about the square of their misfit.
    """
    return distance < np.clip(MARGIN * scatter, ALWAYS_SAME, NEVER_SAME)


def distance_at(overlap: Any) -> Any:
    """The relative squared distance of two vectors with this overlap, at the best scale."""
    return 1 - overlap**2


def confirms(overlap: float, misfit: float) -> bool:
    """Whether another answer with this overlap is the same x as a fit with this misfit."""
    return bool(is_same(distance_at(overlap), misfit**2))


def overlap(problem: Problem, x: Array, other: Array) -> float:
    """The overlap of the fields of x and of `other`, at the best of the instrument's ambiguities.
    So what is dimly lit counts for little.
    """
    if problem.is_factor(x) or problem.is_factor(other):
        return float(np.sqrt(max(1 - float(distance(problem, x, other)), 0)))
    A = problem.whole_A
    target = problem.expand(other)
    nearest = A.symmetry.aligned(problem.expand(x), target)
    return float(metrics.overlaps(A.forward(nearest), A.forward(target)))


def lit_weights(problem: Problem) -> Array:
    """A factor for each unknown that makes an error count only where x is lit."""
    return problem.contract(np.sqrt(problem.instrument.lighting))


def distance(problem: Problem, x: Array, y: Array) -> Array:
    """The relative MSE of each x against its y, where they are lit. They may differ in rank."""
    weights = lit_weights(problem)
    if not (problem.is_factor(x) or problem.is_factor(y)):
        return metrics.distances(x * weights, y * weights)
    x, y = (problem.expand(one * np.repeat(weights, len(one) // len(weights))) for one in (x, y))
    return np.array(problem.instrument.symmetry.of_factors.error(x, y))
