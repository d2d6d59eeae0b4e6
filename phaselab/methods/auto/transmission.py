"""auto for a thin object in a beam: its modulus is at most 1, and around it x is 1.

Where b has too few values for x, as in one hologram, most of the field is taken to be empty:
wherever a step makes the modulus exceed 1, x becomes 1. That removes the twin image. Latychevskaia
and Fink, "Solution to the twin image problem in holography" (2007). Later steps may
also fill opaque parts with speckle, so they go on only while values that were left out are
predicted better. A small scatterer is also sought within an outline of its own, which keeps the
noise of the empty field out of x; the same values choose between the two.
"""

from dataclasses import replace

import numpy as np
import scipy

from phaselab.errors import InputError
from phaselab.fitting.calibration import calibrated
from phaselab.methods.auto import plan, smoothest
from phaselab.methods.auto.focus import in_focus
from phaselab.methods.base import Estimate, Status, Step
from phaselab.model import watch
from phaselab.model.fit import Fit
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem, are_too_few
from phaselab.numerics.arrays import Array, to_single
from phaselab.operators.base import Operator
from phaselab.operators.instrument import Apparatus

BRIEF = 30  # Steps, after which a focus shows.
FURTHER = (30, 60, 120)  # Each doubles them. The twin image is gone after about a hundred.
PROGRESS = 0.96  # A doubling must leave less of the held-out misfit than this.
HELD_OUT = (0.03, 200)  # The share of b that is left out to score by, but at least so many values.
MENDING = 8  # Steps with all of b, which put those back.
CALM = 0.3  # The share of the bright pixels, those with the faintest fringes, that count as empty.
FRINGE = 2  # Pixels, over which their strength is measured.
MOMENTUM = 0.8  # It halves the steps that a strong phase needs.
OUTLINE_EVERY = 10  # Steps between changes of a small object's outline,
STANDS_OUT = 0.2  # which holds what scatters this share of the most; a twin image scatters less.
SMALL = 0.15  # Of the field. A larger outline rules out little that the modulus does not.
SCALES = 13  # Of the distances, to try. The focus of one hologram is narrow.


def posed(A: Apparatus, prior: Prior, method: str) -> tuple[Apparatus, Prior]:
    in_beam = A.guesses.placed_in_beam()
    if in_beam is None or method != "auto" or prior.selective:
        raise InputError(
            "a transmission needs planes (--distance) and the method auto, with no sparsity and no "
            "support of auto; or leave out the signal"
        )
    thin = np.ones(A.n, bool) if prior.support is None else prior.support
    return in_beam, replace(prior, support=None, thin=thin)


def in_beam(problem: Problem) -> Problem:
    """The problem in units of the beam. If that is not given, it is the light where x is empty."""
    detector = problem.detector
    has_a_flat = detector.flat is not None and "gains" not in detector.free
    told = detector.gains is not None or has_a_flat
    if told or not problem.used.any():
        return problem
    frames = np.where(problem.used, problem.b, np.nan).reshape(problem.A.frames, -1)
    shape = problem.instrument.camera.frame_shape
    levels = np.array([empty_level(frame.reshape(shape)) for frame in frames])
    if "gains" not in detector.free:
        levels[:] = np.nanmedian(levels)
    return problem.with_detector(gains=levels) if levels.min() > 0 else problem


def empty_level(frame: Array) -> float:
    """The median where the light is neither in shadow nor in fringes. NaN is not measured."""
    seen = np.isfinite(frame)
    if not seen.any():
        return np.nan
    filled = np.where(seen, frame, np.median(frame[seen]))
    local = scipy.ndimage.gaussian_filter(filled, FRINGE)
    fringes = scipy.ndimage.gaussian_filter(np.abs(filled - local), 2 * FRINGE)
    bright = seen & (local >= np.quantile(local[seen], 0.9) / 2)
    if not bright.any():
        return 0.0
    calm = bright & (fringes <= np.quantile(fringes[bright], CALM))
    return float(np.median(frame[calm]) or frame[calm].mean())  # Most of a few photons are 0.


def solve(problem: Problem, rng: np.random.Generator) -> Estimate:
    if smoothest.applies(problem):
        found = _while_it_predicts(_in_focus(problem), rng)
        method = "alternating_projections"
    else:
        start = plan.from_guided if problem.prior.x0 is None else plan.from_x0
        found = calibrated(problem, start(plan.with_first_distances(problem, rng), 0, rng)[0])
        thin = np.asarray(problem.prior.thin)
        x = found.x
        empty = x[~thin] if not thin.all() else x[np.abs(x) >= np.median(np.abs(x))]
        if not problem.instrument.symmetry.fixes_phase:  # Then only the empty field can.
            found = replace(found, x=x * np.exp(-1j * np.angle(empty.sum())))
        found = _alternated(found, 0 if thin.all() else BRIEF)
        method = "least_squares"
    return Estimate.of(found, Status.CONVERGED, [Step.ended(found.amplitude_misfit)], method)


def _while_it_predicts(problem: Problem, rng: np.random.Generator) -> Fit:
    share, least = HELD_OUT
    out = problem.used & (rng.random(problem.A.m) < np.clip(least / problem.A.m, share, 0.1))
    rest = problem.with_detector(valid=problem.used & ~out)

    def held_out(found: Fit) -> float:
        return float(np.linalg.norm(np.sqrt(found.intensities[out]) - problem.amplitudes[out]))

    best = _alternated(Fit(rest, np.ones(problem.A.n)), BRIEF)
    for steps in FURTHER:
        further = _alternated(best, steps)
        if not held_out(further) < PROGRESS * held_out(best):
            break
        best = further
    compact = _within_its_outline(Fit(rest, np.ones(problem.A.n)), 2 * BRIEF)
    if compact and held_out(compact) < held_out(best):
        return _within_its_outline(compact.under(problem), MENDING) or compact.under(problem)
    return _alternated(best.under(problem), MENDING)


def _within_its_outline(start: Fit, steps: int) -> Fit | None:
    """Shrinkwrap on what the object scatters, x - 1; None unless that lies in a small region."""
    problem = start.problem
    A = problem.whole_A.in_single
    y = to_single(problem.amplitudes)
    x = before = to_single(start.x + 0j)
    for step in range(steps):
        ahead = x + MOMENTUM * (x - before) if step > 1 else x
        before = x
        moved = _towards_the_data(problem, A, y, ahead)
        if step % OUTLINE_EVERY == 0:
            inside = np.asarray(problem.prior.thin) & _outline(moved, A.signal_shape)
            if inside.mean() > SMALL:
                return None
        x = np.where(inside, moved / np.maximum(np.abs(moved), 1), 1)
        watch.offer(problem, x.copy)
    return Fit(problem, x.astype(complex), work=start.work + steps)


def _outline(x: Array, shape: tuple[int, ...]) -> Array:
    scattered = scipy.ndimage.gaussian_filter(np.abs(x - 1).reshape(shape), FRINGE, mode="wrap")
    empty = np.median(scattered)
    bright = scattered > empty + STANDS_OUT * (scattered.max() - empty)
    return scipy.ndimage.maximum_filter(bright, 2 * FRINGE + 1).ravel()


def _towards_the_data(problem: Problem, A: Operator, y: Array, x: Array) -> Array:
    z = A.forward(x)
    size = np.abs(z)
    return x - A.adjoint(z * (problem.censored_residual(size, y) / (size + 1e-20))) / A.frames


def _alternated(start: Fit, steps: int) -> Fit:
    problem = start.problem
    thin = np.asarray(start.problem.prior.thin)
    A = problem.whole_A.in_single
    y = to_single(problem.amplitudes)
    x = to_single(start.x + 0j)
    scarce = are_too_few(problem.counts.item(), 2 * thin.sum())
    for _ in range(steps):
        x = _towards_the_data(problem, A, y, x)
        x = np.where(thin & ~(scarce & (np.abs(x) > 1)), x / np.maximum(np.abs(x), 1), 1)
        watch.offer(problem, x.copy)
    return Fit(problem, problem.prior.admissible(x.astype(complex)), work=start.work + steps)


def _in_focus(problem: Problem) -> Problem:
    if problem.instrument.free - {"distances"}:
        raise InputError("b has too few values to fit a drift; add planes, or leave it out")

    def misfit(scaled: Problem) -> float:
        return _alternated(Fit(scaled, np.ones(scaled.A.n)), BRIEF).amplitude_misfit

    return in_focus(problem, misfit, SCALES) if problem.instrument.free else problem
