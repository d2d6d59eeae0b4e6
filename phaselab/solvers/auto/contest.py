"""How auto chooses among what its searches find."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from phaselab.model.arrays import Array
from phaselab.model.problem import Problem
from phaselab.solvers.auto.attempts import Found
from phaselab.solvers.parts import calibration, residuals
from phaselab.solvers.parts.least_squares import Fit, fit

AGREEING = 3  # Starts that must end at the same x.


@dataclass
class Contest:
    """The best fit so far, and how many starts have agreed with it."""

    problem: Problem
    best: Fit | None = None
    method: str = ""
    exact: bool = False
    evidence: float = -np.inf
    scale: float = np.inf  # Its `_misfit`.
    structured: bool = False
    votes: int = 0
    agreement: float | None = None
    work: int = 0
    least: float = np.inf  # The least misfit of a rough fit,
    reserve: tuple[str, Fit] | None = None  # and that fit.
    records: dict[tuple[int, bool], float] = field(default_factory=dict)

    def views(self) -> list[Problem]:
        """The readings of the data to search under. A convincing fit settles which is right."""
        if self.best is None or self.evidence < residuals.STRONG:
            return self._readings
        if self.structured and self.best.problem.bounded is not None:
            return [self.best.problem.even, self._readings[0]]
        return [self.best.problem.even]

    @cached_property
    def _readings(self) -> list[Problem]:
        views, norms = (
            [one.even for one in calibration.readings_of(self.problem)],
            self.problem.A.norms,
        )
        return views + [self.problem] * bool(norms.max() > 4 * norms.min())  # Weak rows are noisy.

    def enter(self, view: Problem, found: Found) -> None:
        """Fit each signal roughly, and in full if it may be a new best."""
        self.work += found.work
        for x in found.signals:
            start = Fit(view, x)
            rough = (
                calibration.robust(start)
                if found.trimmed
                else fit(start, amplitudes=True, tol=1e-3)
            )
            self.work += rough.work
            if rough.exact and view.detector is self.problem.detector:
                self.best, self.method = replace(rough, problem=self.problem), found.method
                self.exact, self.agreement = True, None
                return
            misfit = _misfit(view, rough.x)
            if self.reserve is None or misfit < self.least:
                self.least, self.reserve = misfit, (found.method, rough)
            kind = id(view), found.trimmed  # The misfits of one kind of fit can be compared.
            record = self.records.get(kind, np.inf)
            self.records[kind] = min(misfit, record)
            same = self._vote(rough.x, misfit)
            new = misfit < 0.5 * min(record, self.scale) if same else misfit < 1.1 * record
            if new and _may_be_right(rough, misfit):
                self._challenge(found.method, rough, same)
                if self.exact:
                    return

    def settled(self, spent: float) -> bool:
        """Whether to stop, when this share of the budget is spent."""
        diligence = 0.0 if self.evidence > residuals.STRONG else 0.05 if self.evidence > 1 else 0.25
        return self.votes >= AGREEING and spent >= (0.5 if self.structured else diligence)

    def winner(self) -> Fit:
        if self.best is None and self.reserve is not None:
            self._challenge(*self.reserve, same=False)
        assert self.best is not None
        return self.best

    def _vote(self, x: Array, misfit: float) -> bool:
        """Count x for the best fit if they differ by no more than noise of this size explains."""
        if self.best is None:
            return False
        overlap = self.problem.overlap(x, self.best.x)
        self.agreement = max(self.agreement or 0, overlap)
        same = 1 - overlap**2 < np.clip(3 * misfit**2, 1e-4, 0.1)
        self.votes += same
        return bool(same)

    def _challenge(self, method: str, rough: Fit, same: bool) -> None:
        found = calibration.calibrated(self.problem, replace(rough, work=0))
        self.work += found.work
        exact, evidence = found.exact, float(residuals.evidence(found))
        if not (exact or evidence > self.evidence or self.best is None):
            return
        if not same:
            self.method, self.votes = method, 1
            self.agreement = self.problem.overlap(found.x, self.best.x) if self.best else None
        self.best, self.exact, self.evidence = found, exact, evidence
        self.scale = _misfit(found.problem.even, found.x)
        self.structured = bool(residuals.structure(found) >= residuals.STRUCTURED)


def _misfit(view: Problem, x: Array) -> float:
    """The typical residual of the amplitudes, relative to theirs."""
    scale = residuals.amplitude_scale(view, x)[1].item()
    return scale / np.sqrt(np.mean(view.amplitudes[view.used] ** 2))


def _may_be_right(rough: Fit, misfit: float) -> bool:
    """Where measurements are scarce, most fits are false minima, and are known by their misfit."""
    spare, freedom = rough.problem.spare(rough.x), rough.problem.freedom(rough.x)
    return spare >= freedom or spare * np.log(0.3 / (misfit + 1e-300)) > 0.5 * freedom
