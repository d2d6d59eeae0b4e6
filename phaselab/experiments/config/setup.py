"""The settings under `problem`.

A field of a Setup is written here alone. If trials.csv has no fixed column for it, it is stored in
the JSON cell `parameters`, as are an instrument's other keys and those of a user's functions.
"""

import math
import re
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from phaselab.errors import InputError, SettingError, suggest
from phaselab.experiments.config import noises
from phaselab.experiments.config.values import as_json, comparable, written
from phaselab.numerics import factors
from phaselab.numerics.arrays import Signal
from phaselab.operators.instruments import INSTRUMENTS
from phaselab.operators.simulation import Length, Simulation, Size
from phaselab.settings import Settings, respell

FORMS = ("hermitian", "bilinear", "completion")  # Their b has signs.
MEASUREMENTS = ("gaussian", "real_gaussian", "measured", "pauli", *FORMS, *INSTRUMENTS)
M_KEYS = ("m", "oversampling", "masks", "planes", "bases")  # The settings that give m.
OPTICS_KEYS = tuple({key: 0 for one in INSTRUMENTS.values() for key in one.settings.model_fields})
OF_LIGHT = ("photons", "background", "saturated")  # The settings that need b >= 0.
OF_PAULI = ("qubits", "bases", "shots")
FUNCTION_KEYS = ("measurement", "x", "noise")
INTERNAL = ("parameters", "source")
OF_INSTRUMENT = "_instrument"  # Where `parameters` holds the instrument's keys.


def is_function(word: Any) -> bool:
    """Whether this is module:function. The tag of a file is name#hash."""
    return isinstance(word, str) and ":" in word and not re.search(r"#[0-9a-f]{10}$", word)


class Setup(Settings):
    """One grid point. A new key needs the default None, which leaves old instances as they are."""

    n: Size | None = None
    m: Size | None = None
    oversampling: float | None = Field(None, gt=0, le=1e6)
    snr_db: float | None = Field(None, ge=-300, le=300)
    signal_power: Literal["unit", "measured"] = "unit"
    photons: float | None = Field(None, gt=0, le=1e12)
    signal: Signal = "complex"
    measurement: str = "gaussian"
    masks: Size | None = None
    shape: str | None = None
    matrix: str | None = None
    # The detector.
    read_noise: float | None = Field(None, ge=0, le=1e9)
    dark_counts: float | None = Field(None, ge=0, le=1e12)
    background: float | None = Field(None, ge=0, le=1e6)
    outliers: float | None = Field(None, ge=0, lt=1)
    saturated: float | None = Field(None, ge=0, lt=1)
    missing: float | None = Field(None, ge=0, lt=1)
    # The signal.
    sparsity: Size | None = None
    support: float | None = Field(None, gt=0, le=1)
    signal_rank: Size | None = None
    condition: float | None = Field(None, ge=1, le=1e12)
    # Tomography.
    qubits: int | None = Field(None, ge=1, le=12)
    bases: Size | None = None
    shots: int | None = Field(None, ge=1, le=10**15)
    # The instruments, which hold the defaults.
    planes: Size | None = None
    distance: Length | None = None
    wavelength: Length | None = None
    pixel: Length | None = None
    na: float | None = None
    index: float | None = None
    probe: Size | None = None
    overlap: float | None = None
    # How wrong the optics is that a method is told: in radians, in pixels, and as a share.
    probe_error: float | None = Field(None, ge=0, le=100)
    position_error: float | None = Field(None, ge=0, le=1e4)
    distance_error: float | None = Field(None, gt=-1, le=100)
    # What is measured: "smooth", a file or a function; and a function that adds noise.
    x: str | None = None
    noise: str | None = None
    # These two are no keys of a config.
    parameters: str | None = None  # JSON: the keys that have no field.
    source: str | None = None  # A hash of those functions.

    @property
    def own(self) -> dict[str, Any]:
        """The keys that have no field, to be compared and shown: the instrument's, with their
        defaults, and those of the user's functions.
        """
        users = comparable(self.parameters or "{}")
        users.pop(OF_INSTRUMENT, None)
        optics = self.optics
        of_instrument = optics.model_dump(include=set(FIELDLESS)) if optics else {}
        return of_instrument | users

    @property
    def arguments(self) -> dict[str, Any]:
        """The keys of the user's functions as they were written, for a call."""
        arguments = written(self.parameters or "{}")
        arguments.pop(OF_INSTRUMENT, None)
        return arguments

    @property
    def functions(self) -> list[str]:
        """The names of the user's functions."""
        names = [getattr(self, key) for key in FUNCTION_KEYS]
        return [name for name in names if is_function(name)]

    @property
    def signal_shape(self) -> tuple[int, ...]:
        if self.qubits:
            return (2**self.qubits,)
        return (sum(self.sides),) if self.measurement == "completion" else self.sides

    @property
    def sides(self) -> tuple[int, ...]:
        """Of an image or a table."""
        return tuple(map(int, self.shape.split("x"))) if self.shape else (self.n or 0,)

    @property
    def unknowns(self) -> int:
        """n, however it was given."""
        return math.prod(self.signal_shape)

    @property
    def rank(self) -> int:
        return self.signal_rank or 1

    @property
    def has_fields(self) -> bool:
        """Whether b holds intensities. What a user's function makes is taken to."""
        return self.measurement not in FORMS

    @property
    def is_low_rank(self) -> bool:
        return self.rank > 1 or not self.has_fields

    @property
    def freedom(self) -> int:
        """The real unknowns of an x that has no support or sparsity."""
        real = self.signal != "complex"
        is_two_sided = self.measurement in ("bilinear", "completion")
        return factors.parameter_count(self.unknowns, self.rank, real, is_two_sided)

    @property
    def support_shape(self) -> tuple[int, ...]:
        return tuple(max(round(size * (self.support or 1)), 1) for size in self.signal_shape)

    @property
    def measurements(self) -> int:
        """m, however it was given."""
        optics = self.optics
        if optics:
            return optics.measurements(self.signal_shape)
        if self.qubits:
            return (self.bases or 3**self.qubits) * self.unknowns
        return self.m or math.floor((self.oversampling or 0) * self.unknowns + 0.5)

    @property
    def errors(self) -> dict[str, float]:
        optics = self.optics
        return optics.errors if optics else {}

    @property
    def built_in_noise(self) -> noises.Noise | None:
        return next(iter(noises.asked_for(dict(self)).values()), None)

    @property
    def noisy(self) -> bool:
        return self.built_in_noise is not None or self.noise is not None

    def effective(self) -> dict[str, Any]:
        """The settings, the user's own among them, with None for one that does not apply."""
        unused = {"signal_power": None} if self.snr_db is None else {}
        return self.model_dump(exclude=set(INTERNAL)) | unused | self.own

    @property
    def optics(self) -> Simulation | None:
        """The instrument, unless A is a matrix."""
        if self.measurement not in INSTRUMENTS:
            return None
        simulation = INSTRUMENTS[self.measurement].settings
        fields = {k: getattr(self, k) for k in simulation.model_fields if k not in FIELDLESS}
        return simulation.parse(fields | written(self.parameters or "{}").get(OF_INSTRUMENT, {}))

    @model_validator(mode="before")
    @classmethod
    def _with_the_instruments_defaults(cls, values: dict[str, Any]) -> dict[str, Any]:
        name = respell(str(values.get("measurement", "gaussian")), MEASUREMENTS)
        if name not in MEASUREMENTS and not is_function(name):
            hint = suggest(name, MEASUREMENTS)
            raise SettingError("measurement", f"unknown value {name!r}; {hint}")
        parameters = written(values.get("parameters") or "{}")
        every = values | parameters.pop(OF_INSTRUMENT, {})
        given = {key: every[key] for key in OPTICS_KEYS if every.get(key) is not None}
        for key in given:
            owners = [n for n, one in INSTRUMENTS.items() if key in one.settings.model_fields]
            if name not in owners:
                raise SettingError(key, f"needs `measurement: {' or '.join(owners)}`")
        if name in INSTRUMENTS:
            optics = INSTRUMENTS[name].settings.parse(given)
            values = values | optics.model_dump(exclude=set(FIELDLESS))
            # A default is not stored, so a new key leaves the instances of old configs alone.
            fieldless = optics.model_dump(include=set(FIELDLESS), exclude_defaults=True)
            if fieldless:
                parameters[OF_INSTRUMENT] = fieldless
        if values.get("parameters"):
            values = values | {"parameters": as_json(parameters) if parameters else None}
        if name == "completion":
            values = {"signal": "real", "signal_power": "measured"} | values
        return values | {"measurement": name}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.shape and not re.fullmatch(r"[1-9]\d{0,8}(x[1-9]\d{0,8})*", self.shape):
            raise SettingError("shape", f"must look like 64x64, not {self.shape!r}")
        self._check_size()
        if (self.measurement == "measured") != (self.matrix is not None):
            raise SettingError("measurement", "`measured` and `matrix: FILE` go together")
        asked = list(noises.asked_for(dict(self)))
        if len(asked) > 1:
            raise SettingError(asked[1], f"choose one noise, {asked[0]} or {asked[1]}, not both")
        for key in "read_noise", "dark_counts":
            if getattr(self, key) is not None and self.photons is None:
                raise SettingError(key, "is in counts, so it needs `photons`")
        if self.noise and not is_function(self.noise):
            raise SettingError("noise", "must name a function as module:function; or use snr_db")
        room = math.prod(self.support_shape)
        if (self.sparsity or 0) > room:
            raise SettingError("sparsity", f"x has only {room} entries; lower it")
        optics = self.optics
        if optics:
            self._check_instrument(optics)
        elif not self.qubits:
            self._check_matrix()
        if self.condition and self.signal_rank is None:
            raise SettingError("condition", "is that of several modes, so it needs `signal_rank`")
        if self.is_low_rank:
            self._check_low_rank(room)
        return self

    def _check_size(self) -> None:
        if self.measurement == "pauli":
            self._check_pauli()
            return
        for key in OF_PAULI:
            if getattr(self, key) is not None:
                raise SettingError(key, "needs `measurement: pauli`")
        if self.measurement == "completion" and len(self.sides) != 2:
            raise SettingError("shape", "completion needs that of its table, such as 100x80")
        if (self.n is None) == (self.shape is None):
            raise SettingError("n", "give n, or for an image its shape, but not both")

    def _check_pauli(self) -> None:
        if self.qubits is None:
            raise SettingError("qubits", "pauli needs their number")
        if (self.bases or 0) > 3**self.qubits:
            raise SettingError("bases", f"there are only {3**self.qubits}; lower it")
        for key in "n", "shape", "m", "oversampling", "snr_db", "photons":
            if getattr(self, key) is not None:
                raise SettingError(key, "pauli has qubits, bases and shots for this; leave it out")

    def _check_low_rank(self, room: int) -> None:
        if self.measurement == "completion":
            if self.measurements > math.prod(self.sides):
                raise SettingError("m", f"the table has {math.prod(self.sides)} cells; lower m")
            room = min(self.sides)
        if self.measurement == "bilinear":
            if self.unknowns % 2:
                raise SettingError("n", "must be even for bilinear, since h and g have half each")
            if self.measurements % 2:
                reason = f"m = {self.measurements} must be even for bilinear: b is Re y and Im y"
                raise SettingError("m" if self.m else "oversampling", reason)
            room //= 2
        if self.rank > room:
            raise SettingError("signal_rank", f"can be at most {room} here; lower it, or raise n")
        if self.sparsity or self.signal == "nonnegative":
            key = "sparsity" if self.sparsity else "signal"
            raise SettingError(key, "this is only for phase retrieval at rank one; leave it out")
        for key in OF_LIGHT:
            if getattr(self, key) is not None and not self.has_fields:
                raise SettingError(key, f"is for light, and a {self.measurement} b has signs")

    def _check_instrument(self, optics: Simulation) -> None:
        if self.m or self.oversampling:
            key = "m" if self.m else "oversampling"
            raise SettingError(key, f"follows from the keys of {self.measurement}; leave it out")
        try:
            optics.check(self.signal_shape)
        except SettingError:
            raise
        except InputError as error:
            raise SettingError("measurement", str(error)) from None

    def _check_matrix(self) -> None:
        if self.shape and not (is_function(self.measurement) or self.measurement == "completion"):
            raise SettingError("shape", "needs an instrument: `measurement: coded_diffraction`")
        if (self.m is None) == (self.oversampling is None):
            raise SettingError("m", "give m, or oversampling (m/n), but not both")
        split = self.signal != "complex" and self.measurement != "real_gaussian"
        n = self.sparsity or math.prod(self.support_shape)
        if self.measurements * (1 + split) < n and self.has_fields:
            reason = f"m = {self.measurements} is too few for A to have rank n = {n}"
            raise SettingError("m" if self.m else "oversampling", f"{reason}; raise it")


FIELDLESS = tuple(key for key in OPTICS_KEYS if key not in Setup.model_fields)
