"""How well a fit predicts values that it is not shown."""

import numpy as np

from phaselab.fitting.local import ROUGH_GAIN, fit
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array

FOLDS = 10  # One value in so many is held out: enough to judge by, and not missed by the fit.
ENOUGH = 3000  # Held-out values that give their rms to a few percent, even with long tails.
STEPS = 20  # Of a fit that starts near its end.


def folds(problem: Problem, rng: np.random.Generator) -> list[Array]:
    """Masks of values to hold out in turn, until enough have been."""
    numbers = np.where(problem.used, rng.permutation(problem.sensing.m) % FOLDS, -1)
    count = min(int(np.ceil(ENOUGH * FOLDS / problem.counts.item())), FOLDS)
    return [numbers == k for k in range(count) if np.any(numbers == k)]


def without(problem: Problem, held: Array) -> Problem:
    return problem.with_detector(valid=problem.used & ~held)


def misses(found: Fit, problem: Problem, held: Array) -> Array:
    """The squared error at each held value of this problem."""
    return (found.intensities - problem.b)[held] ** 2


def held_out_rms(found: Fit, rng: np.random.Generator) -> float:
    """By fitting x again without each fold."""
    problem = found.problem
    every = []
    for held in folds(problem, rng):
        refit = fit(found.under(without(problem, held)), tol=ROUGH_GAIN / 10, steps=STEPS)
        every.append(misses(refit, problem, held))
    return float(np.sqrt(np.concatenate(every).mean()))
