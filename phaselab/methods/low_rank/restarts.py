"""`auto` on a low-rank problem: least squares on the factor, from one start after another.

It stops at an exact fit, or once enough starts have ended at the best one. Each start that ends
short of an exact fit is given one more mode for a while, which leads out of most false minima.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from phaselab.diagnostics import agreement
from phaselab.diagnostics.likelihood import STRONG, likelihood_ratio
from phaselab.fitting import factor, modes, outliers
from phaselab.fitting.calibration import calibrated
from phaselab.fitting.local import MAX_STEPS, ROUGH_GAIN, fit
from phaselab.methods.base import Estimate, Step, stopped
from phaselab.methods.low_rank.starts import first_modes, to_size
from phaselab.methods.search.starts import WEIGHTS, guided_starts
from phaselab.model.fit import Fit, best_fit
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, gaussian

WORK = 1e8  # The default budget is as many starts as this over the cost of a product,
FEWEST_STARTS = 3  # but enough for two to agree though one fails,
MOST_STARTS = 100  # and no more than a problem at its threshold is worth.
AGREEING = 2  # Starts that must end at the best fit, with as many values to spare as unknowns,
MORE_IF_SMALL = 2  # and more where a start is cheap. A few unknowns leave few minima to fall into.
WIDER_STEPS = 15  # With one more mode. More only fit the noise.
SEARCH_GAIN = ROUGH_GAIN / 2  # The way to a minimum crosses plateaus, where a rough fit would stop.
ALIKE = 0.005  # Two ends whose misfits differ by a smaller share may be the same minimum.
FAINT = 0.1  # The amplitude of the other modes, beside a first one that the instrument offers.
TRIMMED = 0.15  # The share of b, its largest values, that a start against outliers does without.
TRIMMED_STARTS = 3  # Where the first and two random ones fail, more seldom help.


def solve(problem: Problem, budget: float, tol: float, rng: np.random.Generator) -> Estimate:
    problem = outliers.without_excess(replace(problem, tol=max(tol, problem.tol)))
    usual = np.clip(WORK / problem.sensing.cost / problem.prior.rank, FEWEST_STARTS, MOST_STARTS)
    even = problem.equilibrated
    ends: list[Fit] = []
    history = []
    for V in islice(_starts(problem, rng), math.ceil(budget * usual)):
        ends.append(searched(Fit(even, factors.as_flat(V)), rng))
        history.append(Step.ended(ends[-1].amplitude_misfit))
        best = best_fit(ends)
        others = [one for one in ends if one is not best]
        agreeing = 1 + sum(_are_the_same(one, best) for one in others)
        found = best.exact or agreeing >= _needed(best)
        if found:
            break
    overlaps = [agreement.overlap(problem, one.x, best.x) for one in others]
    final = calibrated(problem, best)
    if _merit(final) < STRONG:
        robust = [calibrated(problem, one) for one in _trimmed_ends(problem, rng)]
        final = max([final, *(one for one in robust if _merit(one) > STRONG)], key=_merit)
    final = modes.without_unshown_modes(final)
    history.append(Step.ended(final.amplitude_misfit))
    status = stopped(found or final.exact)
    nearest = None if best.exact else max(overlaps, default=None)
    estimate = Estimate.of(final, status, history, "least_squares", nearest)
    if final.rank == problem.prior.rank:
        return estimate
    x = factors.as_flat(factors.padded(problem.modes(estimate.x), problem.prior.rank))
    fewer = f"b shows a rank of only {final.rank}, so the other modes of x are zero"
    return replace(estimate, x=x, notes=(fewer,))


def _starts(problem: Problem, rng: np.random.Generator) -> Iterator[Array]:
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
    x = factors.as_flat(next(_starts(problem, rng)))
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


def _trimmed_ends(problem: Problem, rng: np.random.Generator) -> Iterator[Fit]:
    """Robust fits from starts that large outliers cannot have misled."""
    even = problem.equilibrated
    sizes = np.abs(even.b)
    trimmed = even.with_detector(outliers=sizes > np.quantile(sizes, 1 - TRIMMED))
    if not trimmed.has_too_few_values():
        for V in islice(_starts(trimmed, rng), TRIMMED_STARTS):
            yield outliers.robust(descended(Fit(trimmed, factors.as_flat(V))).under(even))


def _merit(found: Fit) -> float:
    return math.inf if found.exact else float(likelihood_ratio(found))


def _needed(best: Fit) -> float:
    """With few values to spare there are many false minima, and starts often share one."""
    redundancy = max(best.residual_freedom, 1) / best.parameter_count
    more = MORE_IF_SMALL if factor.is_small(best) else 0
    return (AGREEING + more) / min(redundancy, 1)


def _are_the_same(one: Fit, best: Fit) -> bool:
    """A mode that only fits noise points anywhere, so the scatter is that of the misfit itself."""
    if one.amplitude_misfit > (1 + ALIKE) * best.amplitude_misfit:
        return False
    misfit = float(best.problem.residuals(best.intensities))
    return bool(agreement.is_same(agreement.distance(best.problem, one.x, best.x), misfit))
