"""Whether residuals look like noise. A false minimum, or a model that is off, leaves a pattern."""

import numpy as np

from phaselab.diagnostics import residuals
from phaselab.model.fit import Fit
from phaselab.numerics.arrays import Array, dot

STRUCTURED = 0.25  # A correlation between neighbouring residuals that a false minimum leaves.
NOT_NOISE = 0.1  # From this correlation, the error of the model outweighs the noise in x.
SHALLOW = 3e-3  # A misfit below the noise of most cameras, which may be that of a false minimum.
CLIPPED = 3  # Typical residuals. Larger ones are cut back, so that a few values do not decide.
SMALLEST = 0.03  # Of a typical residual. It keeps the logarithm of a size finite.
OF_A_POOR_NOISE = 0.1  # The correlation that sizes get if the variances are fitted poorly.
TELLING_PHOTONS = 2  # Where fewer are expected, most residuals are alike: the little expected.


def structure(fit: Fit) -> Array:
    """For each signal, max(rho(r), rho(log |r|) - OF_A_POOR_NOISE) - 2 / sqrt(count).

    r holds the standardised residuals, and rho is their autocorrelation at lag one, along the axis
    of b that has most: the statistic of Durbin and Watson (1950). White noise gives rho = 0, with
    the deviation 1 / sqrt(count). The sizes count too, since a false minimum may be wrong in one
    place alone.
    """
    fit = fit.sample
    r = residuals.standardised(fit)
    counted = fit.problem.used & (fit.intensities >= TELLING_PHOTONS * residuals.photon(fit))
    count = counted.sum(axis=-1, keepdims=True) + 1e-9
    shape = fit.problem.A.data_shape

    def mean(v: Array) -> Array:
        return np.sum(v, axis=-1, keepdims=True, where=counted) / count

    def autocorrelation(v: Array) -> Array:
        v = (v - mean(v)) * counted
        grid = v.reshape(*v.shape[:-1], *shape)
        most = np.zeros(count.shape)
        for axis in range(-len(shape), 0):
            if shape[axis] > 2:
                most = np.maximum(most, dot(v, np.roll(grid, 1, axis).reshape(v.shape)))
        return most / (dot(v, v) + 1e-300)

    typical = mean(np.sqrt(np.abs(r))) ** 2 + 1e-300  # Near the median, and far quicker.
    of_signs = autocorrelation(np.clip(r, -CLIPPED * typical, CLIPPED * typical))
    of_sizes = autocorrelation(np.log(np.abs(r) / typical + SMALLEST)) - OF_A_POOR_NOISE
    return (np.maximum(of_signs, of_sizes) - 2 / np.sqrt(count))[..., 0]


def is_noise(pattern: Array, count: float = np.inf) -> Array:
    """Whether residuals with this `structure` are noise.

    A verdict passes their `count`, and so gives them the benefit of one more standard deviation.
    """
    return pattern < NOT_NOISE + 1 / np.sqrt(count)


def is_structured(fit: Fit) -> bool:
    return bool(np.median(structure(fit)) >= STRUCTURED)
