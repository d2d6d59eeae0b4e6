"""The other problems that a user may have meant, each with the flag that would say so."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phaselab.fitting.terms import Gains
from phaselab.methods.iterative import rpie
from phaselab.model.detector import Detector
from phaselab.model.fit import Fit
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.operators import blur
from phaselab.operators.advice import Alternative
from phaselab.operators.base import CHEAP_PRODUCT
from phaselab.verdict.review import Review

TRACE_OF_A_BLUR = 0.05  # x takes up most of a blur, but leaves this much of it in the residuals.
COLLAPSED = 0.17  # An error of the model that a blur seldom reaches, and a lone blob always does.
GLANCE = 3  # Passes of rPIE, after which the right axes leave about half the misfit of wrong ones,
AXES_STAND_OUT = 0.85  # and surely less than this share.


class Suggestion(NamedTuple):
    words: str  # They name the flag.
    problem: Problem
    afresh: bool = False  # Then the present x is no start.
    power: float = 1  # Its b is ours to this power.
    misread: bool = True  # Whether it reads the input otherwise, and does not just fit more.
    is_rival: bool = False  # It has no more unknowns, so it casts doubt if it merely fits as well.


def suggestions(review: Review, doubted: bool) -> Iterator[Suggestion]:
    """On the review's excerpt. If x is `doubted`, more are worth a search from nothing."""
    if not review.fit.is_factor:  # Optics is fitted only for coherent light.
        yield from _of_the_optics(review, doubted)
    yield from _of_the_power(review, doubted)
    if doubted or not review.is_noise:
        yield from of_the_camera(review.excerpt)
    is_cheap = review.problem.A.cost < CHEAP_PRODUCT
    if doubted or (is_cheap and not review.is_noise):
        yield from _of_the_order(review.excerpt.problem)
    if doubted:
        yield from _of_the_layout(review.excerpt.problem)


def _of_the_optics(review: Review, doubted: bool) -> Iterator[Suggestion]:
    """These are tried even if the residuals are white, since wrong optics can leave them so."""
    problem = review.excerpt.problem
    other_axes = []
    for alternative in problem.instrument.advice.alternatives():
        if alternative.afresh:
            other_axes.append(alternative)
            continue
        yield Suggestion(alternative.words, problem.with_instrument(alternative.A), misread=False)
        if doubted:
            yield _from_nothing(problem, alternative)
    # A fitted probe can take up a mirrored scan, by turning astigmatic.
    if other_axes and (doubted or "probe" in problem.instrument.free):
        rivals = [_from_nothing(problem, alternative) for alternative in other_axes]
        yield from _best_axes(rivals, doubted, review.rng)


def of_the_camera(found: Fit) -> Iterator[Suggestion]:
    """Those that lower the misfit even with x held, which is far cheaper to try than a fit."""
    problem = found.problem
    A = problem.instrument
    if not A.camera.takes_frames:
        return
    can_fit_a_blur = not (problem.is_blurred or found.is_factor)
    if can_fit_a_blur and _share_of_a_blur(found.sample) > TRACE_OF_A_BLUR:
        blurred = A.optics.freeing(["blur"])
        words = f"the frames seem to be blurred; pass {blurred.optics.fit_flag}"
        yield Suggestion(words, problem.with_instrument(blurred), misread=False)
    gains = Gains()
    exposed = None if gains.is_in(problem) else gains.guessed(problem)
    if exposed and gains.is_promising(found):
        words = "the frames seem to differ in exposure; pass --gains fit"
        yield Suggestion(words, exposed, misread=False)


def _share_of_a_blur(found: Fit) -> float:
    """The cosine between the residuals of the amplitudes and what a slight blur would add."""
    problem = found.problem
    amplitudes = np.sqrt(found.intensities)
    r = problem.used * (problem.amplitudes - amplitudes)
    frame = problem.instrument.camera.frame_shape
    added = problem.used * blur.laplacian(amplitudes, frame)
    return float(r @ added / (np.linalg.norm(r) * np.linalg.norm(added) + 1e-300))


def _from_nothing(problem: Problem, alternative: Alternative) -> Suggestion:
    other = Problem(alternative.A, problem.raw_b, Prior(problem.signal), problem.detector)
    other = other.determined()
    return Suggestion(alternative.words, other, afresh=True, misread=alternative.afresh)


def _best_axes(
    rivals: list[Suggestion], doubted: bool, rng: np.random.Generator
) -> Iterator[Suggestion]:
    """The order of a scan's axes that fits best under some first probe. Where x seems right and
    the probe is roughly known, it is worth a try only if it stands out.
    """
    problems = [rpie.guessed(rival.problem) for rival in rivals]  # By order, and by probe.
    tried = [[rpie.trial(one, rng, GLANCE).amplitude_misfit for one in row] for row in problems]
    misfits = np.array(tried)
    shares = misfits / np.median(misfits, axis=0)
    order, probe = np.unravel_index(shares.argmin(), shares.shape)
    is_probe_unknown = len(problems[order]) > 1
    if doubted or is_probe_unknown or shares.min() < AXES_STAND_OUT:
        yield rivals[order]._replace(problem=problems[order][probe])


def _of_the_power(review: Review, doubted: bool) -> Iterator[Suggestion]:
    problem = review.excerpt.problem
    if problem.detector.photons:  # It is seen to be made of counts.
        return
    powers = {0.5: "b seems to be squared twice; pass it, or its root, with --intensities"}
    if not review.origin.amplitudes:
        powers[2] = "b seems to hold amplitudes |Ax|; pass it with --amplitudes"
    for power, words in powers.items():
        raw_b = np.maximum(problem.b + fitted_background(problem), 0) ** power
        other = replace(problem, raw_b=raw_b, detector=Detector(problem.used))
        yield Suggestion(words, other, power=power)
        if _deserves_a_fresh_start(review, doubted, power):
            yield Suggestion(words, other, afresh=True, power=power)


def _deserves_a_fresh_start(review: Review, doubted: bool, power: float) -> bool:
    """A search for the support is dear, so only the common mistake gets one."""
    if review.problem.prior.shrinkwrap:
        is_far_off = review.evidence is not None and review.evidence.model_error > COLLAPSED
        return power == 2 and (doubted or is_far_off or not review.result.converged)
    return doubted and not review.smooth


def _of_the_order(problem: Problem) -> Iterator[Suggestion]:
    """Planes that are all one place off fit the x of the next plane, but for the odd one."""
    A = problem.instrument
    distances = A.optics.values().get("distances")
    if distances is None or A.is_scan or A.frames < 3:
        return
    every_value = problem.with_detector(outliers=None)
    for places, mistake in (1, "first frame belongs last"), (-1, "last frame belongs first"):
        words = f"it may be that the {mistake}; check that the frames are in order"
        reordered = every_value.with_instrument(A.copied(distances=np.roll(distances, places)))
        yield Suggestion(words, reordered, afresh=True, is_rival=True)


def _of_the_layout(problem: Problem) -> Iterator[Suggestion]:
    turned = problem.instrument.advice.with_last_axis_first()
    if turned is not None:
        b = np.moveaxis(problem.b.reshape(problem.A.data_shape), -1, 0)
        words = "the frames seem to lie along the last axis; pass --layout transpose"
        prior = Prior(signal_rank=problem.prior.signal_rank)
        yield Suggestion(words, Problem(turned, b.ravel(), prior), afresh=True)


def fitted_background(problem: Problem) -> Array | float:
    """In the units of b. Under another model of b, it is a part of the light."""
    detector = problem.detector
    if "background" not in detector.free or detector.background is None:
        return 0.0
    return detector.background / problem.response
