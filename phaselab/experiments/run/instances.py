"""The random problem of one trial."""

import hashlib
import json
from typing import NamedTuple

import numpy as np

from phaselab.experiments.config.setup import Setup
from phaselab.model import bounds, sampling
from phaselab.model.arrays import Array, abs2, gaussian
from phaselab.model.detector import Detector
from phaselab.model.operators.base import Operator
from phaselab.model.operators.matrix import as_operator
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem, lit


class Instance(NamedTuple):
    problem: Problem  # All that a solver is given.
    truth: Array
    noise: Array
    faulty: Array  # True where b is an outlier, saturated or missing.
    solver_seed: int

    def deviations(self, setup: Setup) -> Array:
        """Of Gaussian noise that tells as much as each value does; infinite for a faulty one."""
        clean = abs2(self.problem.A.forward(self.truth))
        if setup.snr_db is not None:
            sigma = sampling.noise_deviation(clean, setup.snr_db, setup.signal_power == "measured")
            return np.where(self.faulty, np.inf, sigma)
        gain = (setup.photons or 0) / clean.mean()
        counts = bounds.counting_deviation(gain * clean + 1e-300, setup.read_noise or 0)
        return np.where(self.faulty, np.inf, counts / gain)


def draw(seed: int, setup: Setup, index: int, matrix: Array | None = None) -> Instance:
    """The instance that these three define. Stored results rely on this never changing."""
    settings = setup.model_dump(exclude_defaults=True, exclude={"oversampling"})
    settings["m"] = setup.measurements
    digest = hashlib.sha256(json.dumps([seed, settings, index], sort_keys=True).encode())
    rng = np.random.default_rng(int(digest.hexdigest(), 16))
    truth = sampling.random_signal(rng, setup.unknowns, setup.signal)
    A = _operator(rng, setup, matrix)
    prior = Prior(setup.signal, _support(setup), sparsity=setup.sparsity)
    truth = truth * _occupied(rng, lit(A), prior)
    clean = abs2(A.forward(truth))
    b = _noisy(rng, setup, clean)
    readings, faulty = _faulty(rng, setup, b + (setup.background or 0) * clean.mean())
    problem = Problem(A, readings, prior, Detector().seeing(readings))
    return Instance(problem, truth, b - clean, faulty, int(rng.integers(2**62)))


def _operator(rng: np.random.Generator, setup: Setup, matrix: Array | None) -> Operator:
    if optics := setup.optics:
        return optics.draw(rng, setup.signal_shape)
    n, m = setup.unknowns, setup.measurements
    if matrix is not None:
        return as_operator(matrix[np.sort(rng.choice(len(matrix), m, replace=False)), :n])
    return as_operator(gaussian(rng, (m, n), real=setup.measurement == "real_gaussian"))


def _support(setup: Setup) -> Array | None:
    """A box in the middle."""
    if setup.support is None:
        return None
    spare = np.subtract(setup.signal_shape, setup.support_shape)
    return np.pad(np.ones(setup.support_shape, bool), [(k // 2, k - k // 2) for k in spare]).ravel()


def _occupied(rng: np.random.Generator, where: Array, prior: Prior) -> Array:
    """True where x is not zero."""
    where = where if prior.support is None else where & prior.support
    if prior.sparsity is None:
        return where
    chosen = rng.permutation(np.flatnonzero(where))[: prior.sparsity]
    return np.isin(np.arange(len(where)), chosen)


def _noisy(rng: np.random.Generator, setup: Setup, clean: Array) -> Array:
    if setup.snr_db is not None:
        sigma = sampling.noise_deviation(clean, setup.snr_db, setup.signal_power == "measured")
        return clean + sigma * rng.standard_normal(len(clean))
    if setup.photons is not None:
        return sampling.photon_counts(rng, clean, setup.photons, setup.read_noise or 0)
    return clean


def _faulty(rng: np.random.Generator, setup: Setup, b: Array) -> tuple[Array, Array]:
    """b as a faulty detector reads it, and where that is not b."""
    readings, m = b.copy(), len(b)
    if count := round((setup.outliers or 0) * m):
        readings[rng.choice(m, count, replace=False)] = rng.uniform(0, 10 * abs(b.mean()), count)
    if count := min(round((setup.saturated or 0) * m), m - 1):
        readings = np.minimum(readings, np.sort(readings)[-count - 1 :][:2].mean())
    if count := min(round((setup.missing or 0) * m), m - 1):
        readings[rng.choice(m, count, replace=False)] = np.nan
    return readings, readings != b
