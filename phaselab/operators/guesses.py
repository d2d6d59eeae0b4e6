"""The part of an instrument that offers first guesses at x."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from phaselab.numerics.arrays import Array


@dataclass(frozen=True)
class Guesses:
    A: Any  # The instrument.

    def starts(self, amplitudes: Array) -> Iterator[Array]:
        """Where `Scene.flat_start_is_near`: signals at any scale, the first of a flat phase."""
        yield np.ones(self.A.n)

    def outline(self, b: Array) -> Array:
        """True wherever b leaves room for a compact x."""
        return np.ones(self.A.n, bool)

    def placed_in_beam(self) -> Any:
        """The instrument for a thin object, around which x is 1 and not 0; None if it has none."""
        return None
