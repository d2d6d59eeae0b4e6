"""Data in which most counts are 0 or 1."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import counted, normal
from scipy.optimize import approx_fprime, minimize

import phaselab
from phaselab.model import photons
from phaselab.numerics.metrics import decibels


def snr(x, truth):
    return decibels(phaselab.relative_mse(x.ravel(), truth))


def dim(mean, m=2000, seed=0):
    A, x, light = counted(12, m, mean, seed)
    return A, x, np.random.default_rng(seed).poisson(light).astype(float)


def likeliest(A, counts, x):
    """By SciPy, from the truth."""

    def loss(flat):
        z = A @ flat.view(complex)
        mean = abs(z) ** 2 + 0.01 * counts.mean()
        slope = A.conj().T @ (2 * (1 - counts / mean) * z)
        return np.sum(mean - counts * np.log(mean)), slope.view(float)

    return minimize(loss, x.view(float), jac=True, method="L-BFGS-B").x.view(complex)


@pytest.mark.parametrize("told", [{}, {"noise": "poisson"}])
@pytest.mark.parametrize("mean", [0.1, 0.5, 3])
def test_auto_is_as_good_as_the_likeliest_x_and_is_not_rejected(mean, told):
    A, x, b = dim(mean)
    result = phaselab.solve(A, b, **told)
    assert snr(result.x, x) > snr(likeliest(A, b, x), x) - 1
    assert len(result.outliers) == 0
    assert phaselab.assess(A, b, result).verdict == "noise"


def test_masks_and_many_signals():
    rng = np.random.default_rng(0)
    A = phaselab.CodedDiffraction(np.exp(2j * np.pi * rng.random((100, 4, 4))))
    x = 0.35 * normal(rng, 4, 4)
    B = np.stack([rng.poisson(A.intensities(x)) for _ in range(3)], axis=-1)
    results = phaselab.solve_many(A, B)
    assert min(snr(result.x, x.ravel()) for result in results) > 10
    assert {finding.verdict for finding in phaselab.assess(A, B, results)} == {"noise"}


@pytest.mark.parametrize("size", [15, 1e4])
def test_real_outliers_among_few_photons_are_found(size):
    A, x, b = dim(0.25)
    b[:20] = size
    result = phaselab.solve(A, b)
    assert result.outliers.tolist() == list(range(20))
    assert snr(result.x, x) > 12
    assert phaselab.assess(A, b, result).verdict == "noise"


def test_counts_of_another_matrix_are_rejected():
    A, _, b = dim(0.5, m=600)
    assert phaselab.assess(A, b[::-1], phaselab.solve(A, b[::-1], budget=0.05)).verdict == "no_fit"


def test_zero_is_never_exact_for_light():
    A, _, b = dim(0.25, m=400)
    result = phaselab.solve(A, b)
    detector = replace(result.account.detector, outliers=b > 0)
    zero = replace(result, x=0 * result.x, account=replace(result.account, detector=detector))
    assert phaselab.assess(A, b, zero).verdict == "no_fit"


@pytest.mark.parametrize("mean", [0.1, 1, 10])
def test_the_default_amplitude_flow_stands_photon_noise(mean):
    A, x, b = dim(mean)
    assert snr(phaselab.solve(A, b, "amplitude_flow").x, x) > snr(likeliest(A, b, x), x) - 4


@pytest.mark.parametrize(("gain", "offset", "read_noise"), [(1, 0, 0), (7, 100, 0), (0.01, 0, 0.1)])
def test_the_size_of_a_count_is_read_from_b(gain, offset, read_noise):
    *_, b = dim(0.3)
    b = gain * (b + read_noise * np.random.default_rng(0).standard_normal(len(b))) + offset
    assert photons.few_photons(b, None) == pytest.approx((gain, offset), rel=0.05)


def test_what_is_not_taken_for_a_few_photons():
    rng = np.random.default_rng(0)
    far_field = rng.poisson(1e3 * np.exp(-np.arange(3000) / 50) + 0.1)
    squares = rng.choice([0, 0, 1, 4], 3000)
    for b in dim(2 * photons.FEW)[2], rng.exponential(size=3000), far_field, squares:
        assert photons.few_photons(b.astype(float), None) is None


@pytest.mark.parametrize("optimizer", ["lbfgs", "gradient"])
def test_the_poisson_flow_ends_where_the_likelihood_of_the_counts_is_flat(optimizer):
    A, _, light = counted(6, 400, mean=2)
    counts = np.random.default_rng(0).poisson(light + 0.5)
    scale = {"counts_per_unit": 10, "dark_counts": 0.5}
    x = phaselab.solve(
        A, counts / 10, "wirtinger_flow", loss="poisson", optimizer=optimizer, **scale
    ).x

    def likelihood(flat):
        means = 10 * abs(A @ flat.view(complex)) ** 2 + 0.5
        return np.sum(counts * np.log(means) - means)

    slope = approx_fprime(x.view(float), likelihood, 1e-9)
    assert np.linalg.norm(slope) * np.linalg.norm(x) < 1e-5 * counts.sum()


def test_a_function_is_told_the_scale_and_the_dark_level_of_the_counts(here):
    def method(A, b, counts_per_unit, dark_counts):
        counts = b * counts_per_unit
        numbers = {"off": abs(counts - counts.round()).max(), "mean": counts.mean()}
        return np.ones(4), numbers | {"dark": dark_counts}

    problem = {"n": 4, "m": 4000, "photons": 3, "dark_counts": 2}
    (row,) = phaselab.sweep({"trials": 1, "problem": problem, "methods": [method]}).trials
    assert row["off"] < 1e-9 and row["dark"] == 2 and row["mean"] == pytest.approx(5, abs=0.15)
