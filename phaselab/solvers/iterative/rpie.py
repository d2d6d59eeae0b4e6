"""The regularised ptychographic iterative engine: correct x after each frame of a scan.

Maiden, Johnson and Li, "Further improvements to the ptychographical iterative engine" (2017). It
minimises || |A x| - sqrt(b) ||. Its step is halved whenever a pass hardly lowers the misfit.
"""

import numpy as np
from pydantic import Field

from phaselab.errors import InputError
from phaselab.model.arrays import Array, abs2, to_single
from phaselab.model.operators.patched import Patched
from phaselab.model.problem import Problem
from phaselab.solvers import watch
from phaselab.solvers.base import Estimate, MethodOptions, Step, stopped
from phaselab.solvers.fit.fitted import Fit
from phaselab.solvers.search.starts import first_guess

ALPHA = 0.2
PATIENCE = 0.97  # A pass must leave less of the misfit than this, or the step is halved.
LAST_RATE = 0.1  # It ends below this step, which leaves x a twentieth of the noise of a full one.


class Options(MethodOptions):
    alpha: float = Field(ALPHA, gt=0, le=1, description="holds back dim pixels; 1 is ePIE")
    max_iterations: int = Field(500, ge=1, description="cap on passes through the frames")


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    if not isinstance(problem.instrument, Patched):
        raise InputError("rpie needs a scan, with a probe and positions; use auto")
    found = passes(
        Fit(problem, first_guess(problem, rng)), rng, options.max_iterations, options.alpha
    )
    return Estimate(found.x, stopped(found.converged), (Step(found.gap, found.work),))


def passes(
    start: Fit, rng: np.random.Generator, cap: int, alpha: float = ALPHA, last: float = LAST_RATE
) -> Fit:
    problem = start.problem
    A, unit = problem.instrument.in_single, float(np.sqrt(np.mean(problem.amplitudes**2)))
    assert isinstance(A, Patched)
    y = to_single(problem.amplitudes / unit).reshape(A.frames, 1, -1)
    bounded = None if problem.bounded is None else problem.bounded.reshape(y.shape)
    x, free = (
        to_single(problem.expand(start.x / unit + 0j)),
        problem.expand(np.ones(problem.A.n, bool)),
    )

    def signal() -> Array:
        return problem.prior.project(unit * problem.contract(x).astype(complex))

    rate, misfit, count = 1.0, np.inf, 0
    while count < cap and rate > last:
        before, misfit, count = misfit, 0.0, count + 1
        for j in rng.permutation(A.frames):
            pixels, window = A.pixels(frame := slice(j, j + 1)), A.windows(frame)
            z = A.to_camera((patch := x.take(pixels, mode="clip")) * window, frame)
            r = y[j] - (size := np.abs(z))
            r = r if bounded is None else r * (~bounded[j] | (r > 0))
            change, light = A.from_camera(z * (rate * r / (size + 1e-20)), frame), abs2(window)
            step = window.conj() * change * (1 / ((1 - alpha) * light + alpha * light.max()))
            x[pixels] = patch + (step.real if problem.real else step)
            misfit += float(np.vdot(r, r))
        x *= free
        rate /= 1 if misfit < PATIENCE**2 * before else 2
        watch.offer(problem, signal)
    return Fit(problem, signal(), rate <= last, start.work + count)
