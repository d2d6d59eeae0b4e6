"""Try the methods from cheap to dear, fit x and the detector to each one's best starts, and keep
the fit with the most evidence.

It stops at an exact fit. On noisy data it stops once independent starts agree on a fit whose
residuals look like noise; the weaker the evidence, the longer it first looks for a better one.
Where the misfit cannot choose among fits, because the support is unknown or b has nothing to
spare, the agreement of starts or the smoothness of x does. Work is counted in iterations, never in
seconds, so a result repeats.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from pydantic import Field

from phaselab.model.arrays import Signal
from phaselab.model.problem import Problem
from phaselab.solvers.auto import attempts, shrinkwrap, smoothest
from phaselab.solvers.auto.contest import Contest
from phaselab.solvers.base import Estimate, MethodOptions, Step, stopped
from phaselab.solvers.lifted import phaseliftoff

WORK = 2e10  # The default budget in multiply-adds: a few seconds.


class Options(MethodOptions):
    budget: float = Field(1.0, gt=0, le=1e6, description="work allowed, in default budgets")

    def memory(self, n: int, m: int, signal: Signal) -> float:
        lifts = attempts.can_lift(n, m, signal)
        lifted = phaseliftoff.Options.parse({}).memory(n, m, signal) if lifts else 0
        return super().memory(n, m, signal) + lifted


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    # Less for a tiny problem, which is soon searched; and several starts even for a huge one.
    default = max(min(WORK / problem.A.cost, 4000 * problem.A.n**2, 4e6), 3000)
    budget = options.budget * default * (4 if problem.prior.selective else 1)
    if problem.prior.shrinkwrap:
        return shrinkwrap.solve(problem, budget, rng)
    if smoothest.applies(problem):
        return smoothest.solve(problem, rng)
    contest, history = Contest(problem), []
    for work in _searches(contest, rng):
        history.append(Step(0.0 if contest.exact else float(contest.least), work))
        if contest.settled(contest.work / budget):
            break
    best = contest.winner()
    return Estimate(
        best.x,
        stopped(contest.exact or contest.votes >= 2),
        tuple(history),
        winner=contest.method,
        detector=best.problem.detector,
        agreement=contest.agreement,
    )


def _searches(contest: Contest, rng: np.random.Generator) -> Iterator[int]:
    """Make each attempt on every view of the data, round after round, and give the work it took."""
    for turn in count():
        for attempt in attempts.ATTEMPTS:
            before = contest.work
            for view in contest.views():
                if found := attempt(view, contest.stage(turn), rng):
                    contest.enter(view, found)
                if contest.exact or not found:
                    break
            if contest.work > before:
                yield contest.work - before
        before = contest.work
        contest.close_round()
        contest.work += 1  # Even a round in which nothing applies brings the end nearer.
        yield contest.work - before
