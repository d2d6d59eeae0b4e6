"""Which of auto's fits is the best, and when to stop looking for a better one.

A search gives rough fits. One that beats the record of its kind is finished, and becomes the leader
if it has the greater likelihood ratio. One that ends where the leader is counts as a vote for it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from phaselab.diagnostics import agreement, residuals
from phaselab.diagnostics.likelihood import CHANCE, STRONG, likelihood_ratio
from phaselab.diagnostics.structure import SHALLOW, is_structured
from phaselab.diagnostics.vortices import FEW_VORTICES, vortices
from phaselab.fitting import terms
from phaselab.fitting.calibration import calibrated
from phaselab.methods.auto.plan import Attempt
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem

RIVAL = 1.1  # A rough fit within this factor of the least misfit may be the better, once finished.
CLEAR = 0.7  # Chance fits, and fits of one x, differ by less.
CHANCE_MISFIT = 0.3  # The misfit of a chance fit that has many values to spare.
UNEVEN_ROWS = 4  # Rows whose norms differ more are also tried as given: weak ones are noisy.
VORTEX_BUDGET = 0.2  # The share of the budget that may go to undoing a few vortices.


class Entrant(NamedTuple):
    """What a search has found."""

    rough: Fit
    method: str
    misfit: float  # The typical residual of the amplitudes, relative to theirs.


class Comparable(NamedTuple):
    """Rough fits can be compared by their misfits only if they are alike in all of these."""

    trimmed: bool
    even_rows: bool
    fitted_terms: frozenset[str]
    saturation: float | None


@dataclass
class Leader:
    fit: Fit
    method: str
    score: float  # Its likelihood ratio.
    white: bool = True  # Whether its residuals look like noise.
    vortices: float = np.inf
    votes: int = 1  # The starts that have ended here.
    agreement: float | None = None  # Its overlap with the nearest of the other starts.

    @property
    def smooth(self) -> bool:
        return self.vortices < FEW_VORTICES

    @property
    def confirmed(self) -> bool:
        """Whether something beside its misfit speaks for it."""
        return self.fit.exact or self.smooth or self.votes > 1

    @property
    def convincing(self) -> bool:
        """Whether it is no chance fit."""
        return self.smooth or self.score > STRONG

    @property
    def settled(self) -> bool:
        return self.white and self.confirmed and self.convincing


class Contest:
    def __init__(self, problem: Problem, budget: float) -> None:
        self.problem = problem
        self.budget = budget  # In products with A, as is
        self.work = 0
        self.improved_at = 0  # The work that was done when another x last took the lead.
        self.leader: Leader | None = None
        self.records: dict[Comparable, Entrant] = {}  # The least misfit of each kind.

    def is_over(self, round_ended: bool) -> bool:
        """The stopping rule."""
        leader = self.leader
        spent = self.work / self.budget
        if leader and leader.settled:
            return True
        if leader and leader.smooth and leader.fit.amplitude_misfit > SHALLOW:
            # The rest of the misfit is the model's error, which no search removes.
            return leader.vortices == 0 or spent >= VORTEX_BUDGET
        if spent >= 1:
            return True
        return round_ended and self.work - self.improved_at >= self.patience()

    def patience(self) -> float:
        """The work to go on for without a gain: budget x min(d / (2 (m - d)), 1)^2 / votes.

        With many values to spare beside the d unknowns, what one round cannot find is not there.
        """
        linear = replace(self.problem, prior=self.problem.prior.linear)
        scarcity = min(linear.parameter_count() / max(2 * linear.residual_freedom(), 1), 1)
        votes = self.leader.votes if self.leader else 1
        return self.budget * scarcity**2 / votes

    def models(self) -> Iterator[Problem]:
        """The models of the camera to search under. A strong leader settles which.

        The leader may change between two of them, so it is looked up anew each time.
        """
        if self.leader and self.leader.score > STRONG:
            yield self.leader.fit.problem.equilibrated
            if self.leader.white or self.leader.fit.problem.detector.outliers is None:
                return
        if self.leader and self.problem.instrument.free and self.leader.vortices < np.inf:
            yield self.problem.with_instrument(self.leader.fit.problem.instrument)
            return
        yield self.problem.equilibrated
        if not (self.leader and self.leader.convincing):
            yield from self._other_models

    @cached_property
    def _other_models(self) -> list[Problem]:
        _, *suggested = terms.models_of(self.problem)
        models = [problem.equilibrated for problem in suggested if problem.residual_freedom() > 0]
        norms = self.problem.A.norms
        if norms.max() > UNEVEN_ROWS * norms.min():
            models.append(self.problem)
        return models

    def enter(self, attempt: Attempt, fits: list[Fit]) -> None:
        """Count each rough fit for the leader, and finish it if it may be better."""
        self.work += sum(rough.work for rough in fits)
        entrants = [Entrant(rough, attempt.method, _typical_misfit(rough)) for rough in fits]
        for entrant in sorted(entrants, key=attrgetter("misfit")):
            if self.leader and self.leader.fit.exact:
                return
            same = self._vote(entrant.rough)
            record = self._note_record(entrant, attempt.trims)
            is_better = entrant.misfit < required_ratio(self.leader, same) * record
            if entrant.rough.exact or (is_better and may_be_right(entrant)):
                self._challenge(entrant, same)

    def winner(self) -> Leader:
        if self.leader is None:
            self._challenge(next(iter(self.records.values())), same=False)
        assert self.leader is not None
        return self.leader

    def _vote(self, rough: Fit) -> bool:
        """Whether a fit is the leader's x again. If so, it counts for the leader."""
        leader = self.leader
        if leader is None:
            return False
        overlap = agreement.overlap(self.problem, rough.x, leader.fit.x)
        leader.agreement = max(leader.agreement or 0, overlap)
        same = agreement.confirms(overlap, leader.fit.amplitude_misfit)
        if same:
            leader.votes += 1
        return bool(same)

    def _note_record(self, entrant: Entrant, trimmed: bool) -> float:
        """The least misfit of its kind before it came."""
        problem = entrant.rough.problem
        detector = problem.detector
        even_rows = problem.A.row_scaling is None
        kind = Comparable(trimmed, even_rows, detector.free, detector.saturation)
        holder = self.records.get(kind)
        if holder is None or entrant.misfit < holder.misfit:
            self.records[kind] = entrant
        return np.inf if holder is None else holder.misfit

    def _challenge(self, entrant: Entrant, same: bool) -> None:
        """Finish a rough fit, and let it lead if it is the likelier."""
        found = calibrated(self.problem, entrant.rough)
        self.work += found.work - entrant.rough.work
        if found.exact:
            self.leader = Leader(found, entrant.method, np.inf)
            return
        old = self.leader
        score = float(likelihood_ratio(found))
        if old and not score > old.score:
            return
        white = not is_structured(found)
        if white and entrant.misfit < SHALLOW:  # The finished fit can hide so slight a pattern.
            white = not is_structured(entrant.rough)
        self.leader = Leader(found, entrant.method, score, white, vortices(found))
        if old and same:
            self.leader.votes = old.votes
            self.leader.agreement = old.agreement
        elif old:
            self.leader.agreement = agreement.overlap(self.problem, found.x, old.fit.x)
        if not same and score > CHANCE:  # Below that, it is one chance fit after another.
            self.improved_at = self.work


def required_ratio(leader: Leader | None, same: bool) -> float:
    """A rough fit is finished only if its misfit is below this times the record."""
    if leader is None:
        return RIVAL
    if same or not leader.score > CHANCE:
        return CLEAR  # Beside the same x again, or a chance fit, only a clear gain is worth it.
    return RIVAL if leader.white else 1 / RIVAL


def may_be_right(entrant: Entrant) -> bool:
    """Where measurements are scarce, most fits are false minima, and are known by their misfit.

    (m - d) log(CHANCE_MISFIT / misfit) estimates the log-likelihood ratio, with no noise fitted.
    """
    problem = entrant.rough.problem
    residual_freedom = problem.residual_freedom(entrant.rough.x)
    freedom = problem.parameter_count(entrant.rough.x)
    nats = residual_freedom * np.log(CHANCE_MISFIT / (entrant.misfit + 1e-300))
    is_guided = problem.scene.flat_start_is_near
    return bool(residual_freedom >= freedom or nats > freedom / 2 or is_guided)


def _typical_misfit(rough: Fit) -> float:
    problem = rough.sample.problem
    _, scale = residuals.amplitude_scale(rough.sample)
    return scale.item() / np.sqrt(np.mean(problem.amplitudes[problem.used] ** 2))
