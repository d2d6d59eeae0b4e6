"""Masks, each followed by an FFT."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, Literal

import numpy as np

from phaselab.errors import InputError
from phaselab.numerics.arrays import Array, abs2, as_numbers, dot
from phaselab.numerics.blocks import blockwise, multiplied
from phaselab.numerics.sampling import MODULATIONS
from phaselab.operators.advice import Advice
from phaselab.operators.camera import Camera
from phaselab.operators.instrument import Instrument
from phaselab.operators.optics import centring, miscentred, tilted, transform
from phaselab.operators.parameters import CENTRED, Parameter
from phaselab.operators.simulation import Kind, Simulation, Size

FEW_MASKS = 16  # An axis that is shorter, and the shortest, is likelier masks than pixels.


class CodedDiffraction(Instrument):
    """Masks of shape (L, *signal shape), for b = |fftn(masks * x, norm="ortho")|^2.

    If `centred`, each pattern has its zero frequency in the middle, as after fftshift.

    >>> CodedDiffraction(np.ones((3, 4, 4))).intensities(np.ones((4, 4))).shape
    (3, 4, 4)
    """

    parameters: tuple[Parameter, ...] = (
        Parameter("masks", "stack", "Coded diffraction: a mask for each pattern."),
        CENTRED,
    )

    def __init__(self, masks: Any, centred: bool = False) -> None:
        self.masks = as_numbers(masks, "masks")
        self.centred = centred
        if self.masks.ndim < 2:
            raise InputError(f"masks must have shape (L, *signal shape), not {self.masks.shape}")
        super().__init__(self.masks.shape[1:], self.masks.shape)
        self.frames = len(self.masks)

    @property
    def camera(self) -> Camera:
        return Camera(self, far_field=not self.centred)

    @property
    def advice(self) -> Advice:
        return OfMasks(self)

    @cached_property
    def _windows(self) -> Array:
        """The masks as flat rows, with any centring."""
        masks = self.masks
        if self.centred:
            masks = masks * centring(self.signal_shape).astype(np.result_type(masks, np.complex64))
        return masks.reshape(self.frames, -1)

    @cached_property
    def _conjugate(self) -> Array:
        return self._windows.conj()

    def forward(self, x: Array) -> Array:
        masked = multiplied(self._windows, x[..., None, :])
        return transform(masked, self.signal_shape, False, True).reshape(*x.shape[:-1], -1)

    def adjoint(self, z: Array, scratch: bool = False) -> Array:
        patterns = z.reshape(*z.shape[:-1], self.frames, -1)
        fields = transform(patterns, self.signal_shape, True, scratch)
        x = np.empty_like(fields[..., 0, :])

        def unmask(fields: Array, conjugate: Array, x: Array) -> None:
            fields *= conjugate
            fields.sum(axis=-2, out=x)

        blockwise(unmask, fields, self._conjugate, x)
        return x

    def adjoint_in_place(self, z: Array) -> Array:
        return self.adjoint(z, scratch=True)

    def with_columns(self, factors: Array) -> "CodedDiffraction":
        return CodedDiffraction(self.masks * factors.reshape(self.signal_shape), self.centred)

    def diagonal(self) -> Array:
        return abs2(self.masks).sum(axis=0).ravel()

    def row_norms(self) -> Array:
        rows = self.masks.reshape(self.frames, -1)
        norms = np.sqrt(dot(rows, rows) / self.n)
        alike = np.allclose(norms, norms[0], 1e-9, 0)
        return np.broadcast_to(norms[0], self.m) if alike else np.repeat(norms, self.n)

    def scaled(self, factors: Array) -> "CodedDiffraction":
        return CodedDiffraction(self.masks * factors.reshape(self.masks.shape), self.centred)


class OfMasks(Advice):
    A: CodedDiffraction

    def with_last_axis_first(self) -> "CodedDiffraction | None":
        A = self.A
        if A.data_shape[-1] >= min(*A.data_shape[:-1], FEW_MASKS):
            return None
        return CodedDiffraction(np.moveaxis(A.masks, -1, 0), A.centred)

    def conventions(self, x: Array) -> Iterator[str]:
        A = self.A
        yield from tilted(x.reshape(A.signal_shape), A.camera.frame_shape)

    def doubts(self, x: Array) -> Iterator[str]:
        A = self.A
        yield from miscentred(x.reshape(A.signal_shape), A.centred)


class Simulated(Simulation):
    """Random masks."""

    masks: Size
    modulation: Literal["uniform", "octanary", "ternary", "binary"] = "uniform"

    def frames(self, shape: tuple[int, ...]) -> int:
        return self.masks

    def check(self, shape: tuple[int, ...]) -> None:
        """Any number of masks will do."""

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Instrument:
        return CodedDiffraction(MODULATIONS[self.modulation](rng, self.masks, shape))


KIND = Kind("coded_diffraction", CodedDiffraction, "masks", Simulated)
