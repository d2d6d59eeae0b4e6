"""A recovered signal, and how well it fits."""

from pathlib import Path
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import aligned
from phaselab.operators.completion import Completion
from phaselab.operators.instrument import Apparatus
from phaselab.operators.patched import as_scan
from phaselab.operators.qubits import Qubits
from phaselab.plots import images, matrices, style
from phaselab.verdict.finding import Finding

MAX_DOTS = 4000
MAX_FRAMES = 3
MAX_RINGS = 200
# Frames are drawn on a logarithmic scale if a linear one would leave nearly all of them black:
LIT_SHARE = 0.1  # if no more than this share of the pixels
BLACK = 0.1  # is above this share of the peak. A dark rim around a bright frame is no such case.
PANEL = 3.6  # Inches.


def draw_fit(path: Path, given: Problem, finding: Finding, truth: Array | None, title: str) -> None:
    problem = finding.as_fitted(given)
    A = problem.instrument
    x = finding.x.ravel()
    detector = problem.detector
    fitted = detector.read(problem.predicted(x))
    measured = problem.raw_b
    if detector.valid is not None:
        measured = np.where(detector.valid, measured, np.nan)
    with style.house_style():
        if sum(size > 1 for size in A.signal_shape) > 1:
            figure, last = _of_an_image(given, problem, finding.x)
            _frames(last, problem, measured, fitted, finding)
        else:
            figure = Figure((8.4, 6), layout="constrained")
            (first, second), (fit, misfit) = figure.subplots(2, 2)
            if A.scene.counts_outcomes:
                matrices.draw_state(first, second, cast(Qubits, A), x)
            elif A.scene.rank_is_rough:
                matrices.draw_table(first, second, cast(Completion, A), x, measured)
            else:
                _line(first, second, _as_one_vector(x, A.n), _truth_beside(x, truth, A))
            _dots(fit, misfit, measured, fitted, finding)
        figure.suptitle(style.plain(title))
        style.save(figure, {path.suffix[1:].lower(): path})


def _as_one_vector(x: Array, n: int) -> Array:
    return images.side_by_side(x.reshape(n, -1))


def _truth_beside(x: Array, truth: Array | None, A: Apparatus) -> Array | None:
    if truth is None:
        return None
    nearest = _as_one_vector(A.symmetry.between(truth, x).aligned(truth, x), A.n)
    return aligned(nearest, x) if len(nearest) == A.n else nearest


def _of_an_image(given: Problem, problem: Problem, x: Array) -> tuple[Figure, Any]:
    """A figure with x and the optics of a scan; and its last part, which is for the frames."""
    A = problem.instrument
    is_flat = sum(size > 1 for size in A.signal_shape) == 2
    scan = as_scan(A) if A.is_scan and is_flat else None
    has_moved = scan is not None and "positions" in A.free
    widths = [PANEL * min(x.size // A.n, MAX_FRAMES) if is_flat else 3 * PANEL]
    if scan:
        widths.append(PANEL)
    if has_moved:
        widths.append(PANEL)
    widths.append(0.9 + 2.7 * min(A.frames, MAX_FRAMES))
    figure = Figure((sum(widths), 5.6), layout="constrained")
    parts: Any = figure.subfigures(1, len(widths), width_ratios=widths)
    images.draw_signal(parts[0], A, x, crop=problem.prior.shrinkwrap)
    if scan:
        axes = parts[1].subplots(2, 1, squeeze=False)
        images.draw_field(axes, [scan.probe], "the probe", A.pixel)
    if has_moved:
        told, found = (one.optics.values()["positions"] for one in (given.instrument, A))
        _positions(parts[2].subplots(), told, found)
    return figure, parts[-1]


def is_mostly_black(frames: Array, peak: float) -> bool:
    return bool(peak > 0 and np.quantile(frames, 1 - LIT_SHARE) < BLACK * peak)


def _positions(ax: Axes, given: Array, fitted: Array) -> None:
    ax.plot(*np.array([given, fitted]).transpose(2, 0, 1)[::-1], color=style.GUIDE, linewidth=0.6)
    ax.plot(*given.T[::-1], ".", color=style.GUIDE, markersize=2, label="given")
    ax.plot(*fitted.T[::-1], ".", color=style.RED, markersize=3, label="fitted")
    moved = np.sqrt(np.mean(np.sum((fitted - given) ** 2, axis=1)))
    ax.set(
        aspect="equal",
        xlabel="column",
        ylabel="row",
        title=f"positions, moved by {moved:.2g} pixels",
    )
    ax.invert_yaxis()
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2)


def _line(first: Axes, second: Axes, x: Array, truth: Array | None) -> None:
    for ax, part, name in (first, np.real, "real part of x"), (second, np.imag, "imaginary part"):
        dots = 4 if len(x) < 100 else 0
        ax.plot(part(x), "o-", color=style.BLUE, markersize=dots, label="recovered")
        if truth is not None:
            ax.plot(part(truth), "x", color=style.RED, markersize=6, label="truth")
        ax.set(xlabel="index", ylabel=name)
    if truth is not None:
        first.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def _dots(fit: Axes, misfit: Axes, measured: Array, fitted: Array, finding: Finding) -> None:
    faults = {"outlier": ("x", finding.outliers), "saturated": ("^", finding.saturated)}
    some = np.arange(0, len(fitted), 1 + len(fitted) // MAX_DOTS)
    some = np.setdiff1d(some, finding.outliers + finding.saturated)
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


def _frames(
    figure: Any, problem: Problem, measured: Array, fitted: Array, finding: Finding
) -> None:
    """Some frames, measured above fitted. Of a volume, the slice through zero frequency."""
    A = problem.instrument
    frames = np.unique(np.linspace(0, A.frames - 1, MAX_FRAMES).round().astype(int))

    def pictures(values: Array) -> list[Array]:
        chosen = [one.squeeze() for one in values.reshape(A.frames, *A.camera.frame_shape)[frames]]
        return [images.middle(np.fft.fftshift(x) if A.camera.far_field else x) for x in chosen]

    marked = np.isin(np.arange(A.m), finding.outliers + finding.saturated)
    low, top = np.quantile(pictures(fitted), (0.02, 0.9999))
    scale: dict[str, Any] = {"vmin": low, "vmax": top}
    if is_mostly_black(np.array(pictures(fitted)) - low, top - low):
        seen = np.array(pictures(measured))
        dim = np.quantile(seen[seen > 0], 0.02) if np.any(seen > 0) else 0
        low = np.clip(dim, 1e-6 * top, top / 10)
        scale = {"norm": LogNorm(low, top)}
    axes = figure.subplots(2, len(frames), squeeze=False)
    for row, name, values in zip(axes, ("measured", "fitted"), (measured, fitted), strict=True):
        panels = zip(row, frames, pictures(values), pictures(marked), strict=True)
        for ax, k, frame, faults in panels:
            image = images.show(ax, np.maximum(frame, low), A.camera.pixel, "magma", **scale)
            ax.set_title(f"{name}, frame {k + 1}" if A.frames > 1 else name)
            if name == "measured" and faults.sum() < MAX_RINGS:
                ax.plot(*np.nonzero(faults)[::-1], "co", fillstyle="none", markeredgewidth=0.7)
    label = "intensity; outliers and saturated pixels are ringed" if marked.any() else "intensity"
    figure.colorbar(image, ax=axes, label=label, aspect=35)
