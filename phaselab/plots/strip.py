"""The truth of one trial beside what each method made of it."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phaselab.experiments.run.trials import Measured
from phaselab.numerics.arrays import Array
from phaselab.plots import images, style

MAX_COLUMNS = 6
PANEL = 2.3  # Inches.
MAX_MARKED = 64  # Entries. In a longer vector, markers would hide each other.


class Part(NamedTuple):
    """A row of the strip: one real view of x."""

    name: str
    of: Callable[[Array], Array]
    colours: str = "gray"


def draw_strip(path: Path, truth: Array, trials: dict[str, Measured], title: str) -> None:
    """`truth` has the shape of one mode, and then an axis for the modes. Of a volume, the middle
    slice is drawn.
    """
    *shape, rank = truth.shape
    truth = images.side_by_side(truth)
    panels: list[tuple[str, Array | None]] = [("truth", truth)]
    for label, (outcome, _, estimate) in trials.items():
        if estimate is None:
            panels.append((f"{_name(label)}\nno x: {outcome.status}", None))
        else:
            caption = f"{_name(label)}\nrelative MSE {outcome.rel_mse:.2g}"
            panels.append((caption, images.side_by_side(estimate.reshape(*shape, -1)[..., :rank])))
    parts = _parts(truth)
    columns = math.ceil(len(panels) / math.ceil(len(panels) / MAX_COLUMNS))
    bands = [panels[k : k + columns] for k in range(0, len(panels), columns)]
    with style.house_style():
        size = PANEL * columns + 1, PANEL * len(parts) * len(bands) + 0.5
        figure = Figure(size, layout="constrained")
        grid = figure.subplots(len(bands) * len(parts), columns, squeeze=False)
        for band, rows in zip(bands, grid.reshape(len(bands), len(parts), columns), strict=True):
            for part, row in zip(parts, rows, strict=True):
                _draw_row(row, part, truth, [x for _, x in band])
            for ax, (caption, _) in zip(rows[0], band, strict=False):
                ax.set_title(caption, size="small")
        figure.suptitle(style.wrapped(style.plain(title), size[0], 9), size=9, color=style.GUIDE)
        style.save(figure, {path.suffix[1:].lower(): path})


def _name(label: str) -> str:
    return style.wrapped(style.Page().text(label), PANEL, 8)


def _parts(truth: Array) -> list[Part]:
    if not np.any(truth.imag):
        return [Part("x", np.real)]
    if truth.squeeze().ndim <= 1:
        return [Part("real part", np.real), Part("imaginary part", np.imag)]
    return [Part("amplitude", np.abs), Part("phase (rad)", _lit_phase, "twilight_shifted")]


def _lit_phase(x: Array) -> Array:
    return np.where(np.abs(x) > images.PHASELESS * np.abs(x).max(), np.angle(x), np.nan)


def _draw_row(row: Any, part: Part, truth: Array, estimates: list[Array | None]) -> None:
    """All on the scale of the truth."""
    wanted = part.of(truth).squeeze()
    low = np.nanmin(wanted)
    high = np.nanmax(wanted)
    image = None
    for k, ax in enumerate(row):
        x = estimates[k] if k < len(estimates) else None
        if x is None:
            ax.set_axis_off()
        elif wanted.ndim <= 1:
            _draw_vector(ax, np.ravel(part.of(x)), np.ravel(wanted))
        else:
            view = images.middle(part.of(x).squeeze())
            image = images.show(ax, view, None, part.colours, vmin=low, vmax=high)
            ax.set(xticks=[], yticks=[])
    row[0].set_ylabel(part.name)
    if image:
        row[0].figure.colorbar(image, ax=row, shrink=0.8)


def _draw_vector(ax: Axes, values: Array, wanted: Array) -> None:
    reach = 1.3 * np.abs(wanted).max() or 1
    ax.plot(wanted, color="0.75", linewidth=2.5)
    ax.plot(values, ".-" if len(values) <= MAX_MARKED else "-", color=style.BLUE, linewidth=0.8)
    ax.set(ylim=(-reach, reach), xlabel="index")
