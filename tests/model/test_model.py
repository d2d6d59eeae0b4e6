from functools import partial

import numpy as np
import pytest
from helpers import instance, normal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import ive

import phaselab
from phaselab.methods.iterative import amplitude_flow, wirtinger_flow
from phaselab.methods.iterative.vamp import bessel_ratio
from phaselab.methods.lifted.subproblem.bounded import WithEntries
from phaselab.model import bounds
from phaselab.model.problem import Problem
from phaselab.numerics import sampling
from phaselab.operators.matrix import Matrix
from phaselab.operators.rank_one import RankOne

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(1, 6), st.integers(1, 12), st.booleans())
def test_lifted_operator_and_its_adjoint(seed, n, m, real):
    A, x, b = instance(n, m, seed, "real" if real else "complex")
    lifted, X = RankOne(A, real), np.outer(x, x.conj())
    y = np.random.default_rng(seed).standard_normal(m)
    assert_allclose(lifted(X), b)
    assert_allclose(np.vdot(lifted.adjoint(y), X).real, y @ b, atol=1e-9)


@pytest.mark.parametrize("kind", ["complex", "real", "nonnegative"])
def test_schur_matrix_is_the_map_that_it_stands_for(kind):
    rng = np.random.default_rng(0)
    operator, size = RankOne(normal(rng, 7, 4), kind != "complex"), 7
    F, G = normal(rng, 2, 4, 4) if kind == "complex" else rng.standard_normal((2, 4, 4))
    if kind == "nonnegative":
        operator, size = WithEntries(operator), 7 + 6
    columns = [
        operator(F @ F.conj().T @ operator.adjoint(e) @ G @ G.conj().T) for e in np.eye(size)
    ]
    assert_allclose(np.tril(operator.schur(F, G)), np.tril(np.transpose(columns)), atol=1e-9)


@pytest.mark.parametrize("m", [10, 90])
@pytest.mark.parametrize("real", [False, True])
def test_operator_norm_and_mu_against_the_explicit_matrix(m, real):
    A, _, e = instance(5, m)
    rows = np.array([np.outer(a, a.conj()).ravel() for a in A])
    norm = np.linalg.norm(rows.real if real else rows, 2)
    lifted = RankOne(A, real)
    assert lifted.norm == pytest.approx(norm)
    assert bounds.mu(lifted, e) == pytest.approx(norm * np.linalg.norm(e))


@given(seeds, st.sampled_from([(5,), (3, 4)]))
def test_coded_diffraction_is_masks_and_an_fft(seed, shape):
    rng = np.random.default_rng(seed)
    masks, x = normal(rng, 3, *shape), normal(rng, *shape)
    A, z = phaselab.CodedDiffraction(masks), normal(rng, masks.size)
    assert_allclose(A.intensities(x), [abs(np.fft.fftn(k * x, norm="ortho")) ** 2 for k in masks])
    assert_allclose(np.vdot(z, A.forward(x.ravel())), np.vdot(A.adjoint(z), x.ravel()))
    assert_allclose(A.row_norms(), np.linalg.norm(A.matrix(), axis=1))


@given(seeds, st.booleans(), st.booleans())
def test_svd_solves_least_squares(seed, coded, real):
    rng = np.random.default_rng(seed)
    A = phaselab.CodedDiffraction(normal(rng, 3, 4)) if coded else Matrix(normal(rng, 12, 4))
    M, z, svd = A.matrix(), normal(rng, 12), A.svd(real)
    system = (np.vstack([M.real, M.imag]), np.append(z.real, z.imag)) if real else (M, z)
    x = np.linalg.lstsq(*system)[0]
    assert_allclose(svd.signal(svd.coefficients(z)), x, atol=1e-10)
    assert_allclose(svd.U.forward(svd.coordinates(x)), M @ x, atol=1e-10)


@given(seeds)
def test_relative_mse_against_a_search_over_phases(seed):
    x, truth = normal(np.random.default_rng(seed), 2, 6)
    phases = np.exp(1j * np.linspace(0, 2 * np.pi, 5000))[:, None]
    least = (abs(phases * x - truth) ** 2).sum(axis=1).min() / (abs(truth) ** 2).sum()
    assert phaselab.relative_mse(x, truth) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("signal", ["complex", "real"])
def test_cramer_rao_against_finite_differences(signal):
    A, x, _ = instance(4, 20, signal=signal)
    steps = np.eye(4) if signal == "real" else np.vstack([np.eye(4), 1j * np.eye(4)])
    J = np.array([abs(A @ (x + h)) ** 2 - abs(A @ (x - h)) ** 2 for h in 1e-4 * steps]).T / 2e-4
    bound = 0.3**2 * np.trace(np.linalg.pinv(J.T @ J, rtol=1e-9)) / np.vdot(x, x).real
    assert bounds.cramer_rao(Matrix(A), x[None].copy(), 0.3) == pytest.approx(bound)


@pytest.mark.parametrize(
    "loss",
    [wirtinger_flow.loss, wirtinger_flow.poisson_loss, partial(amplitude_flow.loss, smoothing=0.7)],
)
def test_gradients_against_finite_differences(loss):
    A, _, b = instance(3, 9)
    problem = Problem(Matrix(A), b)
    z, h = normal(np.random.default_rng(1), 2, 9)
    slope = np.sum(loss(z + 1e-6 * h, problem)[0] - loss(z - 1e-6 * h, problem)[0]) / 2e-6
    assert np.vdot(loss(z, problem)[1], h).real == pytest.approx(slope, rel=1e-6)


def test_bessel_ratio_against_scipy():
    k = np.logspace(-6, 6, 2000)
    assert_allclose(bessel_ratio(k), ive(1, k) / ive(0, k), rtol=1e-4)


def test_noise_models():
    b = np.full(100_000, 30.0)
    assert sampling.noise_deviation(b, 20, measured=False) == pytest.approx(0.1)
    assert sampling.noise_deviation(b, 20, measured=True) == pytest.approx(3)
    counted = sampling.photon_counts(np.random.default_rng(0), b, photons=100)
    assert (counted.mean(), counted.std()) == pytest.approx((30, 3), rel=0.01)
