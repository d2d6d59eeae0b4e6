"""The methods that are there to be compared with, at the strength of their sources."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import SIGNALS, instance, instrument, normal
from numpy.linalg import eigvalsh, norm

import phaselab
from phaselab import InputError, relative_mse, solve
from phaselab.methods.lifted import factored
from phaselab.model.problem import Problem
from phaselab.operators.matrix import Matrix

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.mark.parametrize("variant", ["plain", "truncated", "reweighted"])
@pytest.mark.parametrize("method", ["wirtinger_flow", "amplitude_flow"])
def test_each_variant_recovers_also_under_a_badly_conditioned_matrix(method, variant):
    A, x, _ = instance(10, 70)
    for matrix in A, instrument(m=70) * np.logspace(0, -2, 10):
        assert (
            relative_mse(solve(matrix, abs(matrix @ x) ** 2, method, variant=variant).x, x) < 1e-8
        )


def test_phasemax_matches_cvxpy():
    A, _, b = instance(6, 20)
    anchor, x = normal(np.random.default_rng(5), 6), cp.Variable(6, complex=True)
    cp.Problem(cp.Maximize(cp.real(anchor.conj() @ x)), [cp.abs(A @ x) <= np.sqrt(b)]).solve()
    assert relative_mse(solve(A, b, "phasemax", x0=anchor).x, x.value) < 1e-5


@pytest.mark.parametrize("signal", SIGNALS)
def test_the_loss_l1_matches_cvxpy(signal):
    A, _, b = instance(5, 24, signal=signal, sigma=0.5)
    b[:3] += 100
    X = cp.Variable((5, 5), **{"hermitian" if signal == "complex" else "symmetric": True})
    misfit = cp.norm1(cp.hstack([cp.real(a @ X @ a.conj()) for a in A]) - b)
    trace = cp.real(cp.trace(X)) if signal == "complex" else cp.trace(X)
    constraints = [X >> 0] + ([X >= 0] if signal == "nonnegative" else [])
    optimum = cp.Problem(cp.Minimize(misfit + 3 * trace), constraints).solve("CLARABEL")
    result = solve(A, b, "phaselift", signal=signal, loss="l1", lam=3.0)
    assert result.history[0].objective == pytest.approx(optimum, rel=1e-6)


def test_phaseliftoff_with_the_loss_l1_ignores_outliers():
    for seed in range(3):
        A, x, b = instance(16, 96, seed)
        b[:9] = np.random.default_rng(seed).uniform(0, 10 * b.mean(), 9)
        assert relative_mse(solve(A, b, "phaseliftoff", loss="l1").x, x) < 1e-8
        assert relative_mse(solve(A, b, "phaseliftoff").x, x) > 1e-2


def test_feasibility_is_feasible_where_the_set_is_no_point():
    A, _, b = instance(8, 18)
    X = solve(A, b, "phaselift_feasibility").X
    assert norm(np.einsum("ij,jk,ik->i", A, X, A.conj()) - b) < 1e-5 * norm(b)
    assert eigvalsh(X)[0] > -1e-9
    assert eigvalsh(X)[-2] > 1e-2 * eigvalsh(X)[-1]


def test_the_factored_objective_is_the_papers_and_has_its_gradient():
    A, _, b = instance(5, 20)
    problem, (V, H) = Problem(Matrix(A), b), normal(np.random.default_rng(1), 2, 3, 5)
    X = V.T @ V.conj()
    paper = norm(np.einsum("ij,jk,ik->i", A, X, A.conj()) - b) ** 2 / 2 + 7 * (
        np.trace(X).real - norm(X)
    )
    value, gradient = factored.objective(V, problem, 7)
    assert value == pytest.approx(paper)
    up, down = (factored.objective(V + h * H, problem, 7)[0] for h in (1e-6, -1e-6))
    assert np.vdot(gradient, H).real == pytest.approx((up - down) / 2e-6, rel=1e-6)


def test_a_factor_solves_an_image_without_a_matrix(monkeypatch):
    monkeypatch.setattr(phaselab.CodedDiffraction, "matrix", None)
    rng = np.random.default_rng(0)
    A, x = phaselab.CodedDiffraction(np.exp(6.3j * rng.random((4, 24, 24)))), normal(rng, 24, 24)
    result = solve(A, A.intensities(x), "phaseliftoff", rank=4)
    assert relative_mse(result.x, x) < 1e-10
    assert result.X is None


def test_a_factor_ends_where_the_full_x_does_under_a_lambda():
    A, _, b = instance(8, 48, sigma=0.5)
    full = solve(A, b, "phaseliftoff", lam=30.0, tol=1e-9, max_steps=60)
    assert relative_mse(solve(A, b, "phaseliftoff", lam=30.0, rank=4).x, full.x) < 1e-7


FORMULAS = {
    "orthogonal": lambda y: y >= np.sort(y)[-len(y) // 6],
    "weighted": lambda y: (y >= np.sort(y)[-3 * len(y) // 13]) * y**0.25,
    "reciprocal": lambda y: 1 - 1 / np.maximum(y / y.mean(), 1e-3),
}


@pytest.mark.parametrize("start", FORMULAS)
def test_a_start_is_the_eigenvector_of_its_paper(start):
    A, _, _ = instance(70, 390)
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    b = abs(A @ np.ones(70)) ** 2
    wanted = np.linalg.eigh((A.conj().T * FORMULAS[start](b)) @ A)[1][:, -1]
    found = solve(A, b, "start_only", start=start).x
    assert abs(np.vdot(found, wanted)) > 0.9999 * np.linalg.norm(found)


def test_one_step_of_a_flow_has_the_length_and_the_threshold_that_were_asked_for():
    A, x, b = instance(5, 40)
    A /= np.sqrt(np.mean(abs(A) ** 2))
    b, x0 = abs(A @ x) ** 2, x + 0.5
    z = A @ x0
    pull = (z - np.sqrt(b) * z / abs(z)) * (abs(z) >= np.sqrt(b) / 1.2)
    options = {"variant": "truncated", "step": 0.3, "gamma": 0.2, "max_iterations": 1}
    found = solve(A, b, "amplitude_flow", x0=x0, **options).x
    assert relative_mse(found, x0 - 0.3 * A.conj().T @ pull / 40) < 1e-24
    with pytest.raises(InputError, match="lbfgs finds its own steps"):
        solve(A, b, "wirtinger_flow", step=0.1, optimizer="lbfgs")


@pytest.mark.parametrize("optimizer", ["lbfgs", "gradient"])
def test_the_median_flow_ignores_huge_outliers(optimizer):
    A, x, b = instance(20, 200, signal="real", real_A=True)
    b[::8] = 1e4 * b.mean()
    found = solve(A, b, "amplitude_flow", signal="real", variant="median", optimizer=optimizer)
    assert relative_mse(found.x, x) < 1e-12


def test_phaselamp_recovers_where_phasemax_does_not():
    A, x, b = instance(16, 80, signal="real", real_A=True)
    aside = np.linalg.qr(np.c_[x, np.ones(16)])[0][:, 1]
    poor = x + 6 * np.linalg.norm(x) * aside
    errors = [
        relative_mse(solve(A, b, method, signal="real", x0=poor).x, x)
        for method in ("phasemax", "phaselamp")
    ]
    assert errors[0] > 1e-3 and errors[1] < 1e-6


def test_the_orthogonal_start_is_that_of_its_paper_also_for_a_tall_matrix():
    A, _, b = instance(128, 768, signal="real", real_A=True)
    rows = A / np.linalg.norm(A, axis=1, keepdims=True)
    chosen = rows[np.argsort(-b / np.sum(A**2, axis=1))[:128]]
    expected = np.linalg.eigh(chosen.T @ chosen)[1][:, -1]
    found = phaselab.solve(A, b, "start_only", signal="real", start="orthogonal").x
    assert abs(found @ expected) / np.linalg.norm(found) > 0.9999


def test_the_default_step_of_amplitude_flow_is_stable_for_a_real_matrix():
    A, x, b = instance(32, 192, signal="real", real_A=True)
    found = phaselab.solve(A, b, "amplitude_flow", signal="real", optimizer="gradient")
    assert phaselab.relative_mse(found.x, x) < 1e-12
