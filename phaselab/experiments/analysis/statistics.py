"""Uncertainty of success rates, of means and of the 50 % point."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

Z = 1.959963984540054  # For 95 % intervals.


class Interval(NamedTuple):
    """A value and its 95 % interval. None is beyond the range that was measured."""

    value: float | None
    low: float | None
    high: float | None

    def __str__(self) -> str:
        value, low, high = ("?" if number is None else f"{number:.4g}" for number in self)
        return "not in range" if self.value is None else f"{value} [{low}, {high}]"


def wilson(successes: int, trials: int) -> tuple[float, float]:
    """Wilson's score interval for a success rate."""
    centre = (successes + Z**2 / 2) / (trials + Z**2)
    half = Z * (successes * (trials - successes) / trials + Z**2 / 4) ** 0.5 / (trials + Z**2)
    return centre - half if successes else 0.0, centre + half if successes < trials else 1.0


def mean_and_error(values: Sequence[float | None]) -> tuple[float | None, float | None]:
    """The mean and its standard error, of the values that are there."""
    known = [value for value in values if value is not None]
    error = float(np.std(known, ddof=1) / np.sqrt(len(known))) if len(known) > 1 else None
    return float(np.mean(known)) if known else None, error


def half_point(x: Sequence[float], successes: Sequence[int], trials: Sequence[int]) -> Interval:
    """Where a monotone fit of the success rate crosses 1/2, for ascending x.

    The interval runs between the nearest grid points whose Wilson intervals, fitted in the same
    way, lie wholly on one side of 1/2. So it assumes no shape for the curve between grid points.
    """
    rates = np.divide(successes, trials)
    sign = 1 if rates[-1] >= rates[0] else -1
    limits = np.array(list(map(wilson, successes, trials))).T[::sign]
    middle, lower, upper = (
        isotonic_regression(sign * (curve - 0.5), weights=trials).x for curve in (rates, *limits)
    )
    if not middle[0] < 0 <= middle[-1]:
        return Interval(None, None, None)
    k, grid = int(np.argmax(middle >= 0)), np.array(x)
    value = float(np.interp(0, middle[k - 1 : k + 1], grid[k - 1 : k + 1]))
    below, above = grid[upper < 0].tolist(), grid[lower > 0].tolist()
    return Interval(value, max(below, default=None), min(above, default=None))
