"""What defines a trial: a problem's settings, a method's settings, a seed and an index."""

import json
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from phaselab.errors import SettingError
from phaselab.model.arrays import Signal
from phaselab.settings import Settings

OPERATOR_NORM = "operator_norm"  # The kind of sweep, and the "method", that solves nothing.
SOURCE = "_source"  # The option that records a hash of a user's module.
M_KEYS = ("m", "oversampling", "masks")  # The settings that can give m.
Size = Annotated[int, Field(ge=1, le=10**9)]


class Setup(Settings):
    """One grid point under `problem`."""

    n: Size | None = None
    m: Size | None = None
    oversampling: float | None = Field(None, gt=0, le=1e6)
    snr_db: float | None = Field(None, ge=-300, le=300)
    signal_power: Literal["unit", "measured"] = "unit"
    photons: float | None = Field(None, gt=0, le=1e12)
    signal: Signal = "complex"
    measurement: Literal["gaussian", "real_gaussian", "coded_diffraction", "measured"] = "gaussian"
    masks: Size | None = None
    shape: str | None = None
    matrix: str | None = None

    @property
    def signal_shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.shape.split("x"))) if self.shape else (self.n or 0,)

    @property
    def unknowns(self) -> int:
        """n, however it was given."""
        return math.prod(self.signal_shape)

    @property
    def measurements(self) -> int:
        """m, however it was given."""
        return self.m or math.floor((self.masks or self.oversampling or 0) * self.unknowns + 0.5)

    @property
    def noisy(self) -> bool:
        return self.snr_db is not None or self.photons is not None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        coded = self.measurement == "coded_diffraction"
        sizes = [key for key in M_KEYS if getattr(self, key)]
        if self.shape and not re.fullmatch(r"[1-9]\d{0,8}(x[1-9]\d{0,8})*", self.shape):
            raise SettingError("shape", f"must look like 64x64, not {self.shape!r}")
        if (self.n is None) == (self.shape is None):
            raise SettingError("n", "give n, or for an image its shape, but not both")
        if not coded and (self.masks or self.shape):
            key = "masks" if self.masks else "shape"
            raise SettingError(key, "needs `measurement: coded_diffraction`")
        if coded and sizes != ["masks"]:
            raise SettingError("measurement", "coded diffraction takes `masks` in place of m")
        if len(sizes) != 1:
            raise SettingError("m", "give m, or oversampling (m/n), but not both")
        if (self.measurement == "measured") != (self.matrix is not None):
            raise SettingError("measurement", "`measured` and `matrix: FILE` go together")
        if self.snr_db is not None and self.photons is not None:
            raise SettingError("photons", "choose Gaussian noise (snr_db) or Poisson, not both")
        split = self.signal != "complex" and self.measurement != "real_gaussian"
        if self.measurements * (1 + split) < self.unknowns:
            reason = f"m = {self.measurements} is too few for A to have rank n = {self.unknowns}"
            raise SettingError(sizes[0], f"{reason}; raise it")
        return self


@dataclass(frozen=True)
class Variant:
    """A method with one value for each option. Its names are no part of its identity."""

    method: str
    options: str  # JSON with sorted keys, defaults included.
    family: str = field(compare=False)  # The label of its entry in the config.
    label: str = field(compare=False)  # The same, with the options that vary in the family.

    @classmethod
    def of(cls, method: str, options: dict[str, Any], family: str) -> "Variant":
        return cls(method, json.dumps(options, sort_keys=True), family, family)

    @property
    def settings(self) -> dict[str, Any]:
        return {"method": self.method, **json.loads(self.options)}


class Case(NamedTuple):
    """One point of one curve."""

    seed: int
    setup: Setup
    variant: Variant


def varying(settings: Iterable[dict[str, Any]]) -> list[str]:
    """The keys that do not have the same value throughout."""
    rows = list(settings)
    keys = dict.fromkeys(key for row in rows for key in row)
    return [key for key in keys if any(row.get(key) != rows[0].get(key) for row in rows)]


def show(value: Any) -> str:
    """A setting's value, for people."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def describe(name: str, settings: dict[str, Any], keys: Iterable[str]) -> str:
    """A name followed by some settings.

    >>> describe("RRR", {"beta": 0.5, "starts": 8}, ["beta"])
    'RRR, beta=0.5'
    """
    given = [f"{key}={show(settings[key])}" for key in keys if settings.get(key) is not None]
    return ", ".join([name] * bool(name) + given)


def labelled(variants: Iterable[Variant]) -> dict[Variant, Variant]:
    """Each variant, with a label that tells it from the others of its family."""
    families: dict[str, list[Variant]] = {}
    for variant in dict.fromkeys(variants):
        families.setdefault(variant.family, []).append(variant)
    result = {}
    for family, members in families.items():
        keys = varying(member.settings for member in members)
        for member in members:
            result[member] = replace(member, label=describe(family, member.settings, keys))
    return result
