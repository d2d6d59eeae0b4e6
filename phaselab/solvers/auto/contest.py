"""How auto chooses among what its searches find."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phaselab.model.arrays import Array
from phaselab.model.problem import Problem
from phaselab.solvers.auto.attempts import Found, Stage
from phaselab.solvers.fit import calibration, residuals
from phaselab.solvers.fit.least_squares import Fit, fit

AGREEING = 3  # Starts that must end at the same x.
SHALLOW = 3e-3  # A misfit below the noise of most cameras.


class Entry(NamedTuple):
    misfit: float
    method: str
    rough: Fit
    trimmed: bool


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
    reserve: Entry | None = None  # and that fit.
    records: dict[tuple[object, ...], float] = field(default_factory=dict)
    waiting: list[Entry] = field(default_factory=list)

    def stage(self, turn: int) -> Stage:
        structured = self.structured or bool(self.waiting)
        return Stage(turn, self.evidence > residuals.STRONG and not structured, structured)

    def views(self) -> Iterator[Problem]:
        """The readings of the data to search under. A convincing fit settles which is right."""
        if self.best is None or self.evidence < residuals.STRONG:
            yield self.problem.even
            yield from self._other_readings
        else:
            yield self.best.problem.even
            if self.structured and self.best.problem.detector.outliers is not None:
                yield self.problem.even

    @cached_property
    def _other_readings(self) -> list[Problem]:
        views = [one.even for one in calibration.readings_of(self.problem)][1:]
        views = [view for view in views if view.spare() > 0]
        norms = self.problem.A.norms
        return views + [self.problem] * bool(norms.max() > 4 * norms.min())  # Weak rows are noisy.

    def enter(self, view: Problem, found: Found) -> None:
        """Fit each signal roughly. One with a smooth misfit waits for the end of the round, since
        the full fit is dear, and a later search may well be exact.
        """
        self.work += found.work
        entries = []
        for x in found.signals:
            start = Fit(view, x)
            rough = (
                calibration.robust(start)
                if found.trimmed
                else fit(start, amplitudes=True, tol=1e-3)
            )
            self.work += rough.work
            if rough.exact and view is self.problem:
                self.best, self.exact, self.method, self.agreement = rough, True, found.method, None
                return
            if rough.exact:
                self._challenge(Entry(0.0, found.method, rough, found.trimmed), same=False)
                return
            entries.append(Entry(_misfit(view, rough.x), found.method, rough, found.trimmed))
        for entry in sorted(entries, key=lambda one: one.misfit):
            if entry.misfit < self.least or self.reserve is None:
                self.least, self.reserve = entry.misfit, entry
            if entry.misfit < 0.1 and residuals.structure(entry.rough) >= residuals.STRUCTURED:
                self.waiting.append(entry)
            else:
                self._weigh(entry)

    def close_round(self) -> None:
        for entry in sorted(self.waiting, key=lambda one: one.misfit):
            self._weigh(entry)
        self.waiting.clear()

    def settled(self, spent: float) -> bool:
        """Whether to stop, when this share of the budget is spent."""
        if self.exact or spent >= 1:
            return True
        if self.structured or self.waiting:
            return self.votes >= AGREEING and spent >= 0.5 and not self.waiting
        if self.evidence > residuals.STRONG:  # Below about m = 4n, a false minimum can lie near.
            return self.votes >= 2 and (
                spent >= 0.05 or self.problem.spare() >= self.problem.freedom()
            )
        return self.votes >= AGREEING and spent >= (0.05 if self.evidence > 1 else 0.25)

    def _weigh(self, entry: Entry) -> None:
        """Count a rough fit for the best, and fit it in full if it may be better."""
        if self.exact:
            return
        misfit, detector = entry.misfit, entry.rough.problem.detector
        # The misfits of one kind of fit can be compared.
        kind = entry.trimmed, entry.rough.problem.A, detector.free, detector.saturation
        record = self.records.get(kind, np.inf)
        self.records[kind] = min(misfit, record)
        same = self._vote(entry.rough.x)
        new = misfit < 0.5 * min(record, self.scale) if same else misfit < 1.1 * record
        if new and _may_be_right(entry.rough, misfit):
            self._challenge(entry, same)

    def winner(self) -> Fit:
        self.close_round()
        if self.best is None and self.reserve is not None:
            self._challenge(self.reserve, same=False)
        assert self.best is not None
        return self.best

    def _vote(self, x: Array) -> bool:
        """Count x for the best fit if they differ by no more than noise of its size explains.

        A rough fit weights the values otherwise, so one that is near first gets the same weights.
        """
        if (best := self.best) is None:
            return False
        tolerance = np.clip(3 * best.gap**2, 1e-4, 0.1)
        overlap = self.problem.overlap(x, best.x)
        if tolerance < 1 - overlap**2 < 0.3:
            again = fit(Fit(best.problem, x), calibration.weights_of(best), tol=1e-3, steps=20)
            overlap, self.work = self.problem.overlap(again.x, best.x), self.work + again.work
        self.agreement = max(self.agreement or 0, overlap)
        same = bool(1 - overlap**2 < tolerance)
        self.votes += same
        return same

    def _challenge(self, entry: Entry, same: bool) -> None:
        found = calibration.calibrated(self.problem, replace(entry.rough, work=0))
        self.work += found.work
        if found.exact:
            self.best, self.exact, self.method, self.agreement = found, True, entry.method, None
            return
        evidence = float(residuals.evidence(found))
        if not (evidence > self.evidence or self.best is None):
            return
        if not same:
            self.method, self.votes = entry.method, 1
            self.agreement = self.problem.overlap(found.x, self.best.x) if self.best else None
        self.best, self.evidence = found, evidence
        self.scale = _misfit(found.problem.even, found.x)
        # A full fit can hide what is wrong with a very shallow false minimum.
        judged = (found, entry.rough) if entry.misfit < SHALLOW else (found,)
        self.structured = any(residuals.structure(one) >= residuals.STRUCTURED for one in judged)


def _misfit(view: Problem, x: Array) -> float:
    """The typical residual of the amplitudes, relative to theirs."""
    scale = residuals.amplitude_scale(view, x)[1].item()
    return scale / np.sqrt(np.mean(view.amplitudes[view.used] ** 2))


def _may_be_right(rough: Fit, misfit: float) -> bool:
    """Where measurements are scarce, most fits are false minima, and are known by their misfit."""
    spare, freedom = rough.problem.spare(rough.x), rough.problem.freedom(rough.x)
    return spare >= freedom or spare * np.log(0.3 / (misfit + 1e-300)) > 0.5 * freedom
