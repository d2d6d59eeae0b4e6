"""Free space between a field and a camera."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # Its submodules load when they are first used.
from pydantic import Field
from scipy import fft

from phaselab import machine
from phaselab.errors import InputError
from phaselab.numerics.arrays import Array
from phaselab.numerics.units import in_unit
from phaselab.operators.advice import Advice, Alternative
from phaselab.operators.camera import Camera
from phaselab.operators.guesses import Guesses
from phaselab.operators.instrument import IMAGING, Instrument
from phaselab.operators.optics import (
    as_index,
    as_length,
    as_lengths,
    as_pixel,
    as_shape,
    free_space,
    phasors,
    shift_gradient,
    shifting,
    transform,
)
from phaselab.operators.parameters import DISTANCES, INDEX, PIXEL, WAVELENGTH, Parameter
from phaselab.operators.simulation import Kind, Length, Simulation
from phaselab.operators.symmetry import Symmetry
from phaselab.operators.transport import transported_phase
from phaselab.words import first_few

DARK = 0.05  # Of the typical light. A sample seldom absorbs so much over a wide area.
DIED_OUT = 25  # A wave that decays by exp(-25) changes no digit of an exact fit.
RIM = 3  # Pixels around the field, which its fringes reach.
FIELD_STOP = 0.05  # The share of a frame that must be dark for its level to be measured.

SHIFT_STEP = 0.05  # Pixels. A shift that single precision resolves, and over which b is linear.
OTHER_SIGN = "b cannot tell the sign of the distances: with all reversed, conj(x) fits as well"


def distance_step(A: Any) -> float:
    """The distance over which the fastest wave lags by a hundredth of a turn."""
    return 0.01 / np.abs(A._lag).max()


def fitted_distances(distances: Array) -> str:
    unit, name = in_unit(np.abs(distances).max())
    listed = first_few(f"{distance / unit:.4g}" for distance in distances)
    return f"the distances were fitted (b cannot tell a common offset): {listed} {name}"


def within_gauge(gradient: Array, distances: Array) -> Array:
    """A common offset of the distances only carries x to another plane. So a distance of 0 stays 0.
    If none is, they change by a common factor, and by what is neither that nor an offset.
    """
    if not distances.all():
        return np.where(distances == 0, 0, gradient)
    basis = np.linalg.qr(np.transpose([distances, np.ones(len(distances))]))[0][:, 1:]
    return gradient - basis @ (gradient @ basis)


def _without_stray_light(light: Array, shape: tuple[int, ...]) -> Array:
    """Each plane less its level behind a field stop, if there is one. Light that appears there
    would have to have flowed out of the field, which takes a dome of phase.
    """
    brightest = light.max(axis=0)
    lit = brightest > DARK * np.sum(brightest**2) / brightest.sum()
    dark = ~scipy.ndimage.maximum_filter(lit.reshape(shape), 2 * RIM + 1, mode="wrap").ravel()
    if dark.mean() < FIELD_STOP:
        return light
    levels = np.median(light[:, dark], axis=1, keepdims=True)
    return np.where(light > 0, np.maximum(light - levels, 1e-300), 0)


class Propagation(Instrument):
    """The field x at each of `distances`, by the angular spectrum. Lengths are in metres.

    The grid is periodic, unless `pad` dark pixels on each side let light leave it. `pixel` may be
    a height and a width, and `index` is that of the medium. `drift` holds how far the image has
    shifted in each plane, in pixels.

    >>> Propagation((4, 4), [0, 0.1], 633e-9, 10e-6).intensities(np.ones((4, 4))).shape
    (2, 4, 4)
    """

    scene = IMAGING
    parameters = (
        DISTANCES._replace(fit_step=distance_step, error_key="distance_error"),
        WAVELENGTH,
        PIXEL,
        Parameter("pad", "count", "Dark pixels around a field that propagates."),
        INDEX,
        Parameter("drift", unit="pixels", fit_step=lambda A: SHIFT_STEP),
    )
    in_beam = False  # Then the padding is 1, not 0, and the map is affine.

    def __init__(
        self,
        shape: Any,
        distances: Any,
        wavelength: float,
        pixel: Any,
        pad: int | None = None,
        index: float = 1.0,
    ) -> None:
        shape = as_shape(shape)
        self.distances = as_lengths(distances, "distance")
        super().__init__(shape, (len(self.distances), *shape))
        self.frames = len(self.distances)
        self.wavelength = as_length(wavelength, "wavelength")
        self.pixel = as_pixel(pixel, len(shape))
        self.pad = pad or 0
        self.index = as_index(index)
        self.drift = np.zeros((self.frames, len(shape)))
        if not isinstance(self.pad, int | np.integer) or not 0 <= self.pad <= 8 * max(shape):
            raise InputError(f"pad must be a number of pixels from 0 to {8 * max(shape)}")
        self._grid = tuple(size + 2 * self.pad for size in shape)
        values = self.frames * math.prod(self._grid)
        fix = "use less pad, or fewer frames"
        machine.require_memory(128 * values, f"a grid of {self._grid}", fix)
        self._lag, self._decay = free_space(self._grid, self.wavelength / self.index, self.pixel)
        self.cost = 250 * values

    @property
    def camera(self) -> Camera:
        return Camera(self, pixel=self.pixel)

    @property
    def symmetry(self) -> Symmetry:
        return Evanescence(self)

    @property
    def guesses(self) -> Guesses:
        return FromPlanes(self)

    @property
    def advice(self) -> Advice:
        return OfPlanes(self)

    @cached_property
    def _transfer(self) -> Array:
        transfer = phasors(self._lag * self.distances[:, None])
        if self._decay.any():
            transfer *= np.exp(-self._decay * np.abs(self.distances[:, None]))
        return transfer * shifting(self._grid, self.drift) if self.drift.any() else transfer

    @cached_property
    def _conjugate(self) -> Array:
        return self._transfer.conj()

    def forward(self, x: Array) -> Array:
        fields = transform(self._transfer * self._spectrum(x)[..., None, :], self._grid, True, True)
        fields = self._cropped(fields).reshape(*x.shape[:-1], -1)
        return fields + 1 if self.in_beam else fields

    def adjoint(self, z: Array) -> Array:
        return self._cropped(transform(self._spectra(z).sum(axis=-2), self._grid, True, True))

    def gradients(self, x: Array, slope: Array) -> dict[str, Array]:
        spectra = self._spectra(slope)
        found = {"x": self._cropped(transform(spectra.sum(axis=0), self._grid, True, True))}
        if self.free - {"blur"}:
            products = np.conjugate(spectra, out=spectra) * self._spectrum(x)
            along = -2 * np.pi * products.imag @ self._lag
            found["distances"] = within_gauge(along, self.distances)
            found["drift"] = shift_gradient(self._grid, products)
            found["drift"][np.abs(self.distances).argmin()] = 0
        return found

    def diagonal(self) -> Array | None:
        return None if self.pad or self._decay.any() else np.full(self.n, float(self.frames))

    def column_norms(self) -> Array:
        return np.full(self.n, np.sqrt(self.frames))

    def _spectrum(self, x: Array) -> Array:
        return transform(self._padded(x - 1 if self.in_beam else x), self._grid, False, False)

    def _spectra(self, z: Array) -> Array:
        """Of each plane's field, carried back."""
        fields = self._padded(z.reshape(*z.shape[:-1], self.frames, -1))
        spectra = transform(fields, self._grid, False, False)
        spectra *= self._conjugate
        return spectra

    def _padded(self, flat: Array) -> Array:
        if not self.pad:
            return flat
        widths = [(0, 0)] + [(self.pad, self.pad)] * len(self._grid)
        return np.pad(flat.reshape(-1, *self.signal_shape), widths).reshape(*flat.shape[:-1], -1)

    def _cropped(self, flat: Array) -> Array:
        inside = [slice(self.pad, self.pad + size) for size in self.signal_shape]
        return flat.reshape(-1, *self._grid)[:, *inside].reshape(*flat.shape[:-1], -1)


class OfPlanes(Advice):
    A: Propagation

    def conventions(self, x: Array) -> Iterator[str]:
        A = self.A
        yield OTHER_SIGN
        if "drift" in A.free:
            yield (
                f"the drift was fitted, up to {np.abs(A.drift).max():.2g} pixels. It is 0 "
                "in the plane "
                "nearest to x; what grows with the distance cannot be told from a tilt of x"
            )
        if "distances" in A.free:
            yield fitted_distances(A.distances)

    def alternatives(self) -> Iterator[Alternative]:
        A = self.A
        yield from super().alternatives()
        size = max(A.signal_shape)
        pixel = np.min(A.pixel)
        reach = A.wavelength / A.index * np.abs(A.distances).max() / (2 * pixel**2)
        pad = (fft.next_fast_len(size // 2 + math.ceil(min(reach, size))) * 2 - size + 1) // 2
        if not (A.pad or A.in_beam):
            padded = Propagation(A.signal_shape, A.distances, A.wavelength, A.pixel, pad, A.index)
            words = f"light seems to leave the camera; pass --pad {pad}"
            yield Alternative(words, padded.copied(drift=A.drift, free=A.free, blur=A.blur))


class FromPlanes(Guesses):
    A: Propagation

    def starts(self, amplitudes: Array) -> Iterator[Array]:
        """A flat phase in the plane nearest to x; and the phase that the transport of intensity
        gives in the middle plane.
        """
        A = self.A
        planes = amplitudes.reshape(A.frames, -1)
        z = A.distances - A.distances.mean()
        yield self._carried_back(planes, int(np.abs(A.distances).argmin()), 0)
        if z.any() and planes.any(axis=1).all():
            light = _without_stray_light(planes**2, A.signal_shape)
            light /= np.mean(light, axis=1, keepdims=True)
            seen = planes > 0
            light = np.where(seen, light, light.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
            mean = light.mean(axis=0).reshape(A.signal_shape)
            slope = (z @ light / (z @ z)).reshape(A.signal_shape)
            phase = transported_phase(mean, slope, A.wavelength / A.index, A.pixel)
            yield self._carried_back(planes, int(np.abs(z).argmin()), phase)

    def placed_in_beam(self) -> Instrument:
        A = self.A
        return A.copied(in_beam=True)

    def _carried_back(self, planes: Array, k: int, phase: Array | float) -> Array:
        A = self.A
        fields = np.zeros(planes.shape, complex)
        fields[k] = planes[k] * np.exp(1j * phase)
        return A.adjoint(fields.ravel())


class Evanescence(Symmetry):
    A: Propagation

    @property
    def fixes_phase(self) -> bool:
        A = self.A
        return A.in_beam and A.pad > 0

    def framed(self, x: Array) -> Array:
        """x without the evanescent waves, which die out before any plane.
        A field that ends at a dark pad needs some of them for its edge.
        """
        A = self.A
        is_seen = A._decay * np.abs(A.distances).min() < DIED_OUT
        if is_seen.all() or (A.pad and not A.in_beam):
            return x
        travelling = A._cropped(transform(A._spectrum(x) * is_seen, A._grid, True, True))
        return travelling + 1 if A.in_beam else travelling


class Simulated(Simulation):
    """Planes a `distance` apart, the first of which is that of x."""

    planes: int = Field(ge=1, le=10_000)
    distance: Length = 5e-3
    wavelength: Length = 632.8e-9
    pixel: Length = 10e-6

    def frames(self, shape: tuple[int, ...]) -> int:
        return self.planes

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Instrument:
        distances = self.distance * np.arange(self.planes)
        return Propagation(shape, distances, self.wavelength, self.pixel)


KIND = Kind("propagation", Propagation, "distances", Simulated)
