"""The fit of a factor under the noise that its residuals show, and without its outliers."""

from dataclasses import replace

import numpy as np

from phaselab.fitting import factor
from phaselab.fitting.factor import FactorFit
from phaselab.model.noise import Noise, counting_noise, fitted_noise
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array

REWEIGHTINGS = 3  # The first weights come from a fit that had none, so they are rough.
LEAST_FOR_A_KIND = 50  # With fewer degrees of freedom, a variance's growth is not to be seen.
SUSPECT = 4  # Deviations. A residual so large starts a search for outliers,
OUTLYING = 6  # and one so far from a fit without it is one.
CAUCHY = 1.5  # Deviations, from which a robust fit lets a value go.
ROBUST_ROUNDS = 30
LEAST_SPARE = 10  # With fewer degrees of freedom, no value can be told from the others.
OF_A_MEDIAN = 1.483  # The deviation of Gaussian noise, over the median of its size.


def noise_of(found: FactorFit) -> Noise:
    problem = found.problem
    absorbed = problem.used.sum() / max(found.residual_freedom, 1)
    squares = absorbed * (problem.response * (found.values - problem.b)) ** 2
    light = problem.response * found.values
    kind = problem.detector.kind
    is_unseen = kind == "auto" and found.residual_freedom < LEAST_FOR_A_KIND
    if not problem.A.has_fields or is_unseen:
        return Noise("gaussian", 0.0, float(np.mean(squares[problem.used])) + 1e-300)
    if problem.detector.photons:
        return counting_noise(light, squares, problem.used, problem.detector.photons.size)
    return fitted_noise(light, squares, problem.used, kind)


def with_noise(found: FactorFit) -> FactorFit:
    """The same x, with each residual in deviations of the noise that they show."""
    noise = noise_of(found)
    problem = found.problem.with_detector(noise=noise)
    variances = noise.variance(problem.response * found.values) / problem.response**2
    return replace(found, problem=problem, weights=variances**-0.5)


def weighted(found: FactorFit) -> FactorFit:
    for _ in range(REWEIGHTINGS):
        if found.is_exact():
            break
        found = factor.fit(with_noise(found))
    return found


def deviation(found: FactorFit) -> float:
    """Of the residuals, whatever the outliers are.

    A fit can make as many of them zero as it has freedom, so this is from the median of the others.
    """
    sizes = np.sort(np.abs(found.residuals[found.problem.used]))
    return OF_A_MEDIAN * float(sizes[min((len(sizes) + found.freedom) // 2, len(sizes) - 1)])


def without_outliers(found: FactorFit) -> FactorFit | None:
    """The fit that leaves out the values which the others fail to predict, if there are any."""
    problem = found.problem
    if found.residual_freedom < LEAST_SPARE or problem.detector.photons:
        return None
    typical = OF_A_MEDIAN * np.median(np.abs(found.residuals[problem.used]))
    if np.abs(found.residuals).max() < SUSPECT * typical:
        return None
    robust = _robust(found)
    outliers = problem.used & (np.abs(robust.residuals) > SUSPECT * _floored_deviation(robust))
    for _ in range(2):
        if not 0 < outliers.sum() <= found.residual_freedom / 2:
            return None
        rest = robust.problem.with_detector(outliers=outliers)
        cleaned = weighted(factor.fit(replace(robust, problem=rest)))
        confirmed = outliers & _are_outlying(cleaned, problem)
        if np.array_equal(confirmed, outliers):
            break
        outliers = confirmed
    return cleaned if outliers.any() else None


def _robust(start: FactorFit) -> FactorFit:
    """Iteratively reweighted least squares under Cauchy's loss, whose scale shrinks as it goes."""
    found = start
    scale = np.inf
    for _ in range(ROBUST_ROUNDS):
        before = scale
        scale = _floored_deviation(found)
        if scale > (1 - factor.ROUGH_GAIN) * before:
            break
        trust = (1 + (found.residuals / (CAUCHY * scale)) ** 2) ** -0.5
        moved = factor.fit(replace(found, weights=start.weights * trust), steps=3)
        found = replace(moved, weights=start.weights)
    return found


def _floored_deviation(found: FactorFit) -> float:
    size = np.abs(found.weights * found.problem.b).mean()
    return max(deviation(found), found.problem.tol * float(size))


def _are_outlying(cleaned: FactorFit, problem: Problem) -> Array:
    """Of all the values of `problem`, by a fit that has left some out."""
    standard = with_noise(cleaned)
    b = standard.problem.with_detector(outliers=None).b
    of_a_prediction = np.sqrt(1 + cleaned.freedom / max(cleaned.residual_freedom, 1))
    miss = np.abs(cleaned.values - b)
    is_no_rounding = miss > problem.tol * np.abs(b).mean()
    return is_no_rounding & (standard.weights * miss > OUTLYING * of_a_prediction)
