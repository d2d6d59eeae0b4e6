"""The numbers that a verdict rests on. They take a fit of one signal, or of a stack."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from phaselab.model import bounds
from phaselab.model.arrays import Array, dot, gaussian
from phaselab.model.detector import Detector
from phaselab.model.operators.matrix import Matrix
from phaselab.model.problem import Problem
from phaselab.solvers.fit import residuals
from phaselab.solvers.fit.least_squares import Fit, fit

MAX_ENTRIES = 2**19  # A dense matrix with more is not factorised for a verdict.
POWERS = (2.0, 0.5)  # What makes intensities of amplitudes, and of squared intensities.


class Measures(NamedTuple):
    """Of one signal that does not fit exactly."""

    held_out: float  # The relative misfit of amplitudes that the fit did not see,
    baseline: float  # and that of their mean.
    evidence: float
    structure: float
    bend: float  # The share of the misfit that a nonlinear response of the camera explains.
    error: float  # The relative MSE that the fitted noise causes.
    reread: tuple[float, ...]  # For each of POWERS, the share of the misfit that b to it leaves.


def measured(found: Fit, rng: np.random.Generator) -> list[Measures]:
    """The measures of each signal of a fit whose noise is known."""
    sample = found if found.x.ndim == 1 else found.part(np.arange(min(len(found.x), 4)))
    reread = tuple(float(np.median(share_if_reread(sample, power))) for power in POWERS)
    columns = (
        *_prediction(found, rng),
        residuals.evidence(found),
        residuals.structure(found),
        _bend(found),
        expected_error(found, residuals.variances(found), rng),
    )
    return [Measures._make([*row, reread]) for row in np.column_stack(columns).tolist()]


def is_small(problem: Problem) -> bool:
    A = problem.A
    return problem.b.ndim == 1 and A.m * A.n <= (MAX_ENTRIES if isinstance(A, Matrix) else 2**16)


def expected_error(found: Fit, variances: Array, rng: np.random.Generator) -> Array:
    """The Cramér-Rao bound near x or, on a large problem, the error of a fit to simulated noise."""
    problem, x = found.problem, found.x
    if is_small(problem) and x.any():
        keep = x != 0 if problem.prior.selective else np.ones(len(x), bool)
        sigma = np.where(problem.used, np.sqrt(variances), np.inf)
        return np.array(
            bounds.cramer_rao(problem.A.matrix()[:, keep], x[keep], sigma, problem.real)
        )
    weights, shrunk = variances**-0.5, 1e-2  # Weak noise, so that one linear step is exact.
    light = found.intensities + shrunk * rng.standard_normal(weights.shape) / weights
    refit = fit(_simulated(found, light), weights / weights.max(-1, keepdims=True), steps=1)
    return _distance(refit.x, x) / shrunk**2


def drift(found: Fit, rng: np.random.Generator) -> float:
    """The share of a small random change to x that a fit to its own intensities leaves in place."""
    start, svd = _simulated(found, found.intensities), found.problem.basis
    change = svd.signal(gaussian(rng, (svd.U.n,), svd.real))
    if found.problem.prior.selective:
        change = change * (found.x != 0)
    c, step = svd.coordinates(found.x), svd.coordinates(change)
    moved = replace(start, x=found.x + change * 1e-3 * np.sqrt(dot(c, c) / dot(step, step)))
    back = fit(moved, amplitudes=True, tol=0.1, steps=2)
    return float(_distance(svd.coordinates(back.x), c)) / 1e-6


def reread_as(problem: Problem, power: float) -> Problem:
    """The problem of the readings to this power, less the terms that were fitted to them."""
    if "background" in problem.detector.free:
        problem = problem.with_detector(background=None)
    return replace(
        problem, readings=np.maximum(problem.b, 0) ** power, detector=Detector(problem.used)
    )


def share_if_reread(found: Fit, power: float, x: Array | None = None) -> Array:
    """The misfit of b as read to this power, over the present one; from `x`, or else from near."""
    problem, other = found.problem, reread_as(found.problem, power)
    if x is None:
        light = found.intensities * other.used
        x = found.x * np.sqrt(
            other.b.sum(-1, keepdims=True) / (light.sum(-1, keepdims=True) + 1e-300)
        )
    refit = fit(Fit(other, x), amplitudes=True, tol=3e-2, steps=8)
    raised = np.maximum(other.b ** (1 / power) - problem.b, 0) * other.used  # By the background.
    then = (refit.intensities ** (0.5 / power) - other.b ** (0.5 / power)) * other.used
    now = (np.sqrt(found.intensities + raised) - other.b ** (0.5 / power)) * other.used
    return np.sqrt(dot(then, then) / (dot(now, now) + 1e-300))[..., 0]


def _prediction(found: Fit, rng: np.random.Generator) -> tuple[Array, Array]:
    """The relative misfit of amplitudes that were left out, by the fit and by their mean.

    Under a matrix each is left out in turn, by its leverage; otherwise a tenth, by a second fit.
    """
    problem, y, norms = found.problem, found.problem.amplitudes, found.problem.A.norms
    if isinstance(problem.A, Matrix):
        out, r = problem.used, np.sqrt(found.intensities) - y
        r = r / np.maximum(1 - residuals.leverages(found), 0.02)
    else:
        out = problem.used & (rng.random(y.shape) < 0.1)
        blind = found.with_detector(valid=problem.detector.believed(y) & ~out)
        r = np.sqrt(fit(blind, amplitudes=True, tol=1e-2, steps=4).intensities) - y
    r, y, norms = r * out, y * out, norms * out
    flat, size = y - norms * dot(norms, y) / (dot(norms, norms) + 1e-300), dot(y, y) + 1e-300
    return np.sqrt(dot(r, r) / size)[..., 0], np.sqrt(dot(flat, flat) / size)[..., 0]


def _bend(found: Fit) -> Array:
    light = found.intensities / (found.intensities.mean(axis=-1, keepdims=True) + 1e-300)
    weights, r = (
        found.problem.used / np.sqrt(residuals.variances(found)),
        residuals.standardised(found),
    )
    terms = np.stack([weights, weights * light, weights * xlogy(light, light)], axis=-1)
    curved = np.linalg.qr(np.nan_to_num(terms))[0][..., -1]
    return (dot(curved, r) ** 2 / (dot(r, r) + 1e-300))[..., 0]


def _simulated(found: Fit, light: Array) -> Fit:
    """The same x, under an ideal detector that reads `light` wherever b is used."""
    problem = found.problem
    detector = Detector(None if problem.bounded is None else problem.used)
    return Fit(replace(problem, readings=light, detector=detector), found.x)


def _distance(x: Array, y: Array) -> Array:
    """The relative MSE of each x against its y."""
    turn = np.vecdot(x, y)[..., None]
    gap = x * (turn / (np.abs(turn) + 1e-300)) - y
    return (dot(gap, gap) / (dot(y, y) + 1e-300))[..., 0]
