"""A tuned option is chosen on problems of its own, and alike however the sweep is run."""

import json
from pathlib import Path

import pytest
from helpers import read_csv, untimed

import phaselab
from phaselab.experiments.run.outcome import Outcome
from phaselab.experiments.run.tuning import merit

CONFIG = """
trials: 3
tuning_trials: 2
problem: {n: 4, m: [24, 32]}
methods: [{method: amplitude_flow, max_iterations: 150, step: {tune: [0.01, 0.7, 50]}}]
"""


def tried(folder):
    return [row | {"seconds": None} for row in read_csv(Path(folder, "tuning.csv"))]


def test_the_choice_is_one_curve_and_the_same_on_two_workers_in_shards_and_resumed(cli):
    Path("run.yaml").write_text(CONFIG)
    assert "end of its list" not in cli("sweep", "run.yaml").stderr
    run = phaselab.load("results/run")
    assert {(row["label"], row["step"]) for row in run.trials} == {("amplitude flow", 0.7)}
    assert len(run.tuning) == 2 * 3 * 2
    assert not {row["trial"] for row in run.tuning} & {row["trial"] for row in run.trials}
    assert {json.loads(row["options"])["step"] for row in run.tuning} == {0.01, 0.7, 50}

    for part in "12":
        cli("sweep", "run.yaml", "--out", "shards", "--shard", f"{part}/2", "--jobs", part)
    cli("merge", *Path("shards").iterdir(), "-o", "merged")
    assert untimed("merged") == untimed("results/run") and tried("merged") == tried("results/run")

    Path("merged/trials.csv").unlink()  # As a kill leaves it: some tuning trials, and a torn one.
    kept = Path("merged/tuning.csv").read_bytes().splitlines(keepends=True)[:6]
    Path("merged/tuning.csv").write_bytes(b"".join(kept) + kept[-1][:40])
    cli("sweep", "merged")
    assert untimed("merged") == untimed("results/run") and tried("merged") == tried("results/run")
    assert set(kept) <= set(Path("merged/tuning.csv").read_bytes().splitlines(keepends=True))


def test_a_choice_at_the_end_of_its_list_is_named_and_an_empty_list_refused(cli):
    Path("run.yaml").write_text(CONFIG.replace(", 50]", "]"))
    assert "step=0.7 at m=24, m=32, at the end of its list" in cli("sweep", "run.yaml").stderr
    Path("run.yaml").write_text(CONFIG.replace("0.01, 0.7, 50", ""))
    assert "has nothing to tune" in cli("sweep", "run.yaml", code=2).stderr


@pytest.mark.parametrize(
    ("noisy", "better", "worse"),
    [
        (False, [(1, 90, 900), (1, 90, 900)], [(1, 300, 5), (0, 50, 5)]),
        (False, [(1, 70, 20), (0, 0, 999)], [(1, 300, 21), (0, 9, 1)]),
        (False, [(1, 150, 200), (1, 150, 200)], [(1, 300, 200), (1, 70, 200)]),
        (True, [(0, 20, 999), (0, 21, 999)], [(0, 30, 1), (0, 10, 1)]),
    ],
)
def test_the_rule_of_the_choice(noisy, better, worse):
    def outcomes(trials, seconds):
        return [Outcome("", s, None, snr, iterations=k, seconds=seconds) for s, snr, k in trials]

    assert merit(outcomes(better, seconds=9), noisy) > merit(outcomes(worse, seconds=1), noisy)
