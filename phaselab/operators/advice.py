"""The part of an instrument that says, in words, what may be wrong with it or with an answer."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from phaselab.numerics.arrays import Array
from phaselab.words import first_few


class Alternative(NamedTuple):
    words: str  # They name the flag.
    A: Any  # The instrument that may have been meant.
    afresh: bool = False  # Then the present x is no start.


@dataclass(frozen=True)
class Advice:
    A: Any  # The instrument.

    def doubts(self, x: Array) -> Iterator[str]:
        """Why, on this instrument, x may fit and still be wrong."""
        yield from ()

    def lacks(self, used: Array, rank: int) -> Iterator[str]:
        """What these of its values leave open of a signal of this rank."""
        yield from ()

    def misreadings(self, amplitudes: Array, real: bool) -> Iterator[str]:
        """What these amplitudes show to be wrong with the instrument, whatever x is."""
        yield from ()

    def conventions(self, x: Array) -> Iterator[str]:
        """What b cannot tell, and the rule by which it was fixed. By default: what was fitted."""
        for parameter in self.A.parameters:
            if parameter.name in self.A.free:
                values = np.ravel(getattr(self.A, parameter.name))
                listed = first_few(f"{value:.4g}" for value in values)
                yield f"the {parameter.name} was fitted: {listed} {parameter.unit}".rstrip()

    def alternatives(self) -> Iterator[Alternative]:
        """Other optics that a user may have meant."""
        for parameter in self.A.parameters:
            if parameter.fit_step and parameter.name not in self.A.free:
                freed = self.A.optics.freeing([parameter.name])
                words = f"the optics seems to be off; pass {freed.optics.fit_flag}"
                yield Alternative(words, freed)

    def with_last_axis_first(self) -> Any:
        """The instrument if the last axis of b counted the frames; None if that is unlikely."""
        return None
