"""Coordinates in the range of an operator, in which its conditioning is no matter."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from phaselab.numerics.arrays import Array
from phaselab.numerics.krylov import conjugate_gradients
from phaselab.operators.sensing import Tangent

MAX_CG_STEPS = 100  # Of conjugate gradients, for a U that is not orthonormal.


class LinearMap(Protocol):
    """What is needed of U. Every operator has it."""

    n: int
    m: int
    is_dense: bool

    def forward(self, x: Array) -> Array: ...
    def adjoint(self, z: Array) -> Array: ...
    def adjoint_in_place(self, z: Array) -> Array: ...
    def matrix(self) -> Array: ...

    def tangent(self, V: Array) -> Tangent: ...
    def single(self) -> "LinearMap": ...


@dataclass(frozen=True)
class SVD:
    """A = U diag(s) Vh. On real signals Vh is real and Re(U* U) = I. None stands for Vh = I.

    For a large operator with no structure, U only has columns of like norm: not `orthonormal`.
    """

    U: LinearMap
    s: Array
    Vh: Array | None
    real: bool
    orthonormal: bool = True
    products: float = 0  # What it costs, in products with A.

    def pull(self, z: Array, scratch: bool = False) -> Array:
        """The adjoint of U, as a map on this kind of signal. A `scratch` z is overwritten."""
        c = self.U.adjoint_in_place(z) if scratch else self.U.adjoint(z)
        return np.ascontiguousarray(c.real) if self.real else c

    def coefficients(self, z: Array, scratch: bool = False) -> Array:
        """The c for which U c is nearest to z."""
        c = self.pull(z, scratch)
        if self.orthonormal:
            return c
        rtol = 1e3 * float(np.finfo(c.dtype).eps)
        return conjugate_gradients(lambda v: self.pull(self.U.forward(v)), c, rtol, MAX_CG_STEPS)[0]

    def signal(self, c: Array) -> Array:
        """The least x with A x = U c."""
        c = c * self._reciprocals
        return c if self.Vh is None else c @ self.Vh.conj()

    def coordinates(self, x: Array) -> Array:
        """The c with U c = A x."""
        return self.s * (x if self.Vh is None else x @ self.Vh.T)

    @cached_property
    def _reciprocals(self) -> Array:
        return 1 / np.where(self.s > 0, self.s, np.inf)

    @cached_property
    def single(self) -> "SVD":
        """The same with U in single precision, which doubles the speed of a product."""
        return replace(self, U=self.U.single())
