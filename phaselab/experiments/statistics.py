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

    The interval runs between the crossings of the two Wilson limits. It assumes no shape for the
    curve, and is on the wide side.
    """
    rates = np.divide(successes, trials)
    sign = 1 if rates[-1] >= rates[0] else -1

    def crossing(curve: Sequence[float]) -> float | None:
        fitted = isotonic_regression(sign * (np.array(curve) - 0.5), weights=trials).x
        if not fitted[0] < 0 <= fitted[-1]:
            return None
        k = int(np.argmax(fitted >= 0))
        return float(np.interp(0, fitted[k - 1 : k + 1], x[k - 1 : k + 1]))

    lows, highs = zip(*map(wilson, successes, trials), strict=True)
    return Interval(crossing(rates.tolist()), *(crossing(highs), crossing(lows))[::sign])
