"""What theory says of a problem: the paper's thresholds for lambda, and the Cramér-Rao bound."""

import numpy as np
from scipy.special import gammaln, xlogy

from phaselab.numerics.arrays import Array
from phaselab.operators.lifted import Lifted
from phaselab.operators.sensing import Sensing


def mu(lifted: Lifted, noise: Array) -> float:
    """The paper's unit for lambda: the operator norm times the norm of the noise."""
    return lifted.norm * float(np.linalg.norm(noise))


def cramer_rao(sensing: Sensing, V: Array, sigma: float | Array) -> float:
    """The least relative MSE of an unbiased estimate of V, which has a row for each mode and is
    real if the signal is. `sigma` is the deviation of Gaussian noise: one number, or one for each
    value, which is infinite for a value that tells nothing.
    """
    J = sensing.tangent(V).jacobian() / np.reshape(sigma, (-1, 1))
    freedom = sensing.parameter_count(len(V), not np.iscomplexobj(V))  # Directions that b shows.
    if not np.isfinite(J).all():
        return np.inf
    squares = np.linalg.eigvalsh(J.T @ J)[::-1]  # Far quicker, but it has half the digits.
    well_conditioned = squares[freedom - 1] > 1e-6 * squares[0]
    values = np.sqrt(squares[:freedom]) if well_conditioned else np.linalg.svd(J, compute_uv=False)
    if len(values) < freedom or values[freedom - 1] <= 1e-12 * values[0]:
        return np.inf
    return float(np.sum(values[:freedom] ** -2) / np.vdot(V, V).real)


def counting_deviation(counts: Array, read_noise: float) -> Array:
    """The deviation of Gaussian noise that leaves as much Fisher information on a mean count as
    Poisson noise and Gaussian read noise do together.

    Without read noise that is the root of the count. With it, the variances add, to within 1 %
    once their sum is 10; below that the information is integrated.
    """
    deviation = np.sqrt(counts + read_noise**2)
    few = deviation**2 < 10
    if read_noise and few.any():
        photons = np.arange(40)
        offsets = np.linspace(-6, 6, 49) * read_noise
        seen = np.unique(np.round(np.add.outer(photons, offsets) / read_noise * 4)) * read_noise / 4
        blur = np.exp(-(((seen - photons[:, None]) / read_noise) ** 2) / 2)
        blur /= np.sqrt(2 * np.pi) * read_noise
        mean = counts[few, None]
        chances = np.exp(xlogy(photons, mean) - mean - gammaln(photons + 1))
        density = chances @ blur
        slope = -np.diff(chances, prepend=0) @ blur
        information = np.sum(slope**2 / (density + 1e-300), axis=1) * read_noise / 4
        deviation[few] = information**-0.5
    return deviation
