"""Values that the others fail to predict."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit, xlogy

from phaselab.diagnostics import residuals
from phaselab.diagnostics.structure import is_structured
from phaselab.fitting.local import GLANCE_GAIN, fit
from phaselab.fitting.terms import Saturation
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.numerics.blocks import blockwise

FALSE_OUTLIER = 3e-4  # The chance that clean data is said to hold an outlier.
STANDS_OUT = 6  # Typical residuals. Gaussian noise gives one such value in thousands.
BENDS = 0.2  # Values with less of the squared misfit than this do not hide by bending the fit.
ISOLATED = 10  # No error of the optics makes a residual this many times its neighbours'.
BEYOND_SPECKLE = 1.5  # Times the greatest count that is to be expected among those of b.
MAX_REWEIGHTINGS = 30
STILL_FALLING = 0.97  # Reweighting goes on while it leaves less of the typical residual.
MAX_BRIGHTENING = 4  # Noise that seems Gaussian may be Poisson's, up to this many typical values.
# Numbers that were rounded miss by less than this share of themselves, or of the typical value.
ROUNDED_OWN = 1e-3
ROUNDED_TYPICAL = 1e-6


def robust(start: Fit) -> Fit:
    """The fit of the amplitudes under Cauchy's weights 1 / (1 + (r / scale)^2), which an outlier
    cannot move: iteratively reweighted least squares (Holland and Welsch, 1977).
    """
    found = start
    scale = np.array(np.inf)
    for _ in range(MAX_REWEIGHTINGS):
        before = scale
        r, scale = residuals.amplitude_scale(found)
        above_rounding = scale > 1e-9 * np.abs(found.problem.amplitudes).mean()
        if not np.any(above_rounding & (scale < STILL_FALLING * before)):
            break
        weights = (1 + (r / (scale + 1e-300)) ** 2) ** -0.5
        found = fit(found, weights, amplitudes=True, tol=GLANCE_GAIN, steps=1)
    return found


def has_suspects(found: Fit) -> Array:
    """For each signal, whether residuals that stand out have bent the fit."""
    r, scale = residuals.amplitude_scale(found.under(found.problem.equilibrated))
    return np.sum(r**2, axis=-1, where=r > STANDS_OUT * scale) > BENDS * np.vecdot(r, r)


def without_suspects(found: Fit) -> Fit:
    """Set aside whatever stands out from a robust fit. Those that belong are taken back later."""
    if found.exact or not has_suspects(found.sample).any():
        return found
    even = robust(found.under(found.problem.equilibrated))
    r, scale = residuals.amplitude_scale(even)
    if even.problem.instrument.free:
        found = even
    else:
        found = even.under(replace(found.problem, detector=even.problem.detector))
    rounding = 1e-7 * r.max(axis=-1, keepdims=True)
    return found.with_detector(outliers=_worst(r / (STANDS_OUT * scale + rounding), found))


def without_excess(problem: Problem) -> Problem:
    """Set aside the counts that speckle of so few photons never gives, until a fit can judge them.
    Such counts have a geometric law, whose ratio is the share of them that are not 0.
    """
    photons = problem.detector.photons
    if photons is None:
        return problem
    counts = photons.counts(problem.raw_b)
    ratio = np.mean(counts[problem.used] > 0.5)
    most = BEYOND_SPECKLE * np.log(1 / problem.A.m) / np.log(np.clip(ratio, 1e-3, 0.99))
    excess = problem.used & (counts > most)
    return problem.with_detector(outliers=excess) if excess.any() else problem


def revised(found: Fit, given: Problem) -> Fit:
    """Choose the outliers again. One that is the greatest raw value, and too low, is saturated."""
    problem = found.problem
    score = _surprises(found)
    if score.max() > 1 and not found.exact and is_structured(found):
        score = _isolated(found, score)
    outliers = _worst(score, found)
    if outliers is not None and Saturation().is_open(given):
        everything = problem.with_detector(outliers=None)
        top = problem.raw_b[everything.detector.believed(problem.raw_b)].max()
        clipped = outliers & (problem.raw_b == top) & (found.intensities > everything.b)
        if clipped.any():
            return found.with_detector(saturation=float(top), outliers=outliers & ~clipped)
    return found.with_detector(outliers=outliers)


def _surprises(found: Fit) -> Array:
    """How far each measured value lies from what the others predict, in units of the distance
    that noise alone exceeds, anywhere in b, with the chance FALSE_OUTLIER.

    That is the externally studentised residual over Bonferroni's quantile of Student's t
    (Cook and Weisberg, 1982).
    """
    problem = found.problem
    noise = problem.detector.noise
    assert noise is not None
    if problem.detector.photons:
        return _surprises_of_counts(found)
    typical = np.median(np.abs(found.sample.intensities), axis=-1, keepdims=True) + 1e-300
    dof = np.maximum(residuals.residual_freedom(found), 2)
    limit = -stdtrit(dof - 1, FALSE_OUTLIER / (2 * problem.A.m))

    def kernel(
        score: Array, r: Array, light: Array, used: Array, leverage: Array, gain: Array
    ) -> None:
        # Half-way to the raw value, which allows for the long tail of a small count. Few values
        # cannot tell the kinds of noise apart, so none is held to less than either allows.
        between = np.maximum(light - r / 2, 0)
        if_poisson = noise.variance(gain * typical) * np.clip(between / typical, 1, MAX_BRIGHTENING)
        variance = np.maximum(noise.variance(gain * between), if_poisson)
        share = np.maximum(1 + np.where(used, -leverage, leverage), residuals.LEAST_LEFT)
        t2 = (gain * r) ** 2 / (variance * share)
        t2 = np.where(used, t2 * (dof - 1) / np.maximum(dof - t2, 1e-3), t2)
        beyond_rounding = np.abs(r) >= ROUNDED_OWN * light + ROUNDED_TYPICAL * typical
        score[...] = np.sqrt(t2) / limit * beyond_rounding

    everything = problem.with_detector(outliers=None)
    r = everything.censored_residual(found.intensities, everything.b)
    gain = np.broadcast_to(problem.response, problem.A.m)
    score = np.empty_like(r)
    light = np.abs(found.intensities)
    blockwise(kernel, score, r, light, problem.used, residuals.leverages(found), gain)
    return score


def _surprises_of_counts(found: Fit) -> Array:
    """The same by the root of Poisson's deviance, which is nearly normal even for small counts.
    The mean of a count is itself uncertain, by its leverage, and most of all in the dark.
    """
    counts, means = residuals.counts_and_means(found)
    leverage = np.minimum(np.mean(residuals.leverages(found)), 0.5)
    highest = means + np.sqrt(leverage * means) + leverage
    nearer = np.clip(counts, means * (1 - np.sqrt(leverage)), highest)
    deviance = 2 * (xlogy(counts, counts / nearer) - counts + nearer)
    is_measured = found.problem.with_detector(outliers=None).used
    limit = -ndtri(FALSE_OUTLIER / found.problem.A.m)
    return is_measured * np.sqrt(np.maximum(deviance, 0)) / limit


def _isolated(found: Fit, score: Array) -> Array:
    """The `score` of those values whose residual dwarfs its neighbours' in the same frame."""
    A = found.problem.A
    everything = found.problem.with_detector(outliers=None)
    r = everything.censored_residual(found.intensities, everything.b)
    r = np.abs(r).reshape(-1, *A.data_shape)
    where = np.array(np.nonzero(score.reshape(r.shape) > 1))
    first_axis = 2 if A.frames > 1 else 1  # After those of the signals and the frames.
    moves = np.eye(r.ndim, dtype=int)[first_axis:, :, None]
    places = (np.ravel_multi_index(where + move, r.shape, "wrap") for move in (*moves, *-moves))
    beside = [r.take(place) for place in places]
    kept = np.zeros(r.shape, bool)
    kept[*where] = r[*where] > ISOLATED * np.mean(beside, axis=0)
    return score * kept.reshape(score.shape)


def _worst(score: Array, found: Fit) -> Array | None:
    """True where `score` is above 1, for at most half of the spare measurements."""
    most = max(found.problem.with_detector(outliers=None).residual_freedom(found.x) // 2, 0)
    chosen = score > 1
    if np.count_nonzero(chosen, axis=-1).max() > most:
        chosen &= score > np.partition(score, -most - 1)[..., -most - 1, None]
    return chosen if chosen.any() else None
