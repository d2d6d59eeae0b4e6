"""The operator of another library: anything with `shape`, `matvec` and `rmatvec`."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from phaselab.errors import InputError
from phaselab.numerics.arrays import Array, abs2
from phaselab.operators.base import probes
from phaselab.operators.instrument import Instrument

ADJOINT_TO = 1e-4  # Single precision meets the adjoint identity to this share of ||A x||.


def is_external(A: Any) -> bool:
    return hasattr(A, "shape") and callable(getattr(A, "matvec", None))


class External(Instrument):
    """It is given one vector at a time, in double precision. Its products show which kind it is:

    - a real matrix, which is given the real and the imaginary part in turn;
    - a complex matrix;
    - a map of real signals to complex fields, whose `rmatvec` is Re(A* z). Then Im(A* z) is
      Re(A* (-i z)).
    """

    def __init__(self, operator: Any) -> None:
        if len(operator.shape) != 2:
            raise InputError(f"A must have the shape m x n, not {operator.shape}")
        m, n = map(int, operator.shape)
        super().__init__((n,), (m,))
        self.operator = operator
        if not callable(getattr(operator, "rmatvec", None)):
            raise InputError("A has no adjoint; give it an rmatvec")
        with warnings.catch_warnings(action="ignore"):  # Of imaginary parts that it drops.
            self._find_kind()

    def _find_kind(self) -> None:
        declared = np.dtype(getattr(self.operator, "dtype", None) or complex)
        kinds = ["complex", "real", "of real signals"]
        if declared.kind != "c":
            kinds = ["real", "complex", "of real signals"]
        failure = None
        for kind in kinds:
            self.is_real = kind == "real"
            self.only_real = kind == "of real signals"
            try:
                if self._is_adjoint():
                    return
            except NotImplementedError:
                raise InputError("A has no adjoint; give it an rmatvec") from None
            except (TypeError, ValueError, RuntimeError) as error:  # It may refuse such numbers.
                failure = error
        cause = f" ({type(failure).__name__}: {failure})" if failure else ""
        raise InputError(
            f"the rmatvec of A is not the adjoint of its matvec{cause}; it must give "
            "A.conj().T @ z or, if A takes only real signals, the real part of that"
        )

    def _is_adjoint(self) -> bool:
        """Whether <z, A x> = <A* z, x>, and A is linear over the complex numbers."""
        x = next(probes(self.n))
        z = next(probes(self.m))
        image = self.forward(x)
        limit = ADJOINT_TO * np.linalg.norm(image)
        is_linear = np.linalg.norm(self.forward(1j * x) - 1j * image) <= limit
        stays_real = not (self.is_real and np.any(self._matvec(x.real.copy()).imag))
        gap = abs(z.conj() @ image - self.adjoint(z).conj() @ x)
        return bool(is_linear and stays_real and gap <= limit)

    def forward(self, x: Array) -> Array:
        return self._each(self._forward, x)

    def adjoint(self, z: Array) -> Array:
        return self._each(self._adjoint, z)

    def _forward(self, x: Array) -> Array:
        if self.is_real or self.only_real:
            return _by_parts(self._matvec, x)
        return self._matvec(x.astype(complex))

    def _adjoint(self, z: Array) -> Array:
        if self.is_real:
            return _by_parts(self._rmatvec, z)
        z = z.astype(complex)
        if self.only_real:
            turned = -1j * z
            return self._rmatvec(z).real + 1j * self._rmatvec(turned).real
        return self._rmatvec(z)

    def _matvec(self, x: Array) -> Array:
        return np.array(self.operator.matvec(x)).reshape(self.m)  # A copy: it may reuse its output.

    def _rmatvec(self, z: Array) -> Array:
        return np.array(self.operator.rmatvec(z)).reshape(self.n)

    def _each(self, product: Callable[[Array], Array], vectors: Array) -> Array:
        dtype = np.result_type(vectors, np.float32 if self.is_real else np.complex64)
        images = np.array([product(v) for v in vectors.reshape(-1, vectors.shape[-1])])
        images = images if dtype.kind == "c" else images.real
        return images.astype(dtype, copy=False).reshape(*vectors.shape[:-1], -1)

    def as_given(self) -> Any:
        return self.operator

    as_stored = as_given

    def diagonal(self) -> Array | None:
        first, second = (self.adjoint(self.forward(x)) / x for x in probes(self.n, 2))
        size = np.abs(first).max()
        return np.abs(first) if np.allclose(first, second, 0, 1e-12 * size) else None

    def row_norms(self) -> Array:
        """Estimates; all alike unless they differ by much more than their error."""
        norms = np.sqrt(np.mean([abs2(self.forward(x)) for x in probes(self.n)], axis=0))
        return norms if norms.max() > 4 * norms.min() else np.broadcast_to(norms.mean(), self.m)


def _by_parts(product: Callable[[Array], Array], v: Array) -> Array:
    real = product(v.real.astype(float))
    return real + 1j * product(v.imag.astype(float)) if np.iscomplexobj(v) else real
