"""What a solver is told: A, b and the kind of signal. Never the signal itself."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from phaselab.errors import InputError
from phaselab.model.arrays import Array, Signal, abs2, as_numbers
from phaselab.model.lifted import Lifted
from phaselab.model.operators import SVD, Matrix, Operator

EXACT = 1e-10  # A relative misfit that only an exact solution reaches, in double precision.


@dataclass(frozen=True)
class Problem:
    """Find a flat vector x of the given kind with |A x|^2 = b."""

    A: Operator
    b: Array
    signal: Signal = "complex"

    @classmethod
    def checked(cls, A: Any, b: Any, signal: Signal) -> "Problem":
        """The problem that a caller's arrays describe, or an InputError."""
        operator, values = as_operator(A), as_numbers(b, "b")
        if np.any(values.imag):
            raise InputError("b is complex; pass the intensities abs(A @ x)**2, which are real")
        patterns = (operator.m // operator.n, *operator.signal_shape)
        if isinstance(operator, Matrix) or values.shape != patterns:
            if values.size != max(values.shape, default=1):
                wanted = "a vector" if isinstance(operator, Matrix) else f"of shape {patterns}"
                raise InputError(f"b must be {wanted}, not of shape {values.shape}")
            if values.size != operator.m:
                hint = "; for the paper's n x m layout pass A.conj().T"
                raise InputError(
                    f"A has {operator.m} rows but b has {values.size} values, and they must match"
                    + hint * (values.size == operator.n)
                )
        return cls(operator, values.real.ravel(), signal)

    @property
    def real(self) -> bool:
        """Whether x is real."""
        return self.signal != "complex"

    @property
    def real_fields(self) -> bool:
        """Whether A x is real, so that only signs are lost."""
        return self.real and self.A.is_real

    @property
    def freedom(self) -> int:
        """How many real numbers determine x, up to its global phase."""
        return self.A.n if self.real else 2 * self.A.n - 1

    @cached_property
    def amplitudes(self) -> Array:
        """|A x| as measured. Noise can make an intensity negative; that counts as zero."""
        return np.sqrt(np.maximum(self.b, 0))

    @cached_property
    def svd(self) -> SVD:
        return self.A.svd(self.real)

    @cached_property
    def lifted(self) -> Lifted:
        return Lifted(self.A.matrix(), self.real)

    @cached_property
    def balanced(self) -> "Problem":
        """The same x, from rows of equal norm and with mean |b| = 1. This reweights any noise."""
        norms = self.A.row_norms()
        live = norms > 1e-12 * norms.max()
        return self.rescaled(np.divide(1, norms, out=np.zeros_like(norms), where=live))

    def rescaled(self, factors: Array) -> "Problem":
        """The same x, from rows multiplied in proportion to `factors`, with mean |b| = 1."""
        factors = factors / np.sqrt(np.mean(np.abs(self.b) * factors**2) or 1)
        return Problem(self.A.scaled(factors), self.b * factors**2, self.signal)

    def residual(self, x: Array) -> float:
        """The relative misfit || |A x|^2 - b || / ||b||."""
        misfit = np.linalg.norm(abs2(self.A.forward(x)) - self.b)
        return float(misfit / (np.linalg.norm(self.b) or 1))

    def fits(self, x: Array, tolerance: float = EXACT) -> bool:
        """Whether x reproduces b, in its weak rows as well as its strong ones."""
        return self.residual(x) <= tolerance and self.balanced.residual(x) <= tolerance

    def admissible(self, x: Array) -> Array:
        """x made a signal of the stated kind, with its largest entry real and positive."""
        if not self.real:
            x = x.astype(complex)
        elif np.iscomplexobj(x):
            x = (x * np.exp(-0.5j * np.angle(x @ x))).real
        if self.signal == "nonnegative":
            return np.maximum(x if x @ np.abs(x) >= 0 else -x, 0)
        peak = np.abs(x).argmax()
        if x[peak] != 0:
            x = x * (abs(x[peak]) / x[peak])
            x[peak] = abs(x[peak])
        return x


def as_operator(A: Any) -> Operator:
    """An operator as it is, or a checked matrix."""
    if isinstance(A, Operator):
        return A
    entries = as_numbers(A, "A")
    if entries.ndim != 2:
        raise InputError(f"A must be an m x n matrix, not an array of shape {entries.shape}")
    return Matrix(entries if np.any(entries.imag) else np.ascontiguousarray(entries.real))
