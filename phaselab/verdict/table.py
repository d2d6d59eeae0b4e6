"""The checks of the verdict, each with when it applies. They are the same at every rank."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from phaselab.fitting import factor
from phaselab.verdict import advice, camera, checks, evidence, modes, raw_data, rigidity, uniqueness
from phaselab.verdict.evidence import Evidence
from phaselab.verdict.finding import Remark
from phaselab.verdict.review import Review

MAX_SECOND_START = 2**17  # Above this m, to solve an exact fit again would take too long.


class Check(NamedTuple):
    applies: Callable[[Review], bool]
    run: Callable[[Review], Iterable[Remark]]


def remarks(table: Iterable[Check], review: Review) -> list[Remark]:
    return [remark for check in table if check.applies(review) for remark in check.run(review)]


def _on_the_misfit(
    applies: Callable[[Review], bool], run: Callable[[Review, Evidence], Iterator[Remark]]
) -> Check:
    """A check that reads the evidence, which an exact fit lacks."""
    return Check(applies, lambda review: run(review, review.evidence) if review.evidence else ())


def _always(review: Review) -> bool:
    return True


def _is_light(review: Review) -> bool:
    return review.problem.sensing.has_fields


def _is_zero(review: Review) -> bool:
    return not review.fit.x.any()


def _is_determined(review: Review) -> bool:
    """Whether b chose x, and not its smoothness."""
    return not review.smoothest


def _may_bend(review: Review) -> bool:
    """A table has no camera."""
    return _is_determined(review) and not review.problem.scene.rank_is_rough


def _is_worth_advice(review: Review) -> bool:
    is_camera = _is_light(review) and not review.problem.is_ideal_count
    return is_camera and advice.is_worth_trying(review)


def _is_no_transmission(review: Review) -> bool:
    return review.problem.prior.thin is None


def _is_complex(review: Review) -> bool:
    return not review.problem.real and review.problem.sensing.n > 1


def _has_a_free_support(review: Review) -> bool:
    problem = review.problem
    is_open = problem.prior.shrinkwrap and problem.instrument.camera.takes_frames
    return is_open and not (problem.is_blurred or _is_zero(review))


def _is_exact_and_alone(review: Review) -> bool:
    """Whether no other start has been seen, and one is worth its time."""
    is_alone = review.result.agreement is None and not (review.stacked or _is_zero(review))
    is_affordable = review.problem.sensing.m <= MAX_SECOND_START
    is_open = review.redundancy > 0 and not _is_complete_tomography(review)
    return review.evidence is None and is_alone and is_affordable and is_open


def _is_x_alone(review: Review) -> bool:
    """Whether one free x is all that was sought."""
    problem = review.problem
    has_more = problem.instrument.free or problem.is_blurred or problem.prior.selective
    return not (has_more or review.stacked or _is_zero(review)) and _is_no_transmission(review)


def _may_have_more_modes(review: Review) -> bool:
    """Where the optics may be off, a second mode would take up that error, and prove nothing."""
    problem = review.problem
    may_be_off = problem.scene.model_may_be_off and not problem.prior.signal_rank
    return _is_x_alone(review) and not may_be_off and review.fit.rank < problem.sensing.largest_rank


def _may_hide_modes_in_outliers(review: Review) -> bool:
    found, told = review.problem.detector, review.result.account.told
    has_dropped = found.outliers is not None or found.saturation != told.saturation
    return has_dropped and _may_have_more_modes(review)


def _may_hide_modes_in_noise(review: Review) -> bool:
    """Not where more modes were allowed, and the likelihood or held-out values have chosen."""
    problem = review.problem
    had_room = problem.prior.finds_rank or review.fit.rank < problem.prior.rank
    has_chosen = had_room and (problem.is_ideal_count or problem.scene.rank_is_rough)
    return review.evidence is not None and not has_chosen and _may_have_more_modes(review)


def _may_hide_modes_in_a_background(review: Review) -> bool:
    found_by_itself = review.problem.detector.free - review.result.account.told.free
    if "background" not in found_by_itself or review.stacked:
        return False
    A = review.problem.sensing
    is_even = A.is_dense and A.row_scaling is None
    return is_even and (review.problem.prior.rank > 1 or review.is_one_to_one)


def _is_complete_tomography(review: Review) -> bool:
    return review.problem.scene.counts_outcomes and review.is_one_to_one


def _has_a_small_jacobian(review: Review) -> bool:
    """Above rank one it is the only test near x, and so worth more time."""
    is_small = evidence.can_be_decomposed if review.fit.is_factor else factor.is_small
    is_open = not _is_complete_tomography(review)
    return _is_x_alone(review) and review.redundancy > 0 and is_small(review.fit) and is_open


def _may_hide_a_fault(review: Review) -> bool:
    """Few photons are seen to be counts. An error of the optics would pass for any fault."""
    problem = review.problem
    is_camera = _is_light(review) and not (problem.is_ideal_count or problem.detector.photons)
    is_open = review.evidence is not None and review.fit.residual_freedom > 1
    is_settled = review.rejected or problem.scene.model_may_be_off
    return is_camera and is_open and not is_settled and _has_a_small_jacobian(review)


def _may_be_flat(review: Review) -> bool:
    is_decided = review.fit.is_factor and (review.redundancy <= 0 or _has_a_small_jacobian(review))
    is_free = _is_determined(review) and _is_no_transmission(review)
    is_decided = is_decided or _is_complete_tomography(review)
    return is_free and review.is_noise and not (is_decided or _is_zero(review))


OF_THE_SIGNAL = (
    Check(_always, uniqueness.no_contrast),
    Check(_always, uniqueness.of_the_instrument),
    Check(_has_a_free_support, uniqueness.hidden_blur),
    Check(_is_exact_and_alone, uniqueness.second_start),
    Check(_is_light, raw_data.of_light),
    Check(_is_zero, raw_data.of_a_zero),
    _on_the_misfit(lambda review: review.smoothest, checks.chosen_as_smooth),
    _on_the_misfit(_is_determined, checks.predicts),
    _on_the_misfit(_is_determined, checks.starts_agree),
    _on_the_misfit(_is_determined, checks.looks_like_noise),
    _on_the_misfit(lambda review: review.problem.is_ideal_count, checks.scatters_as_counts),
    _on_the_misfit(_is_determined, checks.frames_belong),
    _on_the_misfit(_is_determined, checks.planes_are_in_order),
    _on_the_misfit(_may_bend, checks.linear_response),
    _on_the_misfit(_is_determined, checks.well_determined),
    Check(_may_hide_modes_in_outliers, modes.in_the_outliers),
    Check(_may_hide_modes_in_noise, modes.in_the_noise),
    Check(_may_hide_modes_in_a_background, modes.in_the_background),
)
# One signal of a stack answers these for all. They know whether it was rejected.
OF_THE_SETUP = (
    Check(_is_worth_advice, advice.advice),
    Check(_may_hide_a_fault, camera.remarks),
    Check(_is_no_transmission, uniqueness.too_few),
    Check(_is_complex, uniqueness.conjugate),
    Check(_may_be_flat, uniqueness.flat_directions),
    Check(_has_a_small_jacobian, rigidity.remarks),
    Check(lambda review: review.rejected, checks.why_the_search_failed),
)
