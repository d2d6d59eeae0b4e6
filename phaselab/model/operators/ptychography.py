"""A known probe, scanned over the object."""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from pydantic import Field
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from phaselab.errors import InputError, SettingError
from phaselab.model.arrays import Array, abs2, as_numbers
from phaselab.model.operators.base import Operator
from phaselab.model.operators.optics import as_shape, centring, miscentred, transform
from phaselab.model.operators.simulation import Simulation, Size
from phaselab.model.sampling import phase_masks


class Ptychography(Operator):
    """b = |fftn(probe * patch, norm="ortho")|^2, for the patch of x at each of `positions`.

    A position is the patch's first corner, in pixels. x is as large as the scan; with a `shape`
    it has that one, and patches wrap around its edges. In 1D, b is a spectrogram.

    >>> Ptychography(np.ones(4), [0, 2, 4]).signal_shape
    (8,)
    """

    def __init__(
        self, probe: Any, positions: Any, centred: bool = False, shape: Any = None
    ) -> None:
        self.probe, self.centred = np.atleast_1d(as_numbers(probe, "probe")), centred
        self.positions = _corners(as_numbers(positions, "positions"), self.probe.ndim)
        scan = self.positions.max(axis=0) + self.probe.shape
        shape = as_shape(scan if shape is None else shape)
        if len(shape) != self.probe.ndim or np.any(np.less(shape, self.probe.shape)):
            raise InputError(f"a probe of shape {self.probe.shape} does not fit in shape {shape}")
        super().__init__(shape, (len(self.positions), *self.probe.shape))
        self.frames, self.far_field = len(self.positions), not centred
        offsets = np.indices(self.probe.shape).reshape(len(shape), 1, -1)
        pixels = np.ravel_multi_index(tuple(self.positions.T[..., None] + offsets), shape, "wrap")
        self._pixels = pixels.ravel()  # The pixel of x under each pixel of each patch.
        self._window = (self.probe * (centring(self.probe.shape) if centred else 1)).ravel()
        entries = np.tile(self._window.conj(), self.frames), (self._pixels, np.arange(self.m))
        self._paste = sparse.csc_array(entries, (self.n, self.m))

    def forward(self, x: Array) -> Array:
        patches = x.take(self._pixels, axis=-1).reshape(-1, self.probe.size) * self._window
        return transform(patches, self.probe.shape, False, True).reshape(*x.shape[:-1], -1)

    def adjoint(self, z: Array) -> Array:
        return np.ascontiguousarray((self._paste @ transform(z, self.probe.shape, True, False).T).T)

    def diagonal(self) -> Array:
        return np.bincount(self._pixels, np.tile(abs2(self._window), self.frames), self.n)

    def guess(self, amplitudes: Array) -> Array:
        return np.ones(self.n)

    def doubts(self, x: Array) -> Iterator[str]:
        bright = np.tile(np.abs(self._window) > 1e-3 * np.abs(self._window).max(), self.frames)
        pairs = np.flatnonzero(bright) // self.probe.size, self._pixels[bright]
        lights = sparse.csr_array((np.ones(bright.sum()), pairs), (self.frames, self.n))
        if (groups := connected_components(lights @ lights.T, directed=False)[0]) > 1:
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
