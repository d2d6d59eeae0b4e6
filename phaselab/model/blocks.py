"""Entry-by-entry work on long arrays, in blocks that stay in cache, on the FFT's threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np
from scipy import fft

from phaselab.model.arrays import Array

BLOCK = 2**16


def blockwise(kernel: Callable[..., Any], *arrays: Array) -> Any:
    """Call `kernel` on matching slices of the last axis, and add up what it returns, if anything.

    The blocks and the order of the sum are fixed, so the number of threads changes no result.
    """
    length = arrays[0].shape[-1]
    if length < 2 * BLOCK:
        return kernel(*arrays)

    def run(starts: Array) -> list[Any]:
        with np.errstate(all="ignore"):  # A thread does not inherit the caller's setting.
            return [kernel(*(array[..., k : k + BLOCK] for array in arrays)) for k in starts]

    own, *others = np.array_split(np.arange(0, length, BLOCK), fft.get_workers())
    pending = [_helpers().submit(run, share) for share in others]
    parts = run(own) + [part for future in pending for part in future.result()]
    return None if parts[0] is None else sum(parts)


def multiplied(u: Array, v: Array, in_place: bool = False) -> Array:
    """u * v, for arrays whose last axes are equally long; `in_place`, u is overwritten."""
    if in_place and np.result_type(u, v) == u.dtype:
        out = u
    elif u.shape[-1] < 2 * BLOCK:
        return u * v
    else:
        out = np.empty(np.broadcast_shapes(u.shape, v.shape), np.result_type(u, v))

    def kernel(*parts: Array) -> None:
        np.multiply(*parts)

    blockwise(kernel, u, v, out)
    return out


@cache
def _helpers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor()
