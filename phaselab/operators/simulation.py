"""What a sweep needs of an instrument, to make instances of it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, create_model

from phaselab.errors import InputError
from phaselab.numerics.units import metres
from phaselab.operators.instrument import Instrument
from phaselab.settings import Settings


def _length(value: Any) -> Any:
    try:
        return metres(value) if isinstance(value, str) else value
    except InputError as error:
        raise ValueError(str(error)) from None


Size = Annotated[int, Field(ge=1, le=10**9)]
Length = Annotated[float, BeforeValidator(_length), Field(gt=0)]


class Simulation(Settings, ABC):
    """The fields of a subclass are the instrument's keys under `problem`, with their defaults."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Instrument:
        """The operator of one trial."""

    def for_errors(self, A: Instrument, rng: np.random.Generator) -> Instrument:
        """The true operator of a trial whose optics may be fitted."""
        return A

    @property
    def errors(self) -> dict[str, float]:
        """How wrong the optics is that a method is told, by the key of each parameter."""
        return {key: size for key, size in self if key.endswith("_error") and size is not None}

    def mistaken(self, A: Instrument, rng: np.random.Generator) -> Instrument:
        """A as a method is told it."""
        changes: dict[str, Any] = {}
        # Stored runs rely on the order in which the mistakes are drawn.
        for parameter in sorted(A.parameters, key=lambda one: one.name):
            size = self.errors.get(parameter.error_key or "")
            if size:
                changes |= parameter.mistaken(A, rng, size)
        return A.copied(**changes)

    def frames(self, shape: tuple[int, ...]) -> int:
        return 1

    def measurements(self, shape: tuple[int, ...]) -> int:
        return self.frames(shape) * math.prod(shape)

    def check(self, shape: tuple[int, ...]) -> None:
        """Raise an InputError if no such instrument exists. The default draws a tiny one."""
        self.draw(np.random.default_rng(0), (1,))


@dataclass(frozen=True)
class Kind:
    """What the file of an instrument declares as its `KIND`."""

    name: str  # The value of `measurement` in a config.
    instrument: type[Instrument]
    flag: str  # The parameter, or else a switch of this name, that asks `phaselab solve` for it.
    simulation: type[Simulation]
    meaning: str = ""  # Of such a switch, for --help.

    @cached_property
    def settings(self) -> type[Simulation]:
        """The simulation, with a key for the error of each parameter that has one."""
        keys = [one.error_key for one in self.instrument.parameters if one.error_key]
        fields: dict[str, Any] = dict.fromkeys(keys, (float | None, None))
        return create_model(self.name, __base__=self.simulation, **fields)
