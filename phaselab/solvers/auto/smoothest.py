"""auto where many fields fit, as with two planes: start flat, and prefer the smooth one.

Each step is one of Gerchberg and Saxton's, with momentum, and then a filter that is the proximal
map of a penalty on the gradient of x. The penalty falls in stages, so that coarse features are
settled before fine ones can explain the data away.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from phaselab.model.arrays import Array
from phaselab.model.operators.optics import squared_frequencies, transform
from phaselab.model.problem import Problem
from phaselab.solvers import watch
from phaselab.solvers.base import Estimate, Status, Step
from phaselab.solvers.fit import calibration
from phaselab.solvers.fit.least_squares import Fit, fit
from phaselab.solvers.search.ensemble import Search
from phaselab.solvers.search.projections import Sets, error_reduction
from phaselab.solvers.search.starts import flat_start

PENALTIES = (1, 0.3, 0.1, 0.03, 0.01)  # Each times the squared frequency, in cycles a pixel.
STAGE = 150
MOMENTUM = 0.9


def applies(problem: Problem, x: Array | None = None) -> bool:
    """Whether b has next to nothing to spare, on an instrument that has a flat start."""
    return problem.spare(x) < 0.25 * problem.freedom(x) and flat_start(problem) is not None


def solve(problem: Problem, rng: np.random.Generator) -> Estimate:
    # With nothing to spare any term fits, so one that was not asked for must halve the misfit.
    fits = [smooth_fit(reading) for reading in calibration.readings_of(problem)]
    best = min(fits, key=lambda one: one.gap * 2 ** len(_terms(one.problem) - _terms(problem)))
    history = [Step(one.gap, one.work) for one in fits]
    polished = fit(replace(best, work=0), amplitudes=True, tol=1e-2)
    history.append(Step(polished.gap, polished.work))
    best = polished if polished.exact else best  # Short of that, it has only fitted the noise.
    other = Search(replace(best.problem.even, prior=replace(problem.prior, x0=None)), 1)
    other.run(error_reduction, other.random_starts(rng), STAGE)
    return Estimate(
        best.x,
        Status.CONVERGED,
        tuple(history),
        winner="gerchberg_saxton",
        detector=best.problem.detector,
        agreement=problem.overlap(other.signals()[0], best.x),
    )


def smooth_fit(problem: Problem) -> Fit:
    sets, shape = Sets(problem.even, single=True), problem.instrument.signal_shape
    svd, frequencies = sets.svd, squared_frequencies(shape).ravel()
    x = (
        flat_start(problem)
        if problem.prior.x0 is None
        else problem.prior.oriented(problem.prior.x0)
    )
    z = before = sets.fields(np.asarray(x))

    def smoothed(c: Array, passed: Array) -> Array:
        spectrum = transform(problem.expand(sets.cast(svd.signal(c))), shape, False, True)
        x = problem.contract(transform(spectrum * passed, shape, True, True))
        return sets.cast(svd.coordinates(x.real if problem.real else x))

    for penalty in PENALTIES:
        passed = sets.cast(1 / (1 + penalty * frequencies))
        for _ in range(STAGE):
            c = smoothed(svd.coefficients(sets.data(z + MOMENTUM * (z - before))), passed)
            before, z = z, svd.U.forward(c)
            watch.offer(problem, partial(sets.signal, c))
    return Fit(problem, problem.prior.project(sets.signal(c)), work=len(PENALTIES) * STAGE)


def _terms(problem: Problem) -> set[str]:
    return {name for name in calibration.TERMS if getattr(problem.detector, name) is not None}
