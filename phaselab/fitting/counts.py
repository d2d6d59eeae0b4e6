"""The likeliest x for counts of a few photons: minimise sum(mean - count log mean), by L-BFGS.

Read noise and dark counts are added to both the mean and the count, which gives the sum their
variance: the shifted Poisson model of Yavuz and Fessler (1998).
"""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from phaselab.model import watch
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, real_size
from phaselab.numerics.lbfgs import iterates

SEARCH_SHIFT = 0.1  # Of the mean count, until a noise is fitted: a count in the dark is no wall.
STEP = 5  # Iterations that count as one step of Newton's method.
PATIENCE = 3  # It stops after so many iterations that have together gained
NATS = 10  # less than `tol` times this for each unknown. The noise alone is worth half a nat each.


def applies(problem: Problem) -> bool:
    """Whether b holds few photons, and x is all that is to be fitted, under a linear A."""
    has_more_unknowns = problem.instrument.free or "gains" in problem.detector.free
    is_plain = not (has_more_unknowns or problem.is_blurred) and problem.prior.thin is None
    return problem.detector.photons is not None and is_plain


def descend(start: Fit, weights: Array | None, tol: float, steps: int) -> Fit:
    problem = start.problem
    svd = problem.basis
    photon = problem.photon
    counts = problem.b / photon
    noise = problem.detector.noise
    shift = SEARCH_SHIFT * max(counts[problem.used].mean(), 1e-6)
    if noise and noise.gain:
        shift = float(noise.constant / noise.gain**2)
    weights = np.ones(len(counts)) if weights is None else weights**2
    unit = np.sqrt(np.mean(photon) / 2)  # In it, the curvature is near 1.
    first = np.ascontiguousarray(svd.coordinates(start.modes))

    def coefficients(v: Array) -> Array:
        return first + unit * v.view(first.dtype).reshape(first.shape)

    def signal(v: Array) -> Array:
        return factors.as_flat(svd.signal(coefficients(v)))

    def objective(v: Array) -> tuple[float, Array]:
        tangent = svd.U.tangent(coefficients(v))
        means = tangent.values / photon
        counted = weights * (problem.used | (means < counts))
        terms = means - (counts + shift) * np.log(means + shift)
        slopes = counted * (means - counts) / (means + shift)
        return float(counted @ terms), unit * tangent.vjp(slopes / photon).ravel().view(float)

    cap = watch.left(STEP * steps)
    values = []
    for value, v in islice(iterates(objective, np.zeros(real_size(first))), cap):
        values.append(value)
        watch.offer(problem, partial(signal, v))
        if len(values) > PATIENCE and values[-1 - PATIENCE] - value < tol * NATS * len(v):
            break
    x = signal(v)
    return replace(start, x=x, converged=len(values) < cap, work=start.work + len(values))
