"""`auto` on a low-rank problem: least squares on the factor, from one start after another.

It stops at an exact fit, or once enough starts have ended at the best one.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from phaselab.diagnostics import agreement
from phaselab.diagnostics.likelihood import STRONG, likelihood_ratio
from phaselab.fitting import factor, modes, outliers
from phaselab.fitting.calibration import calibrated
from phaselab.fitting.local import ROUGH_GAIN, fit
from phaselab.fitting.terms import Background
from phaselab.methods.base import Estimate, Step, stopped
from phaselab.methods.low_rank import ranks
from phaselab.methods.low_rank.search import descended, first_fit, searched, starts
from phaselab.methods.low_rank.starts import to_size
from phaselab.model.fit import Fit, best_fit
from phaselab.model.problem import Problem
from phaselab.numerics import factors

WORK = 1e8  # The default budget is as many starts as this over the cost of a product,
FEWEST_STARTS = 3  # but enough for two to agree though one fails,
MOST_STARTS = 100  # and no more than a problem at its threshold is worth.
AGREEING = 2  # Starts that must end at the best fit, with as many values to spare as unknowns,
MORE_IF_SMALL = 2  # and more where a start is cheap. A few unknowns leave few minima to fall into.
ALIKE = 0.005  # Two ends whose misfits differ by a smaller share may be the same minimum.
NEARLY_EXACT = 3e-3  # A misfit of the amplitudes that counts reach only with 1e5 for each outcome.
BRIEF_STEPS = 40  # In which a descent that is to be exact gets there.
SPARE = 2  # For each unknown. With more, a table has no false minimum that further starts avoid.
TABLE_STARTS = 8  # With fewer. An exact fit that so many miss is seldom found by more.
TRIMMED = 0.15  # The share of b, its largest values, that a start against outliers does without.
TRIMMED_STARTS = 3  # Where the first and two random ones fail, more seldom help.


class Found(NamedTuple):
    fit: Fit
    settled: bool = True
    agreement: float | None = None  # Its overlap with the nearest end of another start.


def solve(problem: Problem, budget: float, tol: float, rng: np.random.Generator) -> Estimate:
    problem = outliers.without_excess(replace(problem, tol=max(tol, problem.tol)))
    prior = problem.prior
    if problem.scene.rank_is_rough:
        found = _of_a_table(problem, budget, rng)
    elif prior.finds_rank:
        grown = ranks.by_likelihood(problem, rng)
        known = replace(prior, signal_rank=grown.rank, x0=grown.x)
        found = _by_agreement(replace(problem, prior=known), budget, rng)
    elif problem.is_ideal_count and prior.rank == problem.sensing.n:
        found = Found(_likeliest(problem))
    else:
        found = _by_agreement(problem, budget, rng)
    final = found.fit
    history = [Step.ended(final.amplitude_misfit)]
    estimate = Estimate.of(final, stopped(found.settled), history, "least_squares", found.agreement)
    if prior.finds_rank:
        return replace(estimate, notes=(f"the rank {final.rank} was found",))
    x = factors.as_flat(factors.padded(problem.modes(estimate.x), prior.rank))
    fewer = f"b shows a rank of only {final.rank}, so the other modes of x are zero"
    return replace(estimate, x=x, notes=(fewer,) if final.rank < prior.rank else ())


def _ends(problem: Problem, budget: float, rng: np.random.Generator) -> Iterator[Fit]:
    usual = np.clip(WORK / problem.sensing.cost / problem.prior.rank, FEWEST_STARTS, MOST_STARTS)
    for V in islice(starts(problem, rng), math.ceil(budget * usual)):
        yield searched(Fit(problem.equilibrated, factors.as_flat(V)), rng)


def _by_agreement(problem: Problem, budget: float, rng: np.random.Generator) -> Found:
    ends: list[Fit] = []
    for end in _ends(problem, budget, rng):
        ends.append(end)
        best = best_fit(ends)
        others = [one for one in ends if one is not best]
        agree = best.exact or 1 + sum(_are_the_same(one, best) for one in others) >= _needed(best)
        if agree:
            break
    overlaps = [] if best.exact else [agreement.overlap(problem, one.x, best.x) for one in others]
    final = calibrated(problem, best)
    if not (problem.is_ideal_count or final.exact) and factor.is_small(final):
        final = _or_with_a_background(problem, final, rng)
    if not problem.is_ideal_count and _merit(final) < STRONG:
        robust = [calibrated(problem, one) for one in _trimmed_ends(problem, rng)]
        final = max([final, *(one for one in robust if _merit(one) > STRONG)], key=_merit)
    if final.exact or not problem.is_ideal_count:
        final = modes.without_unshown_modes(final)
    return Found(final, agree or final.exact, max(overlaps, default=None))


def _or_with_a_background(problem: Problem, found: Fit, rng: np.random.Generator) -> Fit:
    """A mode of even light can take the place of a dark level, and no local fit undoes that."""
    term = Background()
    if not (term.is_open(found.problem) and term.is_suggested(problem)):
        return found
    other = calibrated(problem, first_fit(term.guessed(problem), rng))
    return other if term.is_in(other.problem) and _merit(other) > _merit(found) else found


def _likeliest(problem: Problem) -> Fit:
    """The likelihood is concave in X, so a square factor has no false maximum. Without noise its
    last digits come slowly, and are found at the rank that it shows.
    """
    n = problem.sensing.n
    found = calibrated(problem, Fit(problem, to_size(problem, problem.oriented(np.eye(n).ravel()))))
    if found.amplitude_misfit > NEARLY_EXACT or found.exact:
        return found
    sizes = modes.mode_norms(found) + problem.tol * np.linalg.norm(found.x)
    for rank in int(np.argmax(sizes[:-1] / sizes[1:])) + 1, n:
        polished = fit(modes.with_leading_modes(found, rank), tol=ROUGH_GAIN, steps=BRIEF_STEPS)
        if polished.exact:
            return polished.with_modes(factors.padded(polished.modes, n))
    return found


def _of_a_table(problem: Problem, budget: float, rng: np.random.Generator) -> Found:
    """An exact fit, if a few starts find one with values to spare. Any other would overfit."""
    if problem.prior.finds_rank:
        return Found(ranks.by_validation(problem, problem.sensing.largest_rank, rng))
    first = descended(Fit(problem, factors.as_flat(next(starts(problem, rng)))), BRIEF_STEPS)
    if first.exact:
        return Found(modes.without_unshown_modes(first))
    found = ranks.by_validation(problem, problem.prior.rank, rng)
    has_spare = first.residual_freedom > SPARE * first.parameter_count
    if found.exact or has_spare or not factor.is_small(first):
        return Found(found)
    ends = islice(_ends(problem, budget, rng), math.ceil(budget * TABLE_STARTS))
    return Found(next((one.under(problem) for one in ends if one.exact), found))


def _trimmed_ends(problem: Problem, rng: np.random.Generator) -> Iterator[Fit]:
    """Robust fits from starts that large outliers cannot have misled."""
    even = problem.equilibrated
    sizes = np.abs(even.b)
    trimmed = even.with_detector(outliers=sizes > np.quantile(sizes, 1 - TRIMMED))
    if not trimmed.has_too_few_values():
        for V in islice(starts(trimmed, rng), TRIMMED_STARTS):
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
