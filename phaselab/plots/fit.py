"""A recovered signal, and how well it fits."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from phaselab.model.arrays import Array, abs2
from phaselab.model.metrics import aligned
from phaselab.model.problem import Problem
from phaselab.model.units import in_unit
from phaselab.plots import style
from phaselab.verdict.finding import Finding

MAX_DOTS = 4000
MAX_FRAMES = 3
DARK = 0.05  # The phase is hidden below this share of the amplitude of the brighter pixels.
BLANK = "#D5E8D0"  # For what has no value. It is in none of the colour maps.


def draw_fit(
    path: Path, problem: Problem, finding: Finding, truth: Array | None, title: str
) -> None:
    A, x = problem.A, finding.x.ravel()
    gains = np.repeat(finding.gains, A.m // len(finding.gains)) if finding.gains else 1
    dark = problem.detector.background
    fitted = gains * abs2(A.forward(x)) + ((finding.background or 0) if dark is None else dark)
    measured = np.where(problem.detector.believed(problem.readings), problem.readings, np.nan)
    with style.house_style():
        if len(A.signal_shape) == 2:
            figure = _images(problem, finding, measured, fitted)
        else:
            figure = Figure((8.4, 6), layout="constrained")
            (first, second), (fit, misfit) = figure.subplots(2, 2)
            _line(first, second, x, None if truth is None else aligned(A.aligned(truth, x), x))
            _dots(fit, misfit, measured, fitted, finding)
        figure.suptitle(style.plain(title))
        style.save(figure, {path.suffix[1:].lower(): path})


def _line(first: Axes, second: Axes, x: Array, truth: Array | None) -> None:
    for ax, part, name in (first, np.real, "real part of x"), (second, np.imag, "imaginary part"):
        ax.plot(
            part(x), "o-", color=style.BLUE, markersize=4 if len(x) < 100 else 0, label="recovered"
        )
        if truth is not None:
            ax.plot(part(truth), "x", color=style.RED, markersize=6, label="truth")
        ax.set(xlabel="index", ylabel=name)
    if truth is not None:
        first.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def _dots(fit: Axes, misfit: Axes, measured: Array, fitted: Array, finding: Finding) -> None:
    faults = {"outlier": ("x", finding.outliers), "saturated": ("^", finding.saturated)}
    some = np.setdiff1d(
        np.arange(0, len(fitted), 1 + len(fitted) // MAX_DOTS), finding.outliers + finding.saturated
    )
    fit.plot(measured[some], fitted[some], ".", color=style.BLUE)
    misfit.plot(some, (fitted - measured)[some], ".", color=style.BLUE)
    for name, (marker, where) in faults.items():
        if where:
            fit.plot(measured[where], fitted[where], marker, color=style.RED, label=name)
            fit.legend()
    fit.axline((0, 0), slope=1, color=style.GUIDE, linewidth=0.7)
    fit.set(xlabel="measured b", ylabel="fitted b")
    misfit.axhline(0, color=style.GUIDE, linewidth=0.7)
    misfit.set(xlabel="measurement", ylabel="fitted minus measured")


def _images(problem: Problem, finding: Finding, measured: Array, fitted: Array) -> Figure:
    """The amplitude and the phase of x on the left, and some frames, measured above fitted."""
    A = problem.A
    frames = np.unique(np.linspace(0, A.frames - 1, MAX_FRAMES).round().astype(int))
    figure = Figure((4.6 + 2.7 * len(frames), 5.6), layout="constrained")
    parts: Any = figure.subfigures(1, 2, width_ratios=(3.7, 0.9 + 2.7 * len(frames)))
    left, right = parts
    _signal(left.subplots(2), finding.x, A.pixel, A.aperture)
    axes = right.subplots(2, len(frames), squeeze=False, sharex=True, sharey=True)
    shown = [values.reshape(A.frames, *A.data_shape[-2:])[frames] for values in (measured, fitted)]
    top = np.nanmax(shown[1]) or 1.0
    lit = shown[0][shown[0] > 0]
    norm = LogNorm(np.clip(np.quantile(lit, 0.02) if lit.size else 0, 1e-6 * top, top / 10), top)
    marked = np.isin(np.arange(A.m), finding.outliers + finding.saturated)
    for row, name, stack in zip(axes, ("measured", "fitted"), shown, strict=True):
        for ax, k, frame in zip(row, frames, stack, strict=True):
            centre = np.fft.fftshift if A.far_field else np.asarray
            image = _show(
                ax, centre(np.maximum(frame, norm.vmin or 0)), A.camera_pixel, "magma", norm=norm
            )
            ax.set_title(name + f", frame {k + 1}" * (A.frames > 1))
            ax.label_outer()
            faults = np.argwhere(centre(marked.reshape(A.frames, *frame.shape)[k]))
            if name == "measured" and 0 < len(faults) < 200:
                at = (
                    ax.get_xlim()[0]
                    + (faults[:, 1] + 0.5) * np.diff(ax.get_xlim()) / frame.shape[1]
                )
                to = (
                    ax.get_ylim()[1]
                    - (faults[:, 0] + 0.5) * np.diff(ax.get_ylim()) / frame.shape[0]
                )
                ax.plot(
                    at, to, "o", color="cyan", fillstyle="none", markersize=5, markeredgewidth=0.7
                )
    label = "intensity" + "; outliers and saturated pixels are ringed" * bool(marked.any())
    right.colorbar(image, ax=axes, label=label, aspect=35)
    return figure


def _signal(axes: Any, x: Array, pixel: float | None, aperture: float | None) -> None:
    size = np.abs(x)
    bright = np.quantile(size[size > 0], 0.99) if size.any() else 1.0
    turn = np.vdot(x, size)  # The mean phase becomes 0, away from the seam of the colour map.
    phase = np.where(size > DARK * bright, np.angle(x * (turn or 1)), np.nan)
    amplitude = _show(axes[0], size, pixel, "gray", vmin=0)
    angles = _show(axes[1], phase, pixel, "twilight_shifted", vmin=-np.pi, vmax=np.pi)
    for ax, image, title in zip(
        axes, (amplitude, angles), ("amplitude of x", "phase of x (rad)"), strict=True
    ):
        ax.set_title(title)
        ax.figure.colorbar(image, ax=ax)
        if aperture:
            image.set_extent((-aperture, aperture, aperture, -aperture))
            ax.set(xlabel="numerical aperture", ylabel="numerical aperture")


def _show(ax: Axes, values: Array, pixel: float | None, colours: str, **scale: Any) -> Any:
    """An image, on axes in pixels or, where their size is known, in a unit of length."""
    rows, columns = values.shape
    unit, name = in_unit(pixel * max(values.shape) / 2) if pixel else (1.0, "pixel")
    extent = None
    if pixel:
        width, height = columns * pixel / unit / 2, rows * pixel / unit / 2
        extent = (-width, width, height, -height)
    ax.set(xlabel=name, ylabel=name, facecolor=BLANK)
    return ax.imshow(values, colours, extent=extent, interpolation="nearest", **scale)
