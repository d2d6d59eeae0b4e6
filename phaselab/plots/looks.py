"""How each curve looks. Colour goes to whatever a figure compares.

A method keeps its colour and marker from figure to figure. Its variants get colours of their own:
along a ramp if they differ in one number, and otherwise those that no other curve has.
"""

import math
import zlib
from collections.abc import Iterator, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams, rcParamsDefault
from matplotlib.colors import to_hex, to_rgb

from phaselab.experiments.analysis.points import Curve, is_number
from phaselab.experiments.config.cases import varying
from phaselab.methods.table import METHODS

# Okabe and Ito's colour-blind safe palette, and then Tol's muted one, in the order of METHODS.
COLOURS = (
    "#000000", "#CC79A7", "#56B4E9", "#999933", "#882255", "#0072B2", "#E69F00", "#009E73",
    "#44AA99", "#AA4499", "#777777", "#D55E00", "#332288", "#117733", "#CC6677", "#DDAA33",
    "#BB5566", "#004488", "#6699CC", "#33BBEE", "#EE7733", "#555555", "#AA3377", "#228833",
)  # fmt: skip
MARKERS = "*v<>Pos^XDhpdH8sD^voPX<>"
SPARE = tuple(COLOURS[k] for k in (11, 5, 7, 6, 1, 2, 4, 3, 12, 10, 13, 14, 8, 9))
RAMPS = (("plasma", 0, 0.85), ("Greens", 1, 0.4), ("Blues", 1, 0.4), ("Greys", 1, 0.4))
DASHES = ("-", "--", ":", "-.", (0, (7, 1.5)), (0, (5, 1, 1, 1, 1, 1)))
FILLS = ("full", "none", "left", "right", "top")


def looks(curves: Sequence[Curve]) -> dict[str, dict[str, Any]]:
    """The keywords of `plot` for each label."""
    methods: dict[str, dict[str, Curve]] = {}
    for curve in curves:
        methods.setdefault(curve.variant.method, {}).setdefault(curve.label, curve)
    usual = dict(zip(METHODS, COLOURS, strict=False))
    ramped = [method for method, own in methods.items() if _numbers(own)]
    unused = _unlike([usual[name] for name in methods if name in usual and name not in ramped])
    found = {}
    ramps = cycle(RAMPS)
    for method, own in methods.items():
        if method in ramped:
            name, first, last = next(ramps)
            ranks = np.argsort(np.argsort(_numbers(own)))
            shades = colormaps[name](np.linspace(first, last, len(own))[ranks])
            colours: list[Any] = list(map(tuple, shades))
        else:
            colours = [usual.get(method) or next(unused), *(next(unused) for _ in list(own)[1:])]
        for k, label in enumerate(own):
            found[label] = {"color": colours[k], **_marks(method, k)}
    found = {curve.label: found[curve.label] for curve in curves}
    theirs = rcParams["axes.prop_cycle"]
    if theirs != rcParamsDefault["axes.prop_cycle"]:
        pairs = zip(found.items(), theirs(), strict=False)
        found = {label: look | own for (label, look), own in pairs}
    return _told_apart(found)


def _told_apart(found: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """The same looks. One that repeats an earlier one takes the first free marker and dashes."""
    taken = set()
    for look in found.values():
        for marker, dashes in [(look["marker"], look["linestyle"]), *product(MARKERS, DASHES)]:
            key = to_hex(look["color"]), str(marker), str(dashes)
            if key not in taken:
                break
        taken.add(key)
        look.update(marker=marker, linestyle=dashes)
    return found


def _unlike(taken: list[str]) -> Iterator[str]:
    """Colours, each as far as can be from those before it; when all are used, once more."""
    while True:
        if set(SPARE) <= set(taken):
            taken = taken[-1:]
        gaps = [min((math.dist(to_rgb(c), to_rgb(t)) for t in taken), default=0) for c in SPARE]
        taken.append(SPARE[int(np.argmax(gaps))])
        yield taken[-1]


def _numbers(curves: dict[str, Curve]) -> list[float]:
    """The values of the one number in which these curves differ, if that is all."""
    settings = [curve.points[0].settings | {curve.x: None} for curve in curves.values()]
    keys = varying(settings)
    values = [one.get(keys[0]) for one in settings] if len(keys) == 1 else []
    return values if all(map(is_number, values)) else []  # type: ignore[return-value]


def _marks(method: str, variant: int) -> dict[str, Any]:
    """What tells curves apart in black and white."""
    star = (4 + zlib.crc32(method.encode()) % 5, 1, 0)
    marker = dict(zip(METHODS, MARKERS, strict=False)).get(method, star)
    return {
        "marker": marker,
        "markersize": rcParams["lines.markersize"] * (1.75 if marker in (star, "*") else 1.25),
        "markeredgewidth": 0.8,
        "linestyle": DASHES[variant % len(DASHES)],
        "fillstyle": FILLS[variant % len(FILLS)],
    }
