"""What `phaselab solve` writes: x with the optics that was fitted, and the predicted b."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from phaselab.cli.solve.inputs import Reader
from phaselab.files.atomic import write_csv
from phaselab.files.holes import Table
from phaselab.files.output import is_ome, write_array, write_ome
from phaselab.numerics.arrays import Array
from phaselab.operators.instrument import Apparatus
from phaselab.solving.many import Batch
from phaselab.verdict.finding import Finding


def stacked(arrays: Sequence[Array]) -> Array:
    """Many signals lie along the last axis."""
    return np.stack(arrays, axis=-1) if len(arrays) > 1 else arrays[0]


def signals(path: Path, batch: Batch, findings: Sequence[Finding]) -> None:
    optics = [(one.account and one.account.optics) or batch.A for one in findings]
    more = {name: stacked([A.optics.values()[name] for A in optics]) for name in batch.A.free}
    if findings[0].status == "interrupted":
        more = {"interrupted": np.array(True)}
    write(path, batch.A, [one.x for one in findings], **more)


def write(path: Path, A: Apparatus, signals: Sequence[Array], **more: Array) -> None:
    if is_ome(path):
        remark = "the best x of an interrupted solve" if "interrupted" in more else "x"
        modes = [np.moveaxis(x.reshape(*A.signal_shape, -1), -1, 0) for x in signals]
        write_ome(path, np.concatenate(modes), A.pixel, remark)
    else:
        write_array(path, stacked(signals), "x", **more)


def matrices(path: Path, A: Apparatus, findings: Sequence[Finding], table: Table | None) -> None:
    """A table in text gets its header and its names again."""
    X = stacked([A.matrix_of(one.x) for one in findings])
    if table is None or path.suffix.lower() != ".csv":
        write_array(path, X, "X")
        return
    rows = X.tolist() if np.nan_to_num(table.values.imag).any() else X.real.tolist()
    names = table.names or [[]] * len(rows)
    lines = [[*first, *row] for first, row in zip(names, rows, strict=True)]
    first, *rest = [table.header, *lines] if table.header else lines
    write_csv(path, first, rest)


def model(
    path: Path, batch: Batch, findings: Sequence[Finding], reader: Reader, amplitudes: bool
) -> None:
    """In the shape and the units in which b was read."""
    fitted = ((one.as_fitted(batch.problem(k)), one.x.ravel()) for k, one in enumerate(findings))
    columns = [problem.detector.read(problem.predicted(x)) for problem, x in fitted]
    values = reader.as_read(np.transpose(columns), batch.A)
    write_array(path, np.sqrt(values.clip(0)) if amplitudes else values, "b")
