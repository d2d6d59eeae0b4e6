"""What every method takes and returns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

from pydantic import Field

from phaselab.model import watch
from phaselab.model.detector import Detector
from phaselab.model.fit import Fit
from phaselab.numerics.arrays import Array, Signal
from phaselab.operators.instrument import Apparatus
from phaselab.settings import Settings

# It marks an option that rows store only where it is set, so that rows without it keep their text.
ONLY_IF_SET: dict[str, Any] = {"stored": "if set"}


class Status(StrEnum):
    """Why a method stopped. To converge is not to fit: read the residual as well."""

    CONVERGED = "converged"
    ITERATION_CAP = "iteration_cap"
    STALLED_AT_ZERO = "stalled_at_zero"
    BREAKDOWN = "breakdown"
    UNBOUNDED = "unbounded"  # A convex subproblem has no minimum.
    ERROR = "error"  # One of many signals could not be solved.


class Step(NamedTuple):
    """One DCA step, or one stage of another method."""

    objective: float
    iterations: int

    @classmethod
    def ended(cls, objective: float) -> "Step":
        """The stage that has just ended, with the iterations since the one before."""
        return cls(float(objective), watch.lap())


class Rival(NamedTuple):
    """What another start gave, where b cannot single out one x."""

    x: Array
    misfit: float  # As a multiple of the answer's, after the same work.


@dataclass(frozen=True)
class Estimate:
    """A method's answer."""

    x: Array
    status: Status
    history: tuple[Step, ...]
    X: Array | None = None
    lam: float | None = None
    winner: str | None = None
    detector: Detector | None = None  # If the method fitted it.
    A: Apparatus | None = None  # The instrument, if the method fitted it.
    agreement: float | None = None  # The overlap of x with what another start found.
    info: dict[str, float] = field(default_factory=dict)  # What a user's function says of its run.
    warning: str | None = None  # Of a user's start.
    notes: tuple[str, ...] = ()  # On what a user's function returned.
    rivals: tuple[Rival, ...] = ()
    is_fitted: bool = False  # Whether x has had the last fit that `refine` would give it.

    @classmethod
    def of(
        cls,
        fit: Fit,
        status: Status,
        history: Iterable[Step],
        winner: str,
        agreement: float | None = None,
    ) -> "Estimate":
        fit = fit.settled()
        return cls(
            fit.x,
            status,
            tuple(history),
            winner=winner,
            detector=fit.problem.detector,
            A=fit.problem.instrument,
            agreement=agreement,
            is_fitted=True,
        )

    @property
    def iterations(self) -> int:
        return sum(step.iterations for step in self.history)


class MethodOptions(Settings):
    """The options that all methods have."""

    refine: bool = Field(False, description="end on the rank-one least-squares fit")

    @classmethod
    def names(cls) -> list[str]:
        """Those that a user may give."""
        return [key for key, one in cls.model_fields.items() if not one.exclude]

    @classmethod
    def always_stored(cls) -> dict[str, Any]:
        """The default of each option that every row has."""
        fields = ((key, cls.model_fields[key]) for key in cls.names())
        return {key: one.default for key, one in fields if one.json_schema_extra != ONLY_IF_SET}

    @classmethod
    def for_low_rank(cls, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """The options that were given, with any defaults that differ on a low-rank problem."""
        return values

    @property
    def signal_rank(self) -> int | None:
        """The modes that it seeks, if an option says so."""
        return None

    def stored(self) -> dict[str, Any]:
        """The options as a row has them."""
        optional = type(self).model_fields.keys() - self.always_stored().keys()
        return self.model_dump(exclude={key for key in optional if getattr(self, key) is None})

    @property
    def cap(self) -> int:
        """On the iterations of all its stages together, and of any fit that ends them."""
        has_one = "max_iterations" in type(self).model_fields
        return vars(self)["max_iterations"] if has_one else watch.NO_CAP

    def idle(self) -> dict[str, str]:
        """The options that have no effect beside the others, each with what it needs."""
        return {}

    def unused(self) -> list[str]:
        """A sentence on each of those that was set all the same."""
        fields = type(self).model_fields
        return [
            f"{key} has no effect here: it needs {needs}"
            for key, needs in self.idle().items()
            if key in self.model_fields_set and getattr(self, key) != fields[key].default
        ]

    def memory(self, n: int, m: int, signal: Signal) -> float:
        """Bytes needed beside A and its factors."""
        return 16 * 24 * m

    def uses(self, usual: frozenset[str]) -> frozenset[str]:
        """What the method can make use of under these options, given what it usually can."""
        return usual

    def check(self, signal: Signal) -> None:
        """Raise a SettingError if these options cannot serve this kind of signal."""


def stopped(converged: bool) -> Status:
    """The status of a loop that ends by converging or by running out of iterations."""
    return Status.CONVERGED if converged else Status.ITERATION_CAP
