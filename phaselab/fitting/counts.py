"""The likeliest x for counts, at any rank: minimise sum(mean - count log mean), by L-BFGS.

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
from phaselab.operators.svd import SVD

SEARCH_SHIFT = 0.1  # Of the mean count, until a noise is fitted: a count in the dark is no wall.
NOMINAL_COUNT = 100  # Rates are fitted as if they had this mean. It only scales `tol`.
TINY = 1e-12  # Of a count. It keeps the logarithm of an empty outcome finite.
STEP = 5  # Iterations that count as one step of Newton's method.
PATIENCE = 3  # It stops after so many iterations that have together gained
NATS = 10  # less than `tol` times this for each unknown. The noise alone is worth half a nat each.


def applies(problem: Problem) -> bool:
    """Whether b holds few photons or ideal counts, and only x is to be fitted, under a linear A."""
    has_more_unknowns = problem.instrument.free or "gains" in problem.detector.free
    is_plain = not (has_more_unknowns or problem.is_blurred) and problem.prior.thin is None
    return (problem.detector.photons is not None or problem.is_ideal_count) and is_plain


def descend(start: Fit, weights: Array | None, tol: float, steps: int) -> Fit:
    problem = start.problem
    photon = problem.photon
    noise = problem.detector.noise
    if problem.is_ideal_count:
        size = np.mean(problem.raw_b[problem.used]) / NOMINAL_COUNT
        photon = size * problem.row_weights / problem.response
        dark = problem.detector.background
        shift = np.asarray(0.0 if dark is None else dark) / size + TINY
    elif noise and noise.gain:
        shift = np.asarray(noise.constant / noise.gain**2)
    else:
        shift = SEARCH_SHIFT * np.maximum(np.mean((problem.b / photon)[problem.used]), 1e-6)
    counts = np.maximum(problem.b / photon, -shift if problem.is_ideal_count else -np.inf)
    as_it_is = SVD(problem.A, np.ones(problem.A.n), None, problem.real)
    svd = as_it_is if start.is_factor else problem.basis
    weights = np.ones(len(counts)) if weights is None else weights**2
    unit = np.sqrt(np.mean(photon) / 2)  # In it, the curvature is near 1.
    if start.is_factor:  # A is then its own basis, which keeps any quick way that it has.
        unit /= np.sqrt(np.mean(problem.A.column_norms() ** 2))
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
