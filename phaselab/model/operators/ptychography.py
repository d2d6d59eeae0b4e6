"""A known probe, scanned over the object."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from pydantic import Field

from phaselab.errors import InputError, SettingError
from phaselab.model.arrays import Array, as_numbers
from phaselab.model.operators.base import Operator
from phaselab.model.operators.optics import as_shape, centring, miscentred, transform
from phaselab.model.operators.patched import Patched
from phaselab.model.operators.simulation import Simulation, Size
from phaselab.model.sampling import phase_masks


class Ptychography(Patched):
    """b = |fftn(probe * patch, norm="ortho")|^2, for the patch of x at each of `positions`.

    A position is the patch's first corner, in pixels. x is as large as the scan; with a `shape`
    it has that one, and patches wrap around its edges. In 1D, b is a spectrogram.

    >>> Ptychography(np.ones(4), [0, 2, 4]).signal_shape
    (8,)
    """

    per_frame = ("corners", "positions")

    def __init__(
        self, probe: Any, positions: Any, centred: bool = False, shape: Any = None
    ) -> None:
        self.probe, self.centred = np.atleast_1d(as_numbers(probe, "probe")), centred
        self.positions = _corners(as_numbers(positions, "positions"), self.probe.ndim)
        scan = self.positions.max(axis=0) + self.probe.shape
        shape = as_shape(scan if shape is None else shape)
        if len(shape) != self.probe.ndim or np.any(np.less(shape, self.probe.shape)):
            raise InputError(f"a probe of shape {self.probe.shape} does not fit in shape {shape}")
        super().__init__(shape, self.probe.shape, self.positions % shape)
        self.far_field = not centred
        self._window = (self.probe * (centring(self.probe.shape) if centred else 1)).ravel()

    def windows(self, frames: slice) -> Array:
        return self._window

    def to_camera(self, waves: Array, frames: slice) -> Array:
        return transform(waves, self.frame, False, True)

    def from_camera(self, fields: Array, frames: slice) -> Array:
        return transform(fields, self.frame, True, False)

    def doubts(self, x: Array) -> Iterator[str]:
        if (groups := self.groups()) > 1:
            yield (
                f"the scan falls into {groups} parts that do not overlap, and each has a phase of "
                "its own, so x is not determined; scan in smaller steps"
            )
        yield from miscentred(x.reshape(self.signal_shape), self.centred)


class Simulated(Simulation):
    """A square probe of random phase, `probe` pixels wide, on a raster that wraps around x."""

    probe: Size
    overlap: float = Field(ge=0, lt=1)

    def raster(self, shape: tuple[int, ...]) -> list[range]:
        return [range(0, size, max(round(self.probe * (1 - self.overlap)), 1)) for size in shape]

    def frames(self, shape: tuple[int, ...]) -> int:
        return math.prod(map(len, self.raster(shape)))

    def measurements(self, shape: tuple[int, ...]) -> int:
        return self.frames(shape) * self.probe ** len(shape)

    def check(self, shape: tuple[int, ...]) -> None:
        if self.probe > min(shape):
            raise SettingError("probe", f"must be no wider than x, which has {min(shape)} pixels")

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Operator:
        probe = phase_masks(rng, 1, (self.probe,) * len(shape))[0]
        return Ptychography(probe, list(product(*self.raster(shape))), shape=shape)


def _corners(positions: Array, dimensions: int) -> Array:
    """Positions as rows of whole numbers."""
    if dimensions == 1 and positions.size == max(positions.shape, default=1):
        positions = positions.reshape(-1, 1)
    if positions.ndim != 2 or positions.shape[1] != dimensions:
        raise InputError(
            f"positions must have a row of {dimensions} numbers for each pattern, "
            f"not shape {positions.shape}"
        )
    if positions.imag.any() or not np.allclose(positions, positions.round(), 0, 1e-6):
        raise InputError("positions must be whole pixels; divide by the pixel size, and round")
    if positions.real.min() < 0:
        raise InputError("positions count from the first pixel of x; subtract the least of them")
    return positions.real.round().astype(int)
