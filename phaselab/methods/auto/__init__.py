"""Try the fastest searches first, fit x and the detector to what each finds, and keep the fit that
predicts b best.

plan.py says what is tried, and `Contest.is_over` when it stops. Where the misfit cannot choose,
because the support is unknown or b has nothing to spare, the agreement of starts or the smoothness
of x does. Work is counted in iterations, never in seconds, so a result repeats.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np
from pydantic import Field

from phaselab.diagnostics import agreement
from phaselab.diagnostics.likelihood import STRONG
from phaselab.diagnostics.structure import is_structured
from phaselab.diagnostics.vortices import is_smooth
from phaselab.fitting import outliers, terms
from phaselab.fitting.calibration import calibrated
from phaselab.fitting.local import ROUGH_GAIN, fit
from phaselab.methods.auto import shrinkwrap, smoothest, transmission
from phaselab.methods.auto.contest import Contest
from phaselab.methods.auto.plan import PLAN, SHORTEST, WORK, with_first_distances
from phaselab.methods.base import Estimate, MethodOptions, Status, Step, stopped
from phaselab.methods.low_rank import restarts
from phaselab.model import watch
from phaselab.model.fit import Fit
from phaselab.model.problem import EXACT, Problem

PER_SQUARED_UNKNOWN = 4000  # A tiny problem is soon searched: it gets this many products x n^2,
LARGEST_BUDGET = 4e6  # and none gets more than this. A huge one gets enough for one search.
FOR_A_SELECTIVE_PRIOR = 4  # Times as many, since to find the zeros of x takes longer.


class Options(MethodOptions):
    budget: float = Field(1.0, gt=0, le=1e6, description="work allowed, in default budgets")
    tol: float = Field(EXACT, ge=0, lt=1, description="stop at this relative misfit")


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    """To be told to fit more must not lose a term of the camera that is found without that."""
    if problem.is_low_rank or problem.is_ideal_count:
        return restarts.solve(problem, options.budget, options.tol, rng)
    estimate = _solve(problem, options, rng)
    plain = _without_requests(problem)
    if plain is None or not _may_have_lost_a_term(problem, estimate):
        return estimate
    earlier = _solve(plain, options, rng)
    assert earlier.detector is not None and estimate.detector is not None
    history = (*estimate.history, *earlier.history)
    if earlier.detector.free - estimate.detector.free:
        kept = problem.with_detector(free=problem.detector.free | earlier.detector.free)
        estimate = _solve(terms.prepared(kept), options, rng)
        history += estimate.history
    return replace(estimate, history=history)


def _without_requests(problem: Problem) -> Problem | None:
    """The problem with no gains or optics to fit; None if it has none, or needs them."""
    A = problem.instrument
    has_gains = "gains" in problem.detector.free
    if not (A.free - A.unknown or has_gains) or problem.has_too_few_values():
        return None
    blur = None if "blur" in A.free else A.blur
    plain = problem.with_instrument(A.copied(free=A.unknown, blur=blur))
    return terms.Gains().removed(plain) if has_gains else plain


def _may_have_lost_a_term(problem: Problem, estimate: Estimate) -> bool:
    """Where the model is off, what was to be fitted can stand in for a dark level that b shows."""
    assert estimate.A is not None and estimate.detector is not None
    fitted = replace(problem.with_instrument(estimate.A), detector=estimate.detector)
    background = terms.Background()
    if background.is_in(fitted) or not background.is_suggested(problem):
        return False
    found = Fit(fitted, estimate.x)
    return not found.exact and is_structured(found)


def _solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    if problem.is_blurred:
        return _with_blur(problem, options, rng)
    problem = outliers.without_excess(problem)
    if options.tol > EXACT:
        problem = replace(problem, tol=options.tol)
    budget = options.budget * usual_budget(problem)
    if problem.prior.shrinkwrap:
        return shrinkwrap.solve(problem, budget, rng)
    if problem.prior.thin is not None:
        return transmission.solve(problem, rng)
    if smoothest.applies(problem):
        return smoothest.solve(problem, rng)
    contest = Contest(with_first_distances(problem, rng), budget)
    *earlier, last = _searches(contest, rng)
    best = contest.winner()
    history = [*earlier, last._replace(iterations=last.iterations + watch.lap())]
    has_searched_long = contest.work >= budget >= SHORTEST
    found = best.confirmed or (has_searched_long and best.score > STRONG)
    return Estimate.of(best.fit, stopped(found), history, best.method, best.agreement)


def _with_blur(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    """Searches that know no blur fit so poorly that they may not confirm one another. The fits that
    follow them can: by their smoothness, or by ending at the same x.
    """
    first, estimate = _first_sharp(problem, options, rng)
    if estimate.status is Status.CONVERGED or is_smooth(first):
        return replace(estimate, status=Status.CONVERGED)
    second, other = _first_sharp(problem, options, rng)
    overlap = agreement.overlap(problem, first.x, second.x)
    same = agreement.confirms(overlap, first.amplitude_misfit)
    better = other if second.amplitude_misfit < first.amplitude_misfit else estimate
    history = (*estimate.history, *other.history)
    return replace(better, status=stopped(same), history=history, agreement=overlap)


def _first_sharp(
    problem: Problem, options: Options, rng: np.random.Generator
) -> tuple[Fit, Estimate]:
    """A blur is left out of the search, where it would grow to hide the misfit of a wrong x."""
    A = problem.instrument
    unblurred = A.copied(blur=None, free=A.free - {"blur"})
    sharp = _solve(problem.with_instrument(unblurred), options, rng)
    assert sharp.A is not None and sharp.detector is not None
    blurred = problem.with_instrument(sharp.A.copied(blur=A.blur, free=A.free))
    start = Fit(replace(blurred, detector=replace(sharp.detector, outliers=None)), sharp.x)
    final = calibrated(blurred, fit(start, amplitudes=True, tol=ROUGH_GAIN))
    history = (*sharp.history, Step.ended(final.amplitude_misfit))
    return final, Estimate.of(final, sharp.status, history, sharp.winner or "auto", sharp.agreement)


def usual_budget(problem: Problem) -> float:
    """In products with A."""
    affordable = min(WORK / problem.A.cost, PER_SQUARED_UNKNOWN * problem.A.n**2)
    budget = float(np.clip(affordable, SHORTEST, LARGEST_BUDGET))
    return FOR_A_SELECTIVE_PRIOR * budget if problem.prior.selective else budget


def _searches(contest: Contest, rng: np.random.Generator) -> Iterator[Step]:
    for turn in count():
        for attempt in PLAN:
            if not attempt.applies(contest.problem, turn):
                continue
            for model in contest.models():
                fits = attempt.run(model, turn, rng)
                contest.enter(attempt, fits)
                yield Step.ended(min(found.amplitude_misfit for found in fits))
                if contest.is_over(round_ended=False):
                    return
        if contest.is_over(round_ended=True):
            return
