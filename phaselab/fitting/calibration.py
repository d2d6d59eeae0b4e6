"""The final fit: x together with all that the data shows of the detector.

Each round fits x under the weights of the noise, tries each term with and without, and chooses the
outliers again. A stack of signals shares the terms and the kind of noise.
"""

from dataclasses import replace

import numpy as np

from phaselab.diagnostics import residuals
from phaselab.diagnostics.structure import is_structured
from phaselab.fitting import counts, outliers, selection
from phaselab.fitting.local import FINAL_GAIN, ROUGH_GAIN, fit
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem

MAX_ROUNDS = 8
WEIGHTED_STEPS = 50  # It starts near the minimum, so more steps would only follow the weights.
LIKELIEST_GAIN = 1e-10  # It leaves a state within a trace distance of 1e-4 of the likeliest.
LIKELIEST_STEPS = 1000  # A mode that dies out does so slowly.
UNSETTLED = 1e-4  # So small a share of b may still be changing sides, since it cannot move x.
ONE_MORE_PARAMETER = 4.0  # The deviance that it must save: chance does so once in twenty.
PLENTY = 2000  # With more values to spare, weights cannot bend the residuals.


def calibrated(given: Problem, start: Fit) -> Fit:
    """The fit near `start`, whose detector is a first guess at that of the problem as `given`."""
    optics = start.problem.instrument
    if optics.free:
        given = given.with_instrument(optics)
        found = start
    else:
        found = start.under(replace(given, detector=start.problem.detector))
    if found.problem.detector is given.detector and found.exact:
        return found
    if given.is_ideal_count:
        return weighted(found, LIKELIEST_GAIN)
    if not found.problem.detector.photons:  # Or else they were set aside before the search.
        found = outliers.without_suspects(found)
    found = residuals.with_noise(found)
    for _ in range(MAX_ROUNDS):
        before = found.problem
        found = _round(given, found)
        if _is_settled(before, found.problem):
            break
    if found.exact or not is_structured(found):
        return _or_gaussian(weighted(found, FINAL_GAIN))
    if found.x is not start.x:  # The error is the model's, and so one of the fields.
        found = residuals.with_noise(fit(found, amplitudes=True, tol=ROUGH_GAIN))
    return found


def _round(given: Problem, found: Fit) -> Fit:
    terms = selection.open_terms(given, found)
    if terms or "background" in found.problem.detector.free or not is_structured(found):
        found = weighted(found, ROUGH_GAIN)
    for term in terms:
        found = selection.with_or_without(term, found)
    return outliers.revised(found, given)


def _is_settled(before: Problem, after: Problem) -> bool:
    changed_sides = np.count_nonzero(after.used != before.used)
    few_changed = bool(changed_sides <= UNSETTLED * after.A.m)
    return few_changed and after.detector.free == before.detector.free


def weighted(start: Fit, tol: float) -> Fit:
    """Fit the noise to the residuals, x under its weights, and the noise again."""
    start = residuals.with_noise(start)
    found = start
    are_few = counts.applies(start.problem) and start.problem.detector.kind != "gaussian"
    if start.problem.detector.free or not are_few:
        found = fit(start, residuals.weights_of(start), tol=tol, steps=WEIGHTED_STEPS)
    if are_few:  # Weights that hang on so little light would never settle.
        steps = LIKELIEST_STEPS if start.problem.is_ideal_count else WEIGHTED_STEPS
        found = fit(found, amplitudes=True, tol=tol, steps=steps)
    return residuals.with_noise(found)


def _or_gaussian(found: Fit) -> Fit:
    """Weights make the residuals follow them. So mixed noise must predict better than Gaussian
    noise does, each from its own fit.
    """
    noise = found.problem.detector.noise
    is_mixed = noise is not None and noise.kind == "mixed"
    if found.exact or not is_mixed or found.problem.residual_freedom(found.x) > PLENTY:
        return found
    gaussian = weighted(found.with_detector(kind="gaussian"), FINAL_GAIN).with_detector(kind="auto")
    saving = np.sum(residuals.deviance(gaussian) - residuals.deviance(found))
    return gaussian if saving < ONE_MORE_PARAMETER else replace(found, work=gaussian.work)
