"""auto for a stack of signals under one A: every product serves them all.

A signal is settled by an exact fit, or by a fit that is strong by itself or that another
start has found too, if its residuals look like noise. The others are searched again, and those
that are still left need the whole of auto.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from phaselab.diagnostics import agreement, residuals
from phaselab.diagnostics.likelihood import CHANCE, STRONG, likelihood_ratio
from phaselab.diagnostics.structure import STRUCTURED, structure
from phaselab.fitting import outliers, terms
from phaselab.fitting.calibration import calibrated
from phaselab.fitting.local import GLANCE_GAIN, fit
from phaselab.methods.base import Estimate, Status, Step
from phaselab.methods.iterative import raar, vamp
from phaselab.methods.search.ensemble import Search
from phaselab.model.detector import Detector
from phaselab.model.fit import Fit
from phaselab.model.problem import EXACT, Problem, are_too_few
from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import overlaps

Searcher = Callable[[Problem, np.random.Generator], Search]


def _messages(problem: Problem, rng: np.random.Generator, cap: int) -> Search:
    return vamp.search(problem, len(problem.b), cap, rng, enough=vamp.HAND_OVER)


def _reflections(problem: Problem, rng: np.random.Generator) -> Search:
    search = Search(problem, len(problem.b))
    return search.run(raar.move, search.random_starts(rng), 200)


SEARCHES: tuple[tuple[str, Searcher], ...] = (
    ("vamp", partial(_messages, cap=40)),
    ("vamp", partial(_messages, cap=150)),
    ("raar", _reflections),
    ("vamp", partial(_messages, cap=500)),
)


def suits(problem: Problem) -> bool:
    """Whether nothing is fitted or known that each signal would need for itself."""
    prior = problem.prior
    has_a_start = prior.x0 is not None or prior.start
    has_own_search = has_a_start or prior.selective or prior.thin is not None
    has_own_unknowns = problem.instrument.free or "gains" in problem.detector.free
    if problem.is_blurred or problem.is_low_rank or problem.is_ideal_count:  # Each has its own fit.
        return False
    is_scarce = are_too_few(problem.A.m, problem.parameter_count())
    return not (has_own_search or has_own_unknowns or is_scarce)


def solve(problem: Problem, rng: np.random.Generator) -> Iterator[tuple[int, Estimate]]:
    """The index and the estimate of each signal that it settles."""
    stack = _Stack(problem)
    for method, searcher in SEARCHES:
        yield from stack.search(method, searcher, rng)
        if not len(stack.waiting):
            break
    yield from stack.finished()


class _Stack:
    def __init__(self, problem: Problem) -> None:
        count = len(problem.b)
        self.problem = problem
        *_, self.model = terms.models_of(problem)  # With every term that b suggests.
        self.x = np.zeros((count, problem.A.n), float if problem.real else complex)
        self.work = np.zeros(count, int)
        self.waiting = np.arange(count)  # The signals that no search has found.
        self.found_by: dict[int, str] = {}  # Those that have a rough fit, which is to be finished.
        self.earlier: list[Array] = []  # x after each search.

    def search(
        self, method: str, searcher: Searcher, rng: np.random.Generator
    ) -> Iterator[tuple[int, Estimate]]:
        """Search for the signals that are waiting, and give those that fit exactly."""
        waiting = self.waiting
        part = self.model.part(waiting)
        search = searcher(part.equilibrated, rng)
        rough = fit(Fit(part.equilibrated, search.signals()), amplitudes=True, tol=GLANCE_GAIN)
        rough = replace(rough, problem=part)
        self.x[waiting] = rough.x
        self.work[waiting] += search.iterations // len(waiting) + rough.work
        exact = part.is_exact(rough.intensities) & (self.model is self.problem)
        for k in waiting[exact].tolist():
            step = Step(0.0, int(self.work[k]))
            yield k, _estimate(self.x[k], step, method, self.problem.detector.part(k))
        score = likelihood_ratio(residuals.with_noise(rough))
        found = ~exact & ((score > STRONG) | (self._is_repeated(rough.x) & (score > CHANCE)))
        self.found_by |= dict.fromkeys(waiting[found].tolist(), method)
        self.waiting = waiting[~(found | exact)]
        self.earlier.append(self.x.copy())

    def _is_repeated(self, x: Array) -> Array:
        repeated = np.zeros(len(x), bool)
        for earlier in self.earlier:
            distances = agreement.distance_at(overlaps(x, earlier[self.waiting]))
            repeated |= agreement.is_same(distances, agreement.OF_ROUGH_FITS)
        return repeated

    def finished(self) -> Iterator[tuple[int, Estimate]]:
        """The final fits. Signals with outliers take more rounds, so they are fitted apart."""
        if not self.found_by:
            return
        found = np.array(sorted(self.found_by))
        suspect = outliers.has_suspects(Fit(self.model, self.x).part(found))
        for group in found[~suspect], found[suspect]:
            if len(group):
                yield from self._finished(group)

    def _finished(self, group: Array) -> Iterator[tuple[int, Estimate]]:
        final = calibrated(self.problem.part(group), Fit(self.model, self.x).part(group))
        misfits = final.problem.residuals(final.intensities)
        leaves_noise = (structure(final) < STRUCTURED) | (misfits < EXACT)
        for row in np.flatnonzero(leaves_noise).tolist():
            k = int(group[row])
            step = Step(float(misfits[row]), int(self.work[k]) + final.work)
            detector = final.problem.detector.part(row)
            yield k, _estimate(final.x[row], step, self.found_by[k], detector)


def _estimate(x: Array, step: Step, method: str, detector: Detector) -> Estimate:
    return Estimate(x, Status.CONVERGED, (step,), winner=method, detector=detector, is_fitted=True)
