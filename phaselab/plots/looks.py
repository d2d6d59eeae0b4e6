"""How each curve looks. A method has its colour and marker, and its variants differ in the line."""

import zlib
from collections.abc import Sequence
from itertools import product
from typing import Any

from matplotlib import colormaps

from phaselab.experiments.analysis.points import Curve
from phaselab.solvers.methods import METHODS

# Okabe and Ito's colour-blind safe palette, and then Tol's muted one, in the order of METHODS.
# A method past these, and a user's own, takes its look from its name.
COLOURS = (
    "#000000", "#CC79A7", "#56B4E9", "#999933", "#882255", "#0072B2", "#E69F00", "#009E73",
    "#44AA99", "#AA4499", "#777777", "#D55E00", "#332288", "#117733", "#CC6677",
)  # fmt: skip
MARKERS = "*v<>Pos^XDhpdH8"
DASHES = ("-", "--", ":", "-.", (0, (7, 1.5)), (0, (5, 1, 1, 1, 1, 1)))
FILLS = ("full", "none", "left", "right", "top", "bottom")
# Each of the first variants differs from the others in both.
VARIANTS = sorted(product(range(6), repeat=2), key=lambda pair: ((pair[1] - pair[0]) % 6, pair[0]))


def looks(curves: Sequence[Curve]) -> dict[str, dict[str, Any]]:
    """The keywords of `plot` for each label. No two are the same."""
    labels: dict[str, dict[str, None]] = {}
    for curve in curves:
        labels.setdefault(curve.points[0].case.variant.method, {})[curve.label] = None
    found: dict[str, dict[str, Any]] = {}
    taken: set[int] = set()
    for method, own in labels.items():
        colour, marker = _identity(method, taken)
        for k, label in enumerate(own):
            dash, fill = VARIANTS[k % len(VARIANTS)]
            found[label] = {
                "color": colour,
                "marker": marker,
                "markersize": (5 if marker in tuple(MARKERS[1:]) else 7)
                + 1.5 * (k // len(FILLS) % 3)
                + 0.3 * (k // len(VARIANTS)),
                "markeredgewidth": 0.8,
                "linestyle": DASHES[dash],
                "fillstyle": FILLS[fill],
            }
    return found


def _identity(method: str, taken: set[int]) -> tuple[Any, Any]:
    if (place := [*METHODS, method].index(method)) < len(COLOURS):
        return COLOURS[place], MARKERS[place]
    number = zlib.crc32(method.encode()) % 56
    while number in taken and len(taken) < 56:
        number = (number + 1) % 56
    taken.add(number)
    return colormaps["Dark2"](number % 8), (4 + number % 7, 1, 0)  # Stars of 4 to 10 points.
