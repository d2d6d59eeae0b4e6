"""What the optical instruments share: their FFTs, and the checks on their arguments."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy import fft

from phaselab.errors import InputError
from phaselab.model.arrays import Array, as_numbers

# The lengths in metres that an instrument can have. Beyond them, a unit was left out.
PHYSICAL = {"wavelength": (1e-13, 1.0), "pixel": (1e-12, 1.0), "distance": (0.0, 1e8)}


def transform(fields: Array, shape: tuple[int, ...], inverse: bool, scratch: bool) -> Array:
    """The unitary FFT of flat frames of this shape. A `scratch` array is overwritten."""
    frames, axes = fields.reshape(-1, *shape), range(1, len(shape) + 1)
    function = fft.ifftn if inverse else fft.fftn
    return function(frames, axes=axes, norm="ortho", overwrite_x=scratch).reshape(fields.shape)


def centring(shape: tuple[int, ...]) -> Array:
    """The phase ramp which, before an FFT, does the work of fftshift after it."""
    ramps = [np.exp(2j * np.pi * (np.arange(size) * (size // 2) % size) / size) for size in shape]
    return reduce(np.multiply.outer, ramps)


def squared_frequencies(shape: tuple[int, ...], pixel: float = 1.0) -> Array:
    """|f|^2 on the grid of an FFT, in cycles a unit of length."""
    return reduce(np.add.outer, [fft.fftfreq(size, pixel) ** 2 for size in shape])


def miscentred(x: Array, centred: bool) -> Iterator[str]:
    """A warning if the sign of x alternates, as it does when zero frequency is misplaced."""
    power = np.vdot(x, x).real
    likeness = [np.vdot(x, np.roll(x, 1, axis)).real for axis in range(x.ndim) if x.shape[axis] > 1]
    if likeness and max(likeness) < -max(0.3, 3 / np.sqrt(x.size)) * power:
        where, fix = ("corner", "leave out") if centred else ("middle", "pass")
        yield (
            "x alternates in sign from pixel to pixel, so the patterns seem to have zero "
            f"frequency in the {where}; {fix} --centred"
        )


def as_shape(shape: Any) -> tuple[int, ...]:
    sizes = as_numbers(shape, "shape").ravel()
    if np.iscomplexobj(sizes) or sizes.min() < 1 or (sizes % 1).any() or sizes.prod() > 1e10:
        raise InputError(f"shape must hold whole numbers above 0, as in (64, 64), not {shape!r}")
    return tuple(map(int, sizes))


def as_lengths(value: Any, name: str) -> Array:
    """Lengths in metres, which must be possible for this quantity."""
    lengths, (low, high) = as_numbers(value, name).real.ravel(), PHYSICAL[name]
    for length in np.abs(lengths) if name == "distance" else lengths:
        if not low <= length < high:
            raise InputError(
                f"a {name} of {length:g} m cannot be physical; lengths are in metres, unless a "
                "flag or a config names a unit, as in 520nm, 6.5um or 11mm"
            )
    return lengths


def as_length(value: Any, name: str) -> float:
    if math.prod(np.shape(value)) != 1:
        raise InputError(f"{name} must be one number, in metres")
    return float(as_lengths(value, name)[0])
