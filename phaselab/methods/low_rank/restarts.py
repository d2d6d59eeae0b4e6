"""`auto` on a low-rank problem: least squares on the factor, from one start after another.

It stops at an exact fit, or once enough starts have ended at the best one. Each start that ends
short of an exact fit is given one more mode for a while, which leads out of most false minima.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phaselab.diagnostics import agreement
from phaselab.fitting import factor, factor_modes, factor_noise, terms
from phaselab.fitting.factor import ROUGH_GAIN, FactorFit
from phaselab.methods.base import Estimate, Step, stopped
from phaselab.methods.low_rank.starts import first_modes, to_size
from phaselab.methods.search.starts import WEIGHTS, guided_starts
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, gaussian

WORK = 1e8  # The default budget is as many starts as this over the cost of a product,
FEWEST_STARTS = 3  # but enough for two to agree though one fails,
MOST_STARTS = 100  # and no more than a problem at its threshold is worth.
AGREEING = 2  # Starts that must end at the best fit, with as many values to spare as unknowns,
MORE_IF_SMALL = 2  # and more where a start is cheap. A few unknowns leave few minima to fall into.
WIDER_STEPS = 15  # With one more mode. More only fit the noise.
ALIKE = 0.01  # Two ends whose squares differ by a smaller share may be the same minimum.
FAINT = 0.1  # The amplitude of the other modes, beside a first one that the instrument offers.
LIKELY = 0.2  # A mode is dropped if noise alone gains as much more often than this.
WEAK = 0.2  # Of the first mode's norm. In an exact fit a stronger mode is not tested,
STRONG = 0.7  # and under noise one that is stronger than this.


def solve(problem: Problem, budget: float, tol: float, rng: np.random.Generator) -> Estimate:
    problem = replace(problem, tol=max(tol, problem.tol))
    saturated = terms.Saturation()
    if problem.A.has_fields and not (saturated.is_in(problem) or problem.detector.photons):
        problem = saturated.guessed(problem) or problem
    usual = np.clip(WORK / problem.A.cost / problem.prior.rank, FEWEST_STARTS, MOST_STARTS)
    ends: list[FactorFit] = []
    history = []
    for _, V in zip(range(math.ceil(budget * usual)), _starts(problem, rng), strict=False):
        ends.append(searched(FactorFit(problem, V, factor.even_weights(problem)), rng))
        history.append(Step.ended(ends[-1].squares / 2))
        best = min(ends, key=lambda one: one.squares)
        others = [one for one in ends if one is not best]
        agreeing = 1 + sum(_are_the_same(one, best) for one in others)
        found = best.is_exact() or agreeing >= _needed(best)
        if found:
            break
    final = _finished(best)
    history.append(Step.ended(final.squares / 2))
    overlaps = [overlap(one, best) for one in others]
    lacking = problem.prior.rank - len(final.V)
    fewer = f"b shows a rank of only {len(final.V)}, so the other modes of x are zero"
    return Estimate(
        factors.as_flat(factors.padded(final.V, problem.prior.rank)),
        stopped(found or final.is_exact()),
        tuple(history),
        winner="least_squares",
        detector=final.problem.detector,
        agreement=None if best.is_exact() or not others else max(overlaps),
        notes=(fewer,) if lacking else (),
        is_fitted=True,
    )


def _starts(problem: Problem, rng: np.random.Generator) -> Iterator[Array]:
    rank = problem.prior.rank
    if problem.prior.x0 is not None:
        yield problem.modes(problem.prior.x0)
    for flat in guided_starts(problem):
        V = FAINT * np.abs(flat).mean() * gaussian(rng, (rank, problem.A.n), problem.real)
        V[0] = flat
        yield problem.modes(to_size(problem, factors.as_flat(V)))
    yield first_modes(problem, rank, WEIGHTS["optimal"], rng)
    while True:
        yield first_modes(problem, rank, None, rng)


def searched(start: FactorFit, rng: np.random.Generator) -> FactorFit:
    """Where a descent from this start ends."""
    found = descended(start)
    rank = len(start.V)
    if found.is_exact() or rank == start.problem.sensing.largest_rank:
        return found
    wider = factor.fit(factor_modes.with_another_mode(found, rng), True, ROUGH_GAIN, WIDER_STEPS)
    again = descended(factor_modes.with_leading_modes(wider, rank))
    return min(found, again, key=lambda one: one.squares)


def descended(start: FactorFit) -> FactorFit:
    """Amplitudes lead to the minimum from further away, and the values then place it."""
    found = factor.fit(start, amplitudes=True, gain=ROUGH_GAIN)
    return found if found.is_exact() else factor.fit(found, gain=ROUGH_GAIN)


def _needed(best: FactorFit) -> float:
    """With few values to spare there are many false minima, and starts often share one."""
    redundancy = max(best.residual_freedom, 1) / best.freedom
    more = MORE_IF_SMALL if factor.is_small(best.problem, len(best.V)) else 0
    return (AGREEING + more) / min(redundancy, 1)


def overlap(one: FactorFit, other: FactorFit) -> float:
    """1 for the same X, as the cosine of the angle between two factors."""
    return math.sqrt(max(1 - distance(one, other), 0))


def distance(one: FactorFit, target: FactorFit) -> float:
    """The relative MSE."""
    problem = target.problem
    symmetry = problem.instrument.symmetry.of_factors
    return symmetry.error(problem.expand(one.x), problem.expand(target.x))


def _are_the_same(one: FactorFit, best: FactorFit) -> bool:
    """A mode that only fits noise points anywhere, so the scatter is that of the misfit itself."""
    misfit = float(best.problem.residuals(best.values))
    is_as_good = one.squares < (1 + ALIKE) * best.squares
    return is_as_good and bool(agreement.is_same(distance(one, best), misfit))


def _finished(found: FactorFit) -> FactorFit:
    if not found.is_exact():
        found = factor_noise.without_outliers(found) or factor_noise.weighted(found)
    while len(found.V) > 1:
        fewer = _with_one_mode_less(found)
        if fewer is None:
            break
        found = fewer
    return found


def _with_one_mode_less(found: FactorFit) -> FactorFit | None:
    """If the weakest mode explains no more than chance does."""
    rank = len(found.V)
    sizes = factor_modes.mode_norms(found)
    if sizes[-1] > (WEAK if found.is_exact() else STRONG) * sizes[0]:
        return None
    fewer = factor.fit(factor_modes.with_leading_modes(found, rank - 1))
    if found.is_exact():
        return fewer if fewer.is_exact() else None
    return fewer if factor_modes.chance_of_the_gain(found, fewer) > LIKELY else None
