"""A method is its source's, and does what the manual says of it."""

import numpy as np
import pytest
from helpers import instance, low_rank, normal

import phaselab
from phaselab.cli.solve.monitor import Monitor
from phaselab.operators.matrix import as_operator
from phaselab.solving import api


@pytest.mark.parametrize("kind", ["intensities", "hermitian"])
def test_ky_fans_penalty_at_full_rank(kind):
    A, _, b, _ = low_rank(kind, 4, 36, 4)
    assert phaselab.solve(A, b, "phaseliftoff", signal_rank=4).residual < 1e-6


@pytest.mark.parametrize("kind", ["intensities", "hermitian", "bilinear"])
def test_ky_fans_penalty_reaches_its_rank_under_noise_or_says_so(kind):
    A, _, b, _ = low_rank(kind, 8, 70, 2)
    b = b + 0.1 * b.std() * np.random.default_rng(0).standard_normal(70)
    result = phaselab.solve(A, b, "phaseliftoff", signal_rank=2)
    assert np.linalg.matrix_rank(result.X, rtol=1e-5) == 2 and not result.notes
    objectives = np.array([step.objective for step in result.history])
    assert np.diff(objectives).max() < 1e-3 * objectives[0]
    short = phaselab.solve(A, b, "phaseliftoff", signal_rank=2, max_steps=1)
    assert "has not reached the rank 2" in short.notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_objective_in_history_falls_to_that_of_X(seed):
    A, _, b = instance(24, 56, seed)
    result = phaselab.solve(A, b, "phaseliftoff", lam=1e-4)
    objectives = [step.objective for step in result.history]
    X = result.X
    r = np.einsum("ij,jk,ik->i", A, X, A.conj()).real - b
    last = r @ r / 2 + 1e-4 * (X.trace().real - np.linalg.norm(X))
    assert np.diff(objectives).max() < 1e-3 * objectives[0]
    assert objectives[-1] == pytest.approx(last, abs=1e-9 * objectives[0])


def test_a_step_of_scaled_gd_is_that_of_its_authors_however_h_and_g_share_their_scale():
    rng = np.random.default_rng(0)
    B, C, h, g = normal(rng, 200, 10), normal(rng, 200, 10), normal(rng, 10), normal(rng, 10)
    A, y = phaselab.Bilinear(B, C), (B @ h) * (C @ g).conj()
    u, v = 10 * (h + 0.2 * normal(rng, 10)), (g + 0.2 * normal(rng, 10)) / 10
    assert phaselab.solve(A, y, "scaled_gd", x0=np.r_[u, v], max_iterations=300).residual < 1e-8
    isometry = np.sum(np.linalg.norm(B, axis=1) ** 2 * np.linalg.norm(C, axis=1) ** 2) / 100
    gradient = B.conj().T @ (((B @ u) * (C @ v).conj() - y)[:, None] * C) / isometry
    new_u = u - 0.5 * gradient @ v / np.vdot(v, v)
    new_v = v - 0.5 * gradient.conj().T @ u / np.vdot(u, u)
    x = phaselab.solve(A, y, "scaled_gd", x0=np.r_[u, v], max_iterations=1, step=0.5).x
    assert np.allclose(np.outer(x[:10], x[10:].conj()), np.outer(new_u, new_v.conj()))


@pytest.mark.parametrize("more", [{"loss": "poisson"}, {"variant": "reweighted"}, {}])
def test_a_gradient_step_costs_two_products(here, more):
    method = {"method": "wirtinger_flow", "optimizer": "gradient", "max_iterations": 4} | more
    config = {"trials": 1, "trace": True, "problem": {"n": 8, "m": 64}, "methods": [method]}
    run = phaselab.sweep(config, quiet=True)
    assert set(np.diff([row["products"] for row in run.traces])) == {2}


def test_the_spectral_start_costs_a_factorisation_and_a_few_dozen_products(here):
    config = {"trials": 2, "problem": {"n": [40, 64], "oversampling": 6}, "methods": ["start_only"]}
    assert all(r["products"] < r["n"] + 70 for r in phaselab.sweep(config, quiet=True).trials)


@pytest.mark.parametrize(
    ("method", "options"), [("sparse_phaseliftoff", {"sparsity": 2}), ("logdet", {})]
)
def test_a_run_that_its_cap_cuts_short_is_told_of_the_inner_cap(method, options):
    A, _, b = instance(10, 30)
    assert "inner_iterations" in phaselab.solve(A, b, method, max_iterations=5, **options).notes[-1]
    assert "inner_iterations" not in str(phaselab.solve(A, b, method, **options).notes)


def test_auto_tries_a_tight_support_as_its_start():
    rng = np.random.default_rng(0)
    support = np.zeros((32, 32), bool)
    support[4:12, 5:7] = support[9:11, 10:17] = support[14:17, 3:6] = True
    x = support * rng.uniform(0.8, 1, support.shape)
    result = phaselab.solve(
        phaselab.Fourier(x.shape), abs(np.fft.fft2(x, norm="ortho")) ** 2, support=support
    )
    assert result.method == "least_squares" and phaselab.relative_mse(result.x, x) < 1e-12


def test_the_least_misfit_of_a_compact_x_is_what_ctrl_c_keeps():
    x = np.zeros((32, 32))
    x[4:12, 4:12] = np.random.default_rng(0).uniform(0.5, 1, (8, 8))
    b = abs(np.fft.fft2(x, norm="ortho")) ** 2
    _, known = api.configure(
        as_operator(phaselab.Fourier(x.shape)), "auto", "complex", 0, {"support": "auto"}
    )
    monitor = Monitor(known.problem(b.ravel()))
    spread, near, blob = x + 1e-6, 0.85 * x, np.pad([[9.0]], (0, 31))
    for iterate in spread, near, blob, spread:
        monitor(iterate.ravel, None)
        finding = monitor.finding("auto")
    assert np.allclose(finding.x, near) and finding.misfit == pytest.approx(1 - 0.85**2)


def test_a_false_minimum_is_not_blamed_on_the_rank_and_more_budget_is_more_than_was_given():
    A, _, b = instance(32, 72, sigma=0.1)
    finding = phaselab.assess(A, b, phaselab.solve(A, b, budget=1e-4))
    said = str(finding.causes + finding.warnings)
    assert "budget=0.001" in said and "rank" not in said
