"""Patterns in the far field behind lenses of strength 0, 1, 2, ... times one curvature."""

import numpy as np

from phaselab.operators.instrument import Instrument
from phaselab.operators.parameters import Parameter
from phaselab.operators.simulation import Kind, Simulation

LENSES = 6


class Lenses(Instrument):
    frames = LENSES
    parameters = (
        Parameter(
            "curvature",
            "number",
            "Of the weakest lens.",
            fit_step=lambda A: 1e-6,
            error_key="curvature_error",
        ),
    )

    def __init__(self, curvature, shape):
        super().__init__(shape, (LENSES, *shape))
        self.curvature = np.array([curvature], float)

    def phases(self):
        square = np.linspace(-1, 2, self.n) ** 2
        return np.exp(1j * self.curvature * np.outer(np.arange(LENSES), square))

    def forward(self, x):
        fields = np.fft.fft(self.phases() * x[..., None, :], norm="ortho")
        return fields.reshape(*x.shape[:-1], -1).astype(np.result_type(x, np.complex64))

    def adjoint(self, z):
        fields = z.reshape(*z.shape[:-1], LENSES, -1)
        x = np.sum(self.phases().conj() * np.fft.ifft(fields, norm="ortho"), axis=-2)
        return x.astype(np.result_type(z, np.complex64))


class Simulated(Simulation):
    curvature: float = 3.0

    def frames(self, shape):
        return LENSES

    def draw(self, rng, shape):
        return Lenses(self.curvature, shape)


KIND = Kind("lenses", Lenses, "curvature", Simulated)
