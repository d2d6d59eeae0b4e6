"""Uncertainty of success rates, means, medians and the 50 % point; and paired tests."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import isotonic_regression

TAIL = 0.025  # What a 95 % interval may miss on each side.
MIN_FOR_A_MEDIAN = 6  # Even the range of fewer values holds their median under 95 % of the time.
MAX_EXACT = 1000  # Pairs. The exact test takes a second there, and the normal one is as good.


class Interval(NamedTuple):
    """A value and its 95 % interval. None is beyond the range that was measured."""

    value: float | None
    low: float | None
    high: float | None

    def __str__(self) -> str:
        value, low, high = ("?" if number is None else f"{number:.4g}" for number in self)
        return "not in range" if self.value is None else f"{value} [{low}, {high}]"


def rate_interval(successes: int, trials: int) -> tuple[float, float]:
    """Clopper and Pearson's interval for a success rate, which covers at any number of trials."""
    failures = trials - successes
    low = float(special.betaincinv(successes, failures + 1, TAIL)) if successes else 0.0
    high = float(special.betaincinv(successes + 1, failures, 1 - TAIL)) if failures else 1.0
    return low, high


def mean_and_error(values: Sequence[float | None]) -> tuple[float | None, float | None]:
    """The mean and its standard error, of the values that are there."""
    known = [value for value in values if value is not None]
    spread = len(known) > 1 and np.isfinite(known).all()
    error = float(np.std(known, ddof=1) / np.sqrt(len(known))) if spread else None
    return float(np.mean(known)) if known else None, error


def half_point(
    x: Sequence[float], successes: Sequence[int], trials: Sequence[int], level: float = 0.5
) -> Interval:
    """Where a monotone fit of the success rate crosses 1/2, or another level, for ascending x.

    The interval runs between the nearest grid points whose own intervals, fitted in the same
    way, lie wholly on one side of 1/2. So it assumes no shape for the curve between grid points.
    """
    rates = np.divide(successes, trials)
    sign = 1 if rates[-1] >= rates[0] else -1
    limits = np.array(list(map(rate_interval, successes, trials))).T[::sign]
    middle, lower, upper = (
        isotonic_regression(sign * (curve - level), weights=trials).x for curve in (rates, *limits)
    )
    if not middle[0] < 0 <= middle[-1]:
        return Interval(None, None, None)
    k = int(np.argmax(middle >= 0))
    grid = np.array(x)
    value = float(np.interp(0, middle[k - 1 : k + 1], grid[k - 1 : k + 1]))
    below = grid[upper < 0].tolist()
    above = grid[lower > 0].tolist()
    return Interval(value, max(below, default=None), min(above, default=None))


def mean_interval(values: Sequence[float]) -> Interval:
    """The mean, with Student's interval. That holds 95 % only if the values are about normal."""
    mean, error = mean_and_error(values)
    if mean is None or error is None:
        return Interval(mean, None, None)
    half = error * float(special.stdtrit(len(values) - 1, 1 - TAIL))
    return Interval(mean, mean - half, mean + half)


def median_interval(values: Sequence[float]) -> Interval:
    """The median, between the order statistics that hold it at 95 %, if any do."""
    ranked = sorted(values)
    if not ranked:
        return Interval(None, None, None)
    count = len(ranked)
    if count < MIN_FOR_A_MEDIAN:
        return Interval(float(np.median(ranked)), None, None)
    k = int(np.sum(special.bdtr(np.arange(count), count, 0.5) <= TAIL)) - 1
    return Interval(float(np.median(ranked)), ranked[k], ranked[-1 - k])


def paired_rates(ours: Sequence[float], theirs: Sequence[float]) -> tuple[Interval, float]:
    """The difference of two success rates on the same trials, and the exact McNemar p-value.

    The difference is the rate of wins less that of losses. Its interval combines theirs by Zou's
    method of recovered variances (2008), with the correlation of two multinomial counts.
    """
    gaps = np.subtract(ours, theirs)
    count = len(gaps)
    wins = int(np.sum(gaps > 0))
    losses = int(np.sum(gaps < 0))
    both = wins * losses
    opposition = (both / ((count - wins) * (count - losses))) ** 0.5 if both else 0.0

    def reach(rising: int, falling: int) -> float:
        up = rate_interval(rising, count)[1] - rising / count
        down = falling / count - rate_interval(falling, count)[0]
        return (up**2 + down**2 + 2 * opposition * up * down) ** 0.5

    difference = (wins - losses) / count
    low = max(difference - reach(losses, wins), -1.0)
    high = min(difference + reach(wins, losses), 1.0)
    if count == 1:  # One pair bounds nothing: the formula would cover only 90 %.
        low, high = -1.0, 1.0
    p = min(2 * float(special.bdtr(min(wins, losses), wins + losses, 0.5)), 1.0)
    return Interval(difference, low, high), p


def paired_values(ours: Sequence[float], theirs: Sequence[float]) -> tuple[Interval, float]:
    """The mean difference on the same trials, and the p-value of Wilcoxon's signed-rank test."""
    gaps = [0.0 if one == other else one - other for one, other in zip(ours, theirs, strict=True)]
    return mean_interval(gaps), signed_rank_p(gaps)


def signed_rank_p(gaps: Sequence[float]) -> float:
    """Twice the chance, under random signs, of a sum of ranks as far out as that of these gaps.

    Zeros are dropped and ties share their rank. The sum's distribution is built up one gap at a
    time (Streitberg and Röhmel, 1986); SciPy's is exact only without ties.

    >>> signed_rank_p([0, 1, 1, 1, 1])
    0.125
    """
    from scipy.stats import rankdata, wilcoxon  # They are slow to import.

    # Gaps that differ only by rounding, as 0.3 - 0.2 and 0.2 - 0.1 do, are ties.
    nonzero = np.array([float(f"{gap:.12g}") for gap in gaps if abs(gap) > 0])
    if len(nonzero) > MAX_EXACT:
        return float(wilcoxon(nonzero, method="asymptotic").pvalue)
    doubled_ranks = (2 * rankdata(np.abs(nonzero))).astype(int)
    smaller_sum = min(doubled_ranks[nonzero > 0].sum(), doubled_ranks[nonzero < 0].sum())
    chances = np.zeros(smaller_sum + 1)
    chances[0] = 1
    for rank in doubled_ranks:
        chances[rank:] += chances[:-rank].copy()
        chances /= 2
    return min(2 * float(chances.sum()), 1.0)
