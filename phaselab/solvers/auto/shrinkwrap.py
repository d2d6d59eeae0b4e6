"""auto for a compact object of unknown support.

A looser support always fits better, so the misfit cannot choose one. Agreement can: on a support
that is too loose, independent starts part ways. So find a pair that agree on a tight support, and
loosen it for as long as they do.
"""

from dataclasses import replace
from itertools import combinations, cycle
from typing import NamedTuple

import numpy as np

from phaselab.model.arrays import Array
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate, Step, stopped
from phaselab.solvers.fit import calibration
from phaselab.solvers.fit.least_squares import Fit, fit
from phaselab.solvers.iterative import fienup, raar
from phaselab.solvers.search.ensemble import Search, Wrap

AGREED = 0.985  # The overlap of two starts that have found the same object.
MOVES = {"raar": raar.move, "fienup": fienup.move}  # One stands noise, the other leaves traps.
SEARCHES = [(name, threshold) for threshold in (0.3, 0.22, 0.36, 0.12) for name in MOVES]


class Pair(NamedTuple):
    """The two starts of a search that agree best, the better fit first."""

    fits: tuple[Fit, Fit]
    overlap: float
    misfit: float
    method: str
    threshold: float


def solve(problem: Problem, budget: float, rng: np.random.Generator) -> Estimate:
    history: list[Step] = []

    def run(method: str, threshold: float, starts: Array | None = None) -> Pair:
        search = Search(problem.even, 4 if starts is None else len(starts))
        if starts is None:
            search.run(MOVES[method], search.random_starts(rng), 1500, Wrap(threshold))
        else:
            search.sets.support = starts != 0
            search.run(MOVES[method], search.sets.fields(starts), 300, Wrap(threshold, blur=1.5))
        fits = [fit(Fit(problem.even, x), amplitudes=True, tol=1e-3) for x in search.signals()]
        pairs = list(combinations(sorted(fits, key=lambda one: one.gap), 2))
        overlaps = [problem.overlap(one.x, other.x) for one, other in pairs]
        closest = pairs[int(np.argmax(overlaps))]
        history.append(Step(closest[0].gap, search.iterations + sum(f.work for f in fits)))
        return Pair(closest, max(overlaps), closest[0].gap, method, threshold)

    def onward(pair: Pair, method: str, factor: float) -> Pair:
        return run(method, factor * pair.threshold, np.array([one.x for one in pair.fits]))

    best = None
    for method, threshold in cycle(SEARCHES):
        pair = run(method, threshold)
        best = pair if best is None or pair.overlap > best.overlap else best
        if best.overlap >= AGREED or sum(step.iterations for step in history) >= budget:
            break
    assert best is not None
    for method in MOVES:
        factor = 0.85 if method == best.method else 1.0
        while best.overlap >= AGREED and not best.fits[0].exact:
            looser = onward(best, method, factor)
            if looser.overlap < AGREED or looser.misfit > 0.97 * best.misfit:
                break
            best, factor = looser, 0.85
    final = calibration.calibrated(problem, replace(best.fits[0], work=0))
    return Estimate(
        final.x,
        stopped(best.overlap >= AGREED),
        (*history, Step(final.gap, final.work)),
        winner=best.method,
        detector=final.problem.detector,
        agreement=best.overlap,
    )
