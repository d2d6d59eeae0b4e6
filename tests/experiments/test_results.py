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

import phaselab
from phaselab import InputError
from phaselab.experiments.analysis import claims
from phaselab.experiments.analysis.statistics import half_point, rate_interval
from phaselab.experiments.analysis.summary import load_summary
from phaselab.experiments.config.loading import load
from phaselab.experiments.run.rows import read_rows
from phaselab.experiments.run.trials import Trial, measure

STORED = Path(__file__).parents[1] / "format_1"  # Written by a release. Never regenerate it.
FORMAT_2 = STORED.with_name("format_2")
REFERENCE = Path(__file__).parents[2] / "results" / "reference"
TRIALS = Path("run/trials.csv")


@pytest.fixture
def run(here):
    shutil.copytree(STORED, "run")


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_each_format_opens_whole_and_its_trials_can_be_drawn_again(number):
    folder = STORED.with_name(f"format_{number}")
    table = read_rows(folder / "trials.csv")
    stored = [outcome.rel_mse for outcomes in table.values() for outcome in outcomes.values()]
    assert stored == [float(row["rel_mse"]) for row in read_csv(folder / "trials.csv")]
    assert {case.setup for case in table} == set(load(folder / "config.yaml").setups)
    for case, outcomes in table.items():
        if case.setup.noisy and case.variant.method == "phaseliftoff":
            again = measure(Trial(case, 1)).outcome
            assert again.crb_snr_db == pytest.approx(outcomes[1].crb_snr_db)
            tolerance = 0.5 if case.variant.has_changed else 1e-3
            assert again.rel_mse == pytest.approx(outcomes[1].rel_mse, rel=tolerance)


def test_format_4_keeps_its_tuning_and_goes_on_from_its_folder(cli):
    shutil.copytree(STORED.with_name("format_4"), "run")
    run = phaselab.load("run")
    assert len(run.tuning) == 4 and {row["signal_rank"] for row in run.trials} == {2, None}
    cli("sweep", "run", "--trials", 3)
    kept = {(row["seconds"], row["rel_mse"], row["revision"]) for row in run.trials}
    rows = phaselab.load("run").trials
    assert kept < {(row["seconds"], row["rel_mse"], row["revision"]) for row in rows}
    assert {row["trial"] for row in rows} == {0, 1, 2}


def test_format_3_resumes_and_keeps_its_rows(cli):
    shutil.copytree(STORED.with_name("format_3"), "run")
    before = {row["seconds"] for row in read_csv(TRIALS)}
    cli("sweep", "run/config.yaml", "--out", ".")
    assert before <= {row["seconds"] for row in read_csv(TRIALS)}


@pytest.mark.parametrize("number", [3, 4])
def test_traces_open_whole(number):
    folder = STORED.with_name(f"format_{number}")
    stored = sorted(float(row["rel_mse"]) for row in read_csv(folder / "traces.csv"))
    assert sorted(row["rel_mse"] for row in phaselab.load(folder).traces) == stored


def test_format_1_resumes_and_two_revisions_never_share_a_curve(run, cli):
    before = read_csv(TRIALS)
    messages = cli("sweep", "run/config.yaml", "--out", ".").stderr
    assert "auto has changed from revision 1 to 6" in messages
    assert "phaseliftoff has changed from revision 1 to" in messages
    assert "0 of 24 done" in messages
    rows = read_csv(TRIALS)
    kept = [row["seconds"] for row in rows if row["revision"] == "1"]
    assert sorted(kept) == sorted(row["seconds"] for row in before)
    labels = {row["label"] for row in rows if row["method"] == "auto"}
    assert labels == {"_hidden", "_hidden (revision 1)"}
    assert [len(c.points) for c in load_summary(TRIALS).curves("noiseless")] == [2, 2, 2, 2]
    assert "has changed" not in cli("sweep", "run/config.yaml", "--out", ".").stderr
    assert read_csv(TRIALS) == rows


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
    cli("plot", "run", *formats)
    assert first == {name: Path(name).read_bytes() for name in first}


def test_resuming_a_resaved_file_keeps_a_copy(cli):
    shutil.copytree(FORMAT_2, "run")
    cli("sweep", "run/config.yaml", "--out", ".")
    assert Path("run/trials.csv.saved-1").read_bytes() == (FORMAT_2 / "trials.csv").read_bytes()
    Path("run/trials.csv.saved-1").unlink()
    original = TRIALS.read_bytes()
    resave(TRIALS)
    saved = TRIALS.read_bytes()
    cli("sweep", "run/config.yaml", "--out", ".")
    assert Path("run/trials.csv.saved-1").read_bytes() == saved
    assert sorted(TRIALS.read_bytes().splitlines()) == sorted(original.splitlines())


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
        (",1\n", ",5\n", r"trials.csv:2: this row has format 5, not 1 to 4; update phaselab"),
        (",1\n", ",2\n", r"trials.csv:2: columns are missing: revision"),
        (",1\n", "\n", r"trials.csv:2: this row is cut short"),
        (",4,8,", ",4,08. Jan,", r"trials.csv:2: `m` is '08. Jan'"),
    ],
)
def test_damage_is_named(run, old, new, message):
    TRIALS.write_text(TRIALS.read_text("utf-8").replace(old, new, 1), "utf-8")
    with pytest.raises(InputError, match=message):
        read_rows(TRIALS)


@pytest.mark.parametrize(("successes", "trials"), [(0, 10), (3, 10), (46, 100), (5, 5)])
def test_rate_interval_against_scipy(successes, trials):
    expected = binomtest(successes, trials).proportion_ci(method="exact")
    assert rate_interval(successes, trials) == pytest.approx(tuple(expected))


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
    of_the_rows = claims.report(*summaries, theory=(), quick=False).partition("## The theory")[0]
    assert of_the_rows == (REFERENCE / "report.md").read_text().partition("## The theory")[0]
