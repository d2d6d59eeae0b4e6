"""What is said of one signal."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.solving.result import Account


@dataclass
class Finding:
    """The verdict on a result. Apart from x, the fields are those of `phaselab solve --json`."""

    x: Array = field(repr=False)
    verdict: Literal["exact", "noise", "no_fit"]
    method: str
    status: str
    misfit: float | None = None
    seconds: float | None = None
    snr_db: float | None = None  # Of b, if its misfit is all noise.
    expected_rel_mse: float | None = None
    causes: list[str] = field(default_factory=list)  # Why x is rejected.
    warnings: list[str] = field(default_factory=list)  # Why it may be wrong though it fits.
    rel_mse: float | None = None  # Against the truth, if the user has it,
    scaled_rel_mse: float | None = None  # and the same at the best scale.
    notes: list[str] = field(default_factory=list)  # What was found, and what was left out.
    outliers: list[int] = field(default_factory=list)
    missing: list[int] = field(default_factory=list)
    saturated: list[int] = field(default_factory=list)
    saturation: float | None = None
    background: float | None = None  # Of a dark frame, the mean.
    gains: list[float] | None = None
    noise: dict[str, Any] | None = None
    agreement: float | None = None
    held_out: float | None = None  # The misfit of amplitudes that were left out of a fit.
    distances: list[float] | None = None  # In metres, as given or fitted.
    signal_rank: int | None = None  # The modes of x that are not zero, on a low-rank problem.
    held_out_rms: float | None = None  # Of a table: that misfit in the units of its entries.
    # Of a state, each with its standard error. Only `phaselab solve` resamples the counts.
    eigenvalues: list[float] | None = None
    eigenvalues_se: list[float] | None = None
    purity: float | None = None
    purity_se: float | None = None
    fidelity: float | None = None
    fidelity_se: float | None = None
    account: Account | None = field(default=None, repr=False, compare=False)  # Not in the JSON.

    def as_fitted(self, given: Problem) -> Problem:
        return self.account.applied(given) if self.account else given


class Remark(NamedTuple):
    """What a check has to say. One cause rejects x."""

    kind: Literal["causes", "warnings", "notes"]
    text: str


def cause(text: str) -> Remark:
    return Remark("causes", text)


def warning(text: str) -> Remark:
    return Remark("warnings", text)


def note(text: str) -> Remark:
    return Remark("notes", text)
