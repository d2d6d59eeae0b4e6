"""How far an estimate is from the truth."""

from typing import Any

import numpy as np

from phaselab.errors import InputError
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, as_numbers, dot

SUCCESS = 1e-6  # The paper counts a relative MSE below this as exact recovery.


def relative_mse(x: Any, truth: Any, *, modes: bool = False) -> float:
    """min ||c x - truth||^2 / ||truth||^2 over |c| = 1.

    With `modes`, the last axis of each counts the columns of a factor. The least is then over the
    unitary matrices that mix them, and the narrower factor is padded with zeros.

    >>> relative_mse([1j, 2j], [1, 2]) < 1e-30
    True
    >>> relative_mse([[0, 1], [2, 0]], [[1, 0], [0, 2]], modes=True) < 1e-30
    True
    """
    x = as_numbers(x, "x")
    truth = as_numbers(truth, "truth")
    if modes and x.shape[:-1] == truth.shape[:-1]:
        V, U = (one.reshape(-1, one.shape[-1]).T for one in (x, truth))
        truth = factors.padded(U, len(V))
        x = factors.rotated(factors.padded(V, len(U)), truth)
    x = x.squeeze()
    truth = truth.squeeze()
    if x.shape != truth.shape:
        raise InputError(f"x has shape {x.shape} but truth has {truth.shape}; they must match")
    if not truth.any():
        raise InputError("truth is zero, so no error is relative to it; pass a nonzero signal")
    return squared_error(aligned(x, truth), truth)


def scaled_mse(x: Array, truth: Array) -> float:
    """min ||c x - truth||^2 / ||truth||^2 over all complex c, for a truth of unknown scale."""
    best = x * (np.vdot(x, truth) / (np.vdot(x, x).real or 1))
    return squared_error(best, truth)


def squared_error(x: Array, truth: Array) -> float:
    """||x - truth||^2 / ||truth||^2, for x as it is."""
    return float((np.linalg.norm(x - truth) / np.linalg.norm(truth)) ** 2)


def aligned(x: Array, target: Array) -> Array:
    """x with the global phase that brings it nearest to `target`."""
    overlap = np.vdot(x, target)
    return x * (overlap / abs(overlap)) if overlap else x


def overlaps(u: Array, v: Array) -> Array:
    """|<u, v>| / (||u|| ||v||) along the last axis; 0 if either is zero."""
    sizes = np.linalg.norm(u, axis=-1) * np.linalg.norm(v, axis=-1)
    return np.minimum(np.abs(np.vecdot(u, v)) / np.where(sizes > 0, sizes, 1), 1)


def distances(x: Array, y: Array) -> Array:
    """min ||c x - y||^2 / ||y||^2 over |c| = 1, along the last axis."""
    turn = np.vecdot(x, y)[..., None]
    gap = x * (turn / (np.abs(turn) + 1e-300)) - y
    return (dot(gap, gap) / (dot(y, y) + 1e-300))[..., 0]


def decibels(relative_power: float) -> float:
    """The SNR of an error of this relative power, within 320 dB of zero so that it is finite."""
    return float(-10 * np.log10(np.clip(relative_power, 1e-32, 1e32)))
