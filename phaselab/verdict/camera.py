"""Faults of a camera that x has taken up, so that what is left of them passes for noise.

A slight fault adds size * change to b. A fit absorbs the part of `change` in the range of its
Jacobian J, which moves x. The rest stays in the residuals, where Rao's score test finds it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.special import stdtr, xlogy

from phaselab.diagnostics import residuals
from phaselab.diagnostics.agreement import NEVER_SAME
from phaselab.fitting.nuisance import Nuisance
from phaselab.fitting.terms import Background
from phaselab.model.fit import Fit
from phaselab.numerics.arrays import Array
from phaselab.operators.blur import laplacian
from phaselab.verdict.checks import NOT_LINEAR
from phaselab.verdict.finding import Remark, warning
from phaselab.verdict.modes import MOVED
from phaselab.verdict.review import Review

FALSE_FAULT = 1e-3  # The chance that a sound camera shows a fault. It costs only a warning.
NOT_RULED_OUT = 2  # Standard errors beyond the estimate of a fault's size.
GAUGE = 1e-8  # A smaller relative singular value of J belongs to a change that leaves X as it is.
DARK_LEVEL = "b may have a dark level, which moves x; pass --background fit, or 0 if it has none"
BLURRED = "the frames seem to be blurred, which moves x, and passes for light in weak modes"


class Score(NamedTuple):
    t: float  # The size of the fault, in standard errors.
    move: float  # The relative MSE by which a fault of one standard error moves x.


def remarks(review: Review) -> Iterator[Remark]:
    """Under masks, a weak mode can send out even light, so a dark level counts if it may be."""
    found = review.fit
    scores = score_test(found, _faults(found))
    words = max(scores, key=lambda fault: scores[fault].t)
    t, move = scores[words]
    if 2 * stdtr(found.residual_freedom - 1, -t) < FALSE_FAULT and t**2 * move > MOVED:
        yield warning(words)
    elif DARK_LEVEL in scores and BLURRED in scores:
        t, move = scores[DARK_LEVEL]
        if (t + NOT_RULED_OUT) ** 2 * move > NEVER_SAME:
            yield warning(DARK_LEVEL)


def _faults(found: Fit) -> dict[str, Array]:
    """The words for each, and its change. Advice tries a blur itself, where it can be fitted."""
    problem = found.problem
    camera = problem.instrument.camera
    light = found.intensities
    faults = {NOT_LINEAR: xlogy(light, light)}
    if Background().is_open(problem):
        faults[DARK_LEVEL] = np.ones_like(light) / problem.response
    if camera.takes_frames and found.is_factor:
        faults[BLURRED] = laplacian(light, camera.frame_shape)
    return faults


def score_test(found: Fit, changes: dict[str, Array]) -> dict[str, Score]:
    """Each change is tested alone, beside x and any fitted terms of the camera."""
    problem = found.problem
    data = Nuisance(problem, residuals.weights_of(found) * problem.used, amplitudes=False)
    weights = data.move_to(found.intensities)
    J = data.deflated(weights * problem.sensing.tangent(found.modes).jacobian().T)
    rows = data.deflated(weights * np.array([problem.b - found.intensities, *changes.values()]))
    absorbed = np.linalg.lstsq(J.T, rows.T, GAUGE)[0].T
    r, *rests = rows - absorbed @ J
    scores = {}
    for name, rest, step in zip(changes, rests, absorbed[1:], strict=True):
        length = norm(rest) + 1e-150
        size = rest @ r / length**2
        error = norm(r - size * rest) / np.sqrt(found.residual_freedom - 1) / length + 1e-150
        scores[name] = Score(abs(size) / error, (error * norm(step) / norm(found.x)) ** 2)
    return scores
