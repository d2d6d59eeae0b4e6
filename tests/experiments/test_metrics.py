"""Metrics, the keys that have no column, and the picture of a replay."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv
from scipy.signal import get_window

import phaselab
from phaselab.experiments.config.loading import load
from phaselab.experiments.run.instances import draw
from phaselab.experiments.run.rows import read_rows

MINE = """
def worst(estimate, truth):
    assert estimate.shape == truth.shape == (3, 4)
    return 1 * abs(estimate - truth).max()

def blows_up(A, b):
    raise OverflowError

def signal(n, modulation):
    return [modulation] * n[0]
"""
MASKS = {"measurement": "coded_diffraction", "shape": "3x4", "masks": 5}


def test_metrics_are_of_the_aligned_estimate_and_follow_their_code(cli):
    Path("mine.py").write_text(MINE)
    config = {"trials": 2, "problem": MASKS, "methods": ["start_only", "mine:blows_up"]}
    before = phaselab.sweep(config, jobs=1, quiet=True).trials
    config["metrics"] = ["cosine", "PSNR", "mine:worst"]
    run = phaselab.sweep(config, jobs=1, quiet=True)
    row, _, lost, _ = run.trials
    assert row["seconds"] == before[0]["seconds"] and lost["cosine"] == 0
    _, _, x = run.instance(0)
    assert row["psnr"] == pytest.approx(
        10 * np.log10(abs(x).max() ** 2 / (row["rel_mse"] * np.mean(abs(x) ** 2)))
    )
    assert 1 - row["rel_mse"] <= row["cosine"] ** 2 < 1
    assert row["rel_mse"] <= 12 * row["worst"] ** 2 / np.sum(abs(x) ** 2) <= 12 * row["rel_mse"]
    assert run.replay("start_only")["worst"] == row["worst"]
    assert "Worst" in cli("table", "results/run", "--y", "worst").stdout

    Path("mine.py").write_text(MINE.replace("1 *", "2 *"))
    assert phaselab.sweep(config, jobs=1, quiet=True).trials[0]["worst"] == 2 * row["worst"]

    cli("replay", "results/run", "--plot", "strip.svg")
    drawn = Path("strip.svg").read_text()
    assert f"relative MSE {row['rel_mse']:.2g}" in drawn and "no x: diverged" in drawn


@pytest.mark.parametrize(
    ("metrics", "message"),
    [(["ssim"], "unknown metric"), (["mine:signal", "mine:none"], "no function 'none'")],
)
def test_a_wrong_metric_is_named(here, metrics, message):
    Path("mine.py").write_text(MINE)
    with pytest.raises(phaselab.InputError, match=message):
        load({"problem": MASKS, "methods": ["auto"], "metrics": metrics})


def operator(**problem):
    (setup,) = load({"problem": problem, "methods": ["auto"]}).setups
    return draw(0, setup, 0).problem.A


@pytest.mark.parametrize(
    ("modulation", "letters", "moments"),
    [("octanary", 8, (1, 2)), ("ternary", 3, (0.5, 0.5)), ("binary", 2, (0.5, 0.5))],
)
def test_masks_have_the_moments_of_their_paper(modulation, letters, moments):
    masks = operator(measurement="coded_diffraction", n=9999, masks=3, modulation=modulation).masks
    assert len(np.unique(masks)) == letters
    assert [np.mean(abs(masks[1:]) ** k) for k in (2, 4)] == pytest.approx(moments, rel=0.05)


def test_the_default_modulation_leaves_the_instances_alone():
    assert np.array_equal(operator(**MASKS).masks, operator(**MASKS, modulation="uniform").masks)


def test_a_key_that_a_function_names_is_still_its_own(here):
    Path("mine.py").write_text(MINE)
    problem = {"measurement": "coded_diffraction", "n": 3, "masks": 4, "x": "mine:signal"}
    config = load({"problem": problem | {"modulation": 7}, "methods": ["auto"]})
    assert draw(0, config.setups[0], 0, config.inputs).truth.tolist() == [7, 7, 7]


def test_the_spectrogram_is_that_of_scipys_window():
    A = operator(measurement="stft", n=20, window=6, hop=3, window_shape="hamming", fft_length=8)
    x = np.arange(20.0)
    pieces = [get_window("hamming", 6) * np.roll(x, -k)[:6] for k in range(0, 20, 3)]
    assert A.intensities(x) == pytest.approx(abs(np.fft.fft(pieces, 8, norm="ortho")) ** 2)


def test_keys_without_a_column_are_stored_and_read_again(here):
    problem = {"measurement": "stft", "n": 8, "window": 4, "hop": [1, 2]}
    config = {"trials": 1, "problem": problem, "methods": ["start_only"]}
    phaselab.sweep(config, jobs=1, quiet=True)
    stored = read_csv("results/run/trials.csv")
    assert [(row["hop"], row["m"], row["format"]) for row in stored] == [
        ("1", "32", "4"),
        ("2", "16", "4"),
    ]
    assert set(read_rows(Path("results/run/trials.csv"))) == set(load(config).cases)


def test_rows_of_the_earlier_dca_replay_with_tight_subproblems(cli):
    shutil.copytree(Path(__file__).parents[1] / "format_1", "run")
    table = read_rows(Path("run/trials.csv"))
    case = next(c for c in table if c.variant.method == "phaseliftoff" and c.setup.noisy)
    assert (case.variant.revision, case.variant.settings["inner_tol"]) == (1, 1e-8)
    where = {key: value for key, value in case.setup.effective().items() if key in ("m", "snr_db")}
    again = phaselab.load("run").replay(case.variant.label, 1, **where)
    assert again["iterations"] == table[case][1].iterations
    assert again["rel_mse"] == pytest.approx(table[case][1].rel_mse, rel=1e-4)
