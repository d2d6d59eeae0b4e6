"""How figures look, and how they are saved."""

import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from phaselab.files.atomic import replacing

BLUE, RED, GUIDE = "#0072B2", "#D55E00", "0.4"
MAX_PANELS = 24
AXIS_TITLES = {
    "m": "number of measurements m",
    "n": "signal length n",
    "oversampling": "oversampling m / n",
    "snr_db": "noise level (SNR in dB)",
    "photons": "mean photons a measurement",
    "masks": "number of masks",
    "planes": "number of planes",
    "overlap": "overlap of neighbouring patches",
    "outliers": "share of outliers",
    "saturated": "share of saturated values",
    "missing": "share of missing values",
    "background": "background / mean of b",
    "sparsity": "nonzero entries",
    "lam": "λ",
    "lam_mu": "λ / μ",
}
_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.hashsalt": "phaselab",
}
_UNDATED: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}


@contextmanager
def house_style() -> Iterator[None]:
    """Our settings on Matplotlib's defaults, whatever the user's matplotlibrc says."""
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def plain(text: str) -> str:
    """Users' text, safe from being read as mathematics."""
    return text.replace("$", r"\$")


def in_symbols(label: str) -> str:
    """A curve's label, with a swept lambda written as in the paper."""
    label = re.sub(r", lam_mu=([\d.e+-]+)", r", λ = \1μ", label)
    return plain(label.replace(", lam=", ", λ = "))


def axis_title(key: str) -> str:
    return plain(AXIS_TITLES.get(key, key))


def panels(
    titles: Sequence[str], legend_rows: int = 0, wide: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure with a titled panel for each of `titles`, and room for a legend below or, if
    they are `wide`, beside each.
    """
    columns = len(titles) if len(titles) <= 3 else 2 if len(titles) == 4 else 3
    columns = 1 + (len(titles) > 4) if wide else columns
    rows = math.ceil(len(titles) / columns)
    width, height = (6.6, 3.7) if len(titles) == 1 else (3.9 * columns, 3.1 * rows + 0.2)
    width = 8.6 * columns if wide else width
    figure = Figure((width, height + 0.19 * legend_rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(len(titles))]
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(plain(textwrap.fill(title, 48 if columns > 1 else 80)), pad=14 if title else 0)
    return figure, axes


def mark(ax: Axes, x: float, name: str, **look: Any) -> None:
    """A dotted vertical line with its name above the panel."""
    ax.axvline(x, linestyle=":", **look)
    ax.text(x, 1.01, name, transform=ax.get_xaxis_transform(), ha="center", color=GUIDE, size=8)


def legend(figure: Figure, handles: dict[str, Any]) -> None:
    """One legend below the panels. Passing labels keeps those that start with an underscore."""
    longest = max(map(len, handles))
    columns = int(figure.get_figwidth() // (0.75 + 0.068 * longest))
    labels = [in_symbols(label) for label in handles]
    ncols = max(min(columns, 4, len(labels)), 1)
    figure.legend(list(handles.values()), labels, loc="outside lower center", ncols=ncols)


def side_legend(ax: Axes, handles: dict[str, Any]) -> None:
    labels = [in_symbols(label) for label in handles]
    ax.legend(list(handles.values()), labels, loc="center left", bbox_to_anchor=(1.01, 0.5))


def save(figure: Figure, paths: dict[str, Path]) -> None:
    """Write the figure in each format, undated, so that the same data gives the same bytes."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # Or each format would start from the last one's layout.
    for suffix, path in paths.items():
        with replacing(path) as file:
            figure.savefig(file, format=suffix, metadata=_UNDATED[suffix])
