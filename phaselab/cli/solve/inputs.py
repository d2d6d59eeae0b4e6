"""Arrays from a user's files, laid out as the solvers need them, without guessing."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from phaselab.errors import InputError
from phaselab.files.arrays import Source, read_array
from phaselab.files.holes import Table
from phaselab.files.reading import Reading
from phaselab.numerics.arrays import Array, to_single
from phaselab.operators.instrument import Apparatus
from phaselab.operators.matrix import as_operator

Layout = Literal["given", "transpose", "adjoint"]


@dataclass
class Reader:
    """Reads the files of one solve, and remembers them and the coarsest precision among them."""

    reading: Reading
    layout: Layout
    paths: list[Path] = field(default_factory=list)
    precision: float = 0.0
    shape: tuple[int, ...] = ()  # Of b.
    known: dict[str, Array] = field(default_factory=dict)  # What a file says of its own detector.

    sources: list[Source] = field(default_factory=list)  # Of b.
    table: Table | None = None  # Of --completion, with its names.
    of_A: list[Source] = field(default_factory=list)  # The variables that were taken for it.

    def array(self, text: str, role: str, **reading: Any) -> Array:
        """An array that has no part in the precision of the data."""
        source = Source.parse(text)
        self.paths.append(source.path)
        how = self.reading._replace(opened=self.paths.append, **reading)
        return read_array(source, role, how).values

    def optics(self, source: Source, role: str, alone: bool, has_frames: bool = True) -> Any:
        """A matrix, masks or a probe, with any measurements along the first axis."""
        A = self._read(source, role, alone, self.reading._replace(taken=self.of_A.append))
        if self.layout == "given" or A.ndim < 2 or not has_frames:
            return A
        A = A.conj() if self.layout == "adjoint" else A
        return A.transpose((A.ndim - 1, *range(A.ndim - 1)))

    def matrix(self, source: Source, alone: bool) -> Apparatus:
        A = self.optics(source, "A", alone)
        if A.ndim == 3 and A.shape[1] == A.shape[2]:
            raise InputError(f"A has shape {A.shape}; for m matrices of n x n, pass --quadratic")
        return as_operator(A)

    def matrices(self, source: Source, alone: bool) -> Array:
        """A stack of square matrices, in the precision of its file."""
        A = self.optics(source, "A", alone)
        is_single = self.precision > np.finfo(float).eps
        return to_single(A) if is_single else A

    def values(self, source: Source, alone: bool, rows: int | None = None) -> Array:
        """A b that has signs, may be complex, and may be called y."""
        self.sources = [source]
        b = self._read(source, "b", alone, self.reading._replace(gaps=True, alias="y", rows=rows))
        self.shape = b.shape
        return b

    def data(
        self, sources: Sequence[Source], amplitudes: bool, alone: bool, rows: int | None
    ) -> Array:
        """Intensities, with NaN where none was measured. Several files are stacked as frames."""
        self.sources = list(sources)
        reading = self.reading._replace(gaps=True, rows=rows, one_of_many=len(sources) > 1)
        frames = [self._read(source, "b", alone, reading) for source in sources]
        for source, b in zip(sources, frames, strict=True):
            if np.nan_to_num(b.imag).any():
                raise InputError(f"{source.path}: b is complex; give the moduli or their squares")
            if amplitudes and np.any(b.real < 0):
                raise InputError(
                    f"{source.path} has negative values, so no amplitudes; use --intensities"
                )
            if _frame_shape(b) != _frame_shape(frames[0]):
                raise InputError(
                    f"{source.path} has shape {b.shape} and {sources[0].path} {frames[0].shape}; "
                    "frames must be alike"
                )
        if len({b.shape for b in frames}) > 1:  # Blocks of frames, of which the last is shorter.
            frames = [np.concatenate([b.reshape(-1, *b.shape[-2:]) for b in frames])]
        b = frames[0].real if len(frames) == 1 else np.array([b.real.squeeze() for b in frames])
        self.shape = b.shape
        return b**2 if amplitudes else b

    def as_read(self, B: Array, A: Apparatus) -> Array:
        """An m x k array, laid out as the file of b was."""
        if len(A.data_shape) == 1:
            B = B.T if self.shape == B.T.shape != B.shape else B
        elif self.layout != "given" and self.shape == (*A.data_shape[1:], A.frames):
            B = np.moveaxis(B.reshape(A.data_shape), 0, -1)
        return B.reshape(self.shape) if B.size == np.prod(self.shape) else B

    def frames_first(self, b: Array) -> Array:
        return b if self.layout == "given" or b.ndim < 2 else np.moveaxis(b, -1, 0)

    def columns(self, b: Array, A: Apparatus, path: Path) -> Array:
        """b as an m x k array, a column for each signal."""
        if len(A.data_shape) > 1:
            return self._frames_as_columns(b, A, path)
        return self._table_as_columns(b, A, path)

    def like_b(self, array: Array, A: Apparatus) -> Array:
        """An array that has the shape of the file of b, as A's data; of many signals, as m x k."""
        quiet = replace(self, reading=Reading())
        try:
            columns = quiet.columns(array, A, Path())
        except InputError:  # Whoever takes it will say what is wrong.
            return array
        return columns.reshape(A.data_shape) if columns.size == A.m else columns

    def _frames_as_columns(self, b: Array, A: Apparatus, path: Path) -> Array:
        shape = A.data_shape
        solid = tuple(size for size in shape if size > 1)
        is_as_expected = b.squeeze().shape[: len(solid)] == solid
        is_flat = b.size == max(b.shape, default=1) == A.m
        ends_in_frames = b.size == A.m and b.shape[1 - len(shape) :] == shape[1:]
        is_raster = ends_in_frames and b.ndim > len(shape) and self.layout == "given"
        if is_as_expected or is_flat or is_raster:
            return b.reshape(A.m, -1)
        message = (
            f"{path}: b has shape {b.shape}, and the instrument gives {shape}; they must match"
        )
        if A.frames > 1 and b.shape == (*shape[1:], shape[0]):
            message += "; if the frames lie along the last axis, pass --layout transpose"
        raise InputError(message)

    def _table_as_columns(self, b: Array, A: Apparatus, path: Path) -> Array:
        b = b.squeeze() if b.ndim > 2 else b
        b = b.reshape(-1, 1) if b.ndim < 2 else b
        if b.ndim > 2:
            raise InputError(f"{path}: b has shape {b.shape}; give a column for each signal")
        if len(b) == A.m + 1 and np.array_equal(b[0], np.arange(b.shape[1])):
            self.reading.note(f"{path}: the first row numbers the columns, so it was left out")
            b = b[1:]
        if len(b) == A.m:
            return b
        if b.shape[1] == A.m:
            if len(b) > 1:
                self.reading.note(f"{path}: b has {A.m} columns, so each of its rows is one signal")
            return b.T
        sizes = f"A is {A.m} x {A.n} and b is {len(b)} x {b.shape[1]}"
        if A.n in b.shape and A.n > A.m and A.has_fields:
            raise InputError(
                f"{sizes}, so A's measurements seem to be its columns. The data cannot tell "
                "whether they are conjugated: pass --layout transpose if b = |A.T x|^2, or "
                "--layout adjoint if b = |A* x|^2, as in the PhaseLiftOff paper"
            )
        raise InputError(f"{sizes}; b needs one value for each row of A")

    def truth(self, text: str, A: Apparatus, count: int) -> Array:
        """The known signals, with a flat one in each column. A single one may have modes."""
        x = self.array(text, "x")
        if count == 1 and x.shape[:-1] == A.signal_shape:
            x = x.reshape(-1, 1)
        elif x.shape[:-2] == A.signal_shape and x.shape[-1] == count:
            x = x.reshape(-1, count)
        elif count == 1 and x.size == A.n and (x.shape == A.signal_shape or x.squeeze().ndim < 2):
            x = x.reshape(A.n, 1)
        elif x.shape == (*A.signal_shape, count):
            x = x.reshape(A.n, count)
        elif x.shape == (count, *A.signal_shape):
            x = x.reshape(count, A.n).T
        else:
            wanted = (*A.signal_shape, count) if count > 1 else A.signal_shape
            raise InputError(f"{text}: the truth has shape {x.shape}; x has {wanted}")
        if not x.any(axis=0).all():
            raise InputError(f"{text}: the truth is zero, so no error is relative to it")
        return x

    def _read(self, source: Source, role: str, alone: bool, reading: Reading) -> Any:
        self.paths.append(source.path)
        reading = reading._replace(opened=self.paths.append, others=tuple(self.of_A))
        values, precision = read_array(source, role, reading, alone, sparse=role == "A")
        self.precision = max(self.precision, precision)
        return values


def _frame_shape(b: Array) -> tuple[int, ...]:
    """A file with three axes holds a block of frames."""
    return b.shape[1:] if b.ndim == 3 else b.shape
