"""Vector approximate message passing, with a Gaussian prior on x.

Two estimates of z = A x trade Gaussian messages exp(-g |z|^2 + 2 Re(conj(h) z)): one knows the
measured moduli, the other that z lies in the range of A. Each passes on only what it added.
Schniter, Rangan and Fletcher, "Vector approximate message passing for the generalized linear
model" (2016).
"""

import numpy as np
from pydantic import Field
from scipy.special import i0e, i1e

from phaselab.model.arrays import Array
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate
from phaselab.solvers.parts.search import Search, SearchOptions, affordable_starts

CERTAIN = 1e4  # The highest precision g that single-precision messages resolve.
DAMPING = 0.7


class Options(SearchOptions):
    damping: float = Field(DAMPING, gt=0, le=1, description="the weight of each new message")
    starts: int | None = Field(None, ge=1, le=1000, description="default: 32, fewer if A is large")
    max_iterations: int = Field(500, ge=1, description="cap on each start's iterations")


# I1(k) / I0(k) = k / (1/2 + sqrt(k^2 + q)), where q falls smoothly from 9/4 to 3/4. A table of q
# gives the ratio to 1e-4 at a fraction of the cost of the Bessel functions.
_NODES = 2 / ((np.arange(4097) + 0.5) / 4097) - 2
_Q = ((_NODES * i0e(_NODES) / i1e(_NODES) - 0.5) ** 2 - _NODES**2).astype(np.float32)


def bessel_ratio(k: Array) -> Array:
    """I1(k) / I0(k), the mean cosine of a von Mises angle of concentration k."""
    q = _Q.take((8194 / (k + 2)).astype(np.intp), mode="clip")
    return k / (0.5 + np.sqrt(k * k + q))


def search(
    problem: Problem, starts: int, cap: int, damping: float, rng: np.random.Generator
) -> Search:
    """`problem` must have mean b near 1, as `Problem.balanced` does."""
    state = Search(problem, starts)
    svd, y = state.svd, state.y
    spectrum = (svd.s / svd.s.max()) ** 2
    prior = (spectrum * (y @ y) / spectrum.sum()).astype(np.float32)  # The variance of each c.
    # A real number has half the variance of a complex one under the same message.
    c_factor, z_factor = 1 + problem.real, 1 + problem.real_fields
    mean_cosine = np.tanh if problem.real_fields else bessel_ratio
    g, h = np.full((starts, 1), 1 / z_factor, np.float32), 0.1 * state.random_fields(rng)
    for iteration in range(cap):
        # Given the moduli.
        size = np.abs(h) + 1e-20
        mean = y * mean_cosine(2 * y * size)
        precision = 1 / (z_factor * (y * y - mean * mean).mean(1, keepdims=True) + 0.1 / CERTAIN)
        g_out = np.maximum(precision - g, 0)
        h_out = h * (precision * mean / size - 1)
        # Given the range of A.
        variance = prior / (1 + c_factor * g_out * prior)
        c = c_factor * variance * svd.coefficients(h_out)
        z = svd.U.forward(c)
        precision = len(y) / (z_factor * variance.sum(1, keepdims=True))
        g_in = np.maximum(precision - g_out, 1e-6)
        weight = damping * np.minimum(1, CERTAIN / g_in)
        g = (1 - damping) * g + weight * g_in
        h = (1 - damping) * h + weight * (precision * z - h_out)
        state.iterations += starts
        settled = g.min() > 0.99 * CERTAIN
        if (settled or iteration % 5 == 0) and (state.visit(c, z) or settled):
            break
    return state


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    starts = options.starts or affordable_starts(problem, 32)
    return search(problem.balanced, starts, options.max_iterations, options.damping, rng).estimate()
