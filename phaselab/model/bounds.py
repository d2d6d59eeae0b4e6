"""What theory says of a problem: the paper's thresholds for lambda, and the Cramér-Rao bound."""

import numpy as np

from phaselab.model.arrays import Array
from phaselab.model.lifted import Lifted


def mu(lifted: Lifted, noise: Array) -> float:
    """The paper's unit for lambda: the operator norm times the norm of the noise."""
    return lifted.norm * float(np.linalg.norm(noise))


def equivalence_threshold(lifted: Lifted, noise: Array) -> float:
    """The lambda above which PhaseLiftOff's minimiser has rank one (Theorem 3.1)."""
    return mu(lifted, noise) / (np.sqrt(2) - 1)


def linearised(A: Array, weights: Array, real: bool) -> Array:
    """The real matrix of dx -> Re(conj(weights) A dx), acting on dx.view(float).

    With weights = 2 A x, this is the Jacobian of the intensities at x.
    """
    rows = weights[:, None] * A.conj()
    return np.ascontiguousarray(rows.real) if real else np.ascontiguousarray(rows).view(float)


def sensitivities(A: Array, x: Array, real: bool) -> Array:
    """The singular values of the Jacobian of b at x, but for the zero of the global phase."""
    values = np.linalg.svd(linearised(A, 2 * A @ x, real), compute_uv=False)
    freedom = len(x) if real else 2 * len(x) - 1
    return np.concatenate([values, np.zeros(freedom)])[:freedom]


def cramer_rao(A: Array, x: Array, sigma: float, real: bool) -> float:
    """The least relative MSE of an unbiased estimate under Gaussian noise of deviation sigma."""
    values = sensitivities(A, x, real)
    if values[-1] <= 1e-12 * values[0]:
        return np.inf
    return float(sigma**2 * np.sum(values**-2) / np.vdot(x, x).real)
