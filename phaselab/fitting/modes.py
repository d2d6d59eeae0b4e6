"""A factor with one mode more or less, and whether b shows that mode."""

import numpy as np
from numpy.linalg import norm
from scipy.special import fdtrc

from phaselab.diagnostics import residuals
from phaselab.fitting.local import FINAL_GAIN, fit
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, gaussian
from phaselab.numerics.krylov import leading_eigenvectors

DIRECTION_TOLERANCE = 1e-3  # Of an eigenvector that only starts a fit.
# The variances that a mode gains from noise, for each of its unknowns. Wigner's semicircle gives 2.
OF_NOISE = 1.5  # A small matrix falls short of that edge.
OF_MUCH_NOISE = 1.8  # So do the few steps that a large problem is given.
SMALL_MATRIX = 64  # The n that parts the two.
LIKELY = 0.2  # A mode is dropped if noise alone gains as much more often than this.
WEAK = 0.2  # Of the first mode's norm. In an exact fit a stronger mode is not tested.
STRONG = 0.7  # Under noise, one that is stronger than this is not tested.
CLIPPED = 0.1  # The share of the residuals that is cut back, or a few would decide a direction.


def leading_directions(
    problem: Problem, y: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The greatest eigenvalues of the sum of y_i A_i, and a row for each eigenvector.

    Under intensities, a column of A that gets little light is given as much say as the others.
    """
    n = problem.sensing.n
    columns = problem.column_norms if problem.sensing.has_fields else np.ones(n)
    first = gaussian(rng, (n,), problem.real)

    def applied(V: Array) -> Array:
        image = problem.sensing.applied(y, np.atleast_2d(V) / columns) / columns
        return image.reshape(V.shape)

    size = float(norm(applied(first)) / norm(first))
    values, vectors = leading_eigenvectors(applied, first, count, DIRECTION_TOLERANCE, size)
    return values, vectors / columns


def squares(found: Fit, weights: Array | None) -> float:
    r = _residuals(found, weights)
    return float(r @ r)


def _residuals(found: Fit, weights: Array | None) -> Array:
    r = found.problem.censored_residual(found.intensities, found.problem.b)
    return r if weights is None else weights * r


def with_more_modes(
    found: Fit, weights: Array | None, rng: np.random.Generator, count: int = 1
) -> Fit:
    """With the further modes that lower the squares fastest, at their best common size."""
    problem = found.problem
    scale = 1.0 if weights is None else weights
    r = _residuals(found, weights)
    limit = np.quantile(np.abs(scale * r), 1 - CLIPPED) or np.inf
    directions = leading_directions(problem, np.clip(-scale * r, -limit, limit), count, rng)[1]
    values = scale * problem.sensing.values(directions) * problem.used
    strength = abs(values @ r) / (values @ values + 1e-300)
    return found.with_modes(np.vstack([found.modes, np.sqrt(strength) * directions]))


def with_leading_modes(found: Fit, rank: int) -> Fit:
    problem = found.problem
    whole = factors.as_modes(problem.expand(found.x), problem.instrument.n)
    leading = problem.instrument.symmetry.of_factors.principal(whole)[:rank]
    return found.with_modes(problem.modes(problem.contract(factors.as_flat(leading))))


def mode_norms(found: Fit) -> Array:
    """Of its principal modes, the strongest first."""
    return norm(with_leading_modes(found, found.rank).modes, axis=1)


def without_unshown_modes(found: Fit) -> Fit:
    """Drop the weakest mode for as long as it explains no more than its noise would by chance."""
    while found.rank > 1:
        sizes = mode_norms(found)
        if sizes[-1] > (WEAK if found.exact else STRONG) * sizes[0]:
            break
        weights = None if found.exact else residuals.weights_of(found)
        fewer = fit(with_leading_modes(found, found.rank - 1), weights, tol=FINAL_GAIN)
        if not fewer.exact and (found.exact or chance_of_the_gain(found, fewer, weights) < LIKELY):
            break
        found = fewer if fewer.exact else residuals.with_noise(fewer)
    return found


def chance_of_the_gain(wider: Fit, narrower: Fit, weights: Array | None) -> float:
    """About how often noise alone lets more modes gain so much, under the same weights.

    It is Fisher's F test, but a mode takes the best direction of many. So it gains `OF_NOISE`
    variances for each of its unknowns, and leaves the residual that much less freedom.
    """
    added = wider.parameter_count - narrower.parameter_count
    if wider.residual_freedom <= 0:
        return 1.0
    of_noise = OF_NOISE if wider.problem.sensing.n <= SMALL_MATRIX else OF_MUCH_NOISE
    share_left = wider.residual_freedom / narrower.residual_freedom
    left = narrower.residual_freedom * share_left**of_noise
    after = squares(wider, weights)
    gain = max(squares(narrower, weights) - after, 0) / (of_noise * added)
    return float(fdtrc(added, left, gain / (after / left + 1e-300)))
