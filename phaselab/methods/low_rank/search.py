"""One search for a factor: a descent from a start, which is given one more mode for a while if it
ends short of an exact fit. That leads out of most false minima.
"""

from collections.abc import Iterator

import numpy as np

from phaselab.fitting import modes
from phaselab.fitting.local import MAX_STEPS, ROUGH_GAIN, fit
from phaselab.methods.low_rank.starts import first_modes, to_size
from phaselab.methods.search.starts import WEIGHTS, guided_starts
from phaselab.model.fit import Fit, best_fit
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, gaussian

WIDER_STEPS = 15  # With one more mode. More only fit the noise.
SEARCH_GAIN = ROUGH_GAIN / 2  # The way to a minimum crosses plateaus, where a rough fit would stop.
FAINT = 0.1  # The amplitude of the other modes, beside a first one that the instrument offers.


def starts(problem: Problem, rng: np.random.Generator) -> Iterator[Array]:
    rank = problem.prior.rank
    if problem.prior.x0 is not None:
        yield problem.modes(problem.prior.x0)
    for flat in guided_starts(problem):
        V = FAINT * np.abs(flat).mean() * gaussian(rng, (rank, problem.sensing.n), problem.real)
        V[0] = flat
        yield problem.modes(to_size(problem, factors.as_flat(V)))
    yield first_modes(problem, rank, WEIGHTS["optimal"], rng)
    while True:
        yield first_modes(problem, rank, None, rng)


def first_fit(problem: Problem, rng: np.random.Generator) -> Fit:
    """What one search finds: a brief try at a problem."""
    x = factors.as_flat(next(starts(problem, rng)))
    return searched(Fit(problem.equilibrated, x), rng).under(problem)


def searched(start: Fit, rng: np.random.Generator) -> Fit:
    """Where a descent from this start ends."""
    found = descended(start)
    if found.exact or start.rank == start.problem.sensing.largest_rank:
        return found
    wider = descended(modes.with_more_modes(found, None, rng), WIDER_STEPS)
    return best_fit([found, descended(modes.with_leading_modes(wider, start.rank))])


def descended(start: Fit, steps: int = MAX_STEPS) -> Fit:
    """Amplitudes lead to the minimum from further away, but fit no term of the camera."""
    return fit(start, amplitudes=not start.problem.detector.free, tol=SEARCH_GAIN, steps=steps)
