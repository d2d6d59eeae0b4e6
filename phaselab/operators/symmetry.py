"""The part of an instrument that knows which changes to x leave b as it is."""

from dataclasses import dataclass
from typing import Any

from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import aligned, squared_error


@dataclass(frozen=True)
class Symmetry:
    """The default is the global phase alone."""

    A: Any  # The instrument.

    @property
    def fixes_phase(self) -> bool:
        """Whether b tells the global phase, as it does when x interferes with a known beam."""
        return False

    def aligned(self, x: Array, target: Array) -> Array:
        """Of the signals that no b can tell from x, the nearest to `target`."""
        return aligned(x, target)

    def error(self, x: Array, truth: Array) -> float:
        """The relative MSE of x, at the best of those signals."""
        return squared_error(self.aligned(x, truth), truth)

    def framed(self, x: Array) -> Array:
        """Of the signals that no b can tell from x, the one that is best to look at."""
        return x

    def settled(self, x: Array, freely: bool = False) -> tuple[Any, Array]:
        """The instrument and the x of the same fit, under the rules that `Advice.conventions`
        states. `freely`, the fit may change a little.
        """
        return self.A, x
