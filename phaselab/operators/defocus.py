"""A microscope's point-spread function through focus."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from pydantic import Field
from scipy import fft

from phaselab.errors import InputError
from phaselab.numerics.arrays import Array
from phaselab.operators.advice import Advice
from phaselab.operators.camera import Camera
from phaselab.operators.coded_diffraction import CodedDiffraction, OfMasks
from phaselab.operators.instrument import IMAGING, Instrument
from phaselab.operators.optics import (
    as_length,
    as_lengths,
    as_pixel,
    as_shape,
    squared_frequencies,
    transform,
)
from phaselab.operators.parameters import DISTANCES, INDEX, PIXEL, WAVELENGTH, Parameter
from phaselab.operators.propagation import OTHER_SIGN, fitted_distances, within_gauge
from phaselab.operators.simulation import Kind, Length, Simulation


class Defocus(CodedDiffraction):
    """The image of a point at each defocus in `distances`, through the pupil x; both are centred.

    Lengths are in metres, and `pixel` is the camera's as seen in the sample. The pupil is zero
    outside the numerical aperture `na`, and `index` is that of the medium.

    >>> Defocus((8, 8), [-1e-6, 1e-6], 520e-9, 130e-9, na=0.85).data_shape
    (2, 8, 8)
    """

    scene = IMAGING
    parameters = (
        DISTANCES._replace(fit_step=lambda A: 0.01 / A._axial.max(), error_key="distance_error"),
        WAVELENGTH,
        PIXEL,
        Parameter("na", "number", "A microscope's aperture; distances are then defocus."),
        INDEX,
        Parameter("masks"),
    )

    def __init__(
        self,
        shape: Any,
        distances: Any,
        wavelength: float,
        pixel: Any,
        na: float,
        index: float = 1.0,
    ) -> None:
        self.distances = as_lengths(distances, "distance")
        wavelength = as_length(wavelength, "wavelength")
        pixel = as_pixel(pixel, len(as_shape(shape)))
        if not 0 < na <= index <= 5:
            raise InputError(
                f"na must lie above 0 and within the index of the medium, {index:g}, and it is "
                f"{na:g}; for an immersion lens give the index too"
            )
        f2 = fft.fftshift(squared_frequencies(as_shape(shape), pixel))
        self._axial = np.sqrt(np.maximum((index / wavelength) ** 2 - f2, 0))
        self._pupil = np.sqrt(f2) <= na / wavelength
        super().__init__(self._masks(), centred=True)
        self.aperture = wavelength / (2 * np.max(pixel))
        self._camera_pixel = pixel
        self._clipped = 2 * np.max(pixel) * na > wavelength

    @property
    def camera(self) -> Camera:
        return Camera(self, pixel=self._camera_pixel)

    @property
    def advice(self) -> Advice:
        return OfPupil(self)

    def _masks(self) -> Array:
        return self._pupil * np.exp(2j * np.pi * np.multiply.outer(self.distances, self._axial))

    def copied(self, **changes: Any) -> Self:
        twin = super().copied(**changes)
        twin.masks = twin._masks() if "distances" in changes else twin.masks
        return twin

    def gradients(self, x: Array, slope: Array) -> dict[str, Array]:
        pupils = transform(slope.reshape(self.frames, -1), self.signal_shape, True, True)
        pupils *= self._conjugate
        along = -2 * np.pi * (pupils.conj() * x).imag @ (self._axial - self._axial.max()).ravel()
        return {"x": pupils.sum(axis=0), "distances": within_gauge(along, self.distances)}


class OfPupil(OfMasks):
    A: Defocus

    def conventions(self, x: Array) -> Iterator[str]:
        A = self.A
        yield OTHER_SIGN + ", turned by half a turn"
        if "distances" in A.free:
            yield fitted_distances(A.distances)

    def doubts(self, x: Array) -> Iterator[str]:
        A = self.A
        if np.ptp(A.distances) == 0:
            yield "one plane cannot tell the pupil from its twin; add a plane at another defocus"
        if A._clipped:
            yield "the pixel is above wavelength / 2 na, so the grid holds only part of the pupil"


class Simulated(Simulation):
    """Planes a `distance` apart, with the focus in their middle."""

    planes: int = Field(ge=1, le=10_000)
    distance: Length = 1e-6
    wavelength: Length = 520e-9
    pixel: Length = 260e-9
    na: float = 0.85
    index: float = 1.0

    def frames(self, shape: tuple[int, ...]) -> int:
        return self.planes

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Instrument:
        distances = self.distance * (np.arange(self.planes) - (self.planes - 1) / 2)
        return Defocus(shape, distances, self.wavelength, self.pixel, self.na, self.index)


KIND = Kind("defocus", Defocus, "na", Simulated)
