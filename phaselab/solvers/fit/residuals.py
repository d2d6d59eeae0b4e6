"""What the residuals of a fit say: of the noise, of single values, and of the fit as a whole.

These take the problem as the user gave it, with rows that are not rescaled.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import entr, gammaln, stdtrit

from phaselab.model.arrays import Array, dot
from phaselab.model.bounds import linearised
from phaselab.model.noise import Noise, fitted_noise
from phaselab.model.operators.matrix import Matrix
from phaselab.model.problem import Problem
from phaselab.solvers.fit.least_squares import ALWAYS_DIRECT, Fit

FALSE_ALARM = 3e-4  # The chance that clean data is said to hold an outlier.
STRONG = 2.0  # `evidence` that no false minimum of a random problem reaches.
STRUCTURED = 0.25  # A correlation between neighbouring residuals that noise does not have.


def spare(fit: Fit) -> Array:
    """For each signal, the measurements beyond those that the fit absorbs; a column."""
    return fit.problem.used.sum(axis=-1, keepdims=True) - fit.problem.freedom(fit.x)


def variances(fit: Fit, intensities: Array | None = None) -> Array:
    """The variance of each value of b. Before a noise is fitted: as a fit of amplitudes has it."""
    problem, light = fit.problem, fit.intensities if intensities is None else intensities
    if (noise := problem.detector.noise) is None:
        return light + 0.03 * light.mean(axis=-1, keepdims=True) + 1e-300
    response = problem.detector.response(problem.A.m)
    return noise.variance(response * light) / response**2


def leverages(fit: Fit) -> Array:
    """The variance of each fitted value, as a share of its noise's.

    It is exact for one signal under a small matrix, that of a random matrix under any other, and
    for an instrument the same for all values.
    """
    problem, x = fit.problem, fit.x
    if not isinstance(problem.A, Matrix):
        share = problem.freedom(x) / np.maximum(problem.used.sum(axis=-1, keepdims=True), 1)
        return np.broadcast_to(np.minimum(share, 1), problem.b.shape)
    if x.ndim == 1 and problem.A.n <= ALWAYS_DIRECT and x.any():
        svd = (problem.restricted(x != 0) if problem.prior.selective else problem).svd
        J = linearised(svd.U.matrix(), problem.A.forward(x) / np.sqrt(variances(fit)), svd.real)
        normal = J[problem.used].T @ J[problem.used]
        normal.flat[:: len(normal) + 1] += 1e-12 * normal.trace() + 1e-300
        return np.sum(solve_triangular(np.linalg.cholesky(normal), J.T, lower=True) ** 2, axis=0)
    pull = fit.intensities / variances(fit) * problem.A.norms**2
    counted, freedom = pull * problem.used, problem.freedom(x)
    scale = freedom / (counted.sum(axis=-1, keepdims=True) + 1e-300)
    for _ in range(8):  # The leverages of the values used add up to the freedom of the fit.
        scale *= freedom / (np.sum(1 - 1 / (1 + scale * counted), axis=-1, keepdims=True) + 1e-300)
    return scale * pull / (1 + scale * counted)


def noise_of(fit: Fit) -> Noise:
    problem = fit.problem
    response = problem.detector.response(problem.A.m)
    squares = (response * (fit.intensities - problem.b)) ** 2 / np.maximum(1 - leverages(fit), 0.02)
    return fitted_noise(response * fit.intensities, squares, problem.used, problem.detector.kind)


def deviance(fit: Fit) -> Array:
    """Minus twice the log-likelihood of each value as the others predict it, summed."""
    left, variance = np.maximum(1 - leverages(fit), 0.02), variances(fit)
    terms = np.log(variance / left) + (fit.intensities - fit.problem.b) ** 2 / (variance * left)
    return np.sum(terms, axis=-1, where=fit.problem.used)


def standardised(fit: Fit) -> Array:
    """Each residual in deviations of its noise; 0 for a value that is not used."""
    return fit.problem.used * (fit.intensities - fit.problem.b) / np.sqrt(variances(fit))


def surprises(fit: Fit) -> Array:
    """How far each measured value lies from what the others predict, in units of the distance
    that noise alone exceeds, anywhere in b, with the chance FALSE_ALARM.
    """
    problem, light = fit.problem, fit.intensities
    everything = problem.with_detector(outliers=None)
    r = everything.excess(light, everything.b)
    # Half-way to the reading, which allows for the long tail of a small count. Few values cannot
    # tell the kinds of noise apart, so none is held to less than either kind would allow.
    between = np.maximum(light - r / 2, 0)
    typical = np.median(light, axis=-1, keepdims=True) + 1e-300
    either = variances(fit, typical + 0 * light) * np.clip(between / typical, 1, 4)
    share = np.maximum(1 + np.where(problem.used, -1, 1) * leverages(fit), 0.02)
    t2 = r**2 / (np.maximum(variances(fit, between), either) * share)
    dof = np.maximum(spare(fit), 2)
    t2 = np.where(problem.used, t2 * (dof - 1) / np.maximum(dof - t2, 1e-3), t2)
    limit = -stdtrit(dof - 1, FALSE_ALARM / (2 * problem.A.m))
    # Numbers that were rounded have errors in proportion to their size, but small ones.
    rounding = np.abs(r) < 1e-3 * light + 1e-6 * typical
    return np.sqrt(t2) / limit * ~rounding


def structure(fit: Fit) -> Array:
    """The correlation of neighbouring residuals along the axis of b that has most, less what
    chance can give. Noise has none; a false minimum, or a model that is not quite right, has some.

    A false minimum may be wrong in one place alone. So the sizes of the residuals count too, once
    they are more alike than a poor fit of the noise can make them.
    """
    shape, r = fit.problem.A.data_shape, standardised(fit)
    typical = np.median(np.abs(r), axis=-1, keepdims=True) + 1e-300
    informative = fit.problem.used & (fit.problem.b > 0)
    sizes = np.log(np.abs(r) / typical + 0.03) * informative
    sizes -= (
        informative * sizes.sum(-1, keepdims=True) / (informative.sum(-1, keepdims=True) + 1e-9)
    )

    def likeness(v: Array) -> Array:
        grid = v.reshape(*v.shape[:-1], *shape)
        axes = [axis for axis in range(-len(shape), 0) if shape[axis] > 2]
        products = [dot(v, np.roll(grid, 1, axis).reshape(v.shape)) for axis in axes]
        return np.max([np.zeros_like(typical), *products], axis=0) / (dot(v, v) + 1e-300)

    clipped = np.clip(r, -3 * typical, 3 * typical)  # A few values must not decide.
    return np.maximum(likeness(clipped), likeness(sizes) - 0.1)[..., 0] - 2 / np.sqrt(r.shape[-1])


def evidence(fit: Fit) -> Array:
    """How much better than chance the fit is, in nats for each number that was fitted.

    Each spare measurement gains the entropy of b, as if it were shuffled among the rows, less that
    of the noise. Naming the outliers costs. Among the many minima of a wrong problem, one gains
    less than 1.
    """
    problem = fit.problem
    used, power = problem.used, problem.A.norms**2 + 1e-300
    used = used & (power > 1e-24 * power.max())
    count, gain = np.maximum(used.sum(axis=-1), 1), np.zeros(1)
    if (noise := problem.detector.noise) is not None:
        # Of a value that holds no photon and expects none, only that much is predicted.
        expected, seen = fit.intensities > noise.gain, np.abs(problem.b) > noise.gain / 2
        gain, used = count * _information(expected, seen, used), used & (expected | seen)
    left = np.sum(np.log(2 * np.pi * variances(fit) / power**2) + 1, axis=-1, where=used) / 2
    gain = gain + used.sum(axis=-1) * _entropy(problem.b, power, used) - left
    gain = (gain * np.maximum(1 - problem.freedom(fit.x) / count, 0)).reshape(count.shape)
    k = 0 if problem.detector.outliers is None else problem.detector.outliers.sum(axis=-1)
    naming = gammaln(count + k + 1) - gammaln(count + 1) - gammaln(k + 1)
    return (gain - naming) / problem.freedom(fit.x)


def amplitude_scale(problem: Problem, x: Array) -> tuple[Array, Array]:
    """The residuals of the amplitudes, and their typical size, whatever the outliers are.

    A fit can make as many of them zero as it has freedom, so this is the median of the others.
    """
    r = np.abs(problem.excess(np.abs(problem.A.forward(x)), problem.amplitudes))
    count = int(problem.used.sum(axis=-1).min())
    rank = min((count + problem.freedom(x)) // 2, count - 1)
    return r, np.partition(np.where(problem.used, r, np.inf), rank)[..., rank, None]


def _information(u: Array, v: Array, used: Array) -> Array:
    """The mutual information of two arrays of true and false, in nats a value."""

    def entropy(*events: Array) -> Array:
        return np.sum([entr(np.mean(event, axis=-1, where=used)) for event in events], axis=0)

    return entropy(u, ~u) + entropy(v, ~v) - entropy(u & v, u & ~v, ~u & v, ~u & ~v)


def _entropy(b: Array, power: Array, used: Array) -> Array:
    """The differential entropy of each signal's b / power, from the gaps between its quantiles.

    Small counts are first spread over the step between them.
    """
    some = slice(None, None, 1 + 2 * (b.shape[-1] // 200_000))
    b, power, used = b[..., some], power[some], used[..., some]
    steps = np.diff(np.sort(b, axis=-1))
    step = np.min(steps, axis=-1, keepdims=True, where=steps > 0, initial=np.abs(b).max())
    spread = b + step * (np.random.default_rng(0).random(b.shape[-1]) - 0.5)
    ordered = np.sort(np.where(used, spread / power, np.inf), axis=-1)
    count = np.maximum(used.sum(axis=-1, keepdims=True), 1)
    bins = int(np.clip(np.sqrt(count.min()), 1, 64))
    marks = np.take_along_axis(ordered, (count - 1) * np.arange(bins + 1) // bins, axis=-1)
    return np.log(bins * np.nan_to_num(np.diff(marks), posinf=0) + 1e-300).mean(axis=-1)
