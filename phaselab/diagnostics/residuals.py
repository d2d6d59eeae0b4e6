"""The noise that the residuals of a fit show, and how much each value bears on the fit.

These take the problem as the user gave it, with rows that are not rescaled. A fit may be of one
signal, with m values, or of a stack, with k x m.
"""

import numpy as np
from scipy.linalg import solve_triangular

from phaselab.model.fit import Fit
from phaselab.model.noise import LEAST_PHOTONS, Noise, counting_noise, fitted_noise, noise_of_counts
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.operators import products
from phaselab.operators.lifted import linearised

OF_ONE_PHOTON = 0.34  # The median residual of the root of a large count. No count is known better.
LEAST_LEFT = 0.02  # A fit is taken to leave at least this share of a value's noise.
DARK = 0.1  # Of the mean intensity. Nine in ten values of speckle are brighter.
NOISE_FLOOR = 0.03  # Of the mean intensity: the variance in the dark, until a noise is fitted.
MAX_EXACT_LEVERAGE = 64  # Above this n, exact leverages would take longer than the fit.
MAX_LEVERAGE_COST = 3e7  # So would those of a factor, above so many multiplications.
FEW_SPARE = 200  # With more values to spare, the residuals show their kind of noise by themselves.


def residual_freedom(fit: Fit) -> Array:
    """For each signal, the measurements beyond those that the fit absorbs; a column."""
    return fit.problem.counts - fit.problem.copies - fit.parameter_count


def variances(fit: Fit) -> Array:
    """The variance of each value of b. Before a noise is fitted: as a fit of amplitudes has it."""
    light = fit.intensities
    noise = fit.problem.detector.noise
    if noise is None and not fit.problem.sensing.has_fields:
        return np.ones_like(light)
    if noise is None:
        return light + NOISE_FLOOR * light.mean(axis=-1, keepdims=True) + 1e-300
    response = fit.problem.response
    return noise.variance(response * light) / response**2


def photon(fit: Fit) -> Array | float:
    """The intensity of one photon, by the fitted noise. It is 0 if the noise shows none."""
    noise = fit.problem.detector.noise
    return noise.gain / fit.problem.response if noise else 0.0


def counts_and_means(fit: Fit) -> tuple[Array, Array]:
    """Of a fit to few photons: each count, and its mean with what the noise adds in the dark."""
    detector = fit.problem.detector
    photons = detector.photons
    assert photons is not None
    means = np.maximum(photons.counts(detector.read(fit.intensities / fit.problem.row_weights)), 0)
    in_the_dark = detector.noise.constant / photons.size**2 if detector.noise else 0.0
    least = np.maximum(in_the_dark, NOISE_FLOOR * means.mean())
    return np.maximum(photons.counts(fit.problem.raw_b), 0), np.maximum(means, least) + 1e-300


def leverages(fit: Fit) -> Array:
    """The variance of each fitted value, as a share of its noise's: the diagonal of the hat matrix
    J (J'J)^-1 J', for the Jacobian J of the weighted intensities (Hoaglin and Welsch, 1978).

    They add up to the freedom of the fit, so under an instrument each is taken to be the mean.
    """
    problem = fit.problem
    if fit.is_factor and problem.jacobian_cost(fit.x) <= MAX_LEVERAGE_COST and fit.x.any():
        J = problem.sensing.tangent(fit.modes).jacobian()
        return _hat(J / np.sqrt(variances(fit))[:, None], fit)
    if fit.is_factor or not problem.A.is_dense:
        mean = problem.parameter_count(fit.x) / np.maximum(problem.counts, 1)
        return np.broadcast_to(np.minimum(mean, 1), problem.b.shape)
    if fit.x.ndim == 1 and problem.A.n <= MAX_EXACT_LEVERAGE and fit.x.any():
        return _exact_leverages(fit)
    return _leverages_of_a_random_matrix(fit)


def _exact_leverages(fit: Fit) -> Array:
    problem = fit.problem
    fitted = problem.restricted(fit.x != 0) if problem.prior.selective else problem
    slopes = problem.A.forward(fit.x) / np.sqrt(variances(fit))
    J = linearised(fitted.svd.U.matrix(), slopes, problem.real)
    products.add(fitted.A.n)  # A factorisation.
    return _hat(J, fit)


def _hat(J: Array, fit: Fit) -> Array:
    used = J[fit.problem.used]
    normal = used.T @ used
    normal.flat[:: len(normal) + 1] += 1e-12 * normal.trace() + 1e-300  # For the global phase.
    return np.sum(solve_triangular(np.linalg.cholesky(normal), J.T, lower=True) ** 2, axis=0)


def _leverages_of_a_random_matrix(fit: Fit) -> Array:
    """c p / (1 + c p) for a row of J of squared norm p, with the c that makes them add up."""
    problem = fit.problem
    pull = fit.intensities / variances(fit) * problem.A.norms**2
    counted = pull * problem.used
    freedom = problem.parameter_count(fit.x)
    scale = freedom / (counted.sum(axis=-1, keepdims=True) + 1e-300)
    for _ in range(8):
        total = np.sum(1 - 1 / (1 + scale * counted), axis=-1, keepdims=True)
        scale *= freedom / (total + 1e-300)
    return scale * pull / (1 + scale * counted)


def noise_left(fit: Fit) -> Array:
    """The share of each value's noise that stays in its residual: 1 - its leverage."""
    return np.maximum(1 - leverages(fit), LEAST_LEFT)


def noise_of(fit: Fit) -> Noise:
    problem = fit.problem
    response = problem.response
    if problem.is_ideal_count:
        gain = 1.0 if has_whole_counts(problem) else max(np.divide(*pearson(fit)), 1e-30)
        return Noise("poisson", gain, LEAST_PHOTONS * gain**2)
    squares = (response * (fit.intensities - problem.b)) ** 2 / noise_left(fit)
    photons = problem.detector.photons
    if photons and problem.detector.kind != "gaussian":
        return counting_noise(response * fit.intensities, squares, problem.used, photons.size)
    light = response * fit.intensities
    if problem.noise_kind != "gaussian" and fit.x.ndim == 1 and fit.residual_freedom < FEW_SPARE:
        counted = noise_of_counts(problem.raw_b, light, squares, problem.used, fit.residual_freedom)
        if counted:
            return counted
    return fitted_noise(light, squares, problem.used, problem.noise_kind)


def has_whole_counts(problem: Problem) -> bool:
    """Probabilities of only 0 and 1 are none."""
    counts = problem.raw_b[problem.used]
    return not np.any(counts % 1) and counts.max() > 1


def pearson(fit: Fit) -> tuple[float, int]:
    """His statistic for ideal counts, and its degrees of freedom. Each basis's total is given."""
    problem = fit.problem
    means = problem.detector.read(fit.intensities)[problem.used]
    counts = problem.raw_b[problem.used]
    least = LEAST_PHOTONS if has_whole_counts(problem) else 1e-3 * means.mean()
    totals = 1 if problem.detector.flat is None else len(counts) // problem.instrument.n
    spare = len(counts) - fit.parameter_count - (totals - 1)
    return float(np.sum((counts - means) ** 2 / (means + least))), max(spare, 1)


def with_noise(fit: Fit) -> Fit:
    return fit.with_detector(noise=noise_of(fit.sample))


def weights_of(fit: Fit) -> Array:
    weights = variances(fit) ** -0.5
    return weights / weights.max(axis=-1, keepdims=True)


def deviance(fit: Fit) -> Array:
    """Minus twice the log-likelihood of each value as the others predict it, summed."""
    left = noise_left(fit)
    variance = variances(fit)
    terms = np.log(variance / left) + (fit.intensities - fit.problem.b) ** 2 / (variance * left)
    return np.sum(terms, axis=-1, where=fit.problem.used)


def standardised(fit: Fit) -> Array:
    """Each residual in deviations of its noise; 0 for a value that is not used."""
    return fit.problem.used * (fit.intensities - fit.problem.b) / np.sqrt(variances(fit))


def amplitude_scale(fit: Fit) -> tuple[Array, Array]:
    """The residuals of the amplitudes, and their typical size, whatever the outliers are.

    A fit can make as many of them zero as it has freedom, so this is the median of the others. It
    leaves out the dark, which is most of a far field and has hardly any noise.
    """
    problem = fit.problem
    light = np.abs(fit.intensities)
    r = np.abs(problem.censored_residual(fit.amplitudes, problem.amplitudes))
    dark = light < DARK * light.mean(axis=-1, keepdims=True)
    counted = problem.used & ~dark if dark.mean() > 0.5 else problem.used
    count = int(counted.sum(axis=-1).min())
    absorbed = problem.parameter_count(fit.x) / max(problem.counts.min(), 1)
    rank = min(int(count * (1 + absorbed) / 2), count - 1)
    median = np.partition(np.where(counted, r, np.inf), rank)[..., rank, None]
    return r, np.maximum(median, OF_ONE_PHOTON * np.sqrt(np.mean(problem.photon)))


def of_each_frame(fit: Fit, stray: float) -> Array:
    """The rms residual of the amplitudes that the camera saw, in each frame.

    A frame's outliers count in it only if they are more than a `stray` share of it.
    """
    problem = fit.problem
    by_frame = (problem.A.frames, -1)
    outliers = problem.detector.outliers
    if outliers is not None:
        marked = outliers.reshape(by_frame)
        few = marked.mean(axis=1, keepdims=True) <= stray
        problem = problem.with_detector(outliers=(marked & few).ravel())
    r = problem.censored_residual(np.sqrt(fit.intensities), problem.amplitudes)
    squares = (problem.response * r**2).reshape(by_frame).sum(axis=1)
    return np.sqrt(squares / np.maximum(problem.used.reshape(by_frame).sum(axis=1), 1))
