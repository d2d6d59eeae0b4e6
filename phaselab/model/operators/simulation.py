"""What a sweep needs of an instrument, to make instances of it."""

import math
from abc import ABC, abstractmethod
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from phaselab.errors import InputError
from phaselab.model.operators.base import Operator
from phaselab.model.units import metres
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
    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Operator:
        """The operator of one trial."""

    def frames(self, shape: tuple[int, ...]) -> int:
        return 1

    def measurements(self, shape: tuple[int, ...]) -> int:
        return self.frames(shape) * math.prod(shape)

    def check(self, shape: tuple[int, ...]) -> None:
        """Raise an InputError if no such instrument exists. The default draws a tiny one."""
        self.draw(np.random.default_rng(0), (1,))
