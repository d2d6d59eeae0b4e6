"""Blind deconvolution in two subspaces: y = (B h) conj(C g), for x = (h, g).

With X = x x*, each y_i is linear in the block h g* of X. Ahmed, Recht and Romberg, "Blind
deconvolution using convex programming" (2014).
"""

from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.linalg import norm
from scipy import sparse

from phaselab.errors import InputError
from phaselab.numerics.arrays import Array, precision_of
from phaselab.operators import products
from phaselab.operators.base import Operator, as_linear
from phaselab.operators.few_terms import FewTerms
from phaselab.operators.forms import Forms
from phaselab.operators.lifted import Lifted
from phaselab.operators.matrix import as_operator
from phaselab.operators.sensing import Tangent, real_if_real
from phaselab.operators.symmetry import ScalingAmbiguity


class Bilinear(Forms):
    """b is Re y and then Im y, for y = (B h) conj(C g) and x = (h, g).

    B and C have a row for each y_i, and may differ in width. Each may be dense, sparse or an
    operator, and stays so. For a circular convolution of D h with E g, B is the DFT of D and C the
    conjugate of that of E; x then holds h and conj(g).

    >>> Bilinear([[1, 1]], [[1j]]).intensities([1, 2, 5]).tolist()
    [0.0, -15.0]
    """

    is_two_sided = True
    parts = 2  # Of y that b holds: the real one, and the imaginary one.
    _chosen: Array | slice = slice(None)  # Those of their values that it holds.
    _weights: Array | float = 1.0  # A factor on each of those.

    def __init__(self, B: Any, C: Any) -> None:
        self.precision = max(precision_of(B), precision_of(C))
        left = as_linear(as_operator(B, "B"))
        right = as_linear(as_operator(C, "C"))
        if not (left.has_fields and right.has_fields and left.m == right.m):
            raise InputError(
                f"B and C must be matrices with a row for each y, not {left.m} and {right.m}"
            )
        self._set_sides(left, right, self.parts * left.m)

    def _set_sides(self, left: Operator, right: Operator, m: int) -> None:
        super().__init__(m, left.n + right.n)
        self._left = left
        self._right = right
        self.split = left.n  # The length of h.
        self.cost = self.parts * (left.cost + right.cost)

    @property
    def B(self) -> Any:
        """As it was given: dense, sparse or an operator."""
        self._hand_over()
        return self._left.as_stored()

    @property
    def C(self) -> Any:
        self._hand_over()
        return self._right.as_stored()

    def sides(self, V: Array) -> list[Array]:
        return [V[:, : self.split], V[:, self.split :]]

    # y, and its derivatives.

    def _fields(self, V: Array) -> list[Array]:
        """What `_product` and `_pulled` need of each side."""
        H, G = self.sides(V)
        with products.counting():
            return [self._left.forward(H), self._right.forward(G)]

    def _product(self, of_h: Array, of_g: Array) -> Array:
        return (of_h * of_g.conj()).sum(axis=0)

    def _pulled(self, w: Array, of_h: Array, of_g: Array) -> list[Array]:
        """The gradient of Re <w, y> in each side."""
        with products.counting():
            return [self._left.adjoint(w * of_g), self._right.adjoint(w.conj() * of_h)]

    # b.

    def _as_b(self, y: Array) -> Array:
        self._count()
        values = y.real if self.parts == 1 else np.concatenate([y.real, y.imag])
        return self._weights * values[self._chosen]

    def _vjp(self, V: Array, fields: list[Array], r: Array) -> Array:
        self._count()
        parts = np.zeros((self.parts, self._left.m))
        parts.ravel()[self._chosen] = self._weights * r
        w = parts[0] if self.parts == 1 else parts[0] + 1j * parts[1]
        return real_if_real(V, np.hstack(self._pulled(w, *fields)))

    def applied(self, y: Array, V: Array) -> Array:
        return self._vjp(V, self._fields(V), y / 2)

    def tangent(self, V: Array) -> Tangent:
        of_h, of_g = fields = self._fields(V)

        def jacobian() -> Array:
            self._count(V.size)  # It is made to be factorised, which counts its columns.
            left, right = self._dense
            H, G = self.sides(V)
            in_h = (right @ G.T)[:, :, None] * left.conj()[:, None]
            in_g = (left @ H.T)[:, :, None] * right.conj()[:, None]
            J = np.concatenate([in_h, in_g], axis=2).reshape(self.m, -1)
            return real_if_real(V, np.ascontiguousarray(J)).view(float)

        def jvp(dV: Array) -> Array:
            of_dh, of_dg = self._fields(dV)
            return self._as_b(self._product(np.vstack([of_dh, of_h]), np.vstack([of_g, of_dg])))

        values = self._as_b(self._product(of_h, of_g))
        return Tangent(values, jacobian, jvp, lambda r: self._vjp(V, fields, r))

    def _measure(self, X: Array) -> Array:
        block = (X[: self.split, self.split :] + X[self.split :, : self.split].conj().T) / 2
        return self.values(np.hstack([block.T, np.eye(self._right.n)]))

    def _spread(self, y: Array) -> Array:
        return self.applied(y, np.eye(self.n, dtype=complex)).T

    @cached_property
    def _dense(self) -> tuple[Array, Array]:
        """Rows with b = Re((left h) conj(right g)), for a small Jacobian or a lifted method."""
        with products.counting():
            B, C = self._left.matrix(), self._right.matrix()
        left = (B if self.parts == 1 else np.vstack([B, -1j * B]))[self._chosen]
        return left * np.reshape(self._weights, (-1, 1)), np.vstack([C] * self.parts)[self._chosen]

    def lifted(self, real: bool) -> Lifted:
        """By the polarisation identity, Re(u conj(v)) = (|u + v|^2 - |u - v|^2) / 4."""
        lengths = [norm(side, axis=1, keepdims=True) for side in self._dense]
        left, right = map(np.divide, self._dense, np.maximum(lengths, 1e-300))
        weights = sparse.diags_array((lengths[0] * lengths[1]).ravel() / 4)
        terms = np.block([[left, right], [left, -right]])
        return FewTerms(terms, sparse.csr_array(sparse.hstack([weights, -weights])), real)

    def power(self, real: bool) -> float:
        return float(np.sum(self.norms**4)) / (self.parts if real else 1)

    def gain(self, real: bool) -> float:
        """Half of X is not measured."""
        return super().gain(real) / 2

    @property
    def largest_rank(self) -> int:
        return min(self.split, self.n - self.split)

    def row_norms(self) -> Array:
        sizes = np.tile(self._left.norms * self._right.norms, self.parts)[self._chosen]
        return np.sqrt(self._weights * sizes / np.sqrt(2))

    def column_norms(self) -> Array:
        sides = self._left, self._right
        scales = [np.sqrt(np.mean(side.norms**2)) for side in reversed(sides)]
        norms = [side.column_norms() for side in sides]
        return np.concatenate([norms[0] * scales[0], norms[1] * scales[1]])

    def scaled(self, factors: Array) -> Self:
        return self.copied(_weights=self._weights * factors**2)

    def rows(self, chosen: Array) -> Self:
        kept = np.arange(self.parts * self._left.m)[self._chosen][chosen]
        twin = self.copied(_chosen=kept, _weights=np.broadcast_to(self._weights, self.m)[chosen])
        twin._set_sides(self._left, self._right, len(kept))
        return twin

    def restricted(self, keep: Array) -> "Bilinear":
        of_h, of_g = np.split(keep, [self.split])
        if not (of_h.any() and of_g.any()):
            raise InputError("the support leaves nothing of h or of g; it must hold some of each")
        twin = Bilinear(self._left.as_stored(), self._right.as_stored())
        twin = twin.copied(parts=self.parts, _chosen=self._chosen, _weights=self._weights)
        twin._set_sides(self._left.restricted(of_h), self._right.restricted(of_g), self.m)
        return twin

    def arrays(self) -> dict[str, Array]:
        return {"B": self._left.matrix(), "C": self._right.matrix()}

    @property
    def symmetry(self) -> ScalingAmbiguity:
        return ScalingAmbiguity(self)

    def implies_real(self, raw_b: Array) -> bool:
        is_real = self._left.is_real and self._right.is_real
        return is_real and not np.nan_to_num(raw_b[self._left.m :]).any()

    def as_data(self, values: Array) -> Array:
        """y may stand for b, as a vector or with a column for each signal."""
        y = values.ravel() if values.size == max(values.shape, default=1) else values
        if len(y) != self._left.m or self.parts == 1:
            return values
        if not np.iscomplexobj(y) and not (self._left.is_real and self._right.is_real):
            raise InputError(
                f"y has {len(y)} real values, and under a complex B or C it is complex; give "
                "complex numbers, two columns headed real and imag, or Re y and then Im y"
            )
        return np.concatenate([y.real, np.where(np.isnan(y), np.nan, y.imag)])
