"""How figures look, and how they are saved."""

import re
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser

from phaselab.errors import InputError
from phaselab.files.atomic import replacing
from phaselab.plots.axes import Axis

BLUE = "#0072B2"
RED = "#D55E00"
GUIDE = "0.4"
LETTER = 0.58  # The mean width of a letter, as a share of the size of its font.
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
    "signal_rank": "rank of X",
    "condition": "condition number of X",
    "probe_error": "error of the probe's phase (rad)",
    "position_error": "error of the positions (pixels)",
    "distance_error": "relative error of the distances",
    "lam": "λ",
    "lam_mu": "λ / μ",
}
_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": "medium",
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
_NARROW = {  # For one column of a journal.
    "font.size": 8,
    "legend.fontsize": 7,
    "legend.handlelength": 2.4,
    "legend.columnspacing": 1,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1,
    "lines.markersize": 3,
    "savefig.dpi": 400,
}
_UNDATED: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}


class Page(NamedTuple):
    """What a user asks of the figures of a run."""

    size: tuple[float, float] | None = None  # In inches.
    sheet: str | None = None  # A Matplotlib style.
    bare: bool = False
    mathtext: bool = False
    intervals: bool = True
    x_axis: Axis = Axis()
    y_axis: Axis = Axis()

    @classmethod
    def of(cls, size: Any, sheet: Any, bare: bool, mathtext: bool) -> "Page":
        if size is not None:
            try:
                sides = re.split("[xX\u00d7]", size) if isinstance(size, str) else size
                width, height = map(float, sides)
            except (ValueError, TypeError):
                width = height = 0
            if not (1 <= width <= 50 and 1 <= height <= 50):
                raise InputError(
                    f"size is a width and a height of 1 to 50 inches, as in 3.4x2.6, not {size}"
                )
            size = width, height
        if sheet is not None and not (Path(sheet).is_file() or sheet in style.available):
            raise InputError(f"there is no style sheet {sheet}; name a .mplstyle file")
        return cls(size, sheet and str(sheet), bare, mathtext)

    def adjust(self, figure: Figure) -> None:
        """Give each panel the axes that were asked for."""
        for ax in figure.axes:
            if ax.get_label() != "<colorbar>":
                self.x_axis.apply(ax.xaxis, self.text)
                self.y_axis.apply(ax.yaxis, self.text)

    def styled(self) -> AbstractContextManager[None]:
        sheets: list[Any] = []
        if self.size is not None and self.size[0] < 5:
            sheets.append(_NARROW)
        if self.sheet:
            sheets.append(self.sheet)
        return house_style(*sheets)

    def text(self, label: str) -> str:
        """A label, with a swept lambda written as in the paper."""
        label = re.sub(r"(^|, )lam_mu=([\d.e+-]+)", r"\1λ = \2μ", label)
        label = re.sub(r"(^|, )lam=", r"\1λ = ", label)
        if not self.mathtext:
            return plain(label)
        try:
            if label.count("$") > 1:
                MathTextParser("path").parse(label)
        except ValueError:
            raise InputError(
                f"Matplotlib cannot read {label!r} as TeX; leave out --mathtext"
            ) from None
        return label


@contextmanager
def house_style(*more: Any) -> Iterator[None]:
    """Our settings on Matplotlib's defaults, whatever the user's matplotlibrc says."""
    with style.context(["default", _SETTINGS, *more]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def plain(text: str) -> str:
    """Users' text, safe from being read as mathematics."""
    return text.replace("$", r"\$")


def axis_title(key: str) -> str:
    return plain(AXIS_TITLES.get(key, key))


def wrapped(text: str, inches: float, points: float) -> str:
    """Text in lines that fit this width, in a font of this size."""
    letters = max(int(inches * 72 / (LETTER * points)), 10)
    return textwrap.fill(text, letters, break_long_words=False)


def mark(ax: Axes, x: float, name: str, **look: Any) -> None:
    """A dotted vertical line with its name above the panel."""
    ax.axvline(x, linestyle=":", **look)
    above = ax.get_xaxis_transform()
    ax.text(x, 1.01, name, transform=above, ha="center", color=GUIDE, size="small")


def save(figure: Figure, paths: dict[str, Path]) -> None:
    """Write the figure in each format, undated, so that the same data gives the same bytes."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # Or each format would start from the last one's layout.
    for suffix, path in paths.items():
        with replacing(path) as file:
            figure.savefig(file, format=suffix, metadata=_UNDATED[suffix])
