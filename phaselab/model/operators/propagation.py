"""Free space between a field and a camera."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import Field

from phaselab.errors import InputError
from phaselab.model.arrays import Array
from phaselab.model.operators.base import Operator
from phaselab.model.operators.optics import (
    as_length,
    as_lengths,
    as_shape,
    squared_frequencies,
    transform,
)
from phaselab.model.operators.simulation import Length, Simulation


class Propagation(Operator):
    """The field x at each of `distances`, by the angular spectrum. Lengths are in metres.

    The grid is periodic, unless `pad` dark pixels on each side let light leave it.

    >>> Propagation((4, 4), [0, 0.1], 633e-9, 10e-6).intensities(np.ones((4, 4))).shape
    (2, 4, 4)
    """

    guided = True
    pixel: float

    def __init__(
        self, shape: Any, distances: Any, wavelength: float, pixel: float, pad: int | None = None
    ) -> None:
        shape, self.distances = as_shape(shape), as_lengths(distances, "distance")
        super().__init__(shape, (len(self.distances), *shape))
        self.frames, self.wavelength = len(self.distances), as_length(wavelength, "wavelength")
        self.pixel = self.camera_pixel = as_length(pixel, "pixel")
        self.pad = pad or 0
        if not isinstance(self.pad, int | np.integer) or not 0 <= self.pad <= 8 * max(shape):
            raise InputError(f"pad must be a number of pixels from 0 to {8 * max(shape)}")
        self._grid = tuple(size + 2 * self.pad for size in shape)
        f2 = squared_frequencies(self._grid, self.pixel).ravel()
        axial = np.sqrt(self.wavelength**-2 - f2 + 0j)
        # The phase is that beyond a plane wave's, in a form that does not cancel.
        lag, z = -f2 / (axial + 1 / self.wavelength), self.distances[:, None]
        self._transfer = np.exp(2 * np.pi * (1j * lag.real * z - axial.imag * np.abs(z)))
        self._conjugate = self._transfer.conj()
        self._unitary = not (self.pad or axial.imag.any())
        self.cost = 250 * self._transfer.size

    def forward(self, x: Array) -> Array:
        spectrum = transform(self._padded(x), self._grid, False, False)
        fields = transform(self._transfer * spectrum[..., None, :], self._grid, True, True)
        return self._cropped(fields).reshape(*x.shape[:-1], -1)

    def adjoint(self, z: Array) -> Array:
        fields = self._padded(z.reshape(*z.shape[:-1], self.frames, -1))
        spectra = transform(fields, self._grid, False, False)
        spectra *= self._conjugate
        return self._cropped(transform(spectra.sum(axis=-2), self._grid, True, True))

    def diagonal(self) -> Array | None:
        return np.full(self.n, float(self.frames)) if self._unitary else None

    def column_norms(self) -> Array:
        return np.full(self.n, np.sqrt(self.frames))

    def starts(self, amplitudes: Array) -> Iterator[Array]:
        """A flat phase in the plane nearest to x; and the phase that the transport of intensity
        gives in the middle plane (Teague, 1983), which is right even if it is many radians thick.
        """
        planes, z = amplitudes.reshape(self.frames, -1), self.distances - self.distances.mean()
        yield self._carried_back(planes, int(np.abs(self.distances).argmin()), 0)
        if z.any() and planes.any(axis=1).all():
            light, seen = planes**2 / np.mean(planes**2, axis=1, keepdims=True), planes > 0
            light = np.where(seen, light, light.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
            f2 = squared_frequencies(self.signal_shape, self.pixel).ravel()
            slope = transform(z @ light / (z @ z), self.signal_shape, False, True)
            spectrum = slope / (2 * np.pi * self.wavelength * np.where(f2 > 0, f2, np.inf))
            phase = transform(spectrum, self.signal_shape, True, True).real
            yield self._carried_back(planes, int(np.abs(z).argmin()), phase)

    def _carried_back(self, planes: Array, k: int, phase: Array | float) -> Array:
        fields = np.zeros(planes.shape, complex)
        fields[k] = planes[k] * np.exp(1j * phase)
        return self.adjoint(fields.ravel())

    def _padded(self, flat: Array) -> Array:
        if not self.pad:
            return flat
        widths = [(0, 0)] + [(self.pad, self.pad)] * len(self._grid)
        return np.pad(flat.reshape(-1, *self.signal_shape), widths).reshape(*flat.shape[:-1], -1)

    def _cropped(self, flat: Array) -> Array:
        inside = [slice(self.pad, self.pad + size) for size in self.signal_shape]
        return flat.reshape(-1, *self._grid)[:, *inside].reshape(*flat.shape[:-1], -1)


class Simulated(Simulation):
    """Planes a `distance` apart, the first of which is that of x."""

    planes: int = Field(ge=1, le=10_000)
    distance: Length = 5e-3
    wavelength: Length = 632.8e-9
    pixel: Length = 10e-6

    def frames(self, shape: tuple[int, ...]) -> int:
        return self.planes

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Operator:
        distances = self.distance * np.arange(self.planes)
        return Propagation(shape, distances, self.wavelength, self.pixel)
