"""First guesses at a factor."""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from phaselab.fitting.modes import leading_directions
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, gaussian

WEAKEST = 1e-3  # Of the greatest eigenvalue. A mode that starts at zero would stay there.
NUDGE = 1e-3  # Under a real A a spectral start is real, and so would be all that follows from it.

Weights = Callable[[Array, float], Array]  # Of each row, from b over its mean, and from m / n.


def first_modes(
    problem: Problem, rank: int, weights: Weights | None, rng: np.random.Generator
) -> Array:
    """The spectral start with these weights or, without any, a random one."""
    V = gaussian(rng, (rank, problem.A.n), problem.real)
    if weights is None:
        return problem.modes(to_size(problem, factors.as_flat(V)))
    if problem.A.has_fields:
        spectral = _of_intensities(problem, rank, weights, rng)
    else:
        spectral = _of_forms(problem, rank, rng)
    return spectral + NUDGE * norm(spectral) / norm(V) * V


def to_size(problem: Problem, x: Array) -> Array:
    """x at the size at which its values are as large as b."""
    values = problem.predicted(x) * problem.used
    return x * np.sqrt(norm(problem.b * problem.used) / (norm(values) or 1))


def _of_forms(problem: Problem, rank: int, rng: np.random.Generator) -> Array:
    """The leading part of A*(b), whose mean is X times the gain if the A_i are random."""
    values, directions = leading_directions(problem, problem.b, rank, rng)
    values = np.maximum(values, WEAKEST * np.abs(values).max())
    return np.sqrt(values / problem.sensing.gain(problem.real))[:, None] * directions


def _of_intensities(
    problem: Problem, rank: int, weights: Weights, rng: np.random.Generator
) -> Array:
    """The eigenvalues say little here, so the modes start equally strong."""
    squares = problem.A.norms**2
    counted = (problem.used | (problem.b > 0)) & (squares > 0)
    light = np.divide(np.maximum(problem.b, 0), squares, np.zeros(problem.A.m), where=counted)
    y = weights(light / light[counted].mean(), counted.sum() / problem.A.n)
    y = np.divide(y, squares, np.zeros(problem.A.m), where=counted)
    directions = leading_directions(problem, y, rank, rng)[1]
    return problem.modes(to_size(problem, factors.as_flat(directions)))
