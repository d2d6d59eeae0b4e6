"""The short-time Fourier transform, which is a scan in one dimension."""

from typing import Literal

import numpy as np

from phaselab.errors import SettingError
from phaselab.numerics.arrays import Array
from phaselab.operators.instrument import Instrument
from phaselab.operators.ptychography import Ptychography
from phaselab.operators.simulation import Kind, Simulation, Size


class Simulated(Simulation):
    """A window of `window` samples, every `hop` samples, that wraps around the end of x."""

    window: Size
    hop: Size
    window_shape: Literal["hann", "hamming", "rectangular"] = "hann"
    fft_length: Size | None = None  # The default is the window's. More is padded with zeros.

    @property
    def bins(self) -> int:
        return self.fft_length or self.window

    def frames(self, shape: tuple[int, ...]) -> int:
        return len(range(0, shape[0], self.hop))

    def measurements(self, shape: tuple[int, ...]) -> int:
        return self.frames(shape) * self.bins

    def check(self, shape: tuple[int, ...]) -> None:
        if len(shape) > 1:
            raise SettingError("shape", "a spectrogram is of a vector; give n")
        if not 1 < self.window <= shape[0]:
            raise SettingError("window", f"must be from 2 to n = {shape[0]}")
        if not self.window <= self.bins <= shape[0]:
            raise SettingError("fft_length", f"must be from {self.window}, the window, to n")
        if self.hop > np.count_nonzero(self.taper()):
            raise SettingError("hop", "is so long that some of x is in no window; lower it")

    def taper(self) -> Array:
        """In the periodic form, as scipy.signal.get_window has it."""
        constant = {"hann": 0.5, "hamming": 0.54, "rectangular": 1.0}[self.window_shape]
        return constant - (1 - constant) * np.cos(2 * np.pi * np.arange(self.window) / self.window)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Instrument:
        padded = np.pad(self.taper(), (0, self.bins - self.window))
        return Ptychography(padded, np.arange(0, shape[0], self.hop), shape=shape)


KIND = Kind("stft", Ptychography, "positions", Simulated)
