"""How much better than chance a fit predicts b."""

import numpy as np
from scipy.special import entr, gammaln, xlogy

from phaselab.diagnostics import residuals
from phaselab.model.fit import Fit
from phaselab.numerics.arrays import Array

CHANCE = 1.0  # The best of the many minima of a wrong problem has a lower `likelihood_ratio`,
STRONG = 2.0  # and no false minimum of a random problem reaches this one.
MAX_SORTED = 200_000  # Of more values, a sample gives the entropy as well.
MAX_BINS = 64


def likelihood_ratio(fit: Fit) -> Array:
    """For each signal, the log-likelihood of b under the fit less that of a shuffled b, in nats
    for each number that was fitted:

        ((m - d) (H(b) - H(noise)) - log C(m + k, k)) / d

    Here m values are used, d numbers are fitted, k values are outliers, and H is an entropy. This
    is the saving in Rissanen's description length (1978): each spare value is told by its noise in
    place of its own distribution, and the outliers must be named.
    """
    fit = fit.sample
    problem = fit.problem
    power = problem.A.norms**2 + 1e-300  # Each value is divided by that of its row.
    used = problem.used & (power > 1e-24 * power.max())
    count = np.maximum(used.sum(axis=-1), 1)
    saved = _saved_on_counts if problem.detector.photons else _saved_on_intensities
    freedom = problem.parameter_count(fit.x)
    saving = saved(fit, power, used) * np.maximum(1 - freedom / count, 0)
    outliers = _to_be_named(fit)
    naming = gammaln(count + outliers + 1) - gammaln(count + 1) - gammaln(outliers + 1)
    return (saving.reshape(count.shape) - naming) / freedom


def _to_be_named(fit: Fit) -> Array | int:
    """The outliers. A count above all that are believed would have to be named without x too."""
    problem = fit.problem
    outliers = problem.detector.outliers
    if outliers is not None and problem.detector.photons:
        outliers = outliers & (problem.raw_b <= problem.raw_b[problem.used].max())
    return 0 if outliers is None else outliers.sum(axis=-1)


def _saved_on_intensities(fit: Fit, power: Array, used: Array) -> Array:
    """m (H(b) - H(noise)), for Gaussian noise of the fitted variances."""
    problem = fit.problem
    saving = np.zeros(1)
    if problem.detector.noise:
        # Of a value that holds no photon and expects none, only that much is predicted.
        photon = residuals.photon(fit)
        expected = fit.intensities > photon
        seen = np.abs(problem.b) > photon / 2
        saving = np.maximum(used.sum(axis=-1), 1) * _mutual_information(expected, seen, used)
        used = used & (expected | seen)
    of_each_noise = np.log(2 * np.pi * residuals.variances(fit) / power**2) + 1
    of_noise = np.sum(of_each_noise, axis=-1, where=used) / 2
    of_b = used.sum(axis=-1) * _entropy(problem.b, power, used)
    return saving + of_b - of_noise


def _saved_on_counts(fit: Fit, power: Array, used: Array) -> Array:
    """The same under Poisson's law, beside the best of three laws that know nothing of x: the
    counts' own, and those of even light and of speckle in proportion to the rows' power.
    """
    counts, expected = (values[used] for values in residuals.counts_and_means(fit))
    counts = np.round(counts)
    lit = (power * fit.problem.response)[used]
    flat = lit * (counts.sum() / lit.sum()) + 1e-300

    def poisson(mean: Array) -> float:
        return float(np.sum(xlogy(counts, mean) - mean - gammaln(counts + 1)))

    shares = np.unique(counts, return_counts=True)[1] / len(counts)
    speckle = np.sum(xlogy(counts, flat) - (counts + 1) * np.log1p(flat))
    without_x = max(-len(counts) * entr(shares).sum(), poisson(flat), speckle)
    return np.array(poisson(expected) - without_x)


def _mutual_information(u: Array, v: Array, used: Array) -> Array:
    """H(u) + H(v) - H(u, v) for two arrays of true and false, in nats a value."""

    def entropy(*events: Array) -> Array:
        return np.sum([entr(np.mean(event, axis=-1, where=used)) for event in events], axis=0)

    return entropy(u, ~u) + entropy(v, ~v) - entropy(u & v, u & ~v, ~u & v, ~u & ~v)


def _entropy(b: Array, power: Array, used: Array) -> Array:
    """The differential entropy of each signal's b / power: the mean of log(bins x width) over bins
    of equal counts (Vasicek, 1976). Small counts are first spread over the step between them.
    """
    some = slice(None, None, 1 + 2 * (b.shape[-1] // MAX_SORTED))  # An odd step.
    b = b[..., some]
    used = used[..., some]
    steps = np.diff(np.sort(b, axis=-1))
    step = np.min(steps, axis=-1, keepdims=True, where=steps > 0, initial=np.abs(b).max())
    spread = b + step * (np.random.default_rng(0).random(b.shape[-1]) - 0.5)
    ordered = np.sort(np.where(used, spread / power[some], np.inf), axis=-1)
    count = np.maximum(used.sum(axis=-1, keepdims=True), 1)
    bins = int(np.clip(np.sqrt(count.min()), 1, MAX_BINS))
    edges = np.take_along_axis(ordered, (count - 1) * np.arange(bins + 1) // bins, axis=-1)
    widths = np.nan_to_num(np.diff(edges), posinf=0)
    return np.log(bins * widths + 1e-300).mean(axis=-1)
