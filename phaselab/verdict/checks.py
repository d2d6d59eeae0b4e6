"""Checks on a fit that is not exact: is its misfit noise, or the sign of a wrong x?"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phaselab.model.operators.matrix import Matrix
from phaselab.solvers.fit.residuals import STRONG, STRUCTURED
from phaselab.solvers.iterative import vamp
from phaselab.solvers.search.ensemble import affordable_starts
from phaselab.verdict.evidence import POWERS, Measures, reread_as, share_if_reread
from phaselab.verdict.finding import Remark, cause, warning
from phaselab.verdict.review import Review

SKILL = 0.8  # Values that were left out must be missed by less than this share of their spread.
POOR = 0.04  # An expected error that earns a warning.
REREADINGS = (
    "b seems to hold amplitudes |Ax|, which fit {:.2g} times better; pass it with --amplitudes",
    "b seems to be squared twice: its root fits {:.2g} times better; pass it with --intensities",
)


def predicts(review: Review, measures: Measures) -> Iterator[Remark]:
    """The fit must predict values that it did not see, and be likelier than chance can make it."""
    if review.smoothest or (review.problem.A.n == 1 and measures.held_out < 0.5):
        return  # With one unknown, the norms of the rows are all the prediction that there is.
    if not (measures.held_out < SKILL * measures.baseline and measures.evidence > 1):
        yield from _scarcity(review)
        yield cause(
            "x predicts values that were left out hardly better than chance: b is mostly noise, "
            "or does not belong to this A, or is in another order, or too many values are faulty"
        )
    elif measures.evidence < STRONG or review.spare < 0.25:
        m, n = review.problem.used.sum(), review.problem.A.n
        yield warning(f"with only m = {m} for n = {n} at this noise, a wrong x may fit this well")


def starts_agree(review: Review, measures: Measures) -> Iterator[Remark]:
    """A fit that no other start finds is likely one false minimum among many."""
    if review.smoothest:
        if review.fit.gap > 0.1:
            yield cause("not even a field that is free at every pixel fits; check the distances")
        yield warning(
            "x is not determined: with so few frames many fields fit, and this is the smooth one; "
            "another plane would settle it"
        )
    elif not review.result.converged:
        convincing = measures.evidence > STRONG and measures.structure < STRUCTURED
        words = "independent starts did not agree; search longer with --set budget=10"
        yield from [warning(words)] if convincing else [*_scarcity(review), cause(words)]


def looks_like_noise(review: Review, measures: Measures) -> Iterator[Remark]:
    """Neighbouring residuals of noise are independent."""
    if measures.structure >= STRUCTURED:
        yield warning(
            "the misfit is smooth, so it is no noise but an error of the model, or a false "
            "minimum; x is no better than the model"
        )


def read_rightly(review: Review, measures: Measures) -> Iterator[Remark]:
    """The same numbers must not fit clearly better as amplitudes, or as squared intensities."""
    spare = review.problem.spare(review.fit.x)
    for power, share, words in zip(POWERS, measures.reread, REREADINGS, strict=True):
        if share > 0.5 and measures.evidence < STRONG and review.thorough and review.spare > 0.25:
            other = reread_as(review.problem, power).even  # Our x is no start.
            other = replace(other, prior=other.prior.linear)
            search = vamp.search(other, affordable_starts(other, 8), 100, review.rng)
            share = float(share_if_reread(review.fit, power, search.candidates()[0]))
        clear = share < (0.8 if measures.evidence > 1 else 0.5)
        if clear and spare * np.log(share + 1e-300) < -15:
            yield (cause if share < 0.5 else warning)(words.format(1 / max(share, 1e-15)))
            return


def linear_response(review: Review, measures: Measures) -> Iterator[Remark]:
    """The residuals must not bend with the intensity."""
    if measures.bend > max(0.15, 25 / max(review.problem.spare(review.fit.x), 1)):
        yield warning(
            "the misfit bends with the intensity, so the camera seems not to be linear, and the "
            "scale of x is wrong; undo any gamma correction"
        )


def well_determined(review: Review, measures: Measures) -> Iterator[Remark]:
    if measures.error > POOR and not review.smoothest:
        yield warning("noise of this size leaves x poorly determined")


def hints(review: Review) -> Iterator[Remark]:
    """More to try, for a fit that is rejected."""
    A, shape = review.problem.A, review.problem.instrument.data_shape
    if isinstance(A, Matrix) and (s := review.problem.even.svd.s).min() < 1e-5 * s.max():
        condition = f"condition number {s.max() / s.min():.0e}"
        yield cause(f"A is nearly rank-deficient ({condition}); drop dependent columns")
    if shape[1:] == review.problem.instrument.signal_shape and shape[-1] < min(*shape[:-1], 16):
        yield cause("the frames seem to be stacked along the last axis; pass --layout transpose")


def _scarcity(review: Review) -> Iterator[Remark]:
    if review.spare < 0.5:
        m, n = review.problem.used.sum(), review.problem.A.n
        yield cause(f"too few measurements: m = {m} for n = {n}; add more")


CHECKS = (read_rightly, predicts, starts_agree, looks_like_noise, linear_response, well_determined)
