"""The random problem of one trial."""

import hashlib
import json
from typing import NamedTuple

import numpy as np

from phaselab.experiments.config.cases import Setup
from phaselab.model import sampling
from phaselab.model.arrays import Array, abs2, gaussian
from phaselab.model.operators import CodedDiffraction, Operator
from phaselab.model.problem import Problem, as_operator


class Instance(NamedTuple):
    problem: Problem  # All that a solver is given.
    truth: Array
    noise: Array
    sigma: float | None  # The deviation of Gaussian noise.
    solver_seed: int


def draw(seed: int, setup: Setup, index: int, matrix: Array | None = None) -> Instance:
    """The instance that these three define. Stored results rely on this never changing."""
    settings = setup.model_dump(exclude_defaults=True, exclude={"oversampling"})
    settings["m"] = setup.measurements
    digest = hashlib.sha256(json.dumps([seed, settings, index], sort_keys=True).encode())
    rng = np.random.default_rng(int(digest.hexdigest(), 16))
    truth = sampling.random_signal(rng, setup.unknowns, setup.signal)
    A = _operator(rng, setup, matrix)
    b = clean = abs2(A.forward(truth))
    sigma = None
    if setup.snr_db is not None:
        sigma = sampling.noise_deviation(clean, setup.snr_db, setup.signal_power == "measured")
        b = clean + sigma * rng.standard_normal(A.m)
    if setup.photons is not None:
        b = sampling.photon_counts(rng, clean, setup.photons)
    return Instance(Problem(A, b, setup.signal), truth, b - clean, sigma, int(rng.integers(2**62)))


def _operator(rng: np.random.Generator, setup: Setup, matrix: Array | None) -> Operator:
    n, m = setup.unknowns, setup.measurements
    if setup.masks:
        return CodedDiffraction(sampling.phase_masks(rng, setup.masks, setup.signal_shape))
    if matrix is not None:
        return as_operator(matrix[np.sort(rng.choice(len(matrix), m, replace=False)), :n])
    return as_operator(gaussian(rng, (m, n), real=setup.measurement == "real_gaussian"))
