"""Vector approximate message passing, with a Gaussian prior on x.

Two estimates of z = A x trade Gaussian messages exp(-g |z|^2 + 2 Re(conj(h) z)): one knows the
measured moduli, the other that z lies in the range of A. Each passes on only what it added.
Schniter, Rangan and Fletcher, "Vector approximate message passing for the generalized linear
model" (2016).
"""

import numpy as np
from pydantic import Field
from scipy.special import i0e, i1e

from phaselab.methods.base import Estimate
from phaselab.methods.search.ensemble import Search, SearchOptions, affordable_starts
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.numerics.blocks import blockwise

CERTAIN = 1e4  # The highest precision g that single-precision messages resolve.
HAND_OVER = 300.0  # From this precision on, a stall is due to noise.
DAMPING = 0.7


class Options(SearchOptions):
    damping: float = Field(DAMPING, gt=0, le=1, description="the weight of each new message")
    starts: int | None = Field(None, ge=1, le=1000, description="default: 32, fewer if A is large")
    max_iterations: int = Field(625, ge=1, description="cap on passes, each of all the starts")


# I1(k) / I0(k) = k / (1/2 + sqrt(k^2 + q)), where q falls smoothly from 9/4 to 3/4. A table of q
# gives the ratio to 1e-4 at a fraction of the cost of the Bessel functions.
_NODES = 2 / ((np.arange(4097) + 0.5) / 4097) - 2
_Q = ((_NODES * i0e(_NODES) / i1e(_NODES) - 0.5) ** 2 - _NODES**2).astype(np.float32)


def bessel_ratio(k: Array) -> Array:
    """I1(k) / I0(k), the mean cosine of a von Mises angle of concentration k."""
    q = _Q.take((8194 / (k + 2)).astype(np.intp), mode="clip")
    return k / (0.5 + np.sqrt(k * k + q))


def search(
    problem: Problem,
    starts: int,
    cap: int,
    rng: np.random.Generator,
    damping: float = DAMPING,
    enough: float = 0.99 * CERTAIN,
) -> Search:
    """Pass messages until a start finds a solution, or all stall at the precision `enough`."""
    state = Search(problem, starts)
    sets = state.sets
    m = problem.A.m
    svd = sets.svd
    y = sets.y
    spectrum = (svd.s / svd.s.max()) ** 2
    if svd.Vh is None:  # Then s is the light on each pixel, which says little of x there.
        spectrum = np.ones(1)
    prior = (spectrum * m / (spectrum.mean() * svd.U.n)).astype(np.float32)  # The variance of c.
    # A real number has half the variance of a complex one under the same message.
    c_factor = 2 if problem.real else 1
    z_factor = 2 if problem.real_fields else 1
    mean_cosine = np.tanh if problem.real_fields else bessel_ratio
    g = np.full((starts, 1), 1 / z_factor, np.float32)
    h = sets.random_fields(starts, rng)
    h *= min(0.1, 0.5 / np.sqrt(svd.U.n))  # No surer than a random start has reason to be.
    if problem.prior.x0 is not None:
        g[0] = 4
        h[:1] = 4 * sets.fields(problem.prior.x0)
    ratio = np.empty(h.shape, np.float32)
    h_out = np.empty_like(h)
    bounds = [] if problem.bounded is None else [problem.bounded]

    def given_moduli(h: Array, ratio: Array, y: Array, bounded: Array | None = None) -> Array:
        """Set the mean of each z to ratio h, and sum the variances."""
        size = np.abs(h)
        size += 1e-20
        mean = mean_cosine(2 * y * size)
        mean *= y
        variance = y * y - mean * mean
        if bounded is not None:  # A lower bound that is kept adds nothing to the message.
            kept = bounded & (size >= g * y)
            mean = np.where(kept, size / g, mean)
            variance = np.where(kept, 1 / g, variance)
        np.divide(mean, size, out=ratio)
        return np.add.reduce(variance, axis=1, keepdims=True)

    def pass_on(h: Array, ratio: Array, h_out: Array) -> None:
        np.multiply(h, precision * ratio - 1, out=h_out)

    def pass_back(h: Array, z: Array, h_out: Array) -> None:
        h *= 1 - damping
        h_out *= weight
        h -= h_out
        h += weight * precision * z

    for iteration in range(cap):
        spread = blockwise(given_moduli, h, ratio, y, *bounds) / m
        precision = 1 / (z_factor * spread + 0.1 / CERTAIN)
        g_out = np.maximum(precision - g, 0)
        blockwise(pass_on, h, ratio, h_out)
        # Given the range of A.
        variance = prior / (1 + c_factor * g_out * prior)
        c = svd.coefficients(h_out)
        c *= c_factor * variance
        z = svd.U.forward(c)
        mean_variance = np.add.reduce(variance, axis=1, keepdims=True) / len(prior)
        precision = m / (z_factor * svd.U.n * mean_variance)
        g_in = np.maximum(precision - g_out, 1e-6)
        weight = damping * np.minimum(1, CERTAIN / g_in)
        g = (1 - damping) * g + weight * g_in
        blockwise(pass_back, h, z, h_out)
        state.count(c)
        if iteration == cap - 1 or iteration % (5 if g.max() > 20 else 20) == 0:
            before = state.misfits.copy()
            if state.visit(c, z) or (g.min() > enough and np.all(state.misfits > 0.5 * before)):
                break
    return state


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    starts = options.starts or affordable_starts(problem, 32)
    return search(problem.equilibrated, starts, watch.left(), rng, options.damping).estimate()
