"""The final fit: x together with all that the data shows of the detector.

Saturation, a background and unequal exposures are terms that it tries with and without, unless the
user has settled them. Outliers are the values that the others fail to predict. The noise, fitted
to the residuals, gives the weights. A stack of signals shares the terms and the kind of noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from phaselab.model.arrays import Array, dot
from phaselab.model.problem import Problem
from phaselab.solvers.fit import residuals
from phaselab.solvers.fit.least_squares import Fit, fit

MAX_ROUNDS = 8
MARGIN = 4.0  # The deviance that one more parameter of the noise must save.
FALSE_ALARM = 1e-5  # The chance that a term passes its F-test on data without it.
# A model that is only nearly right lets any term pass that test. So it must also leave no more
# than the first share of the squared misfit or, where the model is in doubt, the second.
WORTHWHILE, DECISIVE = 0.8, 0.2


def _ceiling(problem: Problem) -> Problem | None:
    """Saturation at the greatest reading, if that occurs more than once."""
    readings = problem.readings[problem.with_detector(outliers=None).used]
    top = readings.max()
    if not 1 < np.sum(readings == top) < len(readings) - problem.freedom():
        return None
    return problem.with_detector(saturation=float(top))


def _floor(problem: Problem) -> Problem:
    """A free background, from the darkest readings."""
    rank = int(problem.used.sum(axis=-1).min()) // 100
    darkest = np.partition(np.where(problem.used, problem.readings, np.inf), rank)[..., rank, None]
    level = darkest.item() if problem.readings.ndim == 1 else darkest
    return problem.with_detector(background=level, free=problem.detector.free | {"background"})


def _exposures(problem: Problem) -> Problem | None:
    """Free gains, from the light that each frame holds."""
    if problem.A.frames == 1 or problem.readings.ndim > 1:
        return None
    light, power = (
        np.sum((values * problem.used).reshape(problem.A.frames, -1), axis=1)
        for values in (problem.with_detector(gains=None).b, problem.A.norms**2)
    )
    gains = np.divide(light, power, out=np.zeros(len(light)), where=(light > 0) & (power > 0))
    gains[gains == 0] = gains.max() or 1
    return problem.with_detector(gains=gains / gains[0], free=problem.detector.free | {"gains"})


TERMS: dict[str, Callable[[Problem], Problem | None]] = {
    "saturation": _ceiling,
    "background": _floor,
    "gains": _exposures,
}


def prepared(problem: Problem) -> Problem:
    """The problem with a first value for each term that the user asked to have fitted."""
    for name, term in TERMS.items():
        if name in problem.detector.free and getattr(problem.detector, name) is None:
            problem = term(problem) or problem
    return problem


def readings_of(problem: Problem) -> Iterator[Problem]:
    """The problem as given, then with each term that its values alone suggest, then with all."""
    yield problem
    shown = [name for name in _open_terms(problem) if _is_shown(name, problem)]
    yield from filter(None, (TERMS[name](problem) for name in shown))
    if len(shown) > 1:
        for name in shown:
            problem = TERMS[name](problem) or problem
        yield problem


def _is_shown(name: str, problem: Problem) -> bool:
    if (guessed := TERMS[name](problem)) is None:
        return False
    level, gains = guessed.detector.background, guessed.detector.gains
    if name == "background":  # Speckle has dark spots.
        return bool(np.median(np.asarray(level)) > 0.1 * np.median(problem.readings[problem.used]))
    return name != "gains" or bool(np.ptp(np.log(np.asarray(gains))) > 0.25)


def calibrated(given: Problem, start: Fit) -> Fit:
    """The fit near `start`, whose detector is a first guess at that of the problem as `given`."""
    found = replace(start, problem=replace(given, detector=start.problem.detector))
    if found.problem.detector is given.detector and found.exact:
        return found
    found = _without_suspects(found)
    for _ in range(MAX_ROUNDS):
        before = found.problem
        found = weighted(found, tol=1e-3)
        for name in _open_terms(given):
            found = _with_or_without(name, found)
        found = _with_outliers(found, given)
        alike = found.problem.detector.free == before.detector.free
        if alike and np.array_equal(found.problem.used, before.used):
            break
    if found.exact or not _is_structured(found):
        return _or_gaussian(weighted(found, tol=1e-5))
    # The error is then the model's and not the detector's, and such an error is one of the fields.
    found = fit(found, amplitudes=True, tol=1e-5)
    return found.with_detector(noise=residuals.noise_of(found))


def weighted(start: Fit, tol: float, steps: int = 50) -> Fit:
    """Fit the noise to the residuals, x under its weights, and the noise again."""
    start = start.with_detector(noise=residuals.noise_of(start))
    found = fit(start, weights_of(start), tol=tol, steps=steps)
    return found.with_detector(noise=residuals.noise_of(found))


def robust(start: Fit) -> Fit:
    """The fit of the amplitudes under Cauchy's weights, which an outlier cannot move."""
    found, scale = start, np.array(np.inf)
    for _ in range(30):
        before, (r, scale) = scale, residuals.amplitude_scale(found.problem, found.x)
        if not np.any((1e-9 * found.problem.amplitudes.mean() < scale) & (scale < 0.97 * before)):
            break
        found = fit(found, (1 + (r / (scale + 1e-300)) ** 2) ** -0.5, amplitudes=True, steps=1)
    return found


def has_suspects(found: Fit) -> Array:
    """For each signal, whether any residual of the amplitudes stands out from the others."""
    r, scale = residuals.amplitude_scale(found.problem.even, found.x)
    return np.any(r > 5 * scale, axis=-1)


def _share_left(plain: Fit, richer: Fit, weights: Array, added: int) -> Array:
    """The share of the squared misfit that `added` more numbers leave; 1 if chance explains it."""

    def squares(found: Fit) -> Array:
        problem = found.problem
        r = problem.excess(found.intensities, problem.b) * problem.detector.response(problem.A.m)
        return dot(weights * r, weights * r)[..., 0]

    dof = np.maximum(residuals.spare(richer)[..., 0], 1)
    chance = 1 / (1 + added * fdtri(added, dof, 1 - FALSE_ALARM) / dof)
    beyond_rounding = plain.problem.residuals(plain.intensities) > 1e-6
    left = squares(richer) / (squares(plain) + 1e-300)
    return np.where(beyond_rounding & (left < chance), left, 1)


def _or_gaussian(found: Fit) -> Fit:
    """Weights make the residuals follow them. So mixed noise must predict better than Gaussian
    noise does, each from its own fit.
    """
    noise = found.problem.detector.noise
    if (
        found.exact
        or noise is None
        or noise.kind != "mixed"
        or np.min(residuals.spare(found)) > 2000
    ):
        return found
    plain = found.with_detector(kind="gaussian")
    plain = weighted(plain.with_detector(noise=residuals.noise_of(plain)), tol=1e-5)
    plain = plain.with_detector(kind="auto")
    better = np.sum(residuals.deviance(plain) - residuals.deviance(found)) < MARGIN
    return plain if better else replace(found, work=plain.work)


def _open_terms(problem: Problem) -> list[str]:
    return [name for name in TERMS if getattr(problem.detector, name) is None]


def weights_of(found: Fit) -> Array:
    weights = residuals.variances(found) ** -0.5
    return weights / weights.max(axis=-1, keepdims=True)


def _with_or_without(name: str, found: Fit) -> Fit:
    """The fit with this term if the data demands it, and otherwise the fit without."""
    problem, detector = found.problem, found.problem.detector
    present = getattr(detector, name) is not None
    if present:
        other = problem.with_detector(**{name: None}, free=detector.free - {name})
    elif found.exact or (guessed := TERMS[name](problem)) is None:
        return found
    elif name == "saturation":
        other = guessed
    else:  # Start from the fit that we have, not from a guess.
        other = problem.with_detector(free=detector.free | {name})
    weights = weights_of(found) / detector.response(problem.A.m)  # For the readings as they are.
    start = replace(found, problem=other)
    changed = fit(start, weights * other.detector.response(problem.A.m), tol=1e-2, steps=8)
    plain, richer = (changed, found) if present else (found, changed)
    added = max(int(np.max(residuals.spare(plain) - residuals.spare(richer))), 1)
    shares = _share_left(plain, richer, weights, added)
    left = np.min(shares) if name == "saturation" else np.median(shares)  # Signals share a camera.
    if np.min(shares) < DECISIVE or (left < WORTHWHILE and not _in_doubt(name, richer)):
        chosen = richer.with_detector(suspected=None) if name == "background" else richer
    elif left < WORTHWHILE and name == "background":
        chosen = plain.with_detector(suspected=richer.problem.detector.background)
    else:
        chosen = plain
    return replace(chosen, work=changed.work)


def _in_doubt(name: str, richer: Fit) -> bool:
    """Whether an error of the model, and not this term, may be what the richer fit has gained."""
    richer = richer.with_detector(noise=residuals.noise_of(richer))
    if name == "background" and _is_faint(richer):
        return True
    return name != "saturation" and _is_structured(richer)


def _is_structured(found: Fit) -> bool:
    return bool(np.median(residuals.structure(found)) >= residuals.STRUCTURED)


def _is_faint(richer: Fit) -> bool:
    """Whether a fitted background is within ten times the gain of the noise.

    An error in the fields acts as noise with a gain, and lifts the darkest values by about as much.
    """
    detector = richer.problem.detector
    assert detector.noise is not None and detector.background is not None
    return bool(np.mean(np.abs(detector.background) < 10 * np.asarray(detector.noise.gain)) > 0.5)


def _without_suspects(found: Fit) -> Fit:
    """Set aside whatever stands out from a robust fit. Those that belong are taken back later."""
    if found.exact or not has_suspects(found).any():
        return found
    even = robust(replace(found, problem=found.problem.even))
    r, scale = residuals.amplitude_scale(even.problem, even.x)
    found = replace(even, problem=found.problem)
    return found.with_detector(
        outliers=_worst(r / (6 * scale + 1e-7 * r.max(axis=-1, keepdims=True)), found)
    )


def _with_outliers(found: Fit, given: Problem) -> Fit:
    """Revise the outliers. One that is the greatest reading, and too low, is saturated."""
    problem, score = found.problem, residuals.surprises(found)
    if not found.exact and _is_structured(found):
        score = score * _isolated(found)
    outliers = _worst(score, found)
    if outliers is not None and given.detector.saturation is None:
        everything = problem.with_detector(outliers=None)
        top = problem.readings[everything.detector.believed(problem.readings)].max()
        low = outliers & (problem.readings == top) & (found.intensities > everything.b)
        if low.any():
            return found.with_detector(saturation=float(top), outliers=outliers & ~low)
    return found.with_detector(outliers=outliers)


def _isolated(found: Fit) -> Array:
    """True where a residual dwarfs its neighbours', as no error of the optics does."""
    everything, shape = found.problem.with_detector(outliers=None), found.problem.A.data_shape
    r = np.abs(everything.excess(found.intensities, everything.b)).reshape(-1, *shape)
    axes = range(1 + (found.problem.A.frames > 1), r.ndim)
    around = np.mean([np.roll(r, step, axis) for axis in axes for step in (-1, 1)], axis=0)
    return (r > 10 * around).reshape(found.intensities.shape)


def _worst(score: Array, found: Fit) -> Array | None:
    """True where `score` is above 1, for at most half of the spare measurements."""
    most = max(found.problem.with_detector(outliers=None).spare(found.x) // 2, 0)
    chosen = score > np.maximum(1, np.partition(score, -most - 1)[..., -most - 1, None])
    return chosen if chosen.any() else None
