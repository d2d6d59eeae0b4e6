"""Checks on b itself, which reject x however well it fits."""

from collections.abc import Iterator

import numpy as np

from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.verdict.finding import Remark, cause

# Noise makes half of a dark far field negative too, but it leaves the light on the positive side:
CANCELLED = 0.3  # the sum of b is more than this share of the sum of |b|,
NEGATIVE_POWER = 0.03  # or the negative values hold less than this share of the sum of b^2.


def remarks(problem: Problem) -> Iterator[Remark]:
    b = problem.b[problem.used]
    if is_no_intensity(b):
        yield cause(
            f"{np.mean(b < 0):.0%} of b is negative, so it is no intensity: a background seems to "
            "have been taken off, as in hologram / background - 1, or b is a logarithm; pass what "
            "the camera recorded, and the bare beam with --flat"
        )
    yield from map(cause, problem.instrument.advice.misreadings(problem.amplitudes, problem.real))


def of_a_zero(problem: Problem, x: Array) -> Iterator[Remark]:
    """Leaving out all the light, as outliers, is no way to fit it."""
    measured = problem.with_detector(outliers=None)
    if not x.any() and np.any(measured.b[measured.used] > 0):
        yield cause("x is zero although b holds light, so nothing was recovered")


def is_no_intensity(b: Array) -> bool:
    negative = np.minimum(b, 0)
    cancels = b.sum() < CANCELLED * np.abs(b).sum()
    return bool(cancels and negative @ negative > NEGATIVE_POWER * (b @ b))
