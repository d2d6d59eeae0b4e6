"""An instrument's parameters, each declared once.

The flags of `phaselab solve`, `fit`, the simulated errors of a config and the output read these.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from phaselab.errors import SettingError, suggest
from phaselab.numerics.arrays import Array, real_size
from phaselab.operators.blur import FIRST_WIDTH

# What a flag holds. A `stack` has a frame for each entry of its first axis, as masks do.
Form = Literal[
    "switch", "count", "number", "text", "length", "lengths", "pixel", "stack", "image", "table"
]
# The attributes that change when a parameter is wrong by some size.
Mistake = Callable[[Any, np.random.Generator, float], dict[str, Any]]


class Parameter(NamedTuple):
    """An argument of an instrument, which keeps it as an attribute of the same name."""

    name: str
    form: Form | None = None  # None if it has no flag.
    meaning: str = ""  # For --help.
    unit: str = ""
    flags: str = ""  # Its spellings, if they are not just --name.
    metavar: str | None = None
    words: tuple[str, ...] = ()  # Those that a text may be, if they are few.
    # If it can be fitted: of an instrument, a change that is small but well above rounding.
    fit_step: Callable[[Any], float] | None = None
    # If a sweep can make it wrong: the key under `problem`, and what that does. Without a
    # `mistake`, the parameter is off by that share of itself.
    error_key: str | None = None
    mistake: Mistake | None = None

    @property
    def spellings(self) -> list[str]:
        return self.flags.split() or [f"--{self.name.replace('_', '-')}"]

    def mistaken(self, A: Any, rng: np.random.Generator, size: float) -> dict[str, Any]:
        if self.mistake:
            return self.mistake(A, rng, size)
        return {self.name: getattr(A, self.name) * (1 + size)}


# Those that several instruments share.
CENTRED = Parameter(
    "centred",
    "switch",
    "The patterns have zero frequency in the middle.",
    flags="--centred --centered",
)
DISTANCES = Parameter(
    "distances",
    "lengths",
    "Of each plane: repeat it, or give start:step:stop.",
    unit="m",
    flags="--distance",
)
WAVELENGTH = Parameter("wavelength", "length", "Such as 632.8nm.", unit="m")
PIXEL = Parameter("pixel", "pixel", "Such as 6.5um, or a height and a width: 2um,2.5um.", unit="m")
INDEX = Parameter("index", "number", "Of the medium.  [default: 1]")


@dataclass(frozen=True)
class Optics:
    """The part of an instrument that holds its parameters, and frees them for a fit."""

    A: Any  # The instrument.

    def values(self) -> dict[str, Any]:
        """By name, the numbers that describe this instrument."""
        names = [one.name for one in self.A.parameters if one.form not in ("switch", "text")]
        found = {name: getattr(self.A, name, None) for name in (*names, "blur")}
        return {name: value for name, value in found.items() if value is not None}

    @property
    def fittable(self) -> tuple[str, ...]:
        """What `fit` may name."""
        return fittable(self.A.parameters, self.A.camera.takes_frames)

    @property
    def fit_flag(self) -> str:
        """The flag that frees what is free."""
        return "--fit " + ",".join(name for name in self.fittable if name in self.A.free)

    def freeing(self, names: str | Iterable[str] | None) -> Any:
        """The instrument with these parameters to be fitted too."""
        A = self.A
        chosen = fitted_names(names, self.fittable)
        if chosen <= A.free:
            return A
        if "blur" in chosen and A.blur is None:
            return A.copied(free=A.free | chosen, blur=np.array([FIRST_WIDTH]))
        return A.copied(free=A.free | chosen)

    def parameter_count(self) -> int:
        """The real numbers among what is free."""
        return sum(real_size(np.asarray(getattr(self.A, name))) for name in self.A.free)

    def fit_step(self, name: str) -> float:
        (step,) = (one.fit_step for one in self.A.parameters if one.name == name)
        return float(step(self.A))

    def difference(self, name: str, x: Array, slope: Array) -> Array:
        """The gradient of Re <slope, A x> in a parameter, by central differences."""
        value = np.asarray(getattr(self.A, name))
        step = self.fit_step(name)
        gradient = np.zeros(value.shape, np.result_type(value, float))
        for index in np.ndindex(value.shape):
            for direction in (1, 1j) if np.iscomplexobj(value) else (1,):
                change = np.zeros_like(gradient)
                change[index] = step * direction
                above = self.A.copied(**{name: value + change}).forward(x)
                below = self.A.copied(**{name: value - change}).forward(x)
                gradient[index] += direction * np.vdot(slope, above - below).real / (2 * step)
        return gradient


def fittable(parameters: Iterable[Parameter], takes_frames: bool = True) -> tuple[str, ...]:
    names = tuple(one.name for one in parameters if one.fit_step)
    return (*names, "blur") if takes_frames else names


def fitted_names(given: Any, known: tuple[str, ...]) -> set[str]:
    """The names in a list, or in one text with commas. "all" is all the optics, and no blur."""
    listed = given if isinstance(given, list | tuple | set | frozenset) else [given or ""]
    words = re.findall(r"\w+", " ".join(map(str, listed)).lower())
    if "all" in words:
        words.remove("all")
        words += [name for name in known if name != "blur"]
    for word in words:
        if word not in known:
            hint = suggest(word, known) if known else "leave it out, or describe an instrument"
            raise SettingError("fit", f"this A has no {word!r} to fit; {hint}")
    return set(words)
