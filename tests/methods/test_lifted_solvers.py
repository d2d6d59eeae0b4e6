from functools import cache

import cvxpy as cp
import numpy as np
import pytest
from helpers import SIGNALS, instance, normal
from numpy.linalg import eigvalsh, norm

import phaselab
from phaselab.methods.lifted import dca
from phaselab.methods.lifted.subproblem import interior_point, path
from phaselab.methods.lifted.subproblem.base import SolverOptions, Subproblem, leading_factor
from phaselab.methods.lifted.subproblem.on_the_factor import certified
from phaselab.model.bounds import mu
from phaselab.operators.matrix import Matrix
from phaselab.operators.rank_one import RankOne

TIGHT = {"eps_rel": 1e-8, "eps_abs": 1e-11, "max_iterations": 50_000}


def measure(A, X):
    return np.einsum("ij,jk,ik->i", A, X, A.conj()).real


@cache
def solved_by_cvxpy(signal, lam):
    """Noise and a signal of mixed sign make every constraint count."""
    A, _, b = instance(
        6, 16, seed=3, sigma=1.0, signal="complex" if signal == "complex" else "real"
    )
    v = normal(np.random.default_rng(4), 6)
    v = v if signal == "complex" else v.real
    W = np.eye(6) - 0.9 * np.outer(v, v.conj()) / norm(v) ** 2
    X = cp.Variable((6, 6), **{"hermitian" if signal == "complex" else "symmetric": True})
    real = cp.real if signal == "complex" else lambda value: value
    fitted = cp.hstack([cp.real(a @ X @ a.conj()) for a in A])
    objective = cp.sum_squares(fitted - b) / 2 + lam * real(cp.trace(W @ X))
    constraints = [X >> 0] + ([X >= 0] if signal == "nonnegative" else [])
    return A, b, W, cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL"), X.value


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("lam", [0.1, 5.0])
@pytest.mark.parametrize(
    ("signal", "options"),
    [
        (signal, options)
        for signal in SIGNALS
        for options in ({}, {"solver": "admm"}, {"solver": "admm", "adaptive": True})
    ]
    + [(signal, {"solver": "fista"}) for signal in SIGNALS[:2]],
)
def test_subproblem_matches_cvxpy(signal, options, lam):
    A, b, W, optimum, reference = solved_by_cvxpy(signal, lam)
    problem = Subproblem(
        Matrix(A), RankOne(A, signal != "complex"), b, lam, signal == "nonnegative"
    )
    settings = SolverOptions.parse(options | TIGHT)
    X, _, status, *_ = dca.SOLVERS[settings.solver](problem, settings)(W)
    assert status == "converged"
    value = norm(measure(A, X) - b) ** 2 / 2 + lam * np.vdot(W, X).real
    assert value == pytest.approx(optimum, rel=1e-5)
    assert norm(X - reference) < 2e-3 * norm(reference)
    assert eigvalsh(X)[0] > -1e-9
    assert signal != "nonnegative" or X.min() > -1e-6


@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("method", ["phaselift", "logdet", "phaseliftoff"])
def test_solvers_agree_along_the_whole_dca(method, signal):
    A, _, b = instance(6, 24, signal=signal, sigma=0.3)
    fast = phaselab.solve(A, b, method, lam=2.0, signal=signal)
    slow = phaselab.solve(A, b, method, lam=2.0, signal=signal, solver="admm", **TIGHT)
    assert len(fast.history) == len(slow.history)
    assert norm(fast.X - slow.X) < 1e-4 * norm(slow.X)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["logdet", "phaseliftoff"])
def test_objective_never_rises(method, seed):
    A, _, b = instance(10, 23, seed, sigma=0.1)
    result = phaselab.solve(A, b, method, lam=0.05, tol=0, max_steps=12)
    values, X = np.array([step.objective for step in result.history]), result.X
    assert np.diff(values).max() < 1e-7
    assert values[-1] < values[0]
    penalty = (
        np.trace(X).real - norm(X) if method == "phaseliftoff" else np.log(eigvalsh(X) + 2).sum()
    )
    assert values[-1] == pytest.approx(norm(measure(A, X) - b) ** 2 / 2 + 0.05 * penalty)


@pytest.mark.parametrize("lam", [0.3, 30.0])
def test_kkt_conditions_hold_at_the_end(lam):
    A, _, b = instance(8, 32, sigma=0.5)
    X = phaselab.solve(A, b, "phaseliftoff", lam=lam, tol=1e-9, max_steps=60).X
    multiplier = (A.conj().T * (measure(A, X) - b)) @ A + lam * (np.eye(8) - X / norm(X))
    assert eigvalsh(X)[0] > -1e-9
    assert eigvalsh(multiplier)[0] > -1e-5 * lam
    assert abs(np.vdot(X, multiplier)) < 1e-5 * lam * norm(X)


@pytest.mark.parametrize("seed", range(3))
def test_rank_one_above_the_threshold_and_not_far_below(seed):
    A, x, b = instance(8, 32, seed, sigma=0.2)
    threshold = mu(RankOne(A), b - abs(A @ x) ** 2) / (np.sqrt(2) - 1)  # Theorem 3.1.
    for factor, rank_one in (1.01, True), (1e-4, False):
        values = eigvalsh(phaselab.solve(A, b, "phaseliftoff", lam=factor * threshold).X)
        assert (values[-2] < 1e-7 * values[-1]) == rank_one


def test_rank_one_shortcut_is_taken_only_when_it_is_the_minimiser():
    taken = set()
    for seed in range(4):
        A, _, b = instance(8, 40, seed, sigma=0.3)
        for lam in 0.5, 300.0:
            problem, W = Subproblem(Matrix(A), RankOne(A), b, lam), np.eye(8, dtype=complex)
            x = phaselab.solve(A, b, "wirtinger_flow").x
            W -= np.outer(x, x.conj()) / norm(x) ** 2
            plain = interior_point.InteriorPoint(problem, SolverOptions.parse({}))(W).X
            shortcut = certified(problem, W, leading_factor(plain)[None], 1e-8)
            taken.add(shortcut is not None)
            assert (shortcut is not None) == (eigvalsh(plain)[-2] < 1e-6)
            assert shortcut is None or norm(shortcut.X - plain) < 1e-5 * norm(plain)
    assert taken == {True, False}


@pytest.mark.parametrize("solver", ["interior_point", "admm"])
@pytest.mark.parametrize(("gain", "size"), [(1, 1), (1e-4, 1), (1e4, 1e-3), (1, 1e5)])
@pytest.mark.parametrize("lam", [1e-7, 1e-2])
def test_defaults_work_at_any_lambda_and_scale(solver, gain, size, lam):
    A, x, b = instance(6, 36)
    lam *= gain**4 * size**2
    result = phaselab.solve(
        gain * A, (gain * size) ** 2 * b, "phaseliftoff", lam=lam, solver=solver
    )
    assert result.converged
    assert phaselab.relative_mse(result.x, size * x) < 1e-6


@pytest.mark.parametrize("solver", ["interior_point", "admm", "fista"])
def test_stall_and_caps_are_named(solver):
    A, _, b = instance(6, 20)
    stalled = phaselab.solve(A, b, "phaseliftoff", lam=1e9, solver=solver, refine=True)
    assert (stalled.status, stalled.converged, stalled.residual) == ("stalled_at_zero", False, 1)
    for method, cap in ("phaselift", {"max_iterations": 2}), ("phaseliftoff", {"max_steps": 1}):
        capped = phaselab.solve(A, b, method, lam=1.0, solver=solver, **cap)
        assert capped.status == "iteration_cap"


def test_failed_factorisation_is_a_breakdown(monkeypatch):
    monkeypatch.setattr(path, "_factorise", lambda *_: None)
    A, _, b = instance(6, 20)
    result = phaselab.solve(A, b, "phaseliftoff")
    assert result.status == "breakdown"
    assert np.isfinite(result.x).all()


def test_phasecut_matches_cvxpy():
    A, _, b = instance(4, 9)
    A, b = A / norm(A, axis=1)[:, None], b / norm(A, axis=1) ** 2
    noisy = b * np.linspace(0.2, 3, 9)
    y = np.sqrt(noisy / noisy.mean())
    M = y[:, None] * (np.eye(9) - A @ np.linalg.pinv(A)) * y
    V = cp.Variable((9, 9), hermitian=True)
    problem = cp.Problem(cp.Minimize(cp.real(cp.trace(M @ V))), [V >> 0, cp.diag(V) == 1])
    optimum = problem.solve("SCS", eps=1e-9)
    assert optimum > 1e-3
    ours = phaselab.solve(A, noisy, "phasecut").history[0].objective
    assert ours == pytest.approx(optimum, rel=1e-4)


@pytest.mark.parametrize("method", ["phaseliftoff", "logdet"])
@pytest.mark.parametrize(("m", "max_steps"), [(24, 2), (26, 10), (44, 10)])
def test_loose_subproblems_save_steps_and_the_last_is_still_solved(
    method, m, max_steps, monkeypatch
):
    A, x, b = instance(12, m)
    options = {"lam": 1e-4, "max_steps": max_steps}
    tight = phaselab.solve(A, b, method, inner_tol=1e-8, **options)
    call, weights = interior_point.InteriorPoint.__call__, []
    monkeypatch.setattr(
        interior_point.InteriorPoint,
        "__call__",
        lambda self, W, gap: weights.append(W) or call(self, W, gap),
    )
    loose = phaselab.solve(A, b, method, **options)
    assert loose.iterations < tight.iterations
    assert (phaselab.relative_mse(loose.x, x) < 1e-6) == (phaselab.relative_mse(tight.x, x) < 1e-6)
    fresh = interior_point.InteriorPoint(
        Subproblem(Matrix(A), RankOne(A), b, 1e-4), SolverOptions.parse({})
    )
    assert norm(call(fresh, weights[-1]).X - loose.X) < 1e-3 * norm(loose.X)
