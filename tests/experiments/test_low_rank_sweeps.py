"""All of a sweep on low-rank problems: traces, scores, the bound, a user's code, and replay."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv

import phaselab
from phaselab import InputError
from phaselab.experiments.config.loading import load
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.instances import draw
from phaselab.experiments.run.resume import missing
from phaselab.experiments.run.trials import measure

MINE = """
import numpy as np

def spectral(A, b, signal_rank, callback):
    H = A.spread(b) if hasattr(A, "spread") else (A.conj().T * b) @ A
    U = np.linalg.eigh(H)[1][:, -signal_rank - 1 :]
    callback(U)
    return U
"""
CONFIG = """
trials: 1
trace: true
metrics: [matrix_error]
problem:
  - {n: 6, m: 80, signal_rank: 2, condition: 4, photons: 1e6}
  - {n: 6, m: 80, measurement: [hermitian, bilinear], snr_db: 60, signal: real}
methods: [auto, logdet, {method: scaled_gd, rank: 2, max_iterations: 50}, "mine:spectral"]
"""


def test_a_sweep_scores_traces_counts_and_replays_every_kind(cli):
    Path("mine.py").write_text(MINE)
    Path("run.yaml").write_text(CONFIG)
    cli("sweep", "run.yaml")
    run = phaselab.load("results/run")
    rows = {(row["method"], row["measurement"]): row for row in run.trials}
    for kind in "gaussian", "hermitian", "bilinear":
        assert abs(rows["auto", kind]["recovery_snr_db"] - rows["auto", kind]["crb_snr_db"]) < 7
        assert (
            rows["auto", kind]["matrix_error"] < 1e-5 < rows["mine:spectral", kind]["matrix_error"]
        )
        assert rows["scaled_gd", kind]["products"] > 100
        assert json.loads(rows["logdet", kind]["options"])["max_steps"] == 30
    assert rows["mine:spectral", "hermitian"]["products"] == 1
    assert all(row["matrix_error"] >= 0 for row in run.traces)
    A, b, x = run.instance(signal_rank=2)
    eigenvalues = np.linalg.eigvalsh(x.conj().T @ x)
    assert x.shape == (6, 2) and eigenvalues[1] == pytest.approx(4 * eigenvalues[0])
    assert b == pytest.approx((abs(A @ x) ** 2).sum(axis=1), rel=0.02)

    for kind, flag in ("hermitian", "--quadratic"), ("bilinear", "--bilinear"):
        where = "--where", f"measurement={kind}"
        cli("replay", "results/run", *where, "-o", "t.npz")
        printed = cli(
            "solve", "t.npz", flag, "--signal", "real", "--truth", "t.npz", "--json"
        ).stdout
        error = json.loads(printed)["signals"][0]["rel_mse"]
        assert error == pytest.approx(rows["auto", kind]["rel_mse"], rel=0.01)
    cli("replay", "results/run", "--where", "signal_rank=2", "-o", "t.npz")
    assert "of rank 2" in cli("solve", "t.npz", "--signal-rank", 2, "-o", "x.csv").stdout
    assert list(read_csv("x.csv")[0]) == ["real_1", "imag_1", "real_2", "imag_2"]


@pytest.mark.parametrize(
    "problem",
    [
        {"measurement": "coded_diffraction", "shape": "4x4", "masks": 10, "x": "smooth"},
        {"measurement": "propagation", "shape": "3x3", "planes": 9, "distance": "0.3mm"},
        {"measurement": "ptychography", "shape": "4x4", "probe": 4, "overlap": 0.75},
        {"measurement": "real_gaussian", "n": 5, "m": 40, "signal": "real", "support": 0.8},
        {"measurement": "hermitian", "n": 5, "m": 90, "outliers": 0.02, "missing": 0.1},
    ],
    ids=lambda problem: problem["measurement"],
)
def test_two_modes_go_with_other_measurements_and_settings(problem):
    config = load({"trials": 1, "problem": problem | {"signal_rank": 2}, "methods": ["auto"]})
    (trial,) = missing({case: {} for case in config.cases}, config, {})
    assert measure(trial).outcome.residual < 1e-9


def test_a_rank_of_one_is_the_problem_that_it_always_was():
    plain, named = (
        draw(0, Setup.parse({"n": 4, "m": 16} | more), 0) for more in ({}, {"signal_rank": 1})
    )
    assert np.array_equal(plain.problem.raw_b, named.problem.raw_b)
    assert not named.problem.is_low_rank


@pytest.mark.parametrize(
    ("problem", "method", "message"),
    [
        ({"measurement": "bilinear", "n": 5}, "auto", "n: must be even"),
        ({"measurement": "bilinear", "m": 31}, "auto", "must be even"),
        ({"signal_rank": 7}, "auto", "can be at most 6"),
        ({"condition": 3}, "auto", "needs `signal_rank`"),
        ({"measurement": "hermitian", "photons": 9}, "auto", "b has signs"),
        ({"signal_rank": 2}, "rrr", "give it `signal_rank: 1`"),
        ({"measurement": "hermitian"}, "wirtinger_flow", "cannot take an A that is quadratic"),
        ({"n": 40_000, "m": 80_000, "signal_rank": 2}, "logdet", "use auto"),
    ],
)
def test_a_config_is_refused_before_it_starts(problem, method, message):
    with pytest.raises(InputError, match=message):
        load({"problem": {"n": 6, "m": 30} | problem, "methods": [method]})
