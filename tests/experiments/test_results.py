"""Reading trials.csv, summarising it and drawing it."""

import csv
import io
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import read_csv
from scipy.stats import binomtest

from phaselab import InputError
from phaselab.experiments.analysis import claims
from phaselab.experiments.analysis.statistics import half_point, wilson
from phaselab.experiments.analysis.summary import load_summary
from phaselab.experiments.config.loading import load
from phaselab.experiments.run.resume import count_missing, missing
from phaselab.experiments.run.rows import read_rows
from phaselab.experiments.run.store import Store
from phaselab.experiments.run.trials import run_trial
from phaselab.experiments.runner import plan

STORED = Path(__file__).parents[1] / "format_1"  # Written by a release. Never regenerate it.
REFERENCE = Path(__file__).parents[2] / "results" / "reference"
TRIALS = Path("run/trials.csv")


@pytest.fixture
def run(here):
    shutil.copytree(STORED, "run")


def test_format_1_opens_whole_and_its_trials_can_be_drawn_again():
    config = load(STORED / "config.yaml")
    table = plan(config, Store(STORED))
    assert count_missing(table, config) == 0
    stored = [outcome.rel_mse for outcomes in table.values() for outcome in outcomes.values()]
    assert stored == [float(row["rel_mse"]) for row in read_csv(STORED / "trials.csv")]
    for trial in missing({case: {} for case in table}, config):
        if trial.case.setup.noisy:
            expected = table[trial.case][trial.number].crb_snr_db
            assert run_trial(trial).crb_snr_db == pytest.approx(expected)


def test_a_line_torn_at_any_byte_is_left_out(run):
    data = TRIALS.read_bytes()
    rows = data.count(b"\n") - 1
    for end in range(data.rindex(b"\n", 0, -1), len(data) - 1):
        TRIALS.write_bytes(data[:end])
        assert sum(map(len, read_rows(TRIALS).values())) == rows - 1


def resave(path):
    """As a German spreadsheet would, with the rows sorted, the columns moved and one added."""
    rows = list(csv.reader(io.StringIO(path.read_text(encoding="utf-8"))))
    out = io.StringIO()
    writer = csv.writer(out, delimiter=";")
    writer.writerow(["Versuch 3"])
    for row in [rows[0], *reversed(rows[1:])]:
        cells = [c.replace(".", ",") if re.fullmatch(r"[\d.e+-]+", c) else c for c in row]
        writer.writerows([[*reversed(cells), "remark"], [""] * len(row)])
    path.write_bytes(out.getvalue().encode("utf-8-sig"))


def test_same_data_gives_same_bytes_even_through_a_spreadsheet(run, cli):
    formats = ("--format", "png", "--format", "pdf", "--format", "svg")
    first = {name: Path(name).read_bytes() for name in cli("plot", ".", *formats).stdout.split()}
    assert {Path(name).stem for name in first} == {
        "success",
        "success_vs_time",
        "snr",
        "snr_vs_bound",
        "snr_vs_time",
    }
    resave(TRIALS)
    Path("run/run.json").unlink()
    cli("plot", "run", *formats)
    assert first == {name: Path(name).read_bytes() for name in first}


def test_resuming_a_resaved_file_keeps_a_copy(run, cli):
    resave(TRIALS)
    saved = TRIALS.read_bytes()
    cli("sweep", "run/config.yaml", "--out", ".")
    assert Path("run/trials.csv.saved-1").read_bytes() == saved
    assert TRIALS.read_bytes() == (STORED / "trials.csv").read_bytes()


def test_labels_stay_text(run, cli):
    assert read_csv(TRIALS)[0]["label"] == "'=$a_$, größer"
    cli("plot", "run", "--format", "svg")
    drawing = Path("run/success.svg").read_text(encoding="utf-8")
    assert "<!-- =$a_$, größer -->" in drawing
    assert "<!-- _hidden -->" in drawing
    assert "Oblique" not in drawing  # The font of mathematics.


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",success,", ",hit,", r"trials.csv:1: columns are missing or repeated: success"),
        (",1\n", ",3\n", r"trials.csv:2: this row has format 3, not 1 to 2; update phaselab"),
        (",1\n", ",2\n", r"trials.csv:2: columns are missing: revision"),
        (",1\n", "\n", r"trials.csv:2: this row is cut short"),
        (",4,8,", ",4,08. Jan,", r"trials.csv:2: `m` is '08. Jan'"),
    ],
)
def test_damage_is_named(run, old, new, message):
    TRIALS.write_text(TRIALS.read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(InputError, match=message):
        read_rows(TRIALS)


def test_plots_follow_the_config(cli):
    Path("grid.yaml").write_text(
        "trials: 2\nproblem: {n: 3, m: [6, 9, 12]}\n"
        "methods: [rrr, {method: phaselift, lam: [1e-4, 1e-2, 1, 100]}]"
    )
    cli("sweep", "grid.yaml")
    assert "heat_map.svg" in cli("plot", "results", "--format", "svg").stdout
    drawing = Path("results/grid/success.svg")
    assert "<!-- λ -->" in drawing.read_text("utf-8")
    cli("plot", "results", "--format", "svg", "--x", "m")
    for text in "number of measurements m", "PhaseLift, λ = 100", "2n", "3n \u2212 2":
        assert f"<!-- {text} -->" in drawing.read_text("utf-8")
    assert "does not sweep beta" in cli("plot", "results", "--x", "beta", code=2).stderr


@pytest.mark.parametrize(("successes", "trials"), [(0, 10), (3, 10), (46, 100), (5, 5)])
def test_wilson_against_scipy(successes, trials):
    expected = binomtest(successes, trials).proportion_ci(method="wilson")
    assert wilson(successes, trials) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("slope", [0.4, -0.4])
def test_half_point_interval_covers_the_truth(slope):
    rng, x = np.random.default_rng(0), np.arange(60, 100, 3)
    rates = 1 / (1 + np.exp(-slope * (x - 77)))
    found = [half_point(x, rng.binomial(50, rates), [50] * len(x)) for _ in range(200)]
    assert np.mean([interval.low <= 77 <= interval.high for interval in found]) >= 0.95
    assert np.mean([interval.high - interval.low for interval in found]) < 7
    assert half_point([1, 2], [9, 10], [10, 10]).value is None


def test_the_committed_report_follows_from_the_committed_rows():
    names = ("operator_norm", "noiseless", "noisy")
    summaries = [load_summary(REFERENCE / name / "trials.csv") for name in names]
    assert claims.report(*summaries, quick=False) == (REFERENCE / "report.md").read_text()
