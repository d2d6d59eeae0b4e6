"""A complex image or volume as pictures: its amplitude and its phase, where it is lit."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from phaselab.numerics.arrays import Array
from phaselab.numerics.units import in_unit
from phaselab.numerics.unwrapping import unwrapped
from phaselab.operators.instrument import Apparatus

UNLIT = 0.01  # Of `Apparatus.lighting`: a pixel with a twentieth of the typical light.
PHASELESS = 0.05  # The phase is hidden below this share of the amplitude of the brighter pixels.
LIMITS = (0.005, 0.995)  # Quantiles, so that a few pixels do not set the colours.
MARGIN = 0.1  # Around a support that was found, as a share of its width.
BLANK = "#D5E8D0"  # For what has no value. It is in none of the colour maps.


class Phases(NamedTuple):
    """The phase of each view, and how to colour it."""

    views: list[Array]
    name: str
    colours: str
    limits: tuple[float, float]


def draw_signal(figure: Any, A: Apparatus, x: Array, crop: bool = False) -> None:
    """Of a volume, the three slices through its middle. Several modes stand side by side."""
    lit = A.lighting.reshape(*A.signal_shape, 1) > UNLIT
    x = side_by_side(np.where(lit, x.reshape(*A.signal_shape, -1), np.nan)).squeeze()
    if crop:
        x = cropped(x)
    views = [x] if x.ndim == 2 else [middle(np.moveaxis(x, axis, 0)) for axis in range(3)]
    axes = figure.subplots(2, len(views), squeeze=False)
    draw_field(axes, views, "x", A.pixel if x.ndim == 2 else None)
    if A.aperture and not crop:
        for ax in axes.ravel():
            ax.set_xlabel(f"numerical aperture \u00b1{A.aperture:.2g}")


def side_by_side(modes: Array) -> Array:
    """The modes, which lie along the last axis, as one long vector or one wide image."""
    return np.concatenate(np.moveaxis(modes, -1, 0), axis=-1)


def cropped(x: Array) -> Array:
    """The box around all that is not zero, with a margin."""
    occupied = np.nonzero(np.nan_to_num(x))
    if not occupied[0].size:
        return x
    margin = 2 + round(MARGIN * max(map(np.ptp, occupied)))
    return x[tuple(slice(max(at.min() - margin, 0), at.max() + margin + 1) for at in occupied)]


def draw_field(axes: Any, views: list[Array], name: str, pixel: Any) -> None:
    """Amplitudes in the first row of `axes`, and phases in the second."""
    values = np.concatenate([view[np.isfinite(view)] for view in views])
    sizes = np.abs(values if values.any() else np.ones(1))
    low = np.quantile(sizes, LIMITS[0])
    high = np.quantile(sizes[sizes > 0], LIMITS[1])
    turn = np.vdot(values, np.abs(values)) or 1  # The mean phase becomes 0, away from the seam.
    phases = phases_of([view * turn for view in views], PHASELESS * high * abs(turn))
    least, greatest = phases.limits
    for k, (view, phase) in enumerate(zip(views, phases.views, strict=True)):
        shown = (
            show(axes[0, k], np.abs(view), pixel, "gray", vmin=min(low, 0.99 * high), vmax=high),
            show(axes[1, k], phase, pixel, phases.colours, vmin=least, vmax=greatest),
        )
        cut = f", across axis {k}" if len(views) > 1 else ""
        axes[0, k].set_title(f"amplitude of {name}{cut}")
        axes[1, k].set_title(f"{phases.name} of {name} (rad){cut}")
    for row, image in zip(axes, shown, strict=True):
        row[0].figure.colorbar(image, ax=row)


def phases_of(views: list[Array], darkest: float) -> Phases:
    """Unwrapped, if that is smooth and spans over one turn."""
    wrapped = [np.where(np.abs(view) > darkest, np.angle(view), np.nan) for view in views]
    whole = unwrapped(wrapped[0]) if len(views) == 1 else None
    if whole is not None:
        low, high = np.nanquantile(whole, LIMITS)
        if high - low > 2 * np.pi:
            return Phases([whole], "unwrapped phase", "viridis", (low, high))
    # The map's two ends meet, so a phase that wraps shows no seam. A weak one takes its middle.
    sizes = np.abs(np.concatenate([[1e-3], *map(np.ravel, wrapped)]))
    reach = min(2 * np.nanquantile(sizes, LIMITS[1]), np.pi)
    return Phases(wrapped, "phase", "twilight_shifted", (-reach, reach))


def middle(values: Array) -> Array:
    """The middle slice along all but the last two axes."""
    return values[tuple(size // 2 for size in values.shape[:-2])]


def show(ax: Axes, values: Array, pixel: Any, colours: str, **scale: Any) -> Any:
    """An image on axes in pixels or, where their size is known, with a scale bar."""
    ax.set_facecolor(BLANK)
    height, width = np.broadcast_to(1 if pixel is None else pixel, 2)
    image = ax.imshow(values, colours, interpolation="nearest", aspect=height / width, **scale)
    if pixel is not None:
        third = values.shape[1] * width / 3
        decade = 10 ** np.floor(np.log10(third))
        length = decade * max(step for step in (1, 2, 5) if step * decade <= third * 1.001)
        unit, name = in_unit(length * 1.001)
        words = f"{length / unit:.3g} {name}"
        bar = AnchoredSizeBar(ax.transData, length / width, words, "lower left")
        bar.patch.set(alpha=0.7, linewidth=0)
        ax.add_artist(bar)
        ax.set(xticks=[], yticks=[])
    return image
