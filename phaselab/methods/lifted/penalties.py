"""Concave penalties on X >= 0, as the DCA takes them."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.linalg import norm

from phaselab.errors import MistakeError
from phaselab.numerics.arrays import Array

STEP = 1e-5  # Of an eigenvalue: the cube root of rounding, as differences of second order need.
SMALLEST = 1e-3  # Of the largest eigenvalue. A smaller one gets the step of this one.
WRONG = 1e-4  # Of the largest slope. Such differences are a thousand times nearer.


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


class Spectral:
    """A function of the eigenvalues s, which returns a value, or that and its gradient in s."""

    def __init__(self, function: Callable[[Array], Any], name: str) -> None:
        self.function = function
        self.name = name

    def value(self, X: Array) -> float:
        """At X = 0 it need not be defined, and then counts as 0."""
        s = _spectrum(np.linalg.eigvalsh(X))
        if s.any():
            return self._at(s)[0]
        with suppress(MistakeError):
            return self._at(s)[0]
        return 0.0

    def gradient(self, X: Array) -> Array:
        """V diag(gradient) V*."""
        values, vectors = np.linalg.eigh(X)
        s = _spectrum(values)
        slopes = self._at(s)[1]
        slopes = self._differences(s) if slopes is None else slopes
        if not np.isfinite(slopes).all():
            where = s[~np.isfinite(slopes)][0]
            raise self._mistake(f"has no finite gradient at s = {where:g}; add a small shift to s")
        return (vectors * slopes[::-1]) @ vectors.conj().T

    def vanishes_at(self, rank: int, n: int, size: float) -> bool:
        """Whether it is zero on matrices of this rank, as the paper's is at rank one."""
        s = np.pad(np.geomspace(size, size / 2, rank), (0, n - rank))
        return abs(self._at(s)[0]) <= 1e-12 * size < self._at(s + size)[0]

    def check_gradient(self, n: int, size: float) -> None:
        """Against differences, at eigenvalues of this size and below."""
        s = np.geomspace(size, SMALLEST * size, n)
        value, slopes = self._at(s)
        if slopes is None:
            return
        expected = self._differences(s)
        rounding = 100 * np.finfo(float).eps * abs(value) / (STEP * s)
        wrong = ~(np.abs(slopes - expected) <= WRONG * np.abs(expected).max() + rounding)
        for k in np.flatnonzero(wrong):
            raise self._mistake(
                f"returns a wrong gradient: {slopes[k]:.6g} for s[{k}] = {s[k]:.6g}, where "
                f"differences give {expected[k]:.6g}; correct it, or return the value alone"
            )

    def _differences(self, s: Array) -> Array:
        """Of second order, and forwards, so that no eigenvalue falls below 0."""
        steps = STEP * np.maximum(s, SMALLEST * s[0])
        once, twice = (np.array([self._at(t)[0] for t in s + k * np.diag(steps)]) for k in (1, 2))
        return (4 * once - twice - 3 * self._at(s)[0]) / (2 * steps)

    def _at(self, s: Array) -> tuple[float, Array | None]:
        try:
            answer = self.function(s.copy())
        except Exception as error:
            raise self._mistake(f"raised {type(error).__name__}: {error}") from error
        value, slopes = answer if isinstance(answer, tuple) and len(answer) == 2 else (answer, None)
        if not (_is_real(value, ()) and math.isfinite(value)):
            raise self._mistake(f"must return one finite real number, not {value!r:.40}")
        if not (slopes is None or _is_real(slopes, s.shape)):
            raise self._mistake(
                f"must return a gradient of {len(s)} real numbers, one for each of s"
            )
        return float(value), None if slopes is None else np.asarray(slopes, float)

    def _mistake(self, words: str) -> MistakeError:
        return MistakeError(f"the penalty {self.name} {words}")


def _spectrum(rising: Array) -> Array:
    return np.maximum(rising[::-1], 0)


def _is_real(answer: Any, shape: tuple[int, ...]) -> bool:
    array = np.asarray(answer)
    return array.shape == shape and array.dtype.kind in "biuf"
