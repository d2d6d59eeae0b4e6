"""An A whose b_i are quadratic forms in x, and no squared moduli: quadratic.py and bilinear.py."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from phaselab.errors import InputError
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, as_numbers, gaussian
from phaselab.operators import products
from phaselab.operators.instrument import Apparatus
from phaselab.operators.symmetry import Mixing


class Forms(Apparatus):
    """Each use of the map or of its adjoint counts as one product, whatever the rank."""

    def __init__(self, m: int, n: int) -> None:
        super().__init__((n,), (m,))

    @abstractmethod
    def _measure(self, X: Array) -> Array: ...

    @abstractmethod
    def _spread(self, y: Array) -> Array: ...

    @abstractmethod
    def rows(self, chosen: Array) -> "Forms":
        """The measurements where `chosen` is true."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.m, self.n

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(float if self.is_real else complex)

    def measure(self, X: Any) -> Array:
        """tr(A_i X) for each i, of a Hermitian n x n matrix X."""
        X = as_numbers(X, "X", gaps=True)
        if X.shape != (self.n, self.n):
            raise InputError(f"X has shape {X.shape}, but A needs {(self.n, self.n)}")
        return self._measure(X)

    def spread(self, y: Any) -> Array:
        """The sum of y_i A_i, for m real numbers y. It is the adjoint of `measure`."""
        y = as_numbers(y, "y", gaps=True)
        if y.shape != (self.m,) or np.iscomplexobj(y):
            raise InputError(f"y must be {self.m} real numbers, not {y.dtype} of shape {y.shape}")
        return self._spread(y)

    def intensities(self, x: Any) -> Array:
        """b for a vector x, or for a factor U of shape (n, rank)."""
        U = as_numbers(x, "x", gaps=True)
        if U.ndim > 2 or len(U) != self.n:
            raise InputError(f"x has shape {U.shape}, but A needs ({self.n},) or ({self.n}, rank)")
        return self.values(factors.as_modes(U, self.n))

    @property
    def symmetry(self) -> Mixing:
        return Mixing(self)

    def silent_rows(self, real: bool) -> Array | None:
        return self._silent_rows[real]

    @cached_property
    def _silent_rows(self) -> list[Array | None]:
        """Under complex signals, and under real ones. A random x shows them."""
        V = gaussian(np.random.default_rng(0), (1, self.n), real=False)
        with products.counting():
            masks = [self.values(one) == 0 for one in (V, V.real)]
        return [mask if mask.any() else None for mask in masks]

    def __matmul__(self, other: Any) -> NoReturn:
        """For a user's function that was written for a matrix."""
        raise InputError(
            "this A is no matrix, and has no product with x; use A.intensities(x), "
            "A.measure(X) and A.spread(y)"
        )

    def _hand_over(self) -> None:
        """A user's function has taken the entries of A, and nobody counts its work on them."""
        if self.tally:
            self.tally.is_whole = False

    def _count(self, uses: int = 1) -> None:
        (self.tally or products.tally()).done += uses
