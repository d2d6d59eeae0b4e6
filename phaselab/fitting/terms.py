"""Three faults of a camera, each with a first guess and with what speaks for it or against it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from phaselab.diagnostics import residuals
from phaselab.diagnostics.structure import is_structured, structure
from phaselab.fitting.nuisance import Nuisance
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array

PROMISING = 0.97  # A term that leaves less of the squared misfit, with x held, promises to help.
BRIGHT_FLOOR = 0.1  # Speckle has dark spots: none below this share of the median suggests a level.
FAINT = 10  # An error in the fields lifts the darkest values by up to this many gains of the noise.
UNEVEN = 0.25  # Frames whose light differs by more, as a logarithm, suggest gains.
ABSORBED = 2 * UNEVEN  # In a scan, so much may be what x absorbs under the probe.
UNDONE = UNEVEN / 2  # True gains add to the spread of the frames' light, so they exceed it by less.
DIMMEST = 1e-6  # The first gain of a frame that holds no light, beside the greatest.


class Term(ABC):
    """One term of the camera's model. As it stands, it is one that a fit adjusts."""

    name: str  # Its field in a Detector.

    @abstractmethod
    def guessed(self, problem: Problem) -> Problem | None:
        """The problem with a first value of this term from b alone; None if it can have none."""

    @abstractmethod
    def is_suggested(self, problem: Problem) -> bool:
        """Whether the raw values show it before anything is fitted."""

    def is_in(self, problem: Problem) -> bool:
        return getattr(problem.detector, self.name) is not None

    def is_open(self, given: Problem) -> bool:
        """Whether it is to be sought: b is what a camera saw, and the user has not settled it."""
        return given.sensing.has_fields and not self.is_in(given)

    def added(self, problem: Problem) -> Problem | None:
        """The problem with this term, starting from no effect, so that a fit stays a good start."""
        if self.guessed(problem) is None:
            return None
        return problem.with_detector(free=problem.detector.free | {self.name})

    def removed(self, problem: Problem) -> Problem:
        return problem.with_detector(**{self.name: None}, free=problem.detector.free - {self.name})

    def is_promising(self, found: Fit) -> bool:
        """Whether it lowers the misfit even with x held, which is far cheaper to try than a fit."""
        sample = found.sample
        weights = residuals.weights_of(sample)
        richer = sample.problem.with_detector(free=sample.problem.detector.free | {self.name})
        as_it_is = Nuisance(sample.problem, weights, amplitudes=False)
        plain = as_it_is.residuals(sample.intensities.copy())
        left = Nuisance(richer, weights, amplitudes=False).residuals(sample.intensities.copy())
        return bool(left @ left < PROMISING * plain @ plain)

    def pooled(self, shares: Array) -> float:
        """One share of the misfit for all the signals of a stack, which have one camera."""
        return float(np.median(shares))

    def is_in_doubt(self, with_term: Fit) -> bool:
        """Whether an error of the model, and not this term, may be what the fit has gained."""
        return is_structured(residuals.with_noise(with_term))

    def is_vetoed(self, with_term: Fit) -> bool:
        """Whether the term, however much it helps, is seen to stand in for wrong optics."""
        return False


class Saturation(Term):
    """The greatest raw value is only a lower bound. It is a level to choose, and nothing to fit."""

    name = "saturation"

    def guessed(self, problem: Problem) -> Problem | None:
        """At the greatest raw value, if that occurs more than once and enough others are left."""
        raw_b = problem.raw_b[problem.with_detector(outliers=None).used]
        top = raw_b.max()
        if not 1 < np.sum(raw_b == top) < len(raw_b) - problem.parameter_count():
            return None
        return problem.with_detector(saturation=float(top))

    def is_suggested(self, problem: Problem) -> bool:
        return self.guessed(problem) is not None

    def added(self, problem: Problem) -> Problem | None:
        return self.guessed(problem)

    def is_promising(self, found: Fit) -> bool:
        clipped = self.guessed(found.problem)
        if clipped is None:
            return False
        return found.under(clipped).amplitude_misfit < found.amplitude_misfit

    def pooled(self, shares: Array) -> float:
        """Only the brightest signals reach the level."""
        return float(np.min(shares))

    def is_in_doubt(self, with_term: Fit) -> bool:
        return False


class Background(Term):
    """One dark level under all the raw values."""

    name = "background"

    def guessed(self, problem: Problem) -> Problem:
        """The first percentile of the raw values."""
        rank = int(problem.counts.min()) // 100
        raw_b = np.where(problem.used, problem.raw_b, np.inf)
        darkest = np.partition(raw_b, rank)[..., rank, None]
        level = darkest.item() if problem.raw_b.ndim == 1 else darkest
        return problem.with_detector(background=level, free=problem.detector.free | {self.name})

    def is_suggested(self, problem: Problem) -> bool:
        level = np.median(np.asarray(self.guessed(problem).detector.background))
        return bool(level > BRIGHT_FLOOR * np.median(problem.raw_b[problem.used]))

    def is_in_doubt(self, with_term: Fit) -> bool:
        with_term = residuals.with_noise(with_term)
        detector = with_term.problem.detector
        photon = detector.noise.gain if detector.noise else 0.0
        is_faint = np.median(np.abs(np.asarray(detector.background)) - FAINT * photon) < 0
        return bool(is_faint) or is_structured(with_term)


class Gains(Term):
    """A factor on each frame, for its exposure."""

    name = "gains"

    def guessed(self, problem: Problem) -> Problem | None:
        """From the light that each frame holds."""
        if problem.A.frames == 1 or problem.raw_b.ndim > 1:
            return None
        gains = _brightness(problem)
        if problem.instrument.is_scan:
            usual = np.median(gains)
            gains = np.where(np.abs(np.log(gains / usual)) < ABSORBED, usual, gains)
        gains = gains / np.median(gains[gains > DIMMEST])
        return problem.with_detector(gains=gains, free=problem.detector.free | {self.name})

    def is_suggested(self, problem: Problem) -> bool:
        guessed = self.guessed(problem)
        if guessed is None:
            return False
        return bool(np.ptp(np.log(np.asarray(guessed.detector.gains))) > UNEVEN)

    def is_promising(self, found: Fit) -> bool:
        return found.problem.A.frames > 1 and super().is_promising(found)

    def is_vetoed(self, with_term: Fit) -> bool:
        """Whether a scan's gains vary far more than its frames do, and leave more than noise.

        x then cancels them with a slope in its modulus, which acts as another probe. Frames that
        were scaled to equal light have such gains too, but they leave only noise.
        """
        problem = with_term.problem
        if not problem.instrument.is_scan or problem.detector.gains is None:
            return False
        of_gains = np.std(np.log(problem.detector.gains))
        of_light = np.std(np.log(_brightness(problem)))
        return bool(of_gains > of_light + UNDONE and structure(residuals.with_noise(with_term)) > 0)


TERMS: tuple[Term, ...] = (Saturation(), Background(), Gains())


def _brightness(problem: Problem) -> Array:
    """The light that each frame holds, over what a uniform x would send there; at most 1."""

    def by_frame(values: Array) -> Array:
        return np.sum((values * problem.used).reshape(problem.A.frames, -1), axis=1)

    light = by_frame(problem.with_detector(gains=None).b)
    power = by_frame(problem.A.norms**2)
    levels = np.divide(light, power, out=np.full(len(light), np.nan), where=power > 0)
    top = max(np.nanmax(levels), 0) or 1  # A frame that was not measured gets this level.
    return np.maximum(np.nan_to_num(levels, nan=top) / top, DIMMEST)


def prepared(problem: Problem) -> Problem:
    """The problem with a first value for each term that the user asked to have fitted."""
    for term in TERMS:
        if term.name in problem.detector.free and not term.is_in(problem):
            problem = term.guessed(problem) or problem
    return problem


def models_of(problem: Problem) -> Iterator[Problem]:
    """The problem as given, then with each term that its values alone suggest, then with all."""
    yield problem
    suggested = [term for term in TERMS if not term.is_in(problem) and term.is_suggested(problem)]
    for term in suggested:
        yield term.guessed(problem) or problem
    if len(suggested) > 1:
        for term in suggested:
            problem = term.guessed(problem) or problem
        yield problem
