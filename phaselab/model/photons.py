"""Readings that are counts of a few photons each.

Most of them are then 0, so a median says nothing of their noise. The size of one count does.
"""

from typing import NamedTuple

import numpy as np

from phaselab.numerics.arrays import Array

SAMPLE = 20_000  # Runs of three neighbouring values. More change no quantile that matters.
EMPTY = 0.1  # The share of speckle that holds no photon, up to a mean count of nine.
LEAST_SINGLES = 12  # Values of one photon. Fewer may be equal by design.
VALLEY = 0.5  # Half a photon must be read less often than this, beside a whole one.
FEW = 6  # Photons in the brightest runs. Speckle has so many at a mean count of four.
BRIGHTEST = 0.99  # The quantile of the runs. Outliers seldom fill a run; a far field's centre does.
ROUNDING = 1e-6  # Of the greatest raw value: equal counts differ by less in single precision.


class Photons(NamedTuple):
    size: float  # The raw value that one photon adds,
    zero: float | Array  # to this one.

    def counts(self, raw_b: Array) -> Array:
        return (raw_b - self.zero) / self.size


def few_photons(raw_b: Array, dark: float | Array | None) -> Photons | None:
    """The scale of the counts, if no part of b has more than a few. NaN is not measured."""
    found = _of_counts(raw_b)
    if found is None and dark is not None:  # A dark frame may be an offset, and no count.
        found = _of_counts(raw_b - dark)
        return found and found._replace(zero=found.zero + dark)
    return found


def _of_counts(raw_b: Array) -> Photons | None:
    runs = raw_b[: len(raw_b) // 3 * 3].reshape(-1, 3)[:: 1 + len(raw_b) // (3 * SAMPLE)]
    runs = runs[np.isfinite(runs).all(axis=1)]
    values = np.sort(runs, axis=None)
    if len(values) < LEAST_SINGLES:
        return None
    zero, blur = _empty_level(values)
    lit = values[values > zero + 2 * blur] - zero
    if np.mean(values <= zero + blur) < EMPTY or len(lit) < LEAST_SINGLES:
        return None
    size = _first_peak(lit, blur)

    def near(photons: float) -> int:
        return int(np.sum(np.abs(values - zero - photons * size) <= blur))

    stands_out = near(1) >= LEAST_SINGLES and near(0.5) < VALLEY * near(1)
    skips_two = near(2) == 0 and near(4) > 1  # As the squares of whole numbers do.
    brightest = np.quantile(runs.min(axis=1), BRIGHTEST) - zero
    return Photons(size, zero) if stands_out and not skips_two and brightest <= FEW * size else None


def _empty_level(values: Array) -> tuple[float, float]:
    """The level of no photon, and how far from its level a count is read. `values` are sorted."""
    level = values[int(EMPTY * len(values) / 2)]
    rounding = ROUNDING * abs(values[int(BRIGHTEST * len(values))])
    negative = values[values < 0]
    if np.mean(np.abs(values - level) <= rounding) >= EMPTY or not len(negative):
        return float(level), float(rounding)
    return 0.0, float(-2 * np.median(negative))  # Read noise: 1.35 of its deviations.


def _first_peak(lit: Array, blur: float) -> float:
    """The commonest of these sorted values; or its half or its third, if that is common too."""
    heights = np.searchsorted(lit, lit + blur, "right") - np.searchsorted(lit, lit - blur)
    first = np.argmax(heights >= heights.max() / 2)
    peak = np.argmax(heights * (lit <= lit[first] + 2 * blur))
    return float(np.median(lit[np.abs(lit - lit[peak]) <= blur]))
