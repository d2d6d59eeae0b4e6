"""What theory says of a problem: the paper's thresholds for lambda, and the Cramér-Rao bound."""

import numpy as np
from scipy.special import gammaln, xlogy

from phaselab.numerics.arrays import Array
from phaselab.operators.lifted import Lifted, linearised
from phaselab.operators.sensing import Sensing


def mu(lifted: Lifted, noise: Array) -> float:
    """The paper's unit for lambda: the operator norm times the norm of the noise."""
    return lifted.norm * float(np.linalg.norm(noise))


def cramer_rao(A: Array, x: Array, sigma: float | Array, real: bool) -> float:
    """The least relative MSE of an unbiased estimate, under Gaussian noise of deviation sigma.

    That is one number, or one for each row: infinite for a row that tells nothing.
    """
    J = linearised(A, 2 * A @ x / sigma, real)
    freedom = len(x) if real else 2 * len(x) - 1  # The global phase leaves no trace.
    return _of_jacobian(J, freedom, x)


def of_a_factor(sensing: Sensing, V: Array, sigma: Array) -> float:
    """The same bound for a factor with a row for each mode, which is real if V is."""
    J = sensing.tangent(V).jacobian() / sigma[:, None]
    return _of_jacobian(J, sensing.freedom(len(V), not np.iscomplexobj(V)), V)


def _of_jacobian(J: Array, freedom: int, x: Array) -> float:
    """J is that of b / sigma at x. b shows `freedom` of its directions."""
    if not np.isfinite(J).all():
        return np.inf
    squares = np.linalg.eigvalsh(J.T @ J)[::-1]  # Far quicker, but it has half the digits.
    well_conditioned = squares[freedom - 1] > 1e-6 * squares[0]
    values = np.sqrt(squares[:freedom]) if well_conditioned else np.linalg.svd(J, compute_uv=False)
    if len(values) < freedom or values[freedom - 1] <= 1e-12 * values[0]:
        return np.inf
    return float(np.sum(values[:freedom] ** -2) / np.vdot(x, x).real)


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
