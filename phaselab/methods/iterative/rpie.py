"""The regularised ptychographic iterative engine: correct x after each frame of a scan.

Maiden, Johnson and Li, "Further improvements to the ptychographical iterative engine" (2017). It
minimises || |A x| - sqrt(b) ||. Its step is halved whenever a pass hardly lowers the misfit.
A probe that is to be fitted is corrected too, from the second pass.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from phaselab.errors import InputError
from phaselab.methods.base import Estimate, MethodOptions, Step, stopped
from phaselab.methods.search.starts import first_guess, to_scale
from phaselab.model import watch
from phaselab.model.excerpts import liveliest, some_frames
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import to_single
from phaselab.operators import products
from phaselab.operators.patched import as_scan

# In the ranges that the source recommends.
ALPHA = 0.2
PROBE_RATE = 0.5
# Passes and frames that tell a good guess at the probe from a bad one.
TRIAL = 5
RACED = 150
HELD_OUT = 8  # They leave out one frame in so many, which keeps the overlap of the others.
PATIENCE = 0.95  # A pass must leave less of the misfit than this, or the step is halved.
HOLD = 20  # Passes that it waits at the half step, since slow phases hardly show in the misfit.
LAST_RATE = 0.1  # It ends below this step, which leaves x a twentieth of the noise of a full one.


class Options(MethodOptions):
    alpha: float = Field(ALPHA, gt=0, le=1, description="holds back dim pixels; 1 is ePIE")
    max_iterations: int = Field(500, ge=1, description="cap on passes through the frames")


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    if not problem.instrument.is_scan:
        raise InputError("rpie needs a scan, with a probe and positions; use auto")
    start = Fit(problem, first_guess(problem, rng))
    found = passes(start, rng, watch.left(), options.alpha, hold=HOLD)
    history = (Step.ended(found.amplitude_misfit),)
    return Estimate(found.x, stopped(found.converged), history, A=found.problem.instrument)


def guessed(problem: Problem) -> list[Problem]:
    """The problem under each of its instrument's guesses at a probe that is to be fitted."""
    A = problem.instrument
    if "probe" not in A.free:
        return [problem]
    probes = as_scan(A).probes(problem.amplitudes)
    return [problem.with_instrument(A.copied(probe=probe)) for probe in probes]


def with_first_probe(problem: Problem, rng: np.random.Generator) -> Problem:
    """The best of `guessed`."""
    rivals = guessed(problem)
    if len(rivals) == 1 or problem.A.frames < HELD_OUT:
        return rivals[0]
    return min(rivals, key=lambda one: _unseen_misfit(liveliest(one, RACED), rng))


def trial(problem: Problem, rng: np.random.Generator, count: int = TRIAL) -> Fit:
    """A few passes from a flat start."""
    return passes(Fit(problem, to_scale(problem, np.ones(problem.A.n))), rng, count)


def _unseen_misfit(problem: Problem, rng: np.random.Generator) -> float:
    """After a few passes, the misfit of inner frames that they left out. On the other frames a
    probe that is too small would win, since patches that hardly overlap fit anything.
    """
    A = as_scan(problem.instrument)
    inner = A.nearest(A.corners.mean(axis=0))[: A.frames // HELD_OUT * 5 : 5]
    seen = some_frames(problem, np.setdiff1d(np.arange(A.frames), inner))
    found = trial(seen, rng)
    fitted = A.copied(probe=found.problem.instrument.optics.values()["probe"])
    unseen = some_frames(problem.with_instrument(fitted), inner)
    size = np.abs(unseen.A.forward(found.x))
    return float(np.linalg.norm(unseen.censored_residual(size, unseen.amplitudes)))


def passes(
    start: Fit,
    rng: np.random.Generator,
    cap: int,
    alpha: float = ALPHA,
    last: float = LAST_RATE,
    hold: int = 1,
) -> Fit:
    """Passes with patches on whole pixels, and then, at small steps, on the exact positions."""
    found = start
    rate = 1.0
    misfits: list[float] = []
    count = 0
    while count < cap and rate > last:
        step = min(rate, 0.5) if count == cap - 1 else rate  # The last one leaves its noise in x.
        found, misfit = _one_pass(found, rng, step, alpha, blind=count > 0)
        misfits = [*misfits, misfit]
        count = count + 1
        wait = hold if rate == 0.5 else 1
        if len(misfits) > wait and misfit >= PATIENCE * misfits[-1 - wait]:
            rate = rate / 2
            misfits = [misfit]
        watch.offer(found.problem, found.x.copy)
    return replace(found, converged=rate <= last, work=start.work + count).settled(freely=True)


def _one_pass(
    start: Fit, rng: np.random.Generator, rate: float, alpha: float, blind: bool
) -> tuple[Fit, float]:
    """The fit after it, and the misfit that it met on the way."""
    problem = start.problem
    whole = as_scan(problem.instrument)
    A = (whole.rounded() if rate >= 0.5 else whole).single()
    unit = float(problem.amplitudes.max())
    y = problem.amplitudes.reshape(A.frames, 1, -1)
    probe = A.probe.ravel().copy()
    bounded = None if problem.bounded is None else problem.bounded.reshape(y.shape)
    x = to_single(problem.expand(start.x / unit + 0j))
    blind = blind and "probe" in A.free
    squares = 0.0
    gains = np.ones(A.frames) if problem.detector.gains is None else problem.detector.gains
    # Dim frames are noisy.
    rates = (rate * np.minimum(gains / np.median(gains), 1)).tolist()
    steps = None
    products.add(2)  # Each frame goes to the camera, and back.
    for j in rng.permutation(A.frames):
        frame = slice(j, j + 1)
        pixels = A.pixels(frame)
        window = A.spread(probe, frame)
        patch = x.take(pixels, mode="clip")
        z = A.to_camera(patch * window, frame)
        size = np.abs(z)
        r = to_single(y[j]) / unit - size
        r = r if bounded is None else r * (~bounded[j] | (r > 0))
        z *= rates[j] * r / (size + 1e-20)
        change = A.from_camera(z, frame)
        squares = squares + float(np.vdot(r, r))
        if steps is None or blind or window.ndim > 1:
            light = np.abs(window) ** 2
            steps = window.conj() * (1 / ((1 - alpha) * light + alpha * light.max()))
        x[pixels] = patch + ((steps * change).real if problem.real else steps * change)
        if blind:
            change *= patch.conj() * (PROBE_RATE / np.abs(patch).max() ** 2)
            probe += A.gathered(change, frame)
    if blind:
        fitted = whole.copied(probe=probe.reshape(A.frame).astype(complex))
        problem = problem.with_instrument(fitted)
    x = problem.prior.project(unit * problem.contract(x).astype(complex))
    return Fit(problem, x), squares**0.5
