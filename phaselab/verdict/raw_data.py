"""Checks on b itself, which reject x however well it fits."""

from collections.abc import Iterator

import numpy as np

from phaselab.numerics.arrays import Array
from phaselab.verdict.finding import Remark, cause, warning
from phaselab.verdict.review import Review

# Noise makes half of a dark far field negative too, but it leaves the light on the positive side:
CANCELLED = 0.3  # the sum of b is more than this share of the sum of |b|,
NEGATIVE_POWER = 0.03  # or the negative values hold less than this share of the sum of b^2.


def of_light(review: Review) -> Iterator[Remark]:
    problem = review.problem
    b = problem.b[problem.used]
    if is_no_intensity(b):
        yield cause(
            f"{np.mean(b < 0):.0%} of b is negative, so it is no intensity: a background seems to "
            "have been taken off, as in hologram / background - 1, or b is a logarithm; pass what "
            "the camera recorded, and the bare beam with --flat"
        )
    yield from map(cause, problem.instrument.advice.misreadings(problem.amplitudes, problem.real))


def of_a_zero(review: Review) -> Iterator[Remark]:
    """Leaving out all of b, as outliers, is no way to fit it. And values with signs can cancel."""
    measured = review.problem.with_detector(outliers=None)
    if np.any(measured.amplitudes[measured.used]):
        yield cause("x is zero although b holds light, so nothing was recovered")
    elif not (measured.sensing.has_fields or review.is_one_to_one):
        yield warning("b is zero, which x = 0 fits, and so may other signals; add measurements")


def is_no_intensity(b: Array) -> bool:
    negative = np.minimum(b, 0)
    cancels = b.sum() < CANCELLED * np.abs(b).sum()
    return bool(cancels and negative @ negative > NEGATIVE_POWER * (b @ b))
