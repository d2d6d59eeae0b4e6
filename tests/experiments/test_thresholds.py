"""A threshold's interval covers the truth, and is finer than the grid."""

import csv
import io

import numpy as np
import pytest
from scipy.special import expit, ndtr

import phaselab
from phaselab.experiments.analysis import crossing
from phaselab.experiments.config.cases import Case, Variant
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.outcome import Outcome
from phaselab.experiments.run.store import Store

GRID = np.arange(60, 100, 6)
SWEEPS = 30  # Of each shape. The benchmark's section `coverage` has more, and more shapes.
SHAPES = {
    "logistic": (lambda t: expit(t / 3), 50),
    "steep": (lambda t: ndtr(t / 1.5), 20),
    "falling": (lambda t: expit(-t / 4), 10),
}


def test_intervals_cover_the_true_crossing():
    rng = np.random.default_rng(0)
    covered = []
    for shape, trials in SHAPES.values():
        for truth in rng.uniform(72, 84, SWEEPS):
            won = rng.binomial(trials, shape(GRID - truth))
            _, low, high = crossing.crossing(GRID.tolist(), won.tolist(), [trials] * len(GRID))
            covered.append((low or 0) <= truth <= (high or np.inf))
    assert np.mean(covered) >= 0.93


def test_with_many_trials_the_interval_is_finer_than_the_grid():
    won = np.round(400 * expit((GRID - 75) / 3)).astype(int)
    value, low, high = crossing.crossing(GRID.tolist(), won.tolist(), [400] * len(GRID))
    assert low < 75 < high < low + 2 and value == pytest.approx(75, abs=0.1)


@pytest.fixture
def run(tmp_path):
    """At n = 4 and 8, `early` crosses at m = 5 n, `late` at 7 n, and `never` does not."""
    table = {}
    for name, ratio in ("late", 7), ("early", 5), ("never", 99):
        for n in 4, 8:
            for m in range(16, 72, 4):
                case = Case(0, Setup.parse({"n": n, "m": m}), Variant.of(f"mine:{name}", {}, name))
                won = [int(k < 20 * expit((m - ratio * n) / 2) - 0.25) for k in range(20)]
                outcomes = [Outcome("converged", one, 1.0 - one, 0.0, seconds=1.0) for one in won]
                table[case] = dict(enumerate(outcomes))
    Store(tmp_path).write(table)
    return phaselab.load(tmp_path)


def rows_of(run, **options):
    text = run.table("csv", thresholds=True, where={"n": 8}, **options)
    return {row["label"]: row for row in csv.DictReader(io.StringIO(text))}


def test_the_table_gives_thresholds_sides_levels_and_differences(run):
    rows = rows_of(run)
    assert [rows[name]["threshold"] for name in ("early", "late", "never")] == ["40.0", "56.0", ""]
    assert rows["never"]["side"] == "below"
    assert 43 < float(rows_of(run, level=0.9)["early"]["threshold"]) < 46
    gap = rows_of(run, against="late")["early"]
    assert float(gap["low"]) < float(gap["difference"]) == -16 < float(gap["high"]) < -10
    with pytest.raises(phaselab.InputError, match="between 0 and 1"):
        rows_of(run, level=90)


def test_thresholds_are_drawn_against_the_second_setting_with_a_journals_options(run):
    looks = {"xlim": "2:10", "ylabel": "m at 50 %", "log": "y", "intervals": False}
    (ax,) = run.figures(["late", "early"], figure="thresholds", **looks)["thresholds"].axes
    drawn = [list(line.get_ydata()) for line in ax.lines if len(line.get_ydata()) == 2]
    assert drawn == [pytest.approx([20, 40]), pytest.approx([28, 56])]
    assert (ax.get_xlim(), ax.get_ylabel(), ax.get_yscale()) == ((2, 10), "m at 50 %", "log")
    assert len(run.figures(figure="success", curves="n")["success"].axes) == 1
    assert "**1.00" in run.table(bold=True, where={"n": 4, "m": 40})
