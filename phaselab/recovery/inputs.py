"""A and b from a user's files, laid out as the solvers need them, without guessing."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from phaselab.errors import InputError
from phaselab.files.arrays import Source, read_array
from phaselab.files.table import Decimal
from phaselab.model.arrays import Array
from phaselab.model.operators import CodedDiffraction, Operator
from phaselab.model.problem import as_operator

Layout = Literal["given", "transpose", "adjoint"]


@dataclass
class Reader:
    """Reads the files of one solve, and remembers them and the coarsest precision among them."""

    decimal: Decimal
    note: Callable[[str], None]
    paths: list[Path] = field(default_factory=list)
    precision: float = 0.0

    def operator(self, source: Source, coded: bool, layout: Layout, alone: bool) -> Operator:
        A = self._read(source, "masks" if coded else "A", alone)
        if layout != "given" and A.ndim >= 2:
            A = np.moveaxis(A.conj() if layout == "adjoint" else A, -1, 0)
        return CodedDiffraction(A) if coded else as_operator(A)

    def intensities(
        self, source: Source, A: Operator, amplitudes: bool, layout: Layout, alone: bool
    ) -> Array:
        """b as an m x k array, a column for each signal."""
        b = self._read(source, "b", alone)
        if b.imag.any():
            raise InputError(f"{source.path}: b is complex; give the moduli or their squares")
        if amplitudes and b.real.min() < 0:
            raise InputError(
                f"{source.path} has negative values, so it holds no amplitudes; use --intensities"
            )
        if isinstance(A, CodedDiffraction):
            b = np.moveaxis(b, -1, 0) if layout != "given" and b.ndim == A.masks.ndim else b
            if b.shape[: A.masks.ndim] == A.masks.shape:
                b = b.reshape(A.m, -1)
            elif b.size != A.m or b.size != max(b.shape, default=1):
                raise InputError(
                    f"b has shape {b.shape} and the masks {A.masks.shape}; they must match"
                )
        return self._columns(b.real, A, source.path) ** (2 if amplitudes else 1)

    def truth(self, source: Source, A: Operator, count: int) -> Array:
        """The known signals as an n x k array."""
        x = read_array(source, "x", self.decimal, self.note).values
        self.paths.append(source.path)
        if count == 1 and x.size == A.n and (x.shape == A.signal_shape or x.squeeze().ndim < 2):
            x = x.reshape(A.n, 1)
        elif x.shape == (*A.signal_shape, count):
            x = x.reshape(A.n, count)
        elif x.shape == (count, *A.signal_shape):
            x = x.reshape(count, A.n).T
        else:
            wanted = (*A.signal_shape, count) if count > 1 else A.signal_shape
            raise InputError(f"{source.path}: the truth has shape {x.shape}; x has {wanted}")
        if not x.any(axis=0).all():
            raise InputError(f"{source.path}: the truth is zero, so no error is relative to it")
        return x

    def _read(self, source: Source, role: str, alone: bool) -> Array:
        values, precision = read_array(source, role, self.decimal, self.note, alone)
        self.paths.append(source.path)
        self.precision = max(self.precision, precision)
        return values

    def _columns(self, b: Array, A: Operator, path: Path) -> Array:
        b = b.squeeze() if b.ndim > 2 else b
        b = b.reshape(-1, 1) if b.ndim < 2 else b
        if b.ndim > 2:
            raise InputError(f"{path}: b has shape {b.shape}; give a column for each signal")
        if len(b) == A.m + 1 and np.array_equal(b[0], np.arange(b.shape[1])):
            self.note(f"{path}: the first row numbers the columns, so it was left out")
            b = b[1:]
        if len(b) == A.m:
            return b
        if b.shape[1] == A.m:
            if len(b) > 1:
                self.note(f"{path}: b has {A.m} columns, so each of its rows is one signal")
            return b.T
        sizes = f"A is {A.m} x {A.n} and b is {len(b)} x {b.shape[1]}"
        if A.n in b.shape and A.n > A.m:
            raise InputError(
                f"{sizes}, so A's measurements seem to be its columns. The data cannot tell "
                "whether they are conjugated: pass --layout transpose if b = |A.T x|^2, or "
                "--layout adjoint if b = |A* x|^2, as in the PhaseLiftOff paper"
            )
        raise InputError(f"{sizes}; b needs one value for each row of A")
