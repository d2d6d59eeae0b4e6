"""Budgets, targets and profiles, on a case that is worked out by hand, and in a sweep."""

import csv
import io
import math
from pathlib import Path

import numpy as np
import pytest

import phaselab
from phaselab.experiments.config.cases import Case, Variant
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.outcome import Outcome
from phaselab.experiments.run.recorder import Trace
from phaselab.experiments.run.store import Store

# The products at which each method first has an error of 1e-12, on four problems.
#
#     least cost   10   20   40   none
#     ratio of a    1    3    1    inf     so a's profile is 2/4 from 1, and 3/4 from 3
#     ratio of b    2    1  inf    inf     and b's is 1/4 from 1, and 2/4 from 2
ARRIVALS = {"a": [10, 60, 40, None], "b": [20, 20, None, None]}

MINE = """
import numpy as np

def descent(A, b, callback, steps=5):
    x = A.H @ np.sqrt(b) if hasattr(A, "H") else np.ones(A.shape[1])
    for k in range(steps):
        A @ np.ones((A.shape[1], 3))
        callback(x, loss=1 / (k + 1))
    return x

def own_count(A, b, callback):
    for k in 1, 2:
        callback(np.ones(A.shape[1]), products=7 * k)
    return np.ones(A.shape[1])
"""


def outcome(arrival, counted=True):
    steps = [(5, 0.5), (arrival or 70, 1e-12 if arrival else 0.4), (80, 1e-20 if arrival else 0.3)]
    iterates = [
        {"iteration": k, "seconds": k, "rel_mse": error, "residual": error}
        | ({"products": cost} if counted else {})
        for k, (cost, error) in enumerate(steps, 1)
    ]
    error = steps[-1][1]
    scores = int(bool(arrival)), error, -10 * math.log10(error)
    return Outcome("converged", *scores, iterations=3, seconds=3.0, trace=Trace.of(iterates))


@pytest.fixture
def run(tmp_path):
    def case(name):
        return Case(0, Setup.parse({"n": 2, "m": 8}), Variant.of(f"mine:{name}", {}, name))

    table = {case(name): dict(enumerate(map(outcome, ARRIVALS[name]))) for name in ARRIVALS}
    table[case("uncounted")] = {k: outcome(10, counted=False) for k in range(4)}
    Store(tmp_path).write(table)
    return phaselab.load(tmp_path)


def by_label(text):
    return {row["label"]: row for row in csv.DictReader(io.StringIO(text))}


def test_the_profile_is_the_one_that_was_worked_out_and_names_what_it_lacks(run):
    with pytest.warns(UserWarning, match="no products: uncounted"):
        figure = run.figures(cost="products", reach=1e-10, figure="profile")["profile"]
    assert "uncounted" in figure.get_suptitle()
    taus = [1, 1.9, 2, 2.9, 3, 1e9]
    shares = [
        [y[np.searchsorted(x, tau, "right") - 1] for tau in taus]
        for x, y in (line.get_data() for line in figure.axes[0].lines)
    ]
    assert shares == [[0.5, 0.5, 0.5, 0.5, 0.75, 0.75], [0.25, 0.25, 0.5, 0.5, 0.5, 0.5]]


def test_a_failure_costs_infinity_and_an_uncounted_cost_is_empty(run):
    rows = by_label(run.table("csv", cost="products", reach=1e-10))
    assert [(row["cost"], row["reached"]) for row in rows.values()] == [
        ("50.0", "0.75"),
        ("inf", "0.5"),
        ("", ""),
    ]


@pytest.mark.parametrize(("limit", "rates"), [(4, [0, 0]), (19, [0.25, 0]), (40, [0.5, 0.5])])
def test_a_budget_scores_the_last_iterate_within_it(run, limit, rates):
    rows = by_label(run.table("csv", within={"products": limit}))
    assert [float(rows[name]["value"]) for name in "ab"] == rates
    assert rows["uncounted"]["value"] == ""


def test_a_sweep_counts_and_traces_a_function_and_refuses_what_it_cannot_answer(cli):
    Path("mine.py").write_text(MINE)
    Path("run.yaml").write_text(
        "trials: 1\nmetrics: [cosine]\nproblem: {n: 4, m: 24}\nmethods:\n"
        "- {method: 'mine:descent', label: free, matrix_free: true}\n"
        "- {method: 'mine:descent', label: dense}\n"
        "- {method: 'mine:own_count', label: own}\n"
        "- {method: wirtinger_flow, label: flow, max_iterations: 4}\n"
        "- {method: phaselift, label: lifted}\n"
    )
    cli("sweep", "run.yaml")
    assert "trace=true" in cli("table", "results/run", "--within", "products=9", code=2).stderr
    cli("sweep", "run.yaml", "--set", "trace=true")
    run = phaselab.load("results/run")
    spent = {row["label"]: row["products"] for row in run.trials}
    assert [spent[name] for name in ("free", "dense", "own", "lifted")] == [16, None, 14, None]

    def traced(label, column):
        return [row[column] for row in run.traces if row["label"] == label]

    assert traced("free", "products") == [4, 7, 10, 13, 16]
    assert traced("free", "loss") == [1 / k for k in range(1, 6)]
    assert all(0 < value <= 1 for value in traced("dense", "cosine"))
    assert np.all(np.diff(traced("flow", "objective")) < 0)
    assert traced("flow", "products")[-1] == spent["flow"]
    only = "--only", "lifted", "--cost", "products", "--reach", 1e-3
    assert "no method here has counted" in cli("table", "results/run", *only, code=2).stderr
    assert "did you mean" in cli("table", "results/run", "--within", "product=5", code=2).stderr
