"""What lets code that was written for a matrix run on an operator."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from phaselab import machine
from phaselab.numerics.arrays import Array
from phaselab.operators import products


class MatrixLike:
    """`@`, `.H`, `.T` and `.conj()`, without forming the matrix. All else makes it dense."""

    __array_priority__ = 100  # So that z @ A comes here, and NumPy does not make A dense.
    ndim = 2

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(float if self._view().A.is_real else complex)

    def _view(self) -> "View":
        return View(self)

    @property
    def shape(self) -> tuple[int, int]:
        view = self._view()
        return (view.A.n, view.A.m) if view.transposed else (view.A.m, view.A.n)

    @property
    def T(self) -> "View":
        view = self._view()
        return View(view.A, not view.transposed, view.conjugated)

    @property
    def H(self) -> "View":
        return self.T.conj()

    def conj(self) -> "View":
        view = self._view()
        return View(view.A, view.transposed, not view.conjugated)

    def __matmul__(self, other: Any) -> Array:
        """The product with a vector, with the columns of a matrix, or with one whole image."""
        view = self._view()
        is_real = view.A.is_real and not np.iscomplexobj(other)
        v = np.asarray(other, float if is_real else complex)
        size = self.shape[1]
        if v.shape[:1] != (size,) or v.ndim > 2:
            if v.size != size:
                raise ValueError(f"A has shape {self.shape}, so it cannot multiply {v.shape}")
            v = v.ravel()
        product = view.A.adjoint if view.transposed else view.A.forward
        if view.transposed == view.conjugated:
            return product(np.ascontiguousarray(v.T)).T
        return product(np.ascontiguousarray(v.T).conj()).conj().T

    def __rmatmul__(self, other: Any) -> Array:
        return (self.T @ np.transpose(other)).T

    dot = matvec = __matmul__  # With rmatvec, SciPy's iterative solvers take it.

    def rmatvec(self, z: Any) -> Array:
        return self.H @ z

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        view = self._view()
        fix = "use only A @ x and A.H @ z, or a smaller problem"
        machine.require_memory(48 * view.A.m * view.A.n, "A as a dense matrix", fix)
        products.give_up()
        entries = view.A.matrix().conj() if view.conjugated else view.A.matrix()
        return np.asarray(entries.T if view.transposed else entries, dtype)

    def __abs__(self) -> Array:
        return np.abs(np.asarray(self))

    def __getitem__(self, index: Any) -> Array:
        return np.asarray(self)[index]

    def __mul__(self, other: Any) -> Array:
        return np.asarray(self) * np.asarray(other)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Array:
        return np.asarray(self) / np.asarray(other)


@dataclass(frozen=True)
class View(MatrixLike):
    A: Any  # An operator.
    transposed: bool = False
    conjugated: bool = False

    def _view(self) -> "View":
        return self
