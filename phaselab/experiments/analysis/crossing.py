"""Where a success rate crosses a level, with an interval that may be finer than the grid.

The value is that of a monotone fit, which assumes no shape. The interval holds each place at which
some smooth curve crosses that is nearly as likely as the likeliest: a profile likelihood. The
curves have any slope, one of four shapes, and may level off below 1, since a phase transition's
shape is not known. They are fitted only to the grid points around the crossing.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy import special

from phaselab.experiments.analysis.statistics import Interval, half_point
from phaselab.numerics.arrays import Array

# Twice the log of the likelihood ratio at the ends. Chi-squared would give 3.84, which covers too
# seldom where few trials fall on the slope.
DEVIANCE = 4.6
MARGIN = 2  # Grid points that are fitted on each side, beyond those that may hold the crossing.
PLACES = 241  # That are tried. The interval is rounded outwards to them.
SLOPES = 56  # That are tried, from flat over all the points to a step between two.
CEILINGS = (1, 0.97, 0.92, 0.85, 0.75, 0.6)
SHARED = 0.7  # Of two curves' correlation, this share counts. The grid's coarseness is not shared.
# Each shape, and its inverse: logistic, normal, and the two skewed ones of Gumbel.
_SHAPES = (
    (special.expit, special.logit),
    (special.ndtr, special.ndtri),
    (lambda t: -np.expm1(-np.exp(t)), lambda p: np.log(-np.log1p(-p))),
    (lambda t: np.exp(-np.exp(-t)), lambda p: -np.log(-np.log(p))),
)


def crossing(
    x: Sequence[float], successes: Sequence[int], trials: Sequence[int], level: float = 0.5
) -> Interval:
    """For ascending x. An end is None if it may lie beyond the grid."""
    coarse = half_point(x, successes, trials, level)
    if coarse.value is None:
        return coarse
    first = 0 if coarse.low is None else max(list(x).index(coarse.low) - MARGIN, 0)
    last = len(x) if coarse.high is None else list(x).index(coarse.high) + MARGIN + 1
    grid, won, tried = (np.array(one[first:last], float) for one in (x, successes, trials))
    is_logarithmic = _is_logarithmic(np.array(x, float))
    grid = np.log(grid) if is_logarithmic else grid
    places = np.linspace(grid[0], grid[-1], PLACES)
    sign = 1 if successes[-1] / trials[-1] >= successes[0] / trials[0] else -1
    likelihoods = _profile(sign * (grid - places[:, None]), won, tried, level)
    kept = np.flatnonzero(2 * (likelihoods.max() - likelihoods) <= DEVIANCE)
    places = np.exp(places) if is_logarithmic else places
    low = min(float(places[kept[0] - 1]), coarse.value) if kept[0] else coarse.low
    has_high = kept[-1] + 1 < PLACES
    high = max(float(places[kept[-1] + 1]), coarse.value) if has_high else coarse.high
    return Interval(coarse.value, low, high)


def _is_logarithmic(x: Array) -> bool:
    """Whether the grid is spaced more evenly on that scale, over more than a decade."""
    if len(x) < 3 or not 0 < 10 * x[0] < x[-1]:
        return False
    linear, logarithmic = (np.diff(one).max() / np.diff(one).min() for one in (x, np.log(x)))
    return bool(logarithmic < linear)


def _profile(offsets: Array, won: Array, tried: Array, level: float) -> Array:
    """The greatest log-likelihood for each row of `offsets`: the grid less a place of crossing."""
    gaps = np.abs(np.diff(offsets[0]))
    slopes = np.geomspace(0.3 / gaps.sum(), 300 / gaps.min(), SLOPES)
    arguments = offsets[:, None, :] * slopes[:, None]
    best = np.full(len(offsets), -np.inf)
    for (shape, inverse), ceiling in product(_SHAPES, CEILINGS):
        if level < ceiling:
            rates = ceiling * shape(np.clip(arguments + inverse(level / ceiling), -30, 30))
            rates = np.clip(rates, 1e-12, 1 - 1e-12)
            likelihoods = np.log(rates) @ won + np.log1p(-rates) @ (tried - won)
            best = np.maximum(best, likelihoods.max(axis=1))
    return best


def correlation(pairs: Sequence[Array]) -> float:
    """Of two methods' total successes, from their outcomes side by side at each grid point."""
    centred = np.vstack([pair - pair.mean(axis=0) for pair in pairs])
    (ours, both), (_, theirs) = centred.T @ centred
    return float(both / np.sqrt(ours * theirs)) if ours and theirs else 0.0


def difference(ours: Interval, theirs: Interval, correlated: float) -> Interval:
    """Of two crossings, by Zou's method of recovered variances (2008)."""
    if ours.value is None or theirs.value is None:
        return Interval(None, None, None)
    gap = ours.value - theirs.value
    weight = 2 * correlated * (SHARED if correlated > 0 else 1)

    def end(one: float | None, other: float | None, sign: int) -> float | None:
        if one is None or other is None or ours.value is None or theirs.value is None:
            return None
        first = abs(one - ours.value)
        second = abs(other - theirs.value)
        return gap + sign * (first**2 + second**2 - weight * first * second) ** 0.5

    return Interval(gap, end(ours.low, theirs.high, -1), end(ours.high, theirs.low, 1))
