"""One far-field diffraction pattern."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
import scipy  # Its submodules load when they are first used.
from scipy import fft

from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import aligned
from phaselab.operators.advice import Advice
from phaselab.operators.camera import Camera
from phaselab.operators.guesses import Guesses
from phaselab.operators.instrument import Instrument
from phaselab.operators.optics import (
    as_pair,
    as_shape,
    centring,
    centroid,
    miscentred,
    tilted,
    transform,
)
from phaselab.operators.parameters import CENTRED
from phaselab.operators.simulation import Kind, Simulation
from phaselab.operators.symmetry import Symmetry

MORE_SYMMETRIC = 2  # Noise makes no other centre so many times better than the true one.


class Fourier(Instrument):
    """b = |fftn(x, norm="ortho")|^2; if `centred`, with zero frequency in the middle.

    No shift of x changes b, nor does its twin conj(x(-r)). It takes a support or sparsity.

    >>> Fourier((2, 2)).intensities(np.ones((2, 2))).tolist()
    [[4.0, 0.0], [0.0, 0.0]]
    """

    parameters = (CENTRED,)

    def __init__(self, shape: Any, centred: bool = False) -> None:
        super().__init__(as_shape(shape), as_shape(shape))
        self.centred = centred
        self._ramp = centring(self.signal_shape).ravel() if centred else None

    @property
    def camera(self) -> Camera:
        return Camera(self, far_field=not self.centred)

    @property
    def symmetry(self) -> Symmetry:
        return ShiftsAndTwin(self)

    @property
    def guesses(self) -> Guesses:
        return Autocorrelation(self)

    @property
    def advice(self) -> Advice:
        return OfOnePattern(self)

    def forward(self, x: Array) -> Array:
        if self._ramp is None:
            return transform(x, self.signal_shape, False, False)
        return transform(x * self._ramp, self.signal_shape, False, True)

    def adjoint(self, z: Array, scratch: bool = False) -> Array:
        x = transform(z, self.signal_shape, True, scratch)
        return x if self._ramp is None else x * self._ramp.conj()

    def adjoint_in_place(self, z: Array) -> Array:
        return self.adjoint(z, scratch=True)

    def diagonal(self) -> Array:
        return np.ones(self.n)


class OfOnePattern(Advice):
    A: Fourier

    def conventions(self, x: Array) -> Iterator[str]:
        A = self.A
        yield from tilted(x.reshape(A.signal_shape), A.camera.frame_shape)

    def misreadings(self, amplitudes: Array, real: bool) -> Iterator[str]:
        """The pattern of a real x is symmetric about zero frequency (Friedel's law)."""
        A = self.A
        if not real:
            return
        pattern = amplitudes.reshape(A.data_shape)
        pattern = fft.ifftshift(pattern) if A.centred else pattern
        # At each s, half the squared distance from the pattern to its image under k -> s - k.
        asymmetry = np.sum(pattern**2) - fft.ifftn(fft.fftn(pattern) ** 2).real
        best = np.array(np.unravel_index(asymmetry.argmin(), pattern.shape))
        least = asymmetry.min() + 1e-9 * np.sum(pattern**2)
        if best.any() and MORE_SYMMETRIC * least < asymmetry.flat[0]:
            half = np.floor_divide(pattern.shape, 2)
            offset = ((best + half) % pattern.shape - half) / 2
            yield (
                f"the pattern is off centre by {as_pair(offset)} pixels, so no real x fits it; "
                "shift it, or leave out --signal"
            )

    def doubts(self, x: Array) -> Iterator[str]:
        A = self.A
        if A.n == max(A.signal_shape):
            yield "x is not determined: in one dimension, most patterns have many unlike signals"
        yield from miscentred(x.reshape(A.signal_shape), A.centred)


class Autocorrelation(Guesses):
    A: Fourier

    def outline(self, b: Array) -> Array:
        """The transform of b is the autocorrelation of x, which covers a shift of x."""
        A = self.A
        autocorrelation = np.abs(A.adjoint(b))
        return autocorrelation > 0.04 * autocorrelation.max()


class ShiftsAndTwin(Symmetry):
    A: Fourier

    def aligned(self, x: Array, target: Array) -> Array:
        A = self.A
        spectrum, goal = (fft.fftn(v.reshape(A.signal_shape)) for v in (x, target))
        moved = [_shifted(twin, goal) for twin in (spectrum, spectrum.conj())]
        best = max(moved, key=lambda candidate: abs(np.vdot(candidate, goal)))
        return aligned(fft.ifftn(best).ravel(), target)

    def framed(self, x: Array) -> Array:
        """x with its centre of mass in the middle."""
        A = self.A
        image = x.reshape(A.signal_shape)
        axes = tuple(range(len(A.signal_shape)))
        shift = np.floor_divide(image.shape, 2) - centroid(np.abs(image) ** 2)[0].round()
        return np.roll(image, shift.astype(int), axes).ravel()


class Simulated(Simulation):
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Instrument:
        return Fourier(shape)


def _shifted(spectrum: Array, goal: Array) -> Array:
    """`spectrum` under the shift, by whole pixels and a fraction, that best matches `goal`."""
    cross = spectrum.conj() * goal
    correlation = np.abs(fft.ifftn(cross, norm="forward"))

    def ramp(shift: Array) -> Array:
        axes = zip(shift, goal.shape, strict=True)
        ramps = [np.exp(-2j * np.pi * s * fft.fftfreq(n)) for s, n in axes]
        return reduce(np.multiply.outer, ramps)

    def mismatch(shift: Array) -> float:
        return float(1 - abs(np.vdot(ramp(shift), cross)) / (correlation.max() or 1))

    whole = np.array(np.unravel_index(correlation.argmax(), goal.shape), float)
    fine = scipy.optimize.minimize(mismatch, whole, method="BFGS", options={"maxiter": 20})
    return spectrum * ramp(fine.x if fine.fun < -1e-12 else whole)


KIND = Kind(
    "fourier",
    Fourier,
    "fourier",
    Simulated,
    "One far-field pattern; it needs a support or sparsity.",
)
