"""From the files of a low-rank problem to A and b."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phaselab.cli.solve.inputs import Reader
from phaselab.errors import InputError
from phaselab.files import packed
from phaselab.files.arrays import Source
from phaselab.files.counts import read_counts
from phaselab.files.holes import Table, read_holes
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.operators.bilinear import Bilinear
from phaselab.operators.completion import Completion
from phaselab.operators.instrument import Apparatus
from phaselab.operators.quadratic import Quadratic
from phaselab.operators.qubits import LabelError, Qubits

KINDS = ("quadratic", "bilinear", "qubits", "completion")
HERMITIAN = 1e-3  # A state that was typed with three decimals is so to this accuracy.
TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", "")


def measurements(
    reader: Reader, files: Sequence[str], flags: dict[str, Any]
) -> tuple[Apparatus, Array]:
    """A, and b with a column for each signal."""
    if flags["qubits"] or flags["completion"]:
        if len(files) != 1 or flags["intensities"] or flags["amplitudes"]:
            raise InputError("name one file, which holds the counts or the table")
        source = Source.parse(files[0])
        if flags["qubits"]:
            return _counts(reader, source, flags["column"])
        return _table(reader, source)
    if flags["amplitudes"]:
        raise InputError("this b has signs, and no amplitudes; name its file after --intensities")
    most = 2 if flags["bilinear"] else 1
    if not 1 <= len(files) <= most or len(flags["intensities"]) > 1:
        holds = "B and C, or one file for each" if flags["bilinear"] else "A"
        raise InputError(f"name one file that holds {holds}; b may be there too, or --intensities")
    sources = [Source.parse(text) for text in files]
    of_b = Source.parse(flags["intensities"][0]) if flags["intensities"] else None
    b_is_apart = of_b is not None and not any(of_b.path.samefile(one.path) for one in sources)
    of_b = of_b or Source(sources[0].path)
    A: Apparatus
    if flags["bilinear"]:
        alone = b_is_apart and len(sources) == 2
        A = Bilinear(reader.optics(sources[0], "B", alone), reader.optics(sources[-1], "C", alone))
        b = A.as_data(reader.values(of_b, b_is_apart))
        fix = f"y has shape {b.shape}, and B and C have {A.m // 2} rows; they must match"
    else:
        A = Quadratic(reader.matrices(sources[0], b_is_apart))
        b = reader.values(of_b, b_is_apart, A.m)
        fix = f"{of_b.path}: b is complex, and x* A x is real for a Hermitian A"
    if np.nan_to_num(b.imag).any():
        raise InputError(fix)
    return A, reader.columns(b.real, A, of_b.path)


def _counts(reader: Reader, source: Source, column: str | None) -> tuple[Apparatus, Array]:
    reader.paths.append(source.path)
    counts = read_counts(source.path, reader.reading, column)
    try:
        A = Qubits(counts.labels)
    except LabelError as error:
        raise InputError(f"{source.path}:{counts.lines[error.index]}: {error.reason}") from None
    if not np.nansum(counts.values):
        raise InputError(f"{source.path}: every count is zero; give the counts that were recorded")
    reader.shape = counts.values.shape
    return A, counts.values.reshape(-1, 1)


def _table(reader: Reader, source: Source) -> tuple[Apparatus, Array]:
    table = reader.table = read_whole(reader, source, is_b=True)
    if table.values.ndim != 2 or min(table.values.shape) < 2:
        raise InputError(f"{source.path} has the shape {table.values.shape}; give a table")
    seen = ~np.isnan(table.values)
    if not seen.any():
        raise InputError(f"{source.path}: every cell is empty; give some")
    height, width = seen.shape
    names = table.names or [[]] * height
    rows = [own[0] if own else str(k + 1) for k, own in enumerate(names)]
    columns = table.header[-width:] or [str(k + 1) for k in range(width)]
    A = Completion(seen, (rows, columns)).for_data(table.values)
    b = A.as_data(table.values).real
    reader.shape = b.shape
    return A, b.reshape(-1, 1)


def read_whole(reader: Reader, source: Source, is_b: bool = False) -> Table:
    """A table, with its names if it is text."""
    if packed.suffix(source.path) in TEXT:
        reader.paths.append(source.path)
        return read_holes(source.path, reader.reading)
    values = reader.values(source, True) if is_b else reader.array(str(source), "x", gaps=True)
    return Table(values, [], [])


def truth(reader: Reader, text: str, A: Apparatus, count: int) -> Array:
    """As `Reader.truth`. A state or a table may also be given as its matrix."""
    if reader.table:
        X = read_whole(reader, Source.parse(text)).values
        if X.shape == reader.table.values.shape:
            return X.reshape(-1, 1)
    elif A.scene.counts_outcomes:
        X = reader.array(text, "x", numbered=False)
        if X.shape == (A.n, A.n) and X.any() and np.allclose(X, X.conj().T, atol=HERMITIAN):
            return factors.as_flat(factors.root(X)).reshape(-1, 1)
    x = reader.truth(text, A, count)
    return A.matrix_of(x).reshape(-1, 1) if reader.table else x
