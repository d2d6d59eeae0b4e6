"""auto for a compact object of unknown support.

A looser support always fits better, so the misfit alone cannot choose one. Agreement can: on a
support that is too loose, independent starts part ways. So take the best fit on which two starts
agree, and loosen its support for as long as they do.
"""

from itertools import cycle
from typing import NamedTuple

import numpy as np
import scipy

from phaselab.diagnostics import agreement
from phaselab.diagnostics.structure import is_structured
from phaselab.fitting.calibration import calibrated
from phaselab.fitting.local import GLANCE_GAIN, fit
from phaselab.methods.base import Estimate, Step, stopped
from phaselab.methods.iterative import fienup, raar
from phaselab.methods.search.ensemble import Search, Wrap
from phaselab.model.fit import Fit
from phaselab.model.problem import EXACT, Problem
from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import overlaps

COLLAPSED = 1.3  # Starts also agree on a support that lost a piece, at this many times the cost.
LOOSER = 0.85  # One step of the threshold,
WORTH_LOOSENING = 0.97  # which must leave less of the misfit than this.
MOVES = {"raar": raar.move, "fienup": fienup.move}  # One stands noise, the other leaves traps.
KEEPS_PIECES = Wrap(0.15, 2, 0.8)
STANDS_NOISE = Wrap(0.3)
WRAPS = (
    ("fienup", KEEPS_PIECES),
    ("raar", STANDS_NOISE),
    ("raar", Wrap(0.22)),
    ("fienup", Wrap(0.1, 2, 1)),
    ("raar", KEEPS_PIECES),
    ("fienup", STANDS_NOISE),
)
STARTS = 4
LENGTH = 1200  # Iterations from a random start; and a quarter as many from a fit.
MAX_FILL = 1 / 3  # A support with a larger share of the grid fits anything.
BY_CHANCE = 0.5  # The misfit of speckle by its own envelope is sqrt(1 - pi / 4), a little less.
LEAST_EXPLAINED = 0.1  # It keeps the cost finite where the noise is that large.
OUTLINE = 1.5  # Pixels. Under so much blur, two images differ only if their pieces do.
TOO_LOOSE = 1e9  # Its cost is above any other.


class Pair(NamedTuple):
    """Two fits from independent starts, the better first."""

    fits: list[Fit]
    overlap: float
    method: str
    wrap: Wrap

    @property
    def best(self) -> Fit:
        return self.fits[0]

    @property
    def agrees(self) -> bool:
        distance = agreement.distance_at(self.overlap)
        return bool(agreement.is_same(distance, agreement.OF_FOUND_SUPPORTS))


def is_compact(problem: Problem, x: Array) -> bool:
    """Whether x has a support that may have been found, if one is sought."""
    return not problem.prior.shrinkwrap or bool(0 < np.count_nonzero(x) < MAX_FILL * problem.A.m)


def cost(found: Fit) -> float:
    """sqrt(pixels) misfit / sqrt(1 - (misfit / BY_CHANCE)^2).

    The first factor charges for the size of the support. Without the last, one blob would be the
    cheapest of all, since no misfit is much above that of chance.
    """
    pixels = np.count_nonzero(found.x)
    if not 0 < pixels < MAX_FILL * found.problem.A.m:
        return TOO_LOOSE + pixels
    misfit = found.amplitude_misfit + EXACT
    explained = max(1 - (misfit / BY_CHANCE) ** 2, LEAST_EXPLAINED)
    return misfit * (pixels / explained) ** 0.5


def favourite(pairs: list[Pair]) -> Pair:
    """Of those that cost little more than the least: the cheapest that agrees, or the nearest."""
    limit = COLLAPSED * min(cost(pair.best) for pair in pairs)
    near = [pair for pair in pairs if cost(pair.best) <= limit]
    agreeing = [pair for pair in near if pair.agrees]
    if agreeing:
        return min(agreeing, key=lambda pair: cost(pair.best))
    return max(near, key=lambda pair: pair.overlap)


def solve(problem: Problem, budget: float, rng: np.random.Generator) -> Estimate:
    searches = _Searches(problem, rng)
    pair = searches.loosened(searches.until_two_agree(budget))
    pair = searches.untwinned(pair)
    final = calibrated(problem, pair.best)
    history = [*searches.history, Step.ended(final.amplitude_misfit)]
    found = pair.agrees or (is_structured(final) and _agrees_in_outline(problem, pair))
    return Estimate.of(final, stopped(found), history, pair.method, pair.overlap)


def _agrees_in_outline(problem: Problem, pair: Pair) -> bool:
    """Each start spends an error of the model on fine detail of its own, so that cannot agree."""
    A = problem.instrument
    one, other = (problem.expand(found.x) for found in pair.fits)
    images = (np.abs(x).reshape(A.signal_shape) for x in (one, A.symmetry.aligned(other, one)))
    outlines = [scipy.ndimage.gaussian_filter(x, OUTLINE, mode="wrap").ravel() for x in images]
    distance = agreement.distance_at(overlaps(*outlines))
    return bool(agreement.is_same(distance, agreement.OF_FOUND_SUPPORTS))


def first_fit(problem: Problem, rng: np.random.Generator) -> Fit:
    """What one search finds: a brief try at a problem."""
    return _Searches(problem, rng).afresh(*WRAPS[0]).best.under(problem)


class _Searches:
    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem = problem
        self.rng = rng
        self.history: list[Step] = []
        self.work = 0

    def until_two_agree(self, budget: float) -> Pair:
        pairs: list[Pair] = []
        best_two: list[Fit] = []
        for tried, (method, wrap) in enumerate(cycle(WRAPS), 1):
            latest = self.afresh(method, wrap)
            pairs.append(latest)
            best_two = sorted(best_two + latest.fits, key=cost)[:2]
            is_among_them = any(found is latest.best for found in best_two)
            if is_among_them and cost(best_two[1]) < TOO_LOOSE:  # Bring them to a like support.
                pairs.append(self.onwards("raar", KEEPS_PIECES, best_two))
                pairs.append(self.onwards("raar", STANDS_NOISE, best_two))
            is_spent = self.work >= budget
            if tried >= len(MOVES) and (favourite(pairs).agrees or is_spent):
                break
        return favourite(pairs)

    def loosened(self, pair: Pair) -> Pair:
        for method in MOVES:
            while pair.agrees and not pair.best.exact:
                wrap = pair.wrap._replace(threshold=LOOSER * pair.wrap.threshold)
                looser = self.onwards(method, wrap, pair.fits)
                limit = WORTH_LOOSENING * pair.best.amplitude_misfit
                if not looser.agrees or looser.best.amplitude_misfit > limit:
                    break
                pair = looser
        return pair

    def untwinned(self, pair: Pair) -> Pair:
        """A start may end on a mixture of x and its twin, which a little more search parts."""
        latest = pair
        for method in ("fienup", "raar") * 2:
            if pair.agrees or _agrees_in_outline(self.problem, pair):
                break
            latest = self.onwards(method, KEEPS_PIECES, latest.fits)
            pair = favourite([pair, latest])
        return pair

    def afresh(self, method: str, wrap: Wrap) -> Pair:
        search = Search(self.problem.equilibrated, STARTS)
        search.run(MOVES[method], search.random_starts(self.rng), LENGTH, wrap)
        return self._best_two(search, method, wrap)

    def onwards(self, method: str, wrap: Wrap, fits: list[Fit]) -> Pair:
        """From these fits and their supports, under the sharpest blur."""
        starts = np.array([found.x for found in fits])
        wrap = wrap._replace(blur=wrap.sharpest)
        search = Search(self.problem.equilibrated, len(fits))
        search.sets.support = starts != 0
        search.run(MOVES[method], search.sets.fields(starts), LENGTH // 4, wrap)
        return self._best_two(search, method, wrap)

    def _best_two(self, search: Search, method: str, wrap: Wrap) -> Pair:
        starts = (Fit(self.problem.equilibrated, x) for x in search.signals())
        fits = sorted((fit(start, amplitudes=True, tol=GLANCE_GAIN) for start in starts), key=cost)
        self.work += search.iterations + sum(found.work for found in fits)
        self.history.append(Step.ended(fits[0].amplitude_misfit))
        return Pair(fits[:2], agreement.overlap(self.problem, fits[0].x, fits[1].x), method, wrap)
