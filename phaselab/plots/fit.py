"""A recovered signal, and how well it fits."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phaselab.model.arrays import Array, abs2
from phaselab.model.metrics import aligned
from phaselab.model.problem import Problem
from phaselab.plots import style

MAX_DOTS = 4000


def draw_fit(path: Path, problem: Problem, x: Array, truth: Array | None, title: str) -> None:
    with style.house_style():
        figure = Figure((8.4, 6), layout="constrained")
        (first, second), (fit, misfit) = figure.subplots(2, 2)
        if len(shape := problem.A.signal_shape) == 2:
            _image(figure, first, second, x.reshape(shape))
        else:
            _line(first, second, x, None if truth is None else aligned(truth, x))
        some = slice(None, None, 1 + len(problem.b) // MAX_DOTS)
        b, fitted = problem.b[some], abs2(problem.A.forward(x))[some]
        dots = {"color": style.COLOURS[0], "marker": ".", "linestyle": ""}
        fit.plot(b, fitted, **dots)
        fit.axline((0, 0), slope=1, color=style.GUIDE, linewidth=0.7)
        fit.set(xlabel="measured b", ylabel="fitted |Ax|²")
        misfit.plot(np.arange(len(problem.b))[some], fitted - b, **dots)
        misfit.axhline(0, color=style.GUIDE, linewidth=0.7)
        misfit.set(xlabel="measurement", ylabel="fitted minus measured")
        figure.suptitle(style.plain(title))
        style.save(figure, {path.suffix[1:].lower(): path})


def _line(first: Axes, second: Axes, x: Array, truth: Array | None) -> None:
    for ax, part, name in (first, np.real, "real part of x"), (second, np.imag, "imaginary part"):
        ax.plot(part(x), label="recovered", **style.line_style(0))
        if truth is not None:
            ax.plot(part(truth), "x", color=style.COLOURS[3], markersize=6, label="truth")
        ax.set(xlabel="index", ylabel=name)
    if truth is not None:
        first.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def _image(figure: Figure, first: Axes, second: Axes, x: Array) -> None:
    figure.colorbar(first.imshow(np.abs(x), cmap="gray"), ax=first, label="modulus of x")
    phase = second.imshow(np.angle(x), "twilight", vmin=-np.pi, vmax=np.pi, interpolation="nearest")
    figure.colorbar(phase, ax=second, label="phase of x")
