"""--qubits and --completion, and their sweeps."""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import read_csv
from tests.solving.test_completion import table
from tests.solving.test_tomography import bases, counted, distance, state


def write_counts(X, shots, seed=0):
    rows = zip(bases(2), counted(X, bases(2), shots, seed), strict=True)
    Path("c.csv").write_text("".join(f"{name},{','.join(map(str, row))}\n" for name, row in rows))


def test_a_state_is_solved_scored_written_and_drawn(cli):
    X = state(4, 2, white=0.2)
    write_counts(X, 2000)
    np.save("X.npy", X)
    done = cli(
        *[
            "solve",
            "c.csv",
            "--qubits",
            "--truth",
            "X.npy",
            "--write-matrix",
            "found.npy",
            "--plot",
            "s.png",
            "--json",
        ]
    )
    (found,) = json.loads(done.stdout)["signals"]
    assert distance(np.load("found.npy"), X) < 0.06
    assert 0.002 < found["purity_se"] < 0.02
    assert abs(found["purity"] - np.trace(X @ X).real) < 3 * found["purity_se"]
    assert found["fidelity"] > 0.99
    assert Path("s.png").stat().st_size > 10_000


def test_an_unknown_letter_is_named_with_its_line(cli):
    Path("c.csv").write_text("state,counts\nHH,5\nHV,3\nHQ,4\nVV,1\n")
    assert "c.csv:4: 'HQ' has the letter 'Q'" in cli(*["solve", "c.csv", "--qubits"], code=2).stderr


def test_a_completed_table_has_its_header_and_names_again(cli):
    X, seen = table((12, 9), 2, 0.85)
    lines = ["land," + ",".join(map(str, range(2001, 2010)))]
    lines += [f"r{k}," + ",".join(map(str, row)) for k, row in enumerate(np.where(seen, X, ""))]
    Path("t.csv").write_text("\n".join(lines))
    done = cli(
        *[
            "solve",
            "t.csv",
            "--completion",
            "--signal-rank",
            "auto",
            "--write-matrix",
            "out.csv",
            "--plot",
            "t.png",
        ]
    )
    assert "of rank 2" in done.stdout
    rows = read_csv("out.csv")
    assert [row["land"] for row in rows] == [f"r{k}" for k in range(12)]
    assert [float(row["2009"]) for row in rows] == pytest.approx(X[:, -1], abs=1e-6)


def test_sweeps_of_both_are_traced_resumed_and_drawn(cli):
    Path("c.yaml").write_text(
        "name: c\ntrials: 1\ntrace: true\nmetrics: [fidelity]\nmethods: [auto, dca]\nproblem:\n"
        "  - {measurement: pauli, qubits: 2, bases: [8, 9], shots: 5000}\n"
        "  - {measurement: completion, shape: 14x12, signal_rank: 2, condition: 3, m: [130, 150]}\n"
    )
    cli("sweep", "c.yaml")
    rows = read_csv("results/c/trials.csv")
    assert len(rows) == 8
    for row in rows:
        assert float(row["rel_mse"]) < (1e-6 if row["measurement"] == "completion" else 2e-3)
    cli("sweep", "c.yaml")
    assert read_csv("results/c/trials.csv") == rows
    cli("plot", "results/c", "--figure", "success", "--format", "png")
