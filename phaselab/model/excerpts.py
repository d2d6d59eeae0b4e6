"""Some of the frames of a long scan, which are enough for a statistic or for a trial."""

from dataclasses import replace

import numpy as np

from phaselab.model.problem import MANY_VALUES, Problem
from phaselab.numerics.arrays import Array
from phaselab.operators import products
from phaselab.operators.patched import as_scan

EXCERPT_VALUES = MANY_VALUES // 4
LEAST_FRAMES = 25  # A scan of five by five.
PLACES = 16  # To look at in a scan: enough to meet a sample that fills a tenth of it.
WORTH_CUTTING = 1.5  # A scan must have this many times the frames that would be kept.


def some_frames(problem: Problem, chosen: Array) -> Problem:
    """These frames of a scan, of the same x."""
    A = as_scan(problem.instrument)
    raw_b = problem.raw_b.reshape(A.frames, -1)[chosen].ravel()
    detector = problem.detector.some_frames(chosen, A.frames)
    part = replace(problem, raw_b=raw_b, detector=detector)
    products.give_up()  # One with some frames is no whole product.
    return part.with_instrument(A.some_frames(chosen))


def sampled_frames(problem: Problem, values: int = MANY_VALUES) -> int:
    """How many frames of a long scan hold so many values; and 0 for any other problem."""
    A = problem.instrument
    count = max(values * A.frames // A.m, LEAST_FRAMES)
    is_long = A.is_scan and problem.raw_b.ndim == 1 and A.frames > WORTH_CUTTING * count
    return count if is_long else 0


def excerpt(problem: Problem) -> Problem:
    """A part of a long scan, to try things on; or else the whole problem."""
    return liveliest(problem, sampled_frames(problem, EXCERPT_VALUES))


def liveliest(problem: Problem, count: int) -> Problem:
    """So many neighbouring frames, where they differ most: a blank region suits any optics."""
    if not 0 < count < problem.A.frames:
        return problem
    A = as_scan(problem.instrument)
    frames = problem.amplitudes.reshape(A.frames, -1)

    def variety(near: Array) -> float:
        return float(np.median(np.linalg.norm(frames[near] - frames[near].mean(axis=0), axis=1)))

    places = A.corners[np.linspace(0, A.frames - 1, PLACES).astype(int)]
    chosen = max((A.nearest(place)[:count] for place in places), key=variety)
    return some_frames(problem, np.sort(chosen)).determined()
