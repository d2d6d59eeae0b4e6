"""Advice that has been tried: solve briefly as if a flag were given, and see if b is predicted
better.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phaselab.model.arrays import Array
from phaselab.model.detector import Detector
from phaselab.model.metrics import scaled_mse
from phaselab.model.operators.coded_diffraction import CodedDiffraction
from phaselab.model.problem import SAMPLE, Problem
from phaselab.solvers.auto.plan import first_fit
from phaselab.solvers.auto.smoothest import SCARCE
from phaselab.solvers.fit import residuals
from phaselab.solvers.fit.fitted import Fit
from phaselab.solvers.fit.local import fit
from phaselab.solvers.fit.residuals import STRONG
from phaselab.solvers.search.starts import to_scale
from phaselab.verdict.finding import Remark, cause, note, warning
from phaselab.verdict.review import Review

BETTER = 0.8  # Advice must leave less of the misfit than this,
DECISIVE = 0.5  # and less than this to reject x.
SIGNIFICANT = 15  # Nats that it must gain, which chance gives once in millions.
MOVED = 0.02  # Advice that changes x by a smaller relative MSE is only a note.


class Option(NamedTuple):
    words: str
    problem: Problem
    afresh: bool = False  # Then the present x is no start.
    power: float = 1  # Its b is ours to this power.


def advice(review: Review, rejected: bool) -> Iterator[Remark]:
    """The one option that helps most, if any helps."""
    found, whole = review.evidence, review.problem
    if (
        not found
        or review.spare <= SCARCE
        or (whole.A.m > SAMPLE and review.is_noise and not rejected)
    ):
        return
    problem, lost = whole.excerpt, rejected or not (review.smooth or found.nats > STRONG)
    x = problem.contract(whole.expand(review.fit.x))
    plain = _refitted(problem, x)
    trials = [(option, _tried(option, x, review.rng)) for option in _options(problem, review, lost)]
    if not trials:
        return
    option, best = min(trials, key=lambda trial: _score(trial[1], trial[0].power))
    left = _score(best, option.power) / _score(plain) + 1e-15
    gain = -problem.spare(x) * np.log(left)
    if left < BETTER and gain > SIGNIFICANT and (not rejected or _is_no_chance_fit(best)):
        words = f"{option.words}: b is then predicted {1 / left:.2g} times better"
        if rejected or (left < DECISIVE and (option.afresh or option.power != 1)):
            yield cause(words)
        else:
            lit = np.sqrt(problem.contract(problem.instrument.lighting))
            same = best.x.shape == x.shape and scaled_mse(lit * best.x, lit * plain.x) < MOVED
            yield (note if same and option.power == 1 else warning)(words)


def _options(problem: Problem, review: Review, lost: bool) -> Iterator[Option]:
    readings = {0.5: "b seems to be squared twice; pass it, or its root, with --intensities"}
    if not review.origin.amplitudes:
        readings[2] = "b seems to hold amplitudes |Ax|; pass it with --amplitudes"
    for power, words in readings.items():
        b = np.maximum(problem.b + _lift(problem), 0) ** power
        other = replace(problem, readings=b, detector=Detector(problem.used))
        afresh = lost and not (problem.prior.shrinkwrap or review.smooth)
        yield from (Option(words, other, anew, power) for anew in {False, afresh})
    A = problem.instrument
    if lost and isinstance(A, CodedDiffraction) and A.data_shape[-1] < min(*A.data_shape[:-1], 16):
        masks, b = (np.moveaxis(v.reshape(A.data_shape), -1, 0) for v in (A.masks, problem.b))
        turned = Problem(CodedDiffraction(masks, A.centred), b.ravel())
        yield Option(
            "the frames seem to lie along the last axis; pass --layout transpose", turned, True
        )


def _tried(option: Option, x: Array, rng: np.random.Generator) -> Fit:
    return first_fit(option.problem, rng) if option.afresh else _refitted(option.problem, x)


def _refitted(problem: Problem, x: Array) -> Fit:
    return fit(Fit(problem, to_scale(problem, x)), amplitudes=True, tol=1e-2, steps=8)


def _is_no_chance_fit(found: Fit) -> bool:
    found = residuals.with_noise(found)
    return residuals.is_smooth(found) or bool(residuals.evidence(found) > 1)


def _lift(problem: Problem) -> Array | float:
    """A fitted background, which under another reading of b is a part of the light."""
    detector = problem.detector
    fitted = detector.background if "background" in detector.free else None
    return (0 if fitted is None else fitted) / detector.response(problem.A.m)


def _score(found: Fit, power: float = 1) -> float:
    """The misfit of values that were left out, as amplitudes of the user's own b."""
    problem, lift = found.problem, _lift(found.problem)
    ours, theirs = (
        np.maximum(v + lift, 0) ** (0.5 / power) for v in (found.intensities, problem.b)
    )
    missed = np.linalg.norm((ours - theirs) * problem.used) / (np.linalg.norm(theirs) or 1)
    return float(missed * problem.counts.item() / max(problem.spare(found.x), 1)) + 1e-300
