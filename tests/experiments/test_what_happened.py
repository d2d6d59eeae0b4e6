"""A row, a table or a report says only what happened."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import phaselab

MINE = """
import copy, os, pickle, time
import numpy as np
import phaselab
from scipy import sparse

def descent(A, b, x0, step=1.0, weights=None):
    if step == 1 and os.path.exists("busy"):
        raise MemoryError("a busy node")
    step = step * np.load(weights)[0] if weights else step
    for _ in range(80):
        z = A @ x0
        x0 = x0 - step * (A.conj().T @ (z - np.sqrt(b) * np.sign(z))) / (2 * len(b))
    return x0

def copying(A, b, how):
    A = copy.deepcopy(A) if how == "deep" else A
    A = pickle.loads(pickle.dumps(A)) if how == "sent" else A
    return A.H @ (A @ np.ones(A.shape[1]))

def counts(A, b, signal, info={}):
    return np.ones(A.shape[1]), {key: float(value) for key, value in info.items()}

def free(A, b, callback):
    callback(x := np.ones(A.shape[1]), products=0)
    return x

def moody(A, b):
    return np.ones(A.shape[1]) * (9 if os.path.exists("busy") else 1)

def slow(A, b):
    return time.sleep(0.4) or np.ones(A.shape[1])

def sensing(m, n, rng, kind="dense", signal_rank=1):
    G = rng.normal(size=(m, n, n)) + 1j * rng.normal(size=(m, n, n))
    G = G + G.conj().swapaxes(1, 2)
    return phaselab.Quadratic(G if kind == "dense" else [sparse.csr_array(one) for one in G])
"""
TUNED = "method: 'mine:descent', start: optimal, step: {tune: [0.01, 1]}"


@pytest.fixture
def own(cli):
    def sweep(entry, *flags, problem="n: 6, m: 48", code=0):
        Path("mine.py").write_text(MINE)
        header = f"trials: 2\ntuning_trials: 2\nproblem: {{{problem}}}\n"
        Path("run.yaml").write_text(f"{header}methods: [{{label: mine, {entry}}}]")
        return cli("sweep", "run.yaml", *flags, code=code).stderr

    return sweep


def column(name):
    return [row.get(name) for row in phaselab.load("results/run").trials]


def test_tuning_trials_that_raised_are_shown_and_tried_again(own):
    Path("busy").touch()
    own(TUNED)
    assert "a busy node" in phaselab.load("results/run").report() and column("step") == [0.01] * 2
    Path("busy").unlink()
    assert "tuning now chooses other values" in own(TUNED)
    assert column("step") == [1] * 2 and Path("results/run.old-1/trials.csv").exists()


def test_tuning_trials_of_an_earlier_file_are_not_reused(own):
    np.save("w.npy", [100.0])
    own(f"{TUNED}, weights: w.npy")
    Path("results/run/trials.csv").unlink()
    np.save("w.npy", [1.0])
    assert "w.npy has changed" in own(f"{TUNED}, weights: w.npy", code=2)
    own(f"{TUNED}, weights: w.npy", "--redo", "mine")
    assert column("step") == [1] * 2


def test_products_with_a_copy_of_A_are_counted_or_left_empty(own):
    own("method: 'mine:copying', matrix_free: true, how: [as_is, deep, sent]")
    assert column("products") == [2, 2, 2, 2, None, None]


def test_a_cost_of_zero_is_a_cost(own, cli):
    own("method: 'mine:free'", "--set", "trace=true")
    assert {row["products"] for row in phaselab.load("results/run").traces} == {0}
    cli("plot", "results/run", "--cost", "products", "--reach", "10", "--format", "png")


@pytest.mark.parametrize(
    ("info", "steps", "iterations"),
    [
        ("{steps: 7, iterations: 70}", 7, 70),
        ("{iterations: 3}", None, 3),
        ("{iterations: nan}", None, None),
    ],
)
def test_counts_are_those_that_a_function_states(own, info, steps, iterations):
    own(f"method: 'mine:counts', info: {{value: {info}}}")
    assert (column("steps")[0], column("iterations")[0]) == (steps, iterations)
    assert column("status") == ["converged"] * 2


def test_a_trace_is_added_only_if_it_ends_as_its_row_did(own):
    own("method: 'mine:moody'")
    Path("busy").touch()
    assert "another x" in own("method: 'mine:moody'", "--set", "trace=true", code=1)
    assert not Path("results/run/traces.csv").exists()
    own("method: 'mine:slow'", "--fresh")
    own("method: 'mine:slow'", "--set", "trace=true", "--set", "timeout=0.05", code=1)
    assert not Path("results/run/traces.csv").exists()


def test_a_replay_reads_the_file_that_its_run_has_kept(own, cli):
    np.save("w.npy", [0.2])
    own("method: 'mine:descent', start: optimal, weights: w.npy")
    shutil.copytree("results/run", "moved")
    np.save("w.npy", [0.0])
    cli("sweep", "moved")
    for run in map(phaselab.load, ("moved", "results/run")):
        assert run.replay("mine", trial=0)["rel_mse"] == pytest.approx(run.trials[0]["rel_mse"])


def test_a_report_does_not_show_an_edited_config(own):
    own("method: start_only")
    kept = Path("results/run/config.yaml")
    kept.write_text(kept.read_text().replace("m: 48", "m: 333"))
    page = phaselab.load("results/run").report()
    assert "m: 333" not in page and "Edited since the sweep: config.yaml" in page


def test_a_curve_that_rises_and_falls_has_no_side(own):
    own("method: amplitude_flow, max_iterations: 150, step: [0.001, 0.002, 0.7, 50, 99]")
    assert "on both sides of 0.5" in phaselab.load("results/run").table(thresholds=True)


def test_a_function_that_takes_signal_rank_is_told_that_x_has_one_mode(own):
    said = own("method: auto", problem="n: 4, m: 20, signal_rank: 3, measurement: 'mine:sensing'")
    assert "mine:sensing takes `signal_rank`" in said and "x has one mode" in said


def test_rows_of_matrices_that_release_1_4_scrambled_are_computed_again(own):
    problem = "n: 4, m: 20, kind: [dense, sparse], measurement: 'mine:sensing'"
    own("method: 'mine:counts'", problem=problem)
    file = Path("results/run/run.json")
    record = json.loads(file.read_text())
    del record["phaselab"]
    record["environments"][0]["phaselab"] = "1.4.0"
    file.write_text(json.dumps(record))
    for _ in range(2):
        own("method: 'mine:counts'", problem=problem)
        rows = sorted(zip(column("kind"), column("revision"), strict=True))
        assert rows == [("dense", 1)] * 2 + [("sparse", 0)] * 2 + [("sparse", 1)] * 2
