"""auto for a compact object of unknown support.

A looser support always fits better, so the misfit alone cannot choose one. Agreement can: on a
support that is too loose, independent starts part ways. So take the best fit on which two starts
agree, and loosen its support for as long as they do.
"""

from itertools import combinations, cycle
from typing import NamedTuple

import numpy as np

from phaselab.model.problem import EXACT, Problem
from phaselab.solvers.base import Estimate, Step, stopped
from phaselab.solvers.fit.calibration import ROUGH, calibrated
from phaselab.solvers.fit.fitted import Fit
from phaselab.solvers.fit.local import fit
from phaselab.solvers.iterative import fienup, raar
from phaselab.solvers.search.ensemble import Search, Wrap

AGREED = 0.985  # The overlap of two starts that have found the same object.
COLLAPSED = 1.3  # Starts also agree on a support that has lost a piece, but misfit this much more.
LOOSER, GAIN = 0.85, 0.97  # A step of the threshold, which must leave less of the misfit than this.
MOVES = {"raar": raar.move, "fienup": fienup.move}  # One stands noise, the other leaves traps.
FINE, COARSE = Wrap(0.15, 2, 0.8), Wrap(0.3)  # One keeps separate pieces, the other stands noise.
SEARCHES: tuple[tuple[str, Wrap], ...] = (
    ("fienup", FINE),
    ("raar", COARSE),
    ("raar", FINE),
    ("fienup", COARSE),
)
SEARCHES += (("raar", Wrap(0.22)), ("fienup", Wrap(0.1, 2, 1)), ("raar", Wrap(0.36)))
STARTS, LENGTH = 4, 1000


class Pair(NamedTuple):
    """The two starts of a search that agree best, the better fit first."""

    fits: tuple[Fit, Fit]
    overlap: float
    method: str
    wrap: Wrap

    @property
    def misfit(self) -> float:
        """A support so loose that it leaves few values to spare fits anything."""
        best = self.fits[0]
        return best.gap if best.problem.spare(best.x) >= best.problem.freedom(best.x) / 4 else 1.0


def solve(problem: Problem, budget: float, rng: np.random.Generator) -> Estimate:
    history, pairs = list[Step](), list[Pair]()

    def run(method: str, wrap: Wrap, earlier: Pair | None = None) -> Pair:
        search = Search(problem.even, 2 if earlier else STARTS)
        if earlier:
            search.sets.support = (starts := np.array([one.x for one in earlier.fits])) != 0
            search.run(MOVES[method], search.sets.fields(starts), LENGTH // 4, wrap)
        else:
            search.run(MOVES[method], search.random_starts(rng), LENGTH, wrap)
        fits = [
            fit(Fit(problem.even, x), amplitudes=True, tol=10 * ROUGH) for x in search.signals()
        ]
        history.append(
            Step(min(f.gap for f in fits), search.iterations + sum(f.work for f in fits))
        )
        twos = combinations(sorted(fits, key=lambda one: one.gap), 2)
        found = [Pair(two, problem.overlap(two[0].x, two[1].x), method, wrap) for two in twos]
        return min(found, key=_rank)

    for method, wrap in cycle(SEARCHES):
        pairs.append(run(method, wrap))
        roomy = COLLAPSED * min(pair.misfit for pair in pairs) + EXACT
        best = min((pair for pair in pairs if pair.misfit <= roomy), key=_rank)
        spent = sum(step.iterations for step in history) >= budget
        if len(pairs) > 1 and (best.overlap >= AGREED or spent):
            break
    for method in MOVES:
        while best.overlap >= AGREED and not best.fits[0].exact:
            sharpest = best.wrap.sharpest
            looser = run(method, Wrap(LOOSER * best.wrap.threshold, sharpest, sharpest), best)
            if looser.overlap < AGREED or looser.misfit > GAIN * best.misfit:
                break
            best = looser
    final = calibrated(problem, best.fits[0])
    history.append(Step(final.gap, final.work - best.fits[0].work))
    return Estimate.of(final, stopped(best.overlap >= AGREED), history, best.method, best.overlap)


def _rank(pair: Pair) -> tuple[float, float]:
    return -min(pair.overlap, AGREED), pair.misfit
