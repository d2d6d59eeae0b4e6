"""Noise whose variance is gain x intensity + constant, and its fit to residuals."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtr

from phaselab.numerics.arrays import Array

NoiseKind = Literal["auto", "gaussian", "poisson"]
# The ratios constant / gain that are tried, in units of the median intensity. The least keeps
# the darkest values from taking all the weight; the greatest is as good as Gaussian noise.
RATIOS = np.logspace(-1.5, 3, 19)
CONVINCING = 6.0  # Twice the log-likelihood that a gain must add; about 1 % is by chance.
LEAST_PHOTONS = 0.3  # No count is weighted as if it expected fewer.
LEAST_LIGHT = 0.03  # Or, where all expect few, less than this share of their mean.
DARKEST = 0.25  # The share of such values in which read noise and dark counts are measured.
UNLIKE_COUNTS = 1e-3  # The chance that true counts scatter too much, or too little, to pass.
MAX_SAMPLE = 20_000


class Noise(NamedTuple):
    """For a stack of signals, `gain` and `constant` are columns."""

    kind: Literal["gaussian", "poisson", "mixed"]
    gain: float | Array
    constant: float | Array

    def variance(self, intensities: Array) -> Array:
        return self.gain * np.maximum(intensities, 0) + self.constant


def fitted_noise(intensities: Array, squares: Array, used: Array, kind: NoiseKind) -> Noise:
    """The likeliest noise, given the `squares` of residuals, each enlarged for its leverage.

    The signals of a stack share the ratio of constant to gain, and each has its own level.
    """
    step = 1 + intensities.size // MAX_SAMPLE
    if intensities.ndim == 1:  # An irregular sample, since frames are regular.
        some = np.flatnonzero(np.random.default_rng(0).integers(step, size=len(used)) == 0)
    else:
        some = np.arange(0, len(intensities), min(step, 1 + len(intensities) // 8))
    level = intensities[some]
    spread = squares[some]
    counted = used[some]
    typical = np.median(level[counted]) if counted.any() else 0.0
    ratios = RATIOS * (max(typical, 1e-6 * level.mean()) or 1.0)

    def deviance(shape: Array) -> float:
        count = np.maximum(counted.sum(axis=-1), 1)
        scale = np.sum(spread / shape, axis=-1, where=counted) / count
        return float(np.sum(np.log(shape), where=counted) + np.sum(count * np.log(scale + 1e-300)))

    best = 0
    if kind == "auto":
        deviances = [deviance(level + ratio) for ratio in ratios]
        best = int(np.argmin(deviances))
        if deviances[best] > deviance(np.ones_like(level)) - CONVINCING:
            kind = "gaussian"
        elif deviances[0] < deviances[best] + CONVINCING:
            kind = "poisson"
    gain, constant = (0.0, 1.0) if kind == "gaussian" else (1.0, ratios[best])
    ratio = squares / (gain * intensities + constant)
    scale = _mean(ratio, used, 0.0)
    if gain and np.mean(intensities + constant < scale, where=used) > 0.05:
        # Values that expect less than a photon are mostly 0, and say nothing of the gain.
        for _ in range(3):
            scale = _mean(ratio, used & (intensities > 2 * scale), scale)
        constant = np.maximum(constant, LEAST_PHOTONS * scale)
    # Rounding is the least noise that there is.
    mean = intensities.mean(axis=-1, keepdims=True)
    scale = np.maximum(scale, (1e-15 * mean) ** 2 / (gain * mean + constant) + 1e-300)
    terms = (t if intensities.ndim > 1 else t.item() for t in (gain * scale, constant * scale))
    return Noise("mixed" if kind == "auto" else kind, *terms)


def noise_of_counts(
    raw_b: Array, intensities: Array, squares: Array, used: Array, spare: int
) -> Noise | None:
    """Poisson's noise, if the raw values are whole numbers that scatter as counts do.

    Few values cannot show how their variance grows, but they can confirm the law that has no
    unknown: by Pearson's statistic, over the `spare` degrees of freedom.
    """
    counts = raw_b[used]
    if spare < 1 or counts.min() < 0 or np.any(counts % 1):
        return None
    noise = Noise("poisson", 1.0, LEAST_PHOTONS)
    pearson = spare * np.mean((squares / noise.variance(intensities))[used])
    return noise if UNLIKE_COUNTS < chdtr(spare, pearson) < 1 - UNLIKE_COUNTS else None


def counting_noise(intensities: Array, squares: Array, used: Array, photon: float) -> Noise:
    """The noise of a few photons of this size. What they do not explain shows in the dark."""
    level = intensities[used]
    dark = level <= np.quantile(level, DARKEST)
    excess = float(np.mean(squares[used][dark] - photon * level[dark]))
    of_the_light = photon * float(level.mean())
    kind: Literal["mixed", "poisson"] = "mixed" if excess > of_the_light else "poisson"
    return Noise(kind, photon, max(excess, LEAST_LIGHT * of_the_light, 1e-6 * photon**2))


def _mean(values: Array, where: Array, otherwise: float | Array) -> Array:
    count = where.sum(axis=-1, keepdims=True)
    total = np.sum(values, axis=-1, keepdims=True, where=where)
    return np.where(count > 0, total / np.maximum(count, 1), otherwise)
