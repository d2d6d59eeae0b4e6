"""What a solve returns."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from phaselab.methods import auto
from phaselab.methods.base import Estimate, Rival, Status, Step
from phaselab.model.detector import Detector
from phaselab.model.noise import Noise
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.operators.instrument import Apparatus
from phaselab.solving.call import Call


def _none() -> Array:
    return np.zeros(0, int)


@dataclass(frozen=True)
class Account:
    """What a solve was told and what it fitted, for the verdict. It is no part of the interface."""

    method: str = ""
    seed: int = 0
    prior: Prior = field(default_factory=Prior)
    told: Detector = field(default_factory=Detector)
    detector: Detector = field(default_factory=Detector)
    optics: Apparatus | None = None  # The instrument, if any of it was fitted.
    warning: str | None = None  # Of a user's start.
    tol: float = 0.0  # The misfit at which auto was told to stop.
    budget: float = 1.0  # The work that auto was allowed.
    rivals: tuple[Rival, ...] = ()  # With each x among all the pixels.
    message: str | None = None  # For a row: all that is to be said of a user's functions.

    def applied(self, given: Problem) -> Problem:
        """The problem with all that was fitted beside x."""
        given = given.with_rank(self.prior.rank)
        detector = self.detector.seeing(given.raw_b)
        return replace(given, sensing=self.optics or given.A, detector=detector)


@dataclass(frozen=True)
class Result:
    """The outcome of `solve`."""

    x: Array = field(repr=False)
    """The signal, with its largest entry real and positive. Any modes lie along its last axis, the
    strongest first."""
    X: Array | None = field(repr=False)
    """The lifted matrix, for the lifted methods that form one."""
    status: Status
    residual: float
    """The relative misfit || |A x|^2 - b || / ||b|| of the values that were used, after any
    background and gains."""
    method: str
    """The method that found x: for auto, the winner."""
    lam: float | None
    """The lambda of a lifted method. It is in the units of A and b as they were given."""
    history: tuple[Step, ...] = field(repr=False)
    """The objective and iterations of each DCA step, or each stage of another method."""
    outliers: Array = field(default_factory=_none, repr=False)
    """Flat indices into b of the values that were not believed."""
    missing: Array = field(default_factory=_none, repr=False)
    """The same, of those that were not measured."""
    saturated: Array = field(default_factory=_none, repr=False)
    """The same, of those that are only lower bounds."""
    agreement: float | None = None
    """The overlap of x with the nearest result of another start, where auto ran one."""
    notes: tuple[str, ...] = ()
    """What was left out of x or of the search."""
    info: dict[str, float] = field(default_factory=dict, repr=False)
    """The numbers that a user's own function returned beside x."""
    account: Account = field(default_factory=Account, repr=False)
    A: Any = field(default=None, repr=False)
    """The instrument, as it was given or as it was fitted."""

    @classmethod
    def of(
        cls, given: Problem, problem: Problem, estimate: Estimate, call: Call, notes: list[str]
    ) -> "Result":
        """The result of `estimate`, which solves the `problem` that was made of the one `given`."""
        prior = given.prior
        detector = estimate.detector or problem.detector
        optics = estimate.A if given.instrument.free else None
        fitted = given
        if optics or detector is not given.detector:
            fitted = replace(given, sensing=optics or given.A, detector=detector)
        x = problem.expand(estimate.x)
        is_placed = prior.support is not None or prior.x0 is not None  # The user has said where.
        if not (is_placed or given.is_low_rank):
            x = given.instrument.symmetry.framed(x)
        if np.isfinite(x).all():
            x = given.admissible(x)
        X = estimate.X
        if X is not None:
            X = problem.expand(problem.expand(X).T).T
        warning = estimate.warning
        remarks = [*filter(None, [warning]), *estimate.notes]
        of_auto = call.options if isinstance(call.options, auto.Options) else None
        account = Account(
            call.name,
            call.seed,
            prior,
            given.detector,
            detector,
            optics,
            warning,
            tol=of_auto.tol if of_auto else 0.0,
            budget=of_auto.budget if of_auto else 1.0,
            rivals=tuple(one._replace(x=problem.expand(one.x)) for one in estimate.rivals),
            message="; ".join(remarks) or None,
        )
        return cls(
            x=given.shaped(x),
            X=X,
            status=estimate.status,
            residual=fitted.bright.residual(x),
            method=estimate.winner or call.name,
            lam=estimate.lam,
            history=estimate.history,
            outliers=_none() if detector.outliers is None else np.flatnonzero(detector.outliers),
            missing=_none() if detector.valid is None else np.flatnonzero(~detector.valid),
            saturated=np.flatnonzero(detector.clipped(given.raw_b)),
            agreement=estimate.agreement,
            notes=(*notes, *remarks),
            info=estimate.info,
            account=account,
            A=optics.copied(free=frozenset()) if optics else given.A,
        )

    @classmethod
    def failed(cls, problem: Problem, name: str, reason: str) -> "Result":
        """What stands for one of many signals that could not be solved."""
        x = problem.shaped(np.full(problem.instrument.n * problem.prior.rank, np.nan))
        account = Account(prior=problem.prior)
        return cls(x, None, Status.ERROR, np.nan, name, None, (), notes=(reason,), account=account)

    @property
    def converged(self) -> bool:
        """Whether the method met its stopping rule. The residual says whether x fits."""
        return self.status is Status.CONVERGED

    @property
    def matrix(self) -> Array:
        """The matrix that x stands for: U U*, or H G*. Under Qubits it has the trace 1."""
        return self.A.matrix_of(self.x) if self.A else np.full((1, 1), np.nan)

    @property
    def iterations(self) -> int:
        return sum(step.iterations for step in self.history)

    @property
    def background(self) -> float | Array | None:
        """The dark level that was given or fitted, in the units of b; a dark frame is flat."""
        return self.account.detector.background

    @property
    def gains(self) -> Array | None:
        """The gain of each frame. If they were fitted, the first is 1."""
        return self.account.detector.gains

    @property
    def saturation(self) -> float | None:
        """The level at which b is clipped."""
        return self.account.detector.saturation

    @property
    def noise(self) -> Noise | None:
        """The `kind`, `gain` and `constant` of the noise that weighted the fit."""
        return self.account.detector.noise
