"""What the optical instruments share: their FFTs, and the checks on their arguments."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy import fft

from phaselab.errors import InputError
from phaselab.numerics.arrays import Array, as_numbers

# The lengths in metres that an instrument can have. Beyond them, a unit was left out.
PHYSICAL = {"wavelength": (1e-13, 1.0), "pixel": (1e-12, 1.0), "distance": (0.0, 1e8)}
ALIKE = 0.3  # A correlation of neighbouring pixels that a rough x does not have.


def transform(fields: Array, shape: tuple[int, ...], inverse: bool, scratch: bool) -> Array:
    """The unitary FFT of flat frames of this shape. A `scratch` array is overwritten."""
    frames = fields.reshape(-1, *shape)
    axes = range(1, len(shape) + 1)
    function = fft.ifftn if inverse else fft.fftn
    return function(frames, axes=axes, norm="ortho", overwrite_x=scratch).reshape(fields.shape)


def centring(shape: tuple[int, ...]) -> Array:
    """The phase ramp which, before an FFT, does the work of fftshift after it."""
    ramps = [np.exp(2j * np.pi * (np.arange(size) * (size // 2) % size) / size) for size in shape]
    return reduce(np.multiply.outer, ramps)


def squared_frequencies(shape: tuple[int, ...], pixel: Any = 1.0) -> Array:
    """|f|^2 on the grid of an FFT, in cycles a unit of length."""
    axes = zip(shape, np.broadcast_to(pixel, len(shape)), strict=True)
    return reduce(np.add.outer, [fft.fftfreq(size, step) ** 2 for size, step in axes])


def miscentred(x: Array, centred: bool) -> Iterator[str]:
    """A warning if the sign of x alternates, as it does when zero frequency is misplaced."""
    power = np.vdot(x, x).real
    likeness = [np.vdot(x, np.roll(x, 1, axis)).real for axis in range(x.ndim) if x.shape[axis] > 1]
    if likeness and max(likeness) < -max(ALIKE, 3 / np.sqrt(x.size)) * power:
        where, fix = ("corner", "leave out") if centred else ("middle", "pass")
        yield (
            "x alternates in sign from pixel to pixel, so the patterns seem to have zero "
            f"frequency in the {where}; {fix} --centred"
        )


def tilted(x: Array, frame: tuple[int, ...]) -> Iterator[str]:
    """A note if x is smooth under a tilt that shifts its far field by half a pixel or more."""
    power = np.vdot(x, x).real
    likeness = min(abs(np.vdot(x, np.roll(x, 1, axis))) for axis in range(x.ndim))
    offset = tilt(x) * frame
    is_smooth = likeness > max(ALIKE, 3 / np.sqrt(x.size)) * power
    if is_smooth and np.abs(offset).max() >= 0.5:
        yield (
            "the phase of x has a tilt, which b cannot tell from a beam that is off centre by "
            f"{as_pair(offset)} pixels of the camera; it was left in x"
        )


def as_pair(offset: Array) -> str:
    return f"({', '.join(f'{one:.1f}' for one in offset.round(1) + 0)})"


def as_shape(shape: Any) -> tuple[int, ...]:
    sizes = as_numbers(shape, "shape").ravel()
    if np.iscomplexobj(sizes) or sizes.min() < 1 or (sizes % 1).any() or sizes.prod() > 1e10:
        raise InputError(f"shape must hold whole numbers above 0, as in (64, 64), not {shape!r}")
    return tuple(map(int, sizes))


def as_lengths(value: Any, name: str) -> Array:
    """Lengths in metres, which must be possible for this quantity."""
    lengths = as_numbers(value, name).real.ravel()
    low, high = PHYSICAL[name]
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


def as_pixel(value: Any, dimensions: int) -> float | tuple[float, ...]:
    """One length, or one for each axis if they differ."""
    sizes = as_lengths(value, "pixel").tolist()
    if len(sizes) not in (1, dimensions):
        raise InputError(f"pixel must be one length, or one for each of the {dimensions} axes")
    return sizes[0] if len(set(sizes)) == 1 else tuple(sizes)


def as_index(index: Any) -> float:
    if not (np.isscalar(index) and np.isreal(index) and 0 < float(index) <= 5):  # type: ignore[arg-type]
        raise InputError(f"index is that of the medium, such as 1.33 for water, not {index!r}")
    return float(index)  # type: ignore[arg-type]


def phasors(turns: Array) -> Array:
    """exp(2 pi i turns), several times sooner than by a complex exponential."""
    angles = 2 * np.pi * turns
    out = np.empty(turns.shape, np.result_type(turns, np.complex64))
    out.real = np.cos(angles)
    out.imag = np.sin(angles)
    return out


def shifting(shape: tuple[int, ...], by: Array) -> Array:
    """For each row of `by`, the flat factor of a spectrum that shifts its image so far."""
    ramps = np.ones((len(by), 1), by.dtype)
    for size, shifts in zip(shape, by.T, strict=True):
        along = phasors(np.multiply.outer(shifts, -fft.fftfreq(size).astype(by.dtype)))
        ramps = (ramps[:, :, None] * along[:, None]).reshape(len(by), -1)
    return ramps


def shift_gradient(shape: tuple[int, ...], products: Array) -> Array:
    """Of Re <u, v> as v shifts, from conj(U) V of their flat spectra: a row for each."""
    twist = products.imag.reshape(-1, *shape)
    axes = range(1, len(shape) + 1)
    sums = [twist.sum(axis=tuple(other for other in axes if other != axis)) for axis in axes]
    return 2 * np.pi * np.transpose([one @ fft.fftfreq(one.shape[1]) for one in sums])


def free_space(shape: tuple[int, ...], wavelength: float, pixel: Any) -> tuple[Array, Array]:
    """Of each plane wave over a metre: its lag behind the axial one, in turns, and its decay."""
    f2 = squared_frequencies(shape, pixel).ravel()
    axial = np.sqrt(wavelength**-2 - f2 + 0j)
    return (-f2 / (axial + 1 / wavelength)).real, 2 * np.pi * axial.imag  # This does not cancel.


def centroid(power: Array) -> tuple[Array, Array]:
    """Where the power of a periodic image lies, in signed pixels from its corner; and for each
    axis how gathered it is there, from 0 to 1.
    """
    profiles = [np.moveaxis(power, k, 0).reshape(n, -1).sum(1) for k, n in enumerate(power.shape)]
    means = np.array([one @ phasors(np.arange(len(one)) / len(one)) for one in profiles])
    return np.angle(means) / (2 * np.pi) * power.shape, np.abs(means) / (power.sum() or 1)


def tilt(x: Array) -> Array:
    """The mean slope of the phase along each axis, in turns a pixel."""
    along = (np.moveaxis(x, axis, 0) for axis in range(x.ndim))
    return np.angle([np.vdot(one[:-1], one[1:]) for one in along]) / (2 * np.pi)


def tilting(shape: tuple[int, ...], slopes: Array) -> Array:
    ramps = [slope * np.arange(size) for slope, size in zip(slopes, shape, strict=True)]
    return phasors(reduce(np.add.outer, ramps))
