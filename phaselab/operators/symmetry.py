"""The part of an instrument that knows which changes to x leave b as it is."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import norm

from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import aligned, squared_error

SCALING_STEPS = 60  # Steps in search of the best T. Near the truth it takes three.
SETTLED = 1e-9  # A step in T that changes an error in its 18th digit.


@dataclass(frozen=True)
class Symmetry:
    """The default is the global phase alone."""

    A: Any  # The instrument.

    @property
    def fixes_phase(self) -> bool:
        """Whether b tells the global phase, as it does when x interferes with a known beam."""
        return False

    @property
    def of_factors(self) -> "Mixing":
        """The symmetry of a signal of several modes."""
        return Mixing(self.A)

    def between(self, x: Array, other: Array) -> "Symmetry":
        """The one by which to compare two flat signals, each of any number of modes."""
        return self if x.size == other.size == self.A.n else self.of_factors

    def aligned(self, x: Array, target: Array) -> Array:
        """Of the signals that no b can tell from x, the nearest to `target`."""
        return aligned(x, target)

    def error(self, x: Array, truth: Array) -> float:
        """The relative MSE of x, at the best of those signals."""
        return squared_error(self.aligned(x, truth), truth)

    def framed(self, x: Array) -> Array:
        """Of the signals that no b can tell from x, the one that is best to look at."""
        return x

    def settled(self, x: Array, freely: bool = False) -> tuple[Any, Array]:
        """The instrument and the x of the same fit, under the rules that `Advice.conventions`
        states. `freely`, the fit may change a little.
        """
        return self.A, x


@dataclass(frozen=True)
class Mixing(Symmetry):
    """U Q has the same X as U, for any unitary Q. The narrower factor is padded with zeros."""

    @property
    def of_factors(self) -> "Mixing":
        return self

    def sides(self, V: Array) -> tuple[Array, Array]:
        """The two factors of the matrix that is measured."""
        return V, V

    def principal(self, V: Array) -> Array:
        """The same matrix from orthogonal modes, the strongest first."""
        return factors.principal(V)

    def nearest(self, V: Array, target: Array) -> Array:
        return factors.rotated(V, target)

    def aligned(self, x: Array, target: Array) -> Array:
        return factors.as_flat(self.nearest(*self._alike(x, target)))

    def error(self, x: Array, truth: Array) -> float:
        V, target = self._alike(x, truth)
        return squared_error(self.nearest(V, target), target)

    def matrix_error(self, x: Array, truth: Array) -> float:
        """The squared Frobenius error of the matrix that is measured, over its squared norm."""
        V, target = self._alike(x, truth)
        return factors.product_error(self.sides(V), self.sides(target))

    def framed(self, x: Array) -> Array:
        """The principal modes, each with its largest entry real and positive."""
        V = self.principal(factors.as_modes(x, self.A.n))
        peaks = np.take_along_axis(V, np.abs(V).argmax(axis=1, keepdims=True), axis=1)
        return factors.as_flat(V * np.sign(peaks).conj())

    def _alike(self, x: Array, other: Array) -> tuple[Array, Array]:
        V = factors.as_modes(x, self.A.n)
        W = factors.as_modes(other, self.A.n)
        return factors.padded(V, len(W)), factors.padded(W, len(V))


@dataclass(frozen=True)
class ScalingAmbiguity(Mixing):
    """H G* is all that b can tell. So H T and G T^-* fit as well, for any invertible T."""

    def sides(self, V: Array) -> tuple[Array, Array]:
        return V[:, : self.A.split], V[:, self.A.split :]

    def principal(self, V: Array) -> Array:
        """The singular vectors of H G*, with its singular values shared evenly."""
        (of_h, H), (of_g, G) = (np.linalg.qr(side.T) for side in self.sides(V))
        left, values, right = np.linalg.svd(H @ G.conj().T, full_matrices=False)
        balanced = np.vstack([of_h @ left, of_g @ right.conj().T]) * np.sqrt(values)
        return factors.padded(balanced.T, len(V))

    def nearest(self, V: Array, target: Array) -> Array:
        """By Gauss-Newton steps in T, from the same imbalance as the target has."""
        even = self.principal(target)
        V = factors.rotated(self.principal(V), even)
        T = np.linalg.lstsq(self.sides(even)[0].T, self.sides(target)[0].T)[0].T
        candidates = [factors.rotated(V, target)]
        if np.linalg.cond(T) < 1 / SETTLED:
            candidates.append(self._rescaled(V, T))
        V = min(candidates, key=lambda one: norm(one - target))
        for _ in range(SCALING_STEPS):
            step = self._step(V, target)
            while norm(step) > SETTLED:
                moved = self._rescaled(V, np.eye(len(V)) + step)
                if norm(moved - target) < norm(V - target):
                    break
                step = step / 2
            else:
                break
            V = moved
        return V

    def _rescaled(self, V: Array, T: Array) -> Array:
        H, G = self.sides(V)
        return np.hstack([T @ H, np.linalg.solve(T.conj().T, G)])

    def _step(self, V: Array, target: Array) -> Array:
        """The E for which (E H, -E* G) is nearest to target - V: Sylvester's equation."""
        H, G = self.sides(V)
        to_h, to_g = self.sides(target - V)
        of_h, P = np.linalg.eigh(H @ H.conj().T)
        of_g, Q = np.linalg.eigh(G @ G.conj().T)
        sums = np.add.outer(of_g, of_h)
        right = Q.conj().T @ (to_h @ H.conj().T - G @ to_g.conj().T) @ P
        step = Q @ (right / (sums + SETTLED * sums.max() + 1e-300)) @ P.conj().T
        return step / max(1, 2 * float(norm(step)))  # So I + E stays invertible.
