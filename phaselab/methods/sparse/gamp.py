"""GAMP: the posterior mean of x, if each entry is Gaussian with chance k / n and otherwise zero.

Schniter and Rangan, "Compressive phase retrieval via generalized approximate message passing"
(arXiv:1405.5618). Each run starts from a spike at one of the likeliest entries, and ends in hard
thresholding pursuit. Runs go on until one fits b, or two end at the best x so far.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from pydantic import Field
from scipy.special import expit

from phaselab.diagnostics import agreement
from phaselab.methods.base import Estimate, Step, stopped
from phaselab.methods.iterative.vamp import bessel_ratio
from phaselab.methods.sparse.htp import Pursuit, pursue
from phaselab.methods.sparse.setting import Setting, SparseOptions
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, abs2, to_single
from phaselab.numerics.metrics import distances
from phaselab.operators import products

STARTS = 20
MAX_ITERATIONS = 60
DAMPING = 0.5
SPIKE = 0.2  # The share of the power of x that a run's first entry has.
CERTAIN = 1e-4  # The share of that power which is still unknown when the pursuit takes over.
FITS = 1e-6  # A misfit that no false minimum has.
PLAUSIBLE = 0.2  # Runs may agree on a false minimum, but its misfit is larger than this.


class Options(SparseOptions):
    starts: int = Field(STARTS, ge=1, description="cap on runs")
    damping: float = Field(DAMPING, gt=0, le=1, description="the weight of each new message")
    inner_iterations: int = Field(MAX_ITERATIONS, ge=1, description="cap on one run's messages")
    max_iterations: int = Field(5000, ge=1, description="cap on the iterations of all runs")


class Messages:
    """In single precision, and in units where the entries of A, and x as a whole, have power 1."""

    def __init__(self, setting: Setting, damping: float, cap: int) -> None:
        self.setting = setting
        self.damping = damping
        self.cap = cap
        self.A = to_single(setting.A * np.sqrt(setting.m / setting.gain))
        self.y = to_single(setting.y / np.sqrt(np.mean(setting.y**2)))
        self.unit = float(np.linalg.norm(setting.y) / np.sqrt(setting.gain))  # The norm of x.

    def run(self, x: Array) -> tuple[Array, int]:
        """From a first guess of power SPIKE: the posterior mean, and the iterations it took."""
        x = to_single(x)
        damped_x = x
        variance = 1 - SPIKE  # Summed over x, which makes it that of each field.
        s: Array = np.zeros(1, np.float32)
        precision = 0.0
        for iteration in range(1, watch.left(self.cap) + 1):
            weight = self.damping if iteration > 1 else 1
            p = self.A @ x - variance * s  # Less Onsager's term.
            score = (self._field_mean(p, variance) - p) / variance
            s = s + weight * (score - s)
            precision += weight * (float(abs2(score).sum()) - precision)
            damped_x = damped_x + weight * (x - damped_x)
            h = precision * damped_x + (s.conj() @ self.A).conj()
            products.add(2)
            x, variance = self._signal_moments(h, precision)
            self.setting.report(self.unit * x)
            if not variance > CERTAIN:
                break
        return self.unit * np.nan_to_num(x), iteration

    def _field_mean(self, p: Array, variance: float) -> Array:
        """Of each z that is Gaussian about p, given |z| = y."""
        size = np.abs(p) + 1e-20
        concentration = self.y * size / variance
        if self.setting.problem.real_fields:
            return p * (self.y * np.tanh(concentration) / size)
        return p * (self.y * bessel_ratio(2 * concentration) / size)

    def _signal_moments(self, h: Array, precision: float) -> tuple[Array, float]:
        """The mean of x and its total variance, under the prior and a message that is, for a
        complex x, exp(-precision |x|^2 + 2 Re(conj(h) x)), and for a real one its square root.
        """
        problem = self.setting.problem
        k = self.setting.k
        if problem.real and not problem.real_fields:  # Each field tells two real numbers.
            h = 2 * h.real
            precision *= 2
        if_nonzero = 1 / (precision + k)  # The variance of an entry that is not zero.
        mean = if_nonzero * h
        log_ratio = float(np.log(k * if_nonzero)) + abs2(mean) / if_nonzero
        log_odds = float(np.log(k / max(self.setting.n - k, 1e-3)))
        chance = expit(log_odds + (log_ratio / 2 if problem.real else log_ratio))
        variance = chance * (if_nonzero + (1 - chance) * abs2(mean))
        return chance * mean, float(variance.sum())


def runs(
    setting: Setting, entries: Iterable[int], damping: float = DAMPING, cap: int = MAX_ITERATIONS
) -> Iterator[Pursuit]:
    """One from each of these entries, and first one from any x0, until the best is confirmed."""
    messages = Messages(setting, damping, cap)
    best: Pursuit | None = None
    for start in _starts(setting, entries):
        mean, iterations = messages.run(np.sqrt(SPIKE) * start)
        found = pursue(setting, mean)
        yield found._replace(iterations=iterations + found.iterations)
        if found.misfit < FITS or (best and confirms(found, best)) or not watch.left():
            return
        if best is None or found.misfit < best.misfit:
            best = found


def confirms(found: Pursuit, best: Pursuit) -> bool:
    if not FITS < best.misfit < PLAUSIBLE:
        return False
    return bool(agreement.is_same(distances(found.x, best.x), agreement.OF_ROUGH_FITS))


def _starts(setting: Setting, entries: Iterable[int]) -> Iterator[Array]:
    """Each has the norm 1."""
    problem = setting.problem
    if problem.prior.x0 is not None:
        x0 = setting.start()
        yield x0 / np.linalg.norm(x0)
    for entry in entries:
        spike = setting.signal(np.array([entry]), np.ones(1))
        if problem.A.is_real and not problem.real:  # From a real start, x would stay real.
            spike += 0.01j * setting.start() / np.linalg.norm(setting.start())
        yield spike


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    setting = Setting(problem)
    entries = setting.ranked[: options.starts]
    every = list(runs(setting, entries, options.damping, options.inner_iterations))
    best = min(every, key=lambda found: found.misfit)
    agreeing = sum(confirms(found, best) for found in every)
    history = tuple(Step(found.misfit, found.iterations) for found in every)
    watch.lap()
    return Estimate(best.x, stopped(best.misfit < FITS or agreeing > 1), history)
