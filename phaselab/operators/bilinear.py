"""Blind deconvolution in two subspaces: y = (B h) conj(C g), for x = (h, g).

With X = x x*, each y_i is linear in the block h g* of X. Ahmed, Recht and Romberg, "Blind
deconvolution using convex programming" (2014).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from phaselab.errors import InputError
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, as_numbers, precision_of
from phaselab.operators.few_terms import FewTerms
from phaselab.operators.forms import Forms
from phaselab.operators.lifted import Lifted
from phaselab.operators.sensing import Tangent, real_if_real
from phaselab.operators.symmetry import Mixing

SCALING_STEPS = 60  # Steps in search of the best T. Near the truth it takes three.
SETTLED = 1e-9  # A step in T that changes an error in its 18th digit.


class RealParts(Forms):
    """b = Re((left h) conj(right g)), summed over the modes."""

    is_two_sided = True

    def __init__(self, left: Array, right: Array) -> None:
        super().__init__(len(left), left.shape[1] + right.shape[1])
        self._left = left
        self._right = right
        self.split = left.shape[1]  # The length of h.
        self.cost = left.size + right.size

    def sides(self, V: Array) -> list[Array]:
        return [V[:, : self.split], V[:, self.split :]]

    def _fields(self, V: Array) -> tuple[Array, Array]:
        self._count()
        return V[:, : self.split] @ self._left.T, V[:, self.split :] @ self._right.T

    def _pulled(self, y: Array, fields: tuple[Array, Array]) -> Array:
        self._count()
        of_h, of_g = fields
        return np.hstack([(y * of_g) @ self._left.conj(), (y * of_h) @ self._right.conj()])

    def _measure(self, X: Array) -> Array:
        block = (X[: self.split, self.split :] + X[self.split :, : self.split].conj().T) / 2
        return np.vecdot(self._right, self._left @ block).real

    def _spread(self, y: Array) -> Array:
        half = np.zeros((self.n, self.n), complex)
        half[: self.split, self.split :] = (self._left.conj().T * y) @ self._right / 2
        return half + half.conj().T

    def values(self, V: Array) -> Array:
        return _real_products(*self._fields(V))

    def applied(self, y: Array, V: Array) -> Array:
        return real_if_real(V, self._pulled(y, self._fields(V))) / 2

    def tangent(self, V: Array) -> Tangent:
        of_h, of_g = fields = self._fields(V)

        def jacobian() -> Array:
            self._count(V.size)  # It is made to be factorised, which counts its columns.
            in_h = of_g.T[:, :, None] * self._left.conj()[:, None]
            in_g = of_h.T[:, :, None] * self._right.conj()[:, None]
            return real_if_real(V, np.concatenate([in_h, in_g], axis=2).reshape(self.m, -1)).view(
                float
            )

        def jvp(dV: Array) -> Array:
            of_dh, of_dg = self._fields(dV)
            return _real_products(of_dh, of_g) + _real_products(of_h, of_dg)

        values = _real_products(of_h, of_g)
        return Tangent(values, jacobian, jvp, lambda y: real_if_real(V, self._pulled(y, fields)))

    def lifted(self, real: bool) -> Lifted:
        """By the polarisation identity, Re(u conj(v)) = (|u + v|^2 - |u - v|^2) / 4."""
        lengths = [norm(side, axis=1, keepdims=True) for side in (self._left, self._right)]
        left = self._left / np.maximum(lengths[0], 1e-300)
        right = self._right / np.maximum(lengths[1], 1e-300)
        weights = sparse.diags_array((lengths[0] * lengths[1]).ravel() / 4)
        terms = np.block([[left, right], [left, -right]])
        return FewTerms(terms, sparse.csr_array(sparse.hstack([weights, -weights])), real)

    def power(self, real: bool) -> float:
        return float(np.sum(self.norms**4)) / (2 if real else 1)

    def gain(self, real: bool) -> float:
        """Half of X is not measured."""
        return super().gain(real) / 2

    @property
    def largest_rank(self) -> int:
        return min(self.split, self.n - self.split)

    def row_norms(self) -> Array:
        return np.sqrt(norm(self._left, axis=1) * norm(self._right, axis=1) / np.sqrt(2))

    def column_norms(self) -> Array:
        of_h = norm(self._left * norm(self._right, axis=1)[:, None], axis=0)
        of_g = norm(self._right * norm(self._left, axis=1)[:, None], axis=0)
        return np.sqrt(np.concatenate([of_h, of_g]) / 2)

    def scaled(self, factors: Array) -> "RealParts":
        return RealParts(self._left * factors[:, None] ** 2, self._right)

    def rows(self, chosen: Array) -> "RealParts":
        return RealParts(self._left[chosen], self._right[chosen])

    def restricted(self, keep: Array) -> "RealParts":
        of_h, of_g = np.split(keep, [self.split])
        if not (of_h.any() and of_g.any()):
            raise InputError("the support leaves nothing of h or of g; it must hold some of each")
        return RealParts(self._left[:, of_h], self._right[:, of_g])

    def arrays(self) -> dict[str, Array]:
        return {"B": self._left[: self.m // 2], "C": self._right[: self.m // 2]}

    @property
    def symmetry(self) -> "ScalingAmbiguity":
        return ScalingAmbiguity(self)


class Bilinear(RealParts):
    """b is Re y and then Im y, for y = (B h) conj(C g) and x = (h, g).

    B and C have a row for each y_i, and may differ in width. For a circular convolution of D h
    with E g, B is the DFT of D and C the conjugate of that of E; x then holds h and conj(g).

    >>> Bilinear([[1, 1]], [[1j]]).intensities([1, 2, 5]).tolist()
    [0.0, -15.0]
    """

    def __init__(self, B: Any, C: Any) -> None:
        self.precision = max(precision_of(B), precision_of(C))
        self.B = as_numbers(B, "B")
        self.C = as_numbers(C, "C")
        if not (self.B.ndim == self.C.ndim == 2 and len(self.B) == len(self.C)):
            raise InputError(
                f"B and C must be matrices with a row for each y, not of shapes {self.B.shape} "
                f"and {self.C.shape}"
            )
        super().__init__(np.vstack([self.B, -1j * self.B]), np.vstack([self.C, self.C]))

    def implies_real(self, raw_b: Array) -> bool:
        is_real = not (self.B.imag.any() or self.C.imag.any())
        return is_real and not np.nan_to_num(raw_b[self.m // 2 :]).any()

    def as_data(self, values: Array) -> Array:
        """y may stand for b, as a vector or with a column for each signal."""
        y = values.ravel() if values.size == max(values.shape, default=1) else values
        if len(y) != len(self.B):
            return values
        if not np.iscomplexobj(y) and (self.B.imag.any() or self.C.imag.any()):
            raise InputError(
                f"y has {len(y)} real values, and under a complex B or C it is complex; give "
                "complex numbers, two columns headed real and imag, or Re y and then Im y"
            )
        return np.concatenate([y.real, np.where(np.isnan(y), np.nan, y.imag)])


def _real_products(of_h: Array, of_g: Array) -> Array:
    return (of_h * of_g.conj()).real.sum(axis=0)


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
