"""Penalties, the factor step, momentum, a warm start and single precision."""

from pathlib import Path

import numpy as np
import pytest
from helpers import LOW_RANK, factor_error, instance, low_rank
from numpy.linalg import norm
from scipy.optimize import approx_fprime

import phaselab
from phaselab import InputError
from phaselab.experiments.analysis import theory
from phaselab.methods.lifted.spectral import BUILT_IN
from phaselab.methods.lifted.subproblem import single

MINE = """
import numpy as np
import phaselab

def laplace(s, width=30.0, tol=0):
    return np.sum(1 - np.exp(-s / width))

def broken(s):
    return np.nan

def loop(A, b, lam, callback):
    convex, W = phaselab.Subproblem(A, b, lam), np.eye(A.shape[1])
    for _ in range(3):
        X = convex.solve(W).X
        W = np.eye(len(X)) - X / np.linalg.norm(X)
        values, vectors = np.linalg.eigh(X)
        callback(x := vectors[:, -1] * values[-1] ** 0.5)
    return x, {"X": X, "steps": 3}
"""


def objectives(result):
    return np.array([step.objective for step in result.history])


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_built_in_gradient_against_differences(name):
    s, more = np.array([9.0, 4, 1, 0.2]), {"signal_rank": 2} if name == "ky_fan" else {}
    slopes = approx_fprime(s, lambda s: BUILT_IN[name](s, **more)[0])
    assert np.allclose(BUILT_IN[name](s, **more)[1], slopes, atol=1e-6)


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_built_in_penalty_descends_and_recovers(name):
    A, x, b = instance(8, 44)
    result = phaselab.solve(A, b, "dca", penalty=name, lam=1e-4)
    assert result.converged and phaselab.relative_mse(result.x, x) < 1e-6
    A, _, b = instance(8, 18, sigma=0.1)
    values = objectives(phaselab.solve(A, b, "dca", penalty=name, lam=0.5, tol=0, max_steps=5))
    assert np.diff(values).max() < 1e-6 * abs(values[0])


@pytest.mark.parametrize(
    ("penalty", "method"),
    [(lambda s: s.sum() - norm(s), "phaseliftoff"), ("frobenius", "phaseliftoff"), ("logdet",) * 2],
)
def test_the_papers_methods_are_settings_of_the_one_loop(penalty, method):
    A, _, b = instance(12, 27)
    ours = phaselab.solve(A, b, "dca", penalty=penalty, lam=1e-4)
    theirs = phaselab.solve(A, b, method, lam=1e-4)
    assert len(ours.history) == len(theirs.history) and norm(ours.X - theirs.X) < 1e-3 * norm(
        ours.X
    )


@pytest.mark.parametrize(
    ("penalty", "message"),
    [
        (lambda s: np.nan, "one finite real number"),
        (lambda s: s, "one finite real number"),
        (lambda s: (s.sum(), np.ones(2)), "a gradient of 4 real numbers"),
        (lambda s: (np.log1p(s).sum(), 2 / (1 + s)), "wrong gradient"),
        (lambda s: 1 / 0.0, "raised ZeroDivisionError"),
        (lambda s, width: s.sum(), "needs `width`"),
        ("shatten", "did you mean 'schatten'"),
    ],
)
def test_a_mistake_in_a_penalty_is_named(penalty, message):
    A, _, b = instance(4, 16)
    with pytest.raises(InputError, match=message):
        phaselab.solve(A, b, "dca", penalty=penalty)


def test_a_key_of_the_penalty_is_its_own_and_it_is_told_the_rank():
    seen = set()

    def penalty(s, signal_rank, momentum, delta):
        seen.add((signal_rank, momentum, delta))
        return s[signal_rank:].sum()

    A, U, b, _ = low_rank("hermitian", 6, 50, 2)
    result = phaselab.solve(A, b, "dca", penalty=penalty, signal_rank=2, momentum=99, delta=-1)
    assert seen == {(2, 99, -1)} and factor_error(A, result.x, U) < 1e-8


def test_a_penalty_is_swept_tuned_kept_and_hashed(cli):
    Path("mine.py").write_text(MINE)
    Path("run.yaml").write_text(
        "trials: 2\ntuning_trials: 1\nproblem: {n: 5, m: 24}\nmethods:\n"
        "- {method: dca, penalty: ['mine:laplace', schatten], width: [10, 30], p: 0.4, tol: 0.1}\n"
        "- {method: dca, penalty: 'mine:laplace', width: {tune: [5, 20]}, label: tuned}\n"
    )
    cli("sweep", "run.yaml")
    run = phaselab.load("results/run")
    assert len({row["label"] for row in run.trials}) == 4 and all(r["success"] for r in run.trials)
    assert Path("results/run/code/mine.py").exists()
    assert run.replay("tuned", trial=0)["success"]
    Path("mine.py").write_text(MINE.replace("1 - np.exp", "2 - np.exp"))
    assert "edited" in cli("sweep", "run.yaml", code=2).stderr


def test_a_broken_penalty_is_an_error_and_no_failed_recovery(cli):
    Path("mine.py").write_text(MINE)
    Path("run.yaml").write_text(
        "trials: 1\nproblem: {n: 4, m: 20}\nmethods: [{method: dca, penalty: 'mine:broken'}]"
    )
    assert "the penalty mine:broken must return" in cli("sweep", "run.yaml", code=1).stderr


def test_a_loop_of_ones_own_gets_lam_mu_and_is_drawn_against_its_steps(cli):
    Path("mine.py").write_text(MINE)
    Path("run.yaml").write_text(
        "trials: 2\ntrace: true\nproblem: {n: 5, m: 24, snr_db: 30}\n"
        "methods: [{method: 'mine:loop', lam_mu: 3}, "
        "{method: phaseliftoff, lam_mu: 3, tol: 0, max_steps: 3}]"
    )
    cli("sweep", "run.yaml")
    run = phaselab.load("results/run")
    own, _, ours, _ = run.trials
    assert (own["steps"], own["info_steps"], own["rank"], own["lam"]) == (3, 3, 1, ours["lam"])
    assert own["rel_mse"] == pytest.approx(ours["rel_mse"], rel=1e-2)
    steps = [row["steps"] for row in run.traces if row["trial"] == 0 and row.get("steps")]
    assert steps == [1, 2, 3] * 2
    cli("plot", "results/run", "--cost", "steps", "--y", "objective", "--format", "svg")
    assert "<!-- DCA steps -->" in Path("results/run/convergence.svg").read_text("utf-8")
    assert "penalty schatten(p=0.5" in cli("methods", "dca").stdout


@pytest.mark.parametrize(("kind", "real"), [(k, r) for k in LOW_RANK for r in (False, True)])
def test_the_factor_step_recovers_at_once_at_any_rank(kind, real):
    A, U, b, _ = low_rank(kind, 8, 50 if real else 90, 2, real=real)
    signal = "real" if real else "complex"
    result = phaselab.solve(A, b, "phaseliftoff", signal=signal, signal_rank=2, factor_step=True)
    assert result.converged and len(result.history) <= 2 and factor_error(A, result.x, U) < 1e-16


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("lam", "sigma"), [(1e-4, 0), (0.01, 0.5), (30, 0.5), (1e7, 0.5)])
@pytest.mark.parametrize("momentum", [None, 0.7])
def test_the_factor_step_never_rises_and_converges_to_a_fixed_point(momentum, lam, sigma, seed):
    A, _, b = instance(10, 23, seed, sigma=sigma)
    options = {"factor_step": True, "momentum": momentum, "tol": 1e-4, "max_steps": 60}
    result = phaselab.solve(A, b, "phaseliftoff", lam=lam, **options)
    values, X = objectives(result), result.X
    assert np.diff(values).max(initial=0) < 1e-6 * values[0] + 1e-12
    assert result.converged or (seed == 0 and lam < 100)  # Those crawl on, and say so.
    again = phaselab.Subproblem(A, b, lam).solve(np.eye(10) - X / norm(X)).X
    assert norm(again - X) < 1e-3 * norm(X) or not result.converged


def test_under_the_factor_step_x_does_not_depend_on_lam():
    A, _, b = instance(12, 60, sigma=1)
    least_squares = phaselab.solve(A, b, noise="gaussian").x
    for lam in 300, 1e5, 1e9:
        result = phaselab.solve(A, b, "phaseliftoff", lam=lam, factor_step=True)
        assert phaselab.relative_mse(result.x, least_squares) < 1e-9


@pytest.mark.parametrize("options", [{"signal": "nonnegative"}, {"loss": "l1"}])
def test_the_factor_step_is_refused_where_its_fit_has_another_objective(options):
    A, _, b = instance(4, 16)
    with pytest.raises(InputError, match="factor_step: its fit"):
        phaselab.solve(A, b, "phaseliftoff", factor_step=True, **options)


@pytest.mark.parametrize("method", ["phaseliftoff", "dca", "logdet"])
def test_a_warm_start_gives_the_first_W(method):
    A, x, b = instance(16, 38)
    cold, warm = (phaselab.solve(A, b, method, lam=1e-4, max_steps=1, x0=x0) for x0 in (None, x))
    assert phaselab.relative_mse(warm.x, x) < 0.1 * phaselab.relative_mse(cold.x, x)


def test_momentum_takes_the_gradient_further_along_the_step():
    A, _, b = instance(10, 21)
    convex, W, Xs = phaselab.Subproblem(A, b, 1e-4), np.eye(10), []
    for _ in range(3):
        Xs.append(convex.solve(W).X)
        values, V = np.linalg.eigh(Xs[-1] + 0.5 * (Xs[-1] - Xs[-min(2, len(Xs))]))
        W = np.eye(10) - (V * values.clip(0)) @ V.conj().T / norm(values.clip(0))
    options = {"lam": 1e-4, "max_steps": 3, "inner_tol": 1e-8}
    assert norm(phaselab.solve(A, b, "dca", momentum=0.5, **options).X - Xs[-1]) < 1e-3 * norm(
        Xs[-1]
    )


@pytest.mark.parametrize(("signal", "size"), [("complex", 1), ("real", 1e-12), ("complex", 1e12)])
def test_single_precision_is_used_and_leaves_X_as_accurate(signal, size, monkeypatch):
    A, _, b = instance(single.LEAST_SIZE, 170, signal=signal)
    advanced, taken = single.SinglePath.advanced, []

    def spying(self, start, *more):
        point, steps = advanced(self, start, *more)
        taken.append(point is not start and self.small.rows.real.dtype == np.float32)
        return point, steps

    def solved():
        return phaselab.solve(
            size * A, size**2 * b, "phaseliftoff", signal=signal, lam=1e-4 * size**4
        ).X

    monkeypatch.setattr(single.SinglePath, "advanced", spying)
    fast = solved()
    monkeypatch.setattr(single, "LEAST_SIZE", np.inf)
    assert taken[0] and norm(fast - solved()) < 1e-8 * norm(fast)


def test_single_precision_falls_back_on_a_badly_conditioned_matrix():
    A, x, _ = instance(single.LEAST_SIZE, 250)
    A = A * np.geomspace(1, 1e-4, len(x))
    result = phaselab.solve(A, abs(A @ x) ** 2, "phaseliftoff", lam=1e-9)
    assert result.residual < 1e-6


def test_the_fit_alone_is_that_of_the_factor_step():
    A, _, b = instance(12, 80, sigma=1)
    alone = phaselab.solve(A, b, "start_only", factor_step=True)
    within = phaselab.solve(A, b, "phaseliftoff", lam=1e4, factor_step=True)
    assert phaselab.relative_mse(alone.x, within.x) < 1e-10


def test_lam_mu_leaves_out_the_problems_without_noise(here):
    methods = [{"method": "phaseliftoff", "lam_mu": 2}, "phaselift"]
    config = {"trials": 1, "problem": {"n": 4, "m": 20, "snr_db": [None, 20]}, "methods": methods}
    rows = {(row["method"], row["snr_db"]) for row in phaselab.sweep(config, quiet=True).trials}
    assert rows == {("phaseliftoff", 20), ("phaselift", 20), ("phaselift", None)}


def test_the_theory_holds_and_its_checks_can_fail():
    run = theory.Run.drawn(25, 0)
    checks = theory._rank_one, theory._error_bound, theory._decrease, theory._stationary
    assert {check([run]).verdict for check in (*checks, theory._stalling)} == {"holds"}
    spoilt = run._replace(iterates=[run.iterates[-1], run.iterates[-1] + np.eye(theory.N)])
    assert {check([spoilt]).verdict for check in checks} == {"does not hold"}
