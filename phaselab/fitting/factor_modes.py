"""A factor with one mode more or less, and whether b shows that mode."""

from dataclasses import replace

import numpy as np
from numpy.linalg import norm
from scipy.special import fdtrc

from phaselab.fitting.factor import FactorFit
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, gaussian
from phaselab.numerics.krylov import leading_eigenvectors

DIRECTION_TOLERANCE = 1e-3  # Of an eigenvector that only starts a fit.
SMALL_MATRIX = 64  # An n.
# The variances that a mode gains from noise, for each of its unknowns. Wigner's semicircle gives 2.
OF_NOISE = 1.5  # A small matrix falls short of its edge,
OF_MUCH_NOISE = 1.8  # and so do the few steps that a large problem is given.
CLIPPED = 0.1  # The share of the residuals that is cut back, or a few would decide a direction.


def leading_directions(
    problem: Problem, y: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The greatest eigenvalues of the sum of y_i A_i, and a row for each eigenvector.

    Under intensities, a column of A that gets little light is given as much say as the others.
    """
    n = problem.A.n
    columns = problem.column_norms if problem.A.has_fields else np.ones(n)
    first = gaussian(rng, (n,), problem.real)

    def applied(V: Array) -> Array:
        image = problem.sensing.applied(y, np.atleast_2d(V) / columns) / columns
        return image.reshape(V.shape)

    size = float(norm(applied(first)) / norm(first))
    values, vectors = leading_eigenvectors(applied, first, count, DIRECTION_TOLERANCE, size)
    return values, vectors / columns


def with_another_mode(found: FactorFit, rng: np.random.Generator) -> FactorFit:
    """With the one more mode that lowers the squares fastest, at its best size."""
    problem = found.problem
    weighted = found.weights * found.residuals
    limit = np.quantile(np.abs(weighted), 1 - CLIPPED)
    direction = leading_directions(problem, np.clip(-weighted, -limit, limit), 1, rng)[1]
    values = found.weights * problem.sensing.values(direction) * problem.used
    strength = abs(values @ found.residuals) / (values @ values + 1e-300)
    return replace(found, V=np.vstack([found.V, np.sqrt(strength) * direction]))


def with_leading_modes(found: FactorFit, rank: int) -> FactorFit:
    problem = found.problem
    whole = factors.as_modes(problem.expand(found.x), problem.instrument.n)
    leading = problem.instrument.symmetry.of_factors.principal(whole)[:rank]
    return replace(found, V=problem.modes(problem.contract(factors.as_flat(leading))))


def mode_norms(found: FactorFit) -> Array:
    """Of its principal modes, the strongest first."""
    return norm(with_leading_modes(found, len(found.V)).V, axis=1)


def chance_of_the_gain(wider: FactorFit, narrower: FactorFit) -> float:
    """About how often noise alone lets more modes gain so much, under the same weights.

    It is Fisher's F test, but a mode takes the best direction of many. So it gains `OF_NOISE`
    variances for each of its unknowns, and leaves the residual that much less freedom.
    """
    added = wider.freedom - narrower.freedom
    if wider.residual_freedom <= 0:
        return 1.0
    of_noise = OF_NOISE if wider.problem.A.n <= SMALL_MATRIX else OF_MUCH_NOISE
    share_left = wider.residual_freedom / narrower.residual_freedom
    left = narrower.residual_freedom * share_left**of_noise
    gain = max(narrower.squares - wider.squares, 0) / (of_noise * added)
    return float(fdtrc(added, left, gain / (wider.squares / left + 1e-300)))
