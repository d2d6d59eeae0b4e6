"""A state as its real and imaginary parts, and a table with and without its holes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from phaselab.numerics.arrays import Array
from phaselab.operators.completion import Completion
from phaselab.operators.qubits import Qubits

MAX_TICKS = 16  # More labels than this overlap.


def draw_state(first: Axes, second: Axes, A: Qubits, x: Array) -> None:
    X = A.matrix_of(x)
    peak = np.abs(X).max()
    qubits = len(A.labels[0])
    ticks = range(0, A.n, max(A.n // MAX_TICKS, 1))
    letters = str.maketrans("01", "01" if A.has_bases else "HV")
    names = [f"{k:0{qubits}b}".translate(letters) for k in ticks]
    for ax, part, title in (first, X.real, "real part"), (second, X.imag, "imaginary part"):
        image = _show(ax, part, title, cmap="RdBu_r", vmin=-peak, vmax=peak)
        ax.set_xticks(ticks, names, rotation=90)
        ax.set_yticks(ticks, names)
    second.figure.colorbar(image, ax=second)


def draw_table(first: Axes, second: Axes, A: Completion, x: Array, b: Array) -> None:
    """Of a complex table, the real part."""
    given = np.full(A.seen.shape, np.nan)
    given[A.seen.nonzero()] = b[: A.seen.nnz]
    scale = {"vmin": np.nanmin(given), "vmax": np.nanmax(given), "aspect": "auto"}
    for ax, table, title in (first, given, "given"), (second, A.matrix_of(x).real, "completed"):
        image = _show(ax, table, title, **scale)
        ax.set(xlabel="column", ylabel="row")
        ax.locator_params(integer=True)
    second.figure.colorbar(image, ax=second)


def _show(ax: Axes, values: Array, title: str, **scale: Any) -> Any:
    ax.set_title(title)
    ax.grid(False)
    return ax.imshow(values, interpolation="nearest", **scale)
