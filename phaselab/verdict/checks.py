"""Checks on a fit that is not exact. Each is one rule, and its words."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from phaselab.diagnostics import agreement, residuals
from phaselab.diagnostics.likelihood import CHANCE, STRONG
from phaselab.diagnostics.structure import SHALLOW, STRUCTURED
from phaselab.verdict.evidence import Evidence
from phaselab.verdict.finding import Remark, cause, note, warning
from phaselab.verdict.review import Review
from phaselab.verdict.rivals import disagreement, range_under_noise

SKILL = 0.8  # A fit must miss what it has not seen by less than this share of what a mean does.
SHARP = 0.25  # Starts that agree on a fit which misses by less earn a warning, not a rejection.
PLAIN = 0.1  # A misfit that b in another order has only if it is so even that no order matters.
ONE_UNKNOWN = 0.5  # The misfit that a single unknown may leave: less than half of the amplitudes.
DOUBTFUL = 0.55  # A model that leaves this share of the contrast unexplained may have a wrong x.
BLURRING = 0.02  # The least error of the model under which shrinkwrap has found a wrong x.
POORLY_DETERMINED = 0.04  # An expected error that earns a warning: 2.5 times it is a wrong x.
WITH_MODES = 0.02  # The same for a factor, in which a weak mode may have five times its bound.
TOO_NOISY = "noise of this size leaves x poorly determined"
NOT_LINEAR = (
    "the misfit bends with the intensity, so the camera seems not to be linear, and the scale of x "
    "is wrong; undo any gamma correction"
)
LONGER = 10  # Times the budget. A smaller increase seldom finds what a whole budget has missed.
BENT = 0.15  # A share of the misfit that no error of the optics puts along one curve,
BENT_BY_CHANCE = 3.5**2  # and, over the values, one that chance gives once in two thousand.
STRAY = 0.05  # A share of the frames that may be lost by mishap, as in a long scan.
ODD = 1.8  # An error of the optics grows from plane to plane by less than this factor.
BEYOND_COUNTING = 1e-4  # The chance that true counts are said to scatter too much.
LOW_REDUNDANCY = 0.5  # With fewer spare values for each unknown, a search often fails.
ILL_CONDITIONED = 1e5  # A condition number at which single-precision searches fail.
NO_FIELD_FITS = 0.1  # A misfit that no noise explains, where x has an unknown for every value.


def predicts(review: Review, found: Evidence) -> Iterator[Remark]:
    """The fit must predict values that it did not see, and be likelier than chance can make it."""
    if review.problem.sensing.n == 1 and found.held_out < ONE_UNKNOWN:
        return  # With one unknown, the norms of the rows are all the prediction that there is.
    unpicked = _was_not_picked(review, found)
    repeated = review.result.converged and found.held_out < SHARP * found.spread
    beats_chance = found.likelihood_ratio > CHANCE or unpicked or repeated
    is_strong = found.likelihood_ratio >= STRONG or unpicked
    is_sound = _has_skill(review, found) and beats_chance
    if (is_sound and is_strong and not review.has_too_few_values) or _is_inverted(review, found):
        return
    if not is_sound:
        yield cause(
            "x predicts values that were left out hardly better than chance: b is mostly noise, "
            "or does not belong to this A, or is in another order, or too many values are faulty"
        )
    else:
        sizes = f"m = {review.problem.used.sum()} for n = {review.problem.sensing.n}"
        yield warning(f"with only {sizes} at this noise, a wrong x may fit this well")


def _is_inverted(review: Review, found: Evidence) -> bool:
    """A map that is one to one picks no x by chance, however plain b is, if b is well predicted."""
    noise = review.problem.detector.noise
    are_counts = noise is not None and noise.gain == 1
    return (found.held_out < PLAIN or are_counts) and review.is_one_to_one


def _was_not_picked(review: Review, found: Evidence) -> bool:
    """An image that was reached from a flat start was not picked from many, so chance has no part.

    That shows in its smoothness or, with values to spare, in residuals that are not yet noise.
    """
    leaves_a_pattern = found.structure >= STRUCTURED and review.redundancy >= 1
    is_guided = review.problem.scene.flat_start_is_near
    return review.smooth or (is_guided and leaves_a_pattern)


def _has_skill(review: Review, found: Evidence) -> bool:
    """Whether it predicts better than a mean does. Of a smooth image, half the gain is enough."""
    if review.problem.detector.photons:  # Even the true x misses a few counts by as much.
        return found.likelihood_ratio > CHANCE
    if review.is_noise and found.likelihood_ratio > STRONG:  # The noise is as large as the light.
        return True
    if review.problem.scene.model_may_be_off and found.unexplained > SKILL:
        return False
    needed = SKILL**0.5 if review.smooth else SKILL
    return found.held_out < needed * found.spread


def no_agreement(budget: float) -> str:
    return f"independent starts did not agree; search longer with --set budget={LONGER * budget:g}"


def starts_agree(review: Review, found: Evidence) -> Iterator[Remark]:
    """A fit that no other start finds is likely one false minimum among many."""
    if review.result.converged:
        return
    is_convincing = found.likelihood_ratio > STRONG and review.is_noise
    if is_convincing or review.problem.scene.flat_start_is_near:
        yield warning(no_agreement(review.result.account.budget))
    else:
        yield cause(no_agreement(review.result.account.budget))


def looks_like_noise(review: Review, found: Evidence) -> Iterator[Remark]:
    """A misfit that is not noise is the model's, unless x may be a false minimum."""
    if review.is_noise:
        return
    size = f"{100 * found.model_error:.2g} % of the amplitudes"
    if review.problem.prior.shrinkwrap:  # A free support takes up the model's error, and hides it.
        is_far_off = found.model_error > BLURRING
    else:
        is_far_off = found.unexplained > DOUBTFUL
    if is_far_off:
        yield warning(f"the model is off by {size}, so x may be far off; no error is stated")
    elif _is_no_false_minimum(review, found):
        yield note(f"the model is off by {size}; that is not noise, so no error of x is stated")
    else:
        yield warning(
            f"a misfit of {size} is smooth, so it is no noise but an error of the model or a false "
            "minimum; no error of x is stated"
        )


def _is_no_false_minimum(review: Review, found: Evidence) -> bool:
    """Two starts can share a shallow one, so they count only where the misfit is larger."""
    scene = review.problem.scene
    if scene.rank_is_rough or scene.counts_outcomes:  # Held-out values, or Pearson, have judged it.
        return True
    if scene.flat_start_is_near:
        return review.smooth
    distance = agreement.distance_at(review.result.agreement or 0)
    repeated = agreement.is_same(distance, agreement.OF_FOUND_SUPPORTS)
    return (repeated and review.fit.amplitude_misfit > SHALLOW) or found.structure < STRUCTURED


def scatters_as_counts(review: Review, found: Evidence) -> Iterator[Remark]:
    statistic, spare = residuals.pearson(review.fit)
    if residuals.has_whole_counts(review.problem) and chdtrc(spare, statistic) < BEYOND_COUNTING:
        is_any_state = review.problem.prior.rank == review.problem.sensing.n
        others = "every state" if is_any_state else "the states of this rank"
        why = "the source drifted or a setting is off" if is_any_state else "it may be too low"
        yield warning(
            f"the counts differ from {others} by more than their noise (Pearson's statistic is "
            f"{statistic:.0f} for {spare} degrees of freedom), so {why}, and any "
            "error that is stated is too small"
        )


def frames_belong(review: Review, found: Evidence) -> Iterator[Remark]:
    """Planes that are all one place out of order fit a defocused x, but for the odd one."""
    A = review.problem.instrument
    outliers = review.problem.detector.outliers
    if outliers is None or A.frames == 1:
        return
    shares = outliers.reshape(A.frames, -1).mean(axis=1)
    lost = shares > 0.5
    if A.scene.model_may_be_off and not (A.is_scan or review.is_noise):
        lost |= (shares > STRAY) & (shares > shares.sum() / 2)  # Its bright part alone.
    if lost.sum() > STRAY * A.frames:
        yield warning(
            f"much of frame {lost.argmax()} (counted from 0) was left out as outliers; check that "
            "the frames are in order"
        )


def planes_are_in_order(review: Review, found: Evidence) -> Iterator[Remark]:
    """The same mistake, where the odd plane was fitted after a fashion and not left out."""
    A = review.problem.instrument
    if not A.scene.model_may_be_off or A.is_scan or A.frames < 3:
        return
    misfits = residuals.of_each_frame(review.fit, STRAY)
    second, worst = np.sort(misfits)[-2:]
    if worst > ODD * second > 0:
        yield warning(
            f"frame {misfits.argmax()} (counted from 0) fits {worst / second:.2g} times worse than "
            "any other, so x may be that of another plane; check that the frames are in order"
        )


def linear_response(review: Review, found: Evidence) -> Iterator[Remark]:
    """The residuals must not bend with the intensity by more than chance."""
    if review.problem.scene.model_may_be_off and not review.is_noise:
        return  # An error of the optics bends them too.
    if found.bend > max(BENT, BENT_BY_CHANCE / review.problem.used.sum()):
        yield warning(NOT_LINEAR)


def unstated(review: Review) -> str | None:
    """What was found beside x, if simulated noise does not show the error that it causes."""
    if review.problem.prior.shrinkwrap:
        return "the support that was found"
    if "gains" in review.problem.detector.free and review.problem.instrument.is_scan:
        return "the gains that were fitted, which can trade with a slow change in the modulus of x"
    return "the optics that was fitted" if review.problem.instrument.free - {"drift"} else None


def well_determined(review: Review, found: Evidence) -> Iterator[Remark]:
    reason = unstated(review)
    if review.is_noise and reason:
        yield note(f"no error of x is stated, since it depends on {reason}")
    if "distances" in review.problem.instrument.free and found.likelihood_ratio < STRONG:
        yield warning("at this noise the distances are poorly determined, and they scale the phase")
    limit = WITH_MODES if review.problem.prior.rank > 1 else POORLY_DETERMINED
    if found.error is not None and found.error > limit and not review.is_a_state:
        yield warning(TOO_NOISY)


def chosen_as_smooth(review: Review, found: Evidence) -> Iterator[Remark]:
    if review.problem.prior.thin is not None:
        yield from _rests_on_the_beam(review.fit.amplitude_misfit / found.spread)
        return
    if review.fit.amplitude_misfit > NO_FIELD_FITS:
        yield cause("not even a field that is free at every pixel fits; check the distances")
    result = review.result
    of_noise = range_under_noise(review.problem, review.rng) if result.account.rivals else 0.0
    yield warning(
        "x is not determined, so no error is stated: with so few frames many fields fit, and this "
        f"is a smooth one; {disagreement(result.x, result.account.rivals, of_noise)}; another "
        "plane would settle it"
    )


def _rests_on_the_beam(left: float) -> Iterator[Remark]:
    """The prior keeps x from fitting just anything, so the misfit says whether it holds."""
    if left > SKILL:
        yield cause("no thin object fits; check the distance and the flat field, or add planes")
    elif left > SHARP:
        yield warning(
            f"a thin object in an empty field leaves {left:.0%} of the contrast unexplained, so x "
            "may be far off; check the distance and the flat field, or add planes"
        )
    yield note("x rests on most of the field being empty, so no error of x is stated")


def why_the_search_failed(review: Review) -> Iterator[Remark]:
    problem = review.problem
    if review.redundancy < LOW_REDUNDANCY:
        sizes = f"m = {problem.used.sum()} for n = {problem.sensing.n}"
        yield cause(f"too few measurements: {sizes}; add more")
    if problem.sensing.is_dense:
        condition = problem.equilibrated.svd.s.max() / problem.equilibrated.svd.s.min()
        if condition > ILL_CONDITIONED:
            yield cause(
                f"A is nearly rank-deficient (condition number {condition:.0e}); drop dependent "
                "columns"
            )
