"""The numbers that a verdict rests on. They take a fit of one signal, or of a stack."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import xlogy

from phaselab.diagnostics import residuals
from phaselab.diagnostics.agreement import distance, lit_weights
from phaselab.diagnostics.likelihood import likelihood_ratio
from phaselab.diagnostics.structure import is_noise, structure
from phaselab.fitting.local import FINAL_GAIN, fit
from phaselab.fitting.modes import with_leading_modes
from phaselab.fitting.validation import held_out_rms
from phaselab.methods.auto import smoothest
from phaselab.model import bounds
from phaselab.model.detector import Detector
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, dot, gaussian
from phaselab.numerics.metrics import distances
from phaselab.operators.matrix import Matrix

SMALL_MATRIX = 2**19  # Entries. A matrix with more is not factorised for a verdict,
SMALL_INSTRUMENT = 2**16  # nor is an instrument, whose matrix would first have to be made.
WEAKER = 0.1  # Simulated noise is this much weaker than b's, if one linear step is to fit it.
STEPS_FOR_DISTANCES = 30  # Of a fit to simulated noise, since distances are slow to settle.
STEPS_FOR_A_FACTOR = 8  # Its first steps are damped.
DECOMPOSED = 5e9  # Multiplications in J' J, up to which that of a factor is decomposed: a second.
NUDGE = 0.01  # A relative change to x that is linear, yet far above rounding.


class Evidence(NamedTuple):
    """Of one signal that does not fit exactly. Misfits are relative, and of amplitudes."""

    held_out: float  # The misfit of a value that the fit did not see.
    misfit: float  # The same, less the error that this misfit causes in x.
    spread: float  # The misfit of the mean of all values,
    contrast: float  # and of the mean frame.
    likelihood_ratio: float
    structure: float
    bend: float  # The share of the misfit that a nonlinear response of the camera explains.
    is_noise: bool  # Whether the misfit is noise, and no error of the model.
    error: float | None  # The relative MSE that the noise causes, if that is the cause of x's.

    @property
    def model_error(self) -> float:
        """The part of the misfit that is alike in neighbours."""
        return self.misfit * max(self.structure, 0) ** 0.5

    @property
    def unexplained(self) -> float:
        """That part, beside what there is to explain: the contrast, less the noise."""
        noise = self.misfit**2 - self.model_error**2
        return self.model_error / max(self.contrast**2 - noise, 1e-300) ** 0.5


def gathered(found: Fit, rng: np.random.Generator) -> list[Evidence]:
    """The evidence on each signal of a fit whose noise is known."""
    pattern = structure(found)
    noisy = np.atleast_1d(is_noise(pattern, found.problem.A.m)).tolist()
    errors: list[float | None] = [None] * len(noisy)
    # Where many fields fit, the choice among them outweighs the noise.
    if any(noisy) and not smoothest.applies(found.problem, found.x):
        expected = np.atleast_1d(expected_error(found, residuals.variances(found), rng)).tolist()
        errors = [error if known else None for error, known in zip(expected, noisy, strict=True)]
    columns: Any = *_misfits(found.sample), likelihood_ratio(found), pattern, _bend(found.sample)
    if found.problem.scene.rank_is_rough:  # Leverages know nothing of a ridge.
        typical = np.sqrt(np.mean(found.problem.b[found.problem.used] ** 2))
        columns = (np.array(held_out_rms(found, rng) / typical), *columns[1:])
    rows = zip(np.column_stack(columns).tolist(), noisy, errors, strict=True)
    return [Evidence._make([*row, known, error]) for row, known, error in rows]


def is_small(problem: Problem) -> bool:
    """Whether its Jacobian is that of x alone, and can be factorised."""
    A = problem.A
    is_plain = problem.b.ndim == 1 and problem.prior.thin is None and not problem.instrument.free
    return is_plain and A.m * A.n <= (SMALL_MATRIX if A.is_dense else SMALL_INSTRUMENT)


def can_be_decomposed(found: Fit) -> bool:
    return found.problem.jacobian_cost(found.x) <= DECOMPOSED


def expected_error(found: Fit, variances: Array, rng: np.random.Generator) -> Array:
    """The relative MSE of x where it is lit, under noise with these variances."""
    if found.is_factor and can_be_decomposed(found) and found.x.any():
        return np.array(_bound_of_a_factor(found, variances))
    if is_small(found.problem) and found.x.any() and not found.is_factor:
        return np.array(_cramer_rao(found, variances))
    return _error_of_a_simulation(found, variances, rng)


def _cramer_rao(found: Fit, variances: Array) -> float:
    problem = found.problem
    fitted = found.x != 0 if problem.prior.selective else np.ones(len(found.x), bool)
    weights = lit_weights(problem)[fitted]
    sigma = np.where(problem.used, np.sqrt(variances), np.inf)
    A = Matrix(problem.A.matrix()[:, fitted] / weights)
    return bounds.cramer_rao(A, problem.modes(found.x).compress(fitted, axis=1) * weights, sigma)


def _bound_of_a_factor(found: Fit, variances: Array) -> float:
    """A mode is taken to be no weaker than b can show. Below that, the bound grows without end."""
    problem = found.problem
    sigma = np.where(problem.used, np.sqrt(variances), np.inf)
    V = with_leading_modes(found, found.rank).modes
    signals = [np.linalg.norm(problem.sensing.values(v[None]) / sigma) for v in V]
    V = V / np.sqrt(np.clip(signals, 1e-300, 1))[:, None]
    return bounds.cramer_rao(problem.sensing, V, sigma)


def _error_of_a_simulation(found: Fit, variances: Array, rng: np.random.Generator) -> Array:
    """A parametric bootstrap of one draw: add noise to the fitted intensities, and fit again."""
    problem = found.problem
    weights = variances**-0.5
    noise = problem.detector.noise
    if noise and noise.kind == "poisson":  # The dark has no noise.
        variances = residuals.photon(found) * found.intensities
    strength = 1 if problem.scene.object_is_smooth and found.x.ndim == 1 else WEAKER
    light = found.intensities + strength * rng.standard_normal(weights.shape) * np.sqrt(variances)
    steps = STEPS_FOR_DISTANCES if "distances" in problem.instrument.free else 1
    steps = STEPS_FOR_A_FACTOR if found.is_factor else steps
    weights = weights / weights.max(axis=-1, keepdims=True)
    refit = fit(simulated(found, light), weights, tol=FINAL_GAIN, steps=steps)
    return distance(problem, refit.x, found.x) / strength**2


def slack(found: Fit, rng: np.random.Generator) -> float:
    """The share of a small random change to x that a fit to its own intensities leaves in place."""
    problem = found.problem
    if found.is_factor:
        change = gaussian(rng, found.x.shape, problem.real)
        x = found.x + NUDGE * np.linalg.norm(found.x) / np.linalg.norm(change) * change
        back = fit(replace(simulated(found, found.intensities), x=x), steps=STEPS_FOR_A_FACTOR)
        return float(distance(problem, back.x, found.x)) / NUDGE**2
    basis = problem.basis
    change = basis.signal(gaussian(rng, (basis.U.n,), problem.real)) * lit_weights(problem) ** 2
    if problem.prior.selective:
        change[found.x == 0] = 0
    home = basis.coordinates(found.x)
    change *= NUDGE * np.linalg.norm(home) / np.linalg.norm(basis.coordinates(change))
    moved = replace(simulated(found, found.intensities), x=found.x + change)
    back = fit(moved, amplitudes=True, tol=0.1, steps=2)
    return float(distances(basis.coordinates(back.x), home)) / NUDGE**2


def _misfits(found: Fit) -> list[Array]:
    """The first four fields of an Evidence.

    A value that is left out of a linear fit is missed by its residual over 1 - its leverage: the
    PRESS statistic of Allen (1974).
    """
    problem = found.problem
    y = problem.amplitudes * problem.used
    norms = problem.sensing.norms * problem.used
    left = residuals.noise_left(found)
    held_out = problem.used * (found.amplitudes - y) / left
    about_the_mean = y - norms * dot(norms, y) / (dot(norms, norms) + 1e-300)
    about_the_mean_frame = _less_the_other_frames(about_the_mean, problem)
    return [
        np.sqrt(dot(r, r) / (dot(y, y) + 1e-300))[..., 0]
        for r in (held_out, held_out * left**0.5, about_the_mean, about_the_mean_frame)
    ]


def _less_the_other_frames(values: Array, problem: Problem) -> Array:
    """Each frame less the mean of the others."""
    if problem.A.frames == 1:
        return values
    by_frame = (*values.shape[:-1], problem.A.frames, -1)
    frames = values.reshape(by_frame)
    used = problem.used.reshape(by_frame)
    others = np.maximum(used.sum(axis=-2, keepdims=True) - 1, 1)
    mean_of_others = (frames.sum(axis=-2, keepdims=True) - frames) / others
    return ((frames - mean_of_others) * used).reshape(values.shape)


def _bend(found: Fit) -> Array:
    """The share of the squared residuals along I log I, beyond 1 and I, for the intensity I.

    That is the slope of I^gamma at gamma = 1: the test of Box and Tidwell (1962).
    """
    sizes = np.abs(found.intensities)
    light = found.intensities / (sizes.mean(axis=-1, keepdims=True) + 1e-300)
    weights = found.problem.used / np.sqrt(residuals.variances(found))
    r = residuals.standardised(found)
    terms = np.stack([weights, weights * light, weights * xlogy(light, np.abs(light))], axis=-1)
    curved = np.linalg.qr(np.nan_to_num(terms))[0][..., -1]
    return (dot(curved, r) ** 2 / (dot(r, r) + 1e-300))[..., 0]


def simulated(found: Fit, light: Array) -> Fit:
    """The same x, under an ideal detector that reads `light` wherever b is used."""
    problem = found.problem
    detector = Detector(None if problem.bounded is None else problem.used)
    return Fit(replace(problem, raw_b=light, detector=detector), found.x)
