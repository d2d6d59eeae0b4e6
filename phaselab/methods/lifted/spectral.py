"""The built-in penalties of `dca`, each written as a user's would be.

s holds the eigenvalues of X, falling and none below 0. Each returns its value and its gradient.
Its docstring is its source, which a report cites.
"""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from phaselab.numerics.arrays import Array

Answer = tuple[float, Array]


def trace(s: Array) -> Answer:
    """Candès, Strohmer and Voroninski, PhaseLift (2013)"""
    return s.sum(), np.ones_like(s)


def frobenius(s: Array, alpha: float = 1.0) -> Answer:
    """Yin and Xin, arXiv:1406.6761; for any alpha, Lou and Yan, arXiv:1609.09530"""
    return s.sum() - alpha * norm(s), 1 - alpha * s / norm(s)


def ky_fan(s: Array, signal_rank: int) -> Answer:
    """Hu, Zhang, Ye, Li and He, Truncated nuclear norm regularization (2013)"""
    return s[signal_rank:].sum(), 1.0 * (np.arange(len(s)) >= signal_rank)


def logdet(s: Array, epsilon: float = 2.0) -> Answer:
    """Fazel, Hindi and Boyd, Log-det heuristic for matrix rank minimization (2003)"""
    return np.log(s + epsilon).sum(), 1 / (s + epsilon)


def schatten(s: Array, p: float = 0.5, epsilon: float = 1.0) -> Answer:
    """Mohan and Fazel, Iterative reweighted algorithms for matrix rank minimization (2012)"""
    return np.sum((s + epsilon) ** p - epsilon**p), p * (s + epsilon) ** (p - 1)


def transformed_l1(s: Array, a: float = 1.0) -> Answer:
    """Zhang, Yin and Xin, Transformed Schatten-1 iterative thresholding, arXiv:1506.04444"""
    return np.sum((a + 1) * s / (a + s)), a * (a + 1) / (a + s) ** 2


def ratio(s: Array) -> Answer:
    """Yin, Esser and Xin, Ratio and difference of l1 and l2 norms (2014)"""
    return s.sum() / norm(s), (1 - s * s.sum() / norm(s) ** 2) / norm(s)


BUILT_IN: dict[str, Callable[..., Answer]] = {
    one.__name__: one for one in (trace, frobenius, ky_fan, logdet, schatten, transformed_l1, ratio)
}
