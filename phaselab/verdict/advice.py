"""Advice that has been tried: solve briefly as if a flag were given, and see if b is predicted
better.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from phaselab.diagnostics import residuals
from phaselab.diagnostics.agreement import lit_weights
from phaselab.diagnostics.likelihood import CHANCE, STRONG, likelihood_ratio
from phaselab.diagnostics.structure import is_noise, structure
from phaselab.diagnostics.vortices import is_smooth
from phaselab.fitting.local import fit
from phaselab.methods.auto import shrinkwrap
from phaselab.methods.auto.plan import first_fit
from phaselab.methods.search.starts import to_scale
from phaselab.model.fit import Fit, best_fit
from phaselab.model.problem import MANY_VALUES, Problem
from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import scaled_mse
from phaselab.operators.base import CHEAP_PRODUCT
from phaselab.verdict.checks import DOUBTFUL
from phaselab.verdict.finding import Remark, cause, note, warning
from phaselab.verdict.review import Review
from phaselab.verdict.suggestions import Suggestion, fitted_background, of_the_camera, suggestions

BRIEF_GAIN = 3e-3  # A trial stops when a step gains less;
IMPATIENCE = 7  # or up to so many times that, if products are dear or the input is read otherwise.
BRIEF_STEPS = 20
STEPS_FOR_A_BLUR = 5  # Its steps are dear, and the first few show whether it helps.
# Shares of the held-out misfit that a suggestion may leave:
BETTER = 0.85  # to be given at all;
SLIGHTLY_BETTER = 0.98  # to be given if it fits more of the optics, and that changes x much;
DECISIVE = 0.5  # to reject x;
UNBEATABLE = DECISIVE**2  # and for no other to be tried.
CLEARLY_MORE = 1.25  # Times the nats. Under the right power of b, its square saves far fewer.
SIGNIFICANT = 15  # Nats that it must gain, which chance gives once in millions.
MOVED = 0.02  # Advice that changes x by a smaller relative MSE is only a note.


class Effect(NamedTuple):
    """What came of a suggestion."""

    suggestion: Suggestion
    ratio: float  # Its held-out misfit, over that of the problem as it was given.
    nats: float  # The log-likelihood that this ratio gains over the spare values.
    changes_x: bool
    leaves_noise: bool = False  # Only of another power of b, where wrong optics leave a pattern.


class Tried(NamedTuple):
    trial: Effect
    fit: Fit


def advice(review: Review) -> Iterator[Remark]:
    """The suggestion that helps most, if any helps. The camera may have a second fault beside the
    first, so that is then tried on top.
    """
    rejected = review.rejected
    tol = BRIEF_GAIN * np.clip(review.problem.A.cost / CHEAP_PRODUCT, 1, IMPATIENCE)
    plain = _refitted(review.excerpt.problem, review.excerpt.x, tol)
    offered = suggestions(review, doubted=rejected or _is_doubted(review))
    best = _most_helpful(review, offered, plain, tol, rejected)
    if best is None:
        return
    yield remark(best.trial, rejected)
    if not (best.trial.suggestion.misread or review.is_noise):
        second = _most_helpful(review, of_the_camera(best.fit), best.fit, tol, rejected)
        if second:
            yield remark(second.trial, rejected)


def _most_helpful(
    review: Review, offered: Iterable[Suggestion], plain: Fit, tol: float, rejected: bool
) -> Tried | None:
    model_is_off = review.problem.scene.model_may_be_off and not review.is_noise
    residual_freedom = review.excerpt.problem.residual_freedom(review.excerpt.x)
    helpful = []
    for suggestion in offered:
        other = _solved(suggestion, plain, tol, review.rng)
        trial = _compared(suggestion, other, plain, residual_freedom)
        if helps(trial, model_is_off) and not (rejected and _is_chance_fit(other)):
            helpful.append(Tried(trial, other))
            if trial.ratio < UNBEATABLE:
                break
    return min(helpful, key=lambda tried: tried.trial.ratio, default=None)


def is_worth_trying(review: Review) -> bool:
    """With too few values anything fits. A large problem that leaves only noise needs no advice."""
    if review.evidence is None or review.has_too_few_values:
        return False
    return review.rejected or not review.is_noise or review.problem.A.m <= MANY_VALUES


def helps(trial: Effect, model_is_off: bool) -> bool:
    """Under a wrong model of the optics, many a power of b fits a little better, but leaves a
    pattern. With a weak object the right power gains little too, and leaves only noise.
    """
    if trial.suggestion.is_rival and model_is_off:
        return _fits_as_well(trial)
    if trial.leaves_noise:
        required_ratio = SLIGHTLY_BETTER
    elif trial.suggestion.power != 1:
        required_ratio = DECISIVE if model_is_off else BETTER
    elif trial.changes_x and not trial.suggestion.afresh:
        required_ratio = SLIGHTLY_BETTER
    else:
        required_ratio = BETTER
    return trial.ratio < required_ratio and trial.nats > SIGNIFICANT


def _fits_as_well(trial: Effect) -> bool:
    """To move a frame from its right place should cost at least its share of the squared misfit."""
    return trial.ratio**2 < 1 + 1 / trial.suggestion.problem.A.frames


def remark(trial: Effect, rejected: bool) -> Remark:
    misread = trial.suggestion.misread
    if trial.suggestion.is_rival and trial.ratio >= BETTER:
        return warning(f"{trial.suggestion.words}: b is then predicted about as well")
    text = f"{trial.suggestion.words}: b is then predicted {1 / trial.ratio:.3g} times better"
    if rejected or (misread and trial.ratio < DECISIVE):
        return cause(text)
    if misread or trial.changes_x:
        return warning(text)
    return note(text)


def _is_doubted(review: Review) -> bool:
    found = review.evidence
    assert found is not None
    is_convincing = review.smooth or found.likelihood_ratio > STRONG
    return found.unexplained > DOUBTFUL or not is_convincing


def _refitted(problem: Problem, x: Array, tol: float, steps: int = BRIEF_STEPS) -> Fit:
    return fit(Fit(problem, to_scale(problem, x)), amplitudes=True, tol=tol, steps=steps)


def _solved(suggestion: Suggestion, plain: Fit, tol: float, rng: np.random.Generator) -> Fit:
    problem = suggestion.problem
    if suggestion.afresh and problem.prior.shrinkwrap:
        return shrinkwrap.first_fit(problem, rng)
    if suggestion.afresh:
        return first_fit(problem, rng)
    freed = problem.instrument.free - plain.problem.instrument.free
    if "blur" in freed:
        return _refitted(problem, plain.x, IMPATIENCE * tol, STEPS_FOR_A_BLUR)
    found = _refitted(problem, plain.x, IMPATIENCE * tol if suggestion.misread else tol)
    if "distances" in freed and problem.A.cost < CHEAP_PRODUCT:  # Our x may hold them in place.
        anew = first_fit(problem, rng)
        found = best_fit([found, _refitted(anew.problem, anew.x, tol)])
    return found


def _compared(suggestion: Suggestion, other: Fit, plain: Fit, residual_freedom: int) -> Effect:
    ratio = _held_out(other, suggestion.power) / _held_out(plain) + 1e-15
    if suggestion.power != 1 and plain.problem.prior.shrinkwrap:
        ratio = min(ratio, _by_likelihood(other, plain, residual_freedom))
    weights = np.repeat(lit_weights(plain.problem), plain.rank)
    changes_x = suggestion.afresh or scaled_mse(weights * other.x, weights * plain.x) > MOVED
    may_be_off = plain.problem.scene.model_may_be_off
    is_telling = suggestion.power != 1 and ratio < 1 and may_be_off
    leaves_noise = is_telling and _leaves_noise(other)
    return Effect(suggestion, ratio, -residual_freedom * np.log(ratio), changes_x, leaves_noise)


def _by_likelihood(other: Fit, plain: Fit, residual_freedom: int) -> float:
    """The ratio of misfits that is worth as many nats as `other` gains; 1 unless it is a strong fit
    that saves clearly more of them, whatever the size of each support.

    Most of one pattern is dark, and there a root of b makes much of the noise, so a misfit cannot
    compare two powers of b. A likelihood ratio can, since no change of variable alters it.
    """

    def saving(found: Fit) -> float:
        """In nats, beyond what a chance fit with as many unknowns saves."""
        ratio = float(likelihood_ratio(residuals.with_noise(found)))
        return (ratio - CHANCE) * found.problem.parameter_count(found.x)

    after = saving(other)
    before = max(saving(plain), 0)
    is_strong = after > (STRONG - CHANCE) * other.problem.parameter_count(other.x)
    if not (is_strong and after > CLEARLY_MORE * before):
        return 1.0
    return min(float(np.exp((before - after) / max(residual_freedom, 1))), 1 / CLEARLY_MORE)


def _held_out(found: Fit, power: float = 1) -> float:
    """The misfit of values that were left out, as amplitudes of the user's own b.

    It is the misfit times values / spare values: generalised cross-validation (Craven and Wahba).
    """
    problem = found.problem
    background = fitted_background(problem)

    def amplitudes(light: Array) -> Array:
        return np.maximum(light + background, 0) ** (0.5 / power)

    measured = amplitudes(problem.b)
    missed = np.linalg.norm((amplitudes(found.intensities) - measured) * problem.used)
    misfit = missed / (np.linalg.norm(measured) or 1)
    spare = max(problem.residual_freedom(found.x), 1)
    return float(misfit * problem.counts.item() / spare) + 1e-300


def _leaves_noise(found: Fit) -> bool:
    return bool(is_noise(structure(residuals.with_noise(found))))


def _is_chance_fit(found: Fit) -> bool:
    found = residuals.with_noise(found)
    return not (is_smooth(found) or likelihood_ratio(found) > CHANCE)
