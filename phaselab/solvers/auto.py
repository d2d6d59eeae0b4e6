"""Try the methods from cheap to dear, fit each one's best starts, and keep the least misfit.

It stops at an exact fit. On noisy data it stops once independent starts agree on the best fit,
and enough of the budget has gone into looking for a better one. Work is counted in iterations,
never in seconds, so a result repeats.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from pydantic import Field

from phaselab.model.arrays import Array, Signal
from phaselab.model.metrics import relative_mse
from phaselab.model.operators import Matrix
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate, MethodOptions, Step, stopped
from phaselab.solvers.iterative import rrr, vamp
from phaselab.solvers.lifted import phaseliftoff
from phaselab.solvers.parts.least_squares import fit
from phaselab.solvers.parts.search import affordable_starts

WORK = 2e10  # The default budget in multiply-adds: a few seconds.
AGREEING = 3  # Starts that must end at the same x,
SAME = 1e-4  # to within this relative MSE.


class Options(MethodOptions):
    budget: float = Field(1.0, gt=0, le=1e6, description="work allowed, in default budgets")

    def memory(self, n: int, m: int, signal: Signal) -> float:
        lifted = (
            phaseliftoff.Options.parse({}).memory(n, m, signal) if _can_lift(n, m, signal) else 0
        )
        return super().memory(n, m, signal) + lifted


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    # Less for a tiny problem, which is soon searched; and several starts even for a huge one.
    default = min(WORK / problem.A.cost, 4000 * problem.A.n**2, 4e6)
    budget = options.budget * max(default, 5000)
    # Starts also agree on false minima, which abound when measurements are scarce.
    diligence = budget * (0.05 if problem.A.m >= 1.5 * problem.freedom else 0.25)
    history: list[Step] = []
    best, winner, votes, spent = np.zeros(problem.A.n), "", 0, 0
    least = nearest = np.inf  # The least residuals after the final fit, and before it.
    for name, view, starts, work in _attempts(problem, rng):
        exact = False
        for start in starts:
            near = fit(view, start, amplitudes=True, tol=1e-3)
            work += near.iterations
            nearest = min(nearest, rough := problem.residual(near.x))
            if rough > 3 * nearest:  # Hopeless, and the final fit is slowest on such points.
                continue
            final = fit(problem, near.x, tol=1e-7)
            work += final.iterations
            x = problem.admissible(final.x)
            residual = problem.residual(x)
            if best.any() and relative_mse(x, best) < SAME:
                votes += 1
            elif residual < least:
                winner, votes = name, 1
            if residual < least:
                best, least = x, residual
                if exact := problem.fits(x):
                    break
        history.append(Step(least, work))
        spent += work
        done = exact or (votes >= AGREEING and spent >= diligence)
        if done or spent >= budget:
            break
    return Estimate(best, stopped(done), tuple(history), winner=winner)


def _attempts(
    problem: Problem, rng: np.random.Generator
) -> Iterator[tuple[str, Problem, Array, int]]:
    """Endless searches: the method, the weighting it saw, its best signals and its work."""
    n, m = problem.A.n, problem.A.m
    views, norms = [problem.balanced], problem.A.row_norms()
    if norms.max() > 4 * norms.min():  # Balancing amplifies the noise in weak rows.
        views.append(problem.rescaled(np.ones_like(norms)))
    few, many = affordable_starts(problem, 8), affordable_starts(problem, 32)
    for attempt in count():
        view = views[attempt % len(views)]
        found = vamp.search(view, few, int(np.clip(4 * n, 150, 500)), vamp.DAMPING, rng)
        yield "vamp", view, found.candidates()[:AGREEING], 2 * found.iterations
        # RRR is the stronger search on a small problem, and VAMP on a large one.
        if n <= 96 or attempt % 5 == 4:
            length = 300 * 2 ** min(attempt, 4) if n <= 96 else 500
            found = rrr.search(view, many, length, rrr.BETA, rng)
            yield "rrr", view, found.candidates()[:AGREEING], found.iterations
        if attempt == 0 and isinstance(problem.A, Matrix) and _can_lift(n, m, problem.signal):
            lifted = phaseliftoff.solve(problem, phaseliftoff.Options.parse({}), rng)
            yield "phaseliftoff", view, lifted.x[None], 600 * lifted.iterations


def _can_lift(n: int, m: int, signal: Signal) -> bool:
    """Whether PhaseLiftOff takes about a second or less."""
    return n <= (32 if signal == "nonnegative" else 96) and m <= 400
