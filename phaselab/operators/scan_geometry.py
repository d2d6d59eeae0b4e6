"""The positions of a scan: their checks, their axes, and what their pattern leaves open."""

import re
from collections.abc import Iterator
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np

from phaselab.errors import InputError
from phaselab.numerics.arrays import Array, as_numbers

ON_GRID = 0.1  # Pixels. A scan that strays less from a grid does not break its period.


class Axes(NamedTuple):
    """For each column of a table of positions: which axis of x it is, and its sign."""

    order: tuple[int, ...] = (0, 1)
    signs: tuple[int, ...] = (1, 1)

    @classmethod
    def parse(cls, text: str) -> "Axes":
        """
        >>> Axes.parse("x,-y"), str(Axes.parse("col, row"))
        (Axes(order=(1, 0), signs=(1, -1)), 'x,y')
        """
        pattern = r"([+-]?)(y|rows?|x|cols?|columns?)"
        words = [re.fullmatch(pattern, word.strip()) for word in text.lower().split(",")]
        order = tuple(int(word[2][0] in "xc") for word in words if word)
        if len(words) != 2 or sorted(order) != [0, 1]:
            raise InputError(f"--axes names the two columns, as in y,x or x,-y, not {text!r}")
        return cls(order, tuple(-1 if word and word[1] == "-" else 1 for word in words))

    @classmethod
    def every(cls) -> Iterator["Axes"]:
        return (cls(*pair) for pair in product(permutations((0, 1)), product((1, -1), repeat=2)))

    def __str__(self) -> str:
        names = ["yx"[axis] for axis in self.order]
        signed = zip(names, self.signs, strict=True)
        return ",".join(name if sign > 0 else f"-{name}" for name, sign in signed)

    def read(self, table: Array) -> Array:
        """Rows and columns of x."""
        return (table * self.signs)[:, self.order]

    def written(self, positions: Array) -> Array:
        """The inverse of `read`."""
        return positions[:, self.order] * self.signs


def as_positions(value: Any, dimensions: int) -> Array:
    """A row for each frame. A raster may come as rows x columns x 2."""
    positions = as_numbers(value, "positions")
    if dimensions == 1 and positions.size == max(positions.shape, default=1):
        positions = positions.reshape(-1, 1)
    if positions.ndim < 2 or positions.shape[-1] != dimensions or positions.imag.any():
        raise InputError(
            f"positions must have a row of {dimensions} real numbers for each pattern, "
            f"not shape {positions.shape}"
        )
    positions = positions.real.reshape(-1, dimensions)
    span = np.ptp(positions, axis=0).max()
    if 0 < span < 0.5:
        raise InputError(
            f"the positions span only {span:.2g}, so they are not in pixels; "
            "give their unit, as in --position-unit m, and --pixel"
        )
    whole = np.allclose(positions, positions.round(), 0, 1e-6)
    return positions.round() if whole else positions


def from_least(positions: Array) -> Array:
    """Moved by whole pixels, so that x starts at the pixel that holds the least of them."""
    return positions - np.floor(positions.min(axis=0) + 1e-6)


def is_grid(positions: Array) -> bool:
    """Whether, along every axis, the positions are whole steps of more than a pixel apart."""
    for along in positions.T:
        gaps = np.diff(np.sort(along))
        steps = gaps[gaps > 2 * ON_GRID]
        step = np.median(steps) if len(steps) else 0
        if step < 1.5:
            return False
        if np.abs((steps + step / 2) % step - step / 2).max() > 2 * ON_GRID:
            return False
    return True
