"""The linear map A: a matrix, or masks followed by an FFT.

Operators act on the last axis, so a stack of signals goes through in one call.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from phaselab.errors import InputError
from phaselab.model.arrays import Array, abs2, as_numbers


class Operator(ABC):
    """A linear map from n unknowns to m fields, whose squared moduli are measured."""

    m: int
    n: int
    signal_shape: tuple[int, ...]
    is_real: bool
    cost: float  # Complex multiply-adds in one product, or what takes as long.

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """A x."""

    @abstractmethod
    def adjoint(self, z: Array) -> Array:
        """A* z."""

    @abstractmethod
    def matrix(self) -> Array:
        """A as an m x n array."""

    @abstractmethod
    def row_norms(self) -> Array:
        """The norm of each of the m rows."""

    @abstractmethod
    def scaled(self, factors: Array) -> "Operator":
        """A with each row multiplied by a factor that depends on the row's norm alone."""

    @abstractmethod
    def single(self) -> "Operator":
        """A in single precision."""

    @abstractmethod
    def svd(self, real: bool) -> "SVD":
        """The thin SVD of A as a map on complex signals, or on real ones."""


@dataclass(frozen=True)
class SVD:
    """A = U diag(s) Vh. On real signals Vh is real and Re(U* U) = I. None stands for Vh = I."""

    U: Operator
    s: Array
    Vh: Array | None
    real: bool

    def coefficients(self, z: Array) -> Array:
        """The c for which U c is nearest to z."""
        c = self.U.adjoint(z)
        return np.ascontiguousarray(c.real) if self.real else c

    def project(self, z: Array) -> Array:
        """The nearest point to z in the range of A."""
        return self.U.forward(self.coefficients(z))

    def signal(self, c: Array) -> Array:
        """The x with A x = U c."""
        return c / self.s if self.Vh is None else (c / self.s) @ self.Vh.conj()

    def coordinates(self, x: Array) -> Array:
        """The c with U c = A x."""
        return self.s * (x if self.Vh is None else x @ self.Vh.T)

    def single(self) -> "SVD":
        """The same with U in single precision, which doubles the speed of a search."""
        return SVD(self.U.single(), self.s, self.Vh, self.real)


class Matrix(Operator):
    """A dense m x n matrix."""

    def __init__(self, entries: Array) -> None:
        self._entries, self._conjugate = entries, entries.conj()
        self.m, self.n = entries.shape
        self.signal_shape = (self.n,)
        self.is_real = not np.iscomplexobj(entries)
        self.cost = self.m * self.n

    def forward(self, x: Array) -> Array:
        return x @ self._entries.T

    def adjoint(self, z: Array) -> Array:
        return z @ self._conjugate

    def matrix(self) -> Array:
        return self._entries

    def row_norms(self) -> Array:
        return np.linalg.norm(self._entries, axis=1)

    def scaled(self, factors: Array) -> "Matrix":
        return Matrix(self._entries * factors[:, None])

    def single(self) -> "Matrix":
        return Matrix(self._entries.astype(np.float32 if self.is_real else np.complex64))

    def svd(self, real: bool) -> SVD:
        A = self._entries
        split = real and not self.is_real
        U, s, Vh = np.linalg.svd(np.vstack([A.real, A.imag]) if split else A, full_matrices=False)
        return SVD(Matrix(U[: self.m] + 1j * U[self.m :] if split else U), s, Vh, real)


class CodedDiffraction(Operator):
    """Masks of shape (L, *signal shape), for b = |fftn(masks * x, norm="ortho")|^2.

    >>> CodedDiffraction(np.ones((3, 4, 4))).intensities(np.ones((4, 4))).shape
    (3, 4, 4)
    """

    def __init__(self, masks: Any) -> None:
        self.masks = as_numbers(masks, "masks")
        if self.masks.ndim < 2:
            raise InputError(f"masks must have shape (L, *signal shape), not {self.masks.shape}")
        self._conjugate = self.masks.conj()
        self.signal_shape = self.masks.shape[1:]
        self._axes = tuple(range(-len(self.signal_shape), 0))
        self.m, self.n = self.masks.size, self.masks[0].size
        self.is_real = False
        self.cost = 250 * self.m  # The FFT is cheap beside the work on each entry.

    def intensities(self, x: Any) -> Array:
        """The diffraction patterns of the signal x, in the shape of the masks."""
        signal = as_numbers(x, "x")
        if signal.shape != self.signal_shape:
            raise InputError(f"x has shape {signal.shape}, but the masks need {self.signal_shape}")
        return abs2(self.forward(signal.ravel())).reshape(self.masks.shape)

    def forward(self, x: Array) -> Array:
        stack = x.shape[:-1]
        masked = self.masks * x.reshape(*stack, 1, *self.signal_shape)
        return fft.fftn(masked, axes=self._axes, norm="ortho", overwrite_x=True).reshape(*stack, -1)

    def adjoint(self, z: Array) -> Array:
        stack = z.shape[:-1]
        fields = fft.ifftn(z.reshape(*stack, *self.masks.shape), axes=self._axes, norm="ortho")
        fields *= self._conjugate
        return fields.sum(axis=len(stack)).reshape(*stack, -1)

    def matrix(self) -> Array:
        return np.ascontiguousarray(self.forward(np.eye(self.n)).T)

    def row_norms(self) -> Array:
        return np.repeat(np.sqrt(abs2(self.masks).mean(axis=self._axes)), self.n)

    def scaled(self, factors: Array) -> "CodedDiffraction":
        return CodedDiffraction(self.masks * factors.reshape(self.masks.shape))

    def single(self) -> "CodedDiffraction":
        twin = CodedDiffraction(self.masks)
        twin.masks = self.masks.astype(np.complex64)
        twin._conjugate = twin.masks.conj()
        return twin

    def svd(self, real: bool) -> SVD:
        s = np.sqrt(abs2(self.masks).sum(axis=0))  # A* A is diagonal.
        return SVD(CodedDiffraction(self.masks / np.where(s > 0, s, 1)), s.ravel(), None, real)
