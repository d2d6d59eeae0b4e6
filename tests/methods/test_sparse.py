"""The methods for a sparse x."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import SPARSE, instance

from phaselab import InputError, relative_mse, solve
from phaselab.methods.auto import plan
from phaselab.methods.lifted.subproblem.admm import ADMM
from phaselab.methods.lifted.subproblem.base import SolverOptions, Subproblem
from phaselab.methods.sparse import gamp
from phaselab.methods.sparse.htp import Pursuit
from phaselab.methods.sparse.setting import Setting
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem
from phaselab.operators.matrix import Matrix
from phaselab.operators.rank_one import RankOne


def sparse(n, m, k, seed=0, **kind):
    A, x, _ = instance(n, m, seed, **kind)
    x[np.random.default_rng(seed).permutation(n)[k:]] = 0
    return A, x, abs(A @ x) ** 2


@pytest.mark.parametrize(
    ("signal", "real_A"), [("complex", False), ("real", False), ("real", True)]
)
@pytest.mark.parametrize("method", SPARSE)
def test_each_recovers_in_any_units_and_without_a_missing_value(method, signal, real_A):
    n, m = (16, 30) if method == "sparse_phaseliftoff" else (200, 150)
    A, x, b = sparse(n, m, 2, signal=signal, real_A=real_A)
    b[3] = np.nan
    result = solve(1e5 * A, 1e-4 * b, method, signal=signal, sparsity=2)
    assert result.converged and np.count_nonzero(result.x) == 2
    assert relative_mse(result.x, 1e-7 * x) < 1e-6


@pytest.mark.parametrize("method", SPARSE)
def test_each_refuses_a_problem_without_sparsity(method, cli, here):
    A, _, b = instance(4, 20)
    with pytest.raises(InputError, match=f"{method} needs .* give `sparsity`"):
        solve(A, b, method)
    (here / "c.yaml").write_text(f"problem: {{n: 4, m: 20}}\nmethods: [{method}]")
    assert f"{method} needs `sparsity`" in cli("sweep", "c.yaml", code=2).stderr


@pytest.mark.parametrize("noise", [0, 0.05])
def test_auto_passes_messages_on_a_large_problem(noise):
    A, x, b = sparse(1000, 300, 10)
    b += noise * b.mean() * np.random.default_rng(0).standard_normal(300)
    result = solve(A, b, sparsity=10)
    assert (result.method, result.converged) == ("gamp", True)
    assert len(result.history) == 1
    assert relative_mse(result.x, x) < 1e-18 + noise**2


def test_the_posterior_of_an_entry_matches_quadrature():
    A, _, b = sparse(10, 8, 2, signal="real", real_A=True)
    messages = gamp.Messages(Setting(Problem(Matrix(A), b, Prior("real", sparsity=2))), 0.5, 1)
    x, dx = np.linspace(-8, 8, 20001, retstep=True)
    slab = 0.2 * np.exp(-(x**2)) / np.sqrt(np.pi) * np.exp(-3 * x**2 / 2 + 2.5 * x) * dx
    first, second = (slab @ x**power / (slab.sum() + 0.8) for power in (1, 2))
    mean, variance = messages._signal_moments(np.array([2.5]), 3)
    assert (mean.item(), variance) == pytest.approx((first, second - first**2))


@pytest.mark.parametrize(("share", "confirmed"), [(0.9, True), (1.1, False)])
def test_two_runs_confirm_only_a_plausible_fit(share, confirmed):
    best = Pursuit(np.ones(3), share * gamp.PLAUSIBLE, 1, True)
    assert gamp.confirms(best._replace(x=-best.x), best) == confirmed
    assert not gamp.confirms(best._replace(x=np.arange(3.0)), best)


def test_the_subproblem_with_an_l1_norm_matches_cvxpy():
    A, _, b = sparse(5, 8, 2, signal="real", real_A=True)
    X = cp.Variable((5, 5), PSD=True)
    misfit = cp.sum_squares(cp.diag(A @ X @ A.T) - b) / 2
    cp.Problem(cp.Minimize(misfit + 0.1 * cp.trace(X) + 0.3 * cp.sum(cp.abs(X)))).solve("CLARABEL")
    options = SolverOptions.parse({"eps_rel": 1e-8, "eps_abs": 1e-11, "max_iterations": 50_000})
    ours = ADMM(Subproblem(Matrix(A), RankOne(A, real=True), b, 0.1, mu=0.3), options)(np.eye(5)).X
    assert ours == pytest.approx(X.value, abs=1e-4)


@pytest.mark.parametrize(("fewer", "tried"), [(0, True), (1, False)])
def test_auto_passes_messages_only_if_x_has_many_entries(fewer, tried):
    A, _, b = sparse(plan.MANY_ENTRIES - fewer, 40, 3)
    problem = Problem(Matrix(A), b, Prior(sparsity=3))
    assert any(one.method == "gamp" and one.applies(problem, 0) for one in plan.PLAN) == tried
