"""What every A is: m measurements b_i = tr(A_i X), as a function of a factor of X.

The factor V has the shape (rank, n), with X = V.T conj(V). A real V is taken for a real signal, and
its derivatives are real. There are two kinds. In base.py each A_i is a a*, for a row a* of a linear
map, so that b holds intensities. In forms.py the A_i are any Hermitian matrices.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.operators.lifted import Lifted


class Tangent(NamedTuple):
    """The measurements near one V."""

    values: Array
    jacobian: Callable[[], Array]  # The real matrix, of m rows, that acts on dV.view(float).
    jvp: Callable[[Array], Array]  # Its product with a dV.
    vjp: Callable[[Array], Array]  # The product of its transpose with m numbers, shaped as V.


class Sensing(ABC):
    has_fields = False  # Whether b is |A x|^2 for a linear A.
    is_dense = False  # Whether it is a matrix in memory, and no instrument or sparse matrix.
    is_real = False
    only_real = False  # Whether it is defined only on real signals.
    is_two_sided = False  # Whether only a product H G* is measured, with H above G in x.
    frames = 1  # b is this many exposures of equal size.

    def __init__(self, signal_shape: tuple[int, ...], data_shape: tuple[int, ...]) -> None:
        self.signal_shape = signal_shape
        self.data_shape = data_shape
        self.n = math.prod(signal_shape)
        self.m = math.prod(data_shape)
        # Complex multiply-adds that take as long as a product. An FFT is cheap beside the work
        # on each entry.
        self.cost: float = 250 * self.m

    @abstractmethod
    def tangent(self, V: Array) -> Tangent:
        """tr(A_i X) for each i, with its derivatives in V."""

    def values(self, V: Array) -> Array:
        return self.tangent(V).values

    @abstractmethod
    def applied(self, y: Array, V: Array) -> Array:
        """The sum of y_i A_i, times each row of V."""

    @abstractmethod
    def lifted(self, real: bool) -> Lifted:
        """The same map, on X itself."""

    @abstractmethod
    def power(self, real: bool) -> float:
        """The sum of ||A_i||_F^2, or a number that is near it."""

    @abstractmethod
    def row_norms(self) -> Array:
        """The root of ||A_i||_F for each i, which for a a* is the norm of a."""

    @abstractmethod
    def column_norms(self) -> Array:
        """For each unknown, a size that is zero only if b does not depend on it."""

    @abstractmethod
    def scaled(self, factors: Array) -> "Sensing":
        """With each A_i multiplied by the square of a factor that depends on its norm alone."""

    @abstractmethod
    def restricted(self, keep: Array) -> "Sensing":
        """On the unknowns where `keep` is true."""

    def amplitudes(self, values: Array) -> Array:
        """Values on the scale at which their noise is usually even: here, as they are."""
        return values

    def silent_rows(self, real: bool) -> Array | None:
        """True for the measurements that are 0 for every signal of this kind, if any are known."""
        return None

    def sides(self, V: Array) -> list[Array]:
        """V alone, or the modes of H and those of G."""
        return [V]

    @property
    def largest_rank(self) -> int:
        return self.n

    def parameter_count(self, rank: int, real: bool) -> int:
        """The real unknowns of a signal of this rank."""
        rank = min(rank, self.largest_rank)
        return factors.parameter_count(self.n, rank, real, self.is_two_sided)

    def gain(self, real: bool) -> float:
        """||b||^2 / ||X||_F^2, if the A_i were random."""
        return self.power(real) / self.parameter_count(self.largest_rank, real)

    @cached_property
    def norms(self) -> Array:
        """`row_norms`, computed once."""
        return self.row_norms()

    @cached_property
    def row_scaling(self) -> Array | None:
        """The factors that give the rows equal norms; None if they have them."""
        return row_scaling(self.norms)

    @cached_property
    def row_scaled(self) -> "Sensing":
        """A with its rows multiplied by `row_scaling`, which must not be None."""
        return self.scaled(np.asarray(self.row_scaling))

    def copied(self, **changes: Any) -> Self:
        """A shallow copy with these attributes, which has forgotten all that was computed of A."""
        twin = copy.copy(self)
        for name in vars(self):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(twin, name)
        vars(twin).update(changes)
        return twin


def row_scaling(norms: Array, slack: float = 1e-9) -> Array | None:
    """The factors that make these norms equal; None if they are, to within `slack`."""
    if norms.min() >= (1 - slack) * norms.max():
        return None
    return np.divide(1, norms, out=np.zeros(len(norms)), where=norms > 1e-12 * norms.max())


def real_if_real(V: Array, derivative: Array) -> Array:
    """The part of a derivative that V can follow."""
    return derivative if np.iscomplexobj(V) else np.ascontiguousarray(derivative.real)
