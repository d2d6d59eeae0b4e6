"""auto where many fields fit, as with two planes: keep to smooth ones, and take the best fit.

Each start is a candidate, and so is what it becomes under Gerchberg and Saxton's steps with a
penalty on the gradient. The penalty falls in stages, so that coarse features are settled before
fine ones can explain the data away. It would wear a steep phase flat, so each start is also
followed with the penalty on what is left of x once that start's own phase is taken off.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy  # Its submodules load when they are first used.

from phaselab.diagnostics import agreement
from phaselab.diagnostics.residuals import DARK
from phaselab.diagnostics.vortices import FEW_VORTICES, is_smooth, vortices
from phaselab.fitting import terms
from phaselab.fitting.local import GLANCE_GAIN, fit
from phaselab.methods.auto.plan import WORK
from phaselab.methods.base import Estimate, Rival, Status, Step
from phaselab.methods.search.projections import Sets
from phaselab.methods.search.starts import guided_starts, to_scale
from phaselab.model import watch
from phaselab.model.fit import Fit, best_fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, dot, to_single
from phaselab.operators.optics import squared_frequencies, transform

PENALTIES = (1, 0.3, 0.1, 0.03, 0.01)  # Each times the squared frequency, in cycles a pixel.
MOMENTUM = 0.9
STAGE_WORK = 5e9  # Multiply-adds for each penalty, which give it a number of steps
STAGE_STEPS = (25, 80)  # within these. The momentum needs about twenty to build up.
RACE = 0.22  # The share of those steps that each way gets before the best is chosen.
MAY_BE_EXACT = 0.02  # With a larger misfit left, a fit without the penalty only fits the noise.
EXACT_FIT = 2000  # The products that such a fit takes, if it gets there at all.
ALIKE = 1.05  # A misfit within this factor is no reason to prefer a field.
DOME = 1 / 8  # Of the width of x: a mean over so much keeps a dome, and loses a sample's features.
FLATTER = 0.8  # A candidate must have less of the other's bending than this to take its place.
FREE_TERM = 2  # With nothing to spare any term fits, so it must lower the misfit so many times.


class Way(NamedTuple):
    start: Fit
    keeps_phase: bool  # Whether the penalty spares the phase of the start.


def applies(problem: Problem, x: Array | None = None) -> bool:
    is_one_image = problem.scene.object_is_smooth and not problem.is_low_rank
    return is_one_image and problem.has_too_few_values(x)


def solve(problem: Problem, rng: np.random.Generator) -> Estimate:
    steps = int(np.clip(STAGE_WORK / problem.A.cost, *STAGE_STEPS))
    briefly = cache(partial(followed, steps=round(RACE * steps)))  # One way is asked for twice.
    starts = _under_the_best_reading(problem, briefly)
    ways = [Way(start, keeps_phase=False) for start in starts]
    if problem.prior.x0 is None:  # The first start is flat, and has no phase to keep.
        ways += [Way(start, keeps_phase=True) for start in starts[1:]]
    else:
        ways.append(Way(starts[0], keeps_phase=True))
    raced = [briefly(way) for way in ways]
    leader = best_of(raced)
    way = next(way for way, found in zip(ways, raced, strict=True) if found is leader)
    history = [Step.ended(leader.amplitude_misfit)]
    finished = followed(way, steps)
    history.append(Step.ended(finished.amplitude_misfit))

    # A flat start is smooth and unbent whatever b says, so it competes only once it is followed.
    phased = starts[1:] if problem.prior.x0 is None else starts
    best = best_of([finished, *raced, *phased])
    if may_become_exact(best):
        polished = fit(replace(best, work=0), amplitudes=True, tol=GLANCE_GAIN)
        history.append(Step.ended(polished.amplitude_misfit))
        best = polished if polished.exact else best
    least = leader.amplitude_misfit + 1e-300
    rivals = tuple(Rival(one.x, one.amplitude_misfit / least) for one in raced if one is not leader)
    overlaps = [agreement.overlap(problem, rival.x, best.x) for rival in rivals]
    overlap = max(overlaps, default=None)  # An instrument may offer one start alone.
    estimate = Estimate.of(best, Status.CONVERGED, history, "smoothed_projections", overlap)
    return replace(estimate, rivals=rivals)


def best_of(candidates: list[Fit]) -> Fit:
    """The best fit, or one about as good that has next to no vortices; and of those that b cannot
    tell from it, the flattest.

    Vortices alone cannot rule a fit out: noise puts some on the dark rim of a field stop.
    """
    ranked = sorted(candidates, key=lambda found: found.amplitude_misfit)
    limit = agreement.AS_GOOD * ranked[0].amplitude_misfit
    as_good = [found for found in ranked if found.amplitude_misfit < limit]
    best = next(filter(is_smooth, as_good), ranked[0])
    return flattest([best, *(found for found in as_good if found is not best)])


def flattest(candidates: list[Fit]) -> Fit:
    """The first, unless another that is as smooth and fits alike bends the beam clearly less."""
    best, *others = candidates
    limit = ALIKE * _misfit_where_lit(best) if others else 0
    alike = [found for found in others if _misfit_where_lit(found) < limit]
    if not alike:
        return best
    flat = min(alike, key=_bending)
    is_flatter = _bending(flat) < FLATTER * _bending(best)
    return flat if is_flatter and vortices(flat) <= max(vortices(best), FEW_VORTICES) else best


def _misfit_where_lit(found: Fit) -> float:
    """Stray light and unequal exposures are no fault of one candidate, and would hide the rest."""
    problem = found.problem
    by_frame = (problem.A.frames, -1)
    lit = problem.used & (problem.b > DARK * problem.b.mean())
    measured = (problem.amplitudes * lit).reshape(by_frame)
    fitted = (np.sqrt(found.intensities) * lit).reshape(by_frame)
    gains = dot(fitted, measured) / (dot(fitted, fitted) + 1e-300)
    return float(np.linalg.norm(gains * fitted - measured))


def _bending(found: Fit) -> float:
    """The mean square of the slope of the phase, once its detail is blurred away."""
    shape = found.problem.instrument.signal_shape
    x = to_single(found.problem.expand(found.x) + 0j).reshape(shape)
    widths = np.maximum(np.array(shape) * DOME, 1).astype(int)
    total = 0.0
    for axis in range(x.ndim):
        steps = scipy.ndimage.uniform_filter(np.roll(x, 1, axis) * x.conj(), widths, mode="wrap")
        total += float(np.sum(np.abs(steps) * np.angle(steps) ** 2))
    return total


def may_become_exact(found: Fit) -> bool:
    """Whether a fit without the penalty is worth its work. Only an exact one is kept."""
    is_affordable = EXACT_FIT * found.problem.A.cost < WORK
    return is_affordable and found.amplitude_misfit < MAY_BE_EXACT


def _under_the_best_reading(problem: Problem, briefly: Callable[[Way], Fit]) -> list[Fit]:
    """The starts under the model of the camera that suits b."""
    every = [_starts(model) for model in terms.models_of(problem)]
    if len(every) == 1:
        return every[0]
    fits = [briefly(Way(best_fit(starts), keeps_phase=False)) for starts in every]
    scores = [
        found.amplitude_misfit * FREE_TERM ** len(_terms(found.problem) - _terms(problem))
        for found in fits
    ]
    return every[int(np.argmin(scores))]


def _starts(problem: Problem) -> list[Fit]:
    x0 = problem.prior.x0
    guesses = guided_starts(problem) if x0 is None else [problem.prior.oriented(x0)]
    return [Fit(problem, problem.prior.project(to_scale(problem, x))) for x in guesses]


def followed(way: Way, steps: int) -> Fit:
    """Each step projects onto the data, and then takes the proximal map of the penalty."""
    problem = way.start.problem
    sets = Sets(problem.equilibrated, single=True)
    svd = replace(sets.svd, s=sets.cast(sets.svd.s))
    shape = problem.instrument.signal_shape
    frequencies = squared_frequencies(shape).ravel()
    carrier = _carrier(way)
    inverse = None if carrier is None else carrier.conj()

    def smoothed(c: Array, passed: Array) -> Array:
        x = problem.expand(sets.cast(svd.signal(c)))
        spectrum = transform(x if inverse is None else x * inverse, shape, False, True)
        x = transform(spectrum * passed, shape, True, True)
        x = problem.contract(x if carrier is None else x * carrier)
        return sets.cast(svd.coordinates(x.real if problem.real else x))

    c = before = svd.coefficients(sets.fields(way.start.x))
    for penalty in PENALTIES:
        passed = sets.cast(1 / (1 + penalty * frequencies))
        for _ in range(steps):
            ahead = svd.U.forward(c + MOMENTUM * (c - before))
            before = c
            c = smoothed(svd.coefficients(sets.data(ahead), scratch=True), passed)
            watch.offer(problem, partial(sets.signal, c))
    return Fit(problem, problem.prior.project(sets.signal(c)), work=len(PENALTIES) * steps)


def _carrier(way: Way) -> Array | None:
    if not way.keeps_phase:
        return None
    return np.exp(1j * np.angle(way.start.problem.expand(way.start.x))).astype(np.complex64)


def _terms(problem: Problem) -> set[str]:
    return {term.name for term in terms.TERMS if term.is_in(problem)}
