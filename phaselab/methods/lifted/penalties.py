"""Concave penalties on X >= 0, as the DCA takes them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.linalg import norm

from phaselab.numerics.arrays import Array


class Penalty(Protocol):
    def value(self, X: Array) -> float: ...

    def gradient(self, X: Array) -> Array:
        """The Hermitian W of its tangent <W, X>, at an X that is not zero."""


@dataclass(frozen=True)
class Trace:
    """weight tr X."""

    weight: float = 1.0

    def value(self, X: Array) -> float:
        return self.weight * float(X.trace().real)

    def gradient(self, X: Array) -> Array:
        return self.weight * np.eye(len(X), dtype=X.dtype)


class Frobenius:
    """The paper's: tr X - ||X||_F, which needs no eigenvalues."""

    def value(self, X: Array) -> float:
        return float(np.trace(X).real - norm(X))

    def gradient(self, X: Array) -> Array:
        return np.eye(len(X)) - X / norm(X)


@dataclass(frozen=True)
class KyFan:
    """tr X less its `rank` largest eigenvalues."""

    rank: int

    def value(self, X: Array) -> float:
        return float(np.linalg.eigvalsh(X)[: -self.rank].sum())

    def gradient(self, X: Array) -> Array:
        others = np.linalg.eigh(X)[1][:, : -self.rank]
        return others @ others.conj().T
