"""The least-squares fit near a given x, at any rank: minimise || w (predicted - b) ||."""

from dataclasses import replace

import numpy as np

from phaselab.fitting import counts, factor, newton, quasi_newton
from phaselab.model import watch
from phaselab.model.fit import Fit
from phaselab.numerics.arrays import Array

MAX_STEPS = 200
# Values of `tol`: the share of the misfit that a step must remove for a fit to go on.
GLANCE_GAIN = 1e-2  # Enough to rank two fits.
ROUGH_GAIN = 1e-3  # Enough to decide on a term or an outlier.
FINAL_GAIN = 1e-5  # What is left moves x far less than the noise does.
PURSUITS = 6  # Revisions of the nonzero entries. One or two are usual.
NOISELESS = 1e-4  # A misfit that no camera reaches, and at which single precision gives out.


def fit(
    start: Fit,
    weights: Array | None = None,
    amplitudes: bool = False,
    tol: float = 1e-10,
    steps: int = MAX_STEPS,
) -> Fit:
    """The local minimiser near `start`. It stops when a step lowers the misfit by less than `tol`.

    With `amplitudes` it fits |A x| to sqrt(b) instead, which is better conditioned and has the
    same exact solutions; a background then stays as it is. That is nearly the likeliest x for
    counts, unless they are few: then it fits their likelihood itself.

    Under a selective prior it fits the nonzero entries, and lets a gradient step revise which
    those are: Foucart, "Hard thresholding pursuit" (2011).
    """
    prior = start.problem.prior
    response = start.problem.response
    is_weighted = amplitudes and not counts.applies(start.problem)
    if is_weighted and np.ndim(response):  # Where the camera got less light, b is noisier.
        weights = np.sqrt(response / np.max(response)) * (1 if weights is None else weights)
    if not prior.selective:
        return _descend(start, weights, amplitudes, tol, steps)
    return _pursue(start, weights, amplitudes, tol, steps)


def _pursue(start: Fit, weights: Array | None, amplitudes: bool, tol: float, steps: int) -> Fit:
    found = start
    keep = np.zeros(len(start.x), bool)
    for _ in range(PURSUITS):
        before = keep
        keep = _promising(found, weights)
        if np.sum(keep != before) <= tol * keep.sum() or not keep.any():
            break
        part = replace(found, problem=found.problem.restricted(keep), x=found.x[keep])
        part = _descend(part, weights, amplitudes, tol, steps)
        x = np.zeros_like(found.x)
        x[keep] = part.x
        problem = replace(start.problem, detector=part.problem.detector)
        if problem.instrument.free:
            problem = problem.with_instrument(part.problem.instrument)
        found = replace(part, problem=problem, x=problem.prior.project(x))
        if found.exact:
            break
    return found


def _promising(found: Fit, weights: Array | None) -> Array:
    """The entries that are nonzero after a projected gradient step on the amplitudes."""
    problem = found.problem
    x = found.x
    if problem.prior.shrinkwrap:
        return x != 0
    z = problem.A.forward(x)
    counted = 1 if weights is None else weights > 0
    excess = problem.censored_residual(np.abs(z), problem.amplitudes) * counted
    gradient = problem.A.adjoint(z * (excess / (np.abs(z) + 1e-300)))
    return problem.prior.project(x - gradient / (problem.A.column_norms() ** 2 + 1e-300)) != 0


def _descend(start: Fit, weights: Array | None, amplitudes: bool, tol: float, steps: int) -> Fit:
    """One smooth image takes L-BFGS, and Newton's method only for the last digits of an exact fit.
    A factor has an engine of its own. All else takes Newton's method, which knows no blur and fits
    no optics.
    """
    if not watch.left():
        return replace(start, converged=False)
    if amplitudes and counts.applies(start.problem):
        return counts.descend(start, weights, tol, steps)
    if start.is_factor:
        return factor.descend(start, weights, amplitudes, tol, steps)
    if start.problem.is_blurred:
        return quasi_newton.descend(start, weights, amplitudes, tol, steps)
    instrument = start.problem.instrument
    if not (instrument.scene.object_is_smooth or instrument.free) or start.x.ndim > 1:
        return newton.descend(start, weights, amplitudes, tol, steps)
    found = quasi_newton.descend(start, weights, amplitudes, tol, steps)
    is_affine = found.problem.prior.thin is not None  # Newton's basis needs a linear A.
    is_noisy = found.amplitude_misfit > NOISELESS
    if is_noisy or found.exact or steps < quasi_newton.STEP or is_affine:
        return found
    return newton.descend(found, weights, amplitudes, tol, steps)
