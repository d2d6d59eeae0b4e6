import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import instrument, read_csv, untimed, write_steered

from phaselab.cli.reproduce import QUICK_TRIALS
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.instances import draw
from phaselab.methods.table import METHODS

CONFIG = """\
trials: 3
problem: {n: 4, m: [8, 16]}
methods:
  - {method: phaseliftoff, lam: 1e-4}
"""
TRIALS = Path("results/run/trials.csv")


@pytest.fixture
def sweep(cli):
    Path("run.yaml").write_text(CONFIG)
    return lambda *arguments, **options: cli("sweep", "run.yaml", *arguments, **options)


def test_one_and_two_workers_give_the_same_rows(sweep):
    methods = ("--set", "methods=[auto, logdet, fienup]")
    result = sweep("--jobs", 1, *methods)
    sweep("--jobs", 2, "--out", "two", *methods)
    assert untimed("results/run") == untimed("two/run")
    assert len(untimed("two/run")) == 18
    assert "results/run" in result.stdout
    assert result.stderr.splitlines()[0] == "run: 0 of 18 done"
    assert "\r" not in result.stderr
    record = json.loads(Path("results/run/run.json").read_text())
    assert (record["format"], record["config"]["problem"]["m"]) == (4, [8, 16])
    assert record["environments"][0]["blas"]
    rows, summary = read_csv(TRIALS), read_csv("results/run/summary.csv")
    assert sum(int(r["success"]) for r in rows) == sum(int(s["successes"]) for s in summary) > 0
    assert {row["snr_db"] for row in rows} == {""}


def test_growing_a_sweep_computes_only_what_is_missing(sweep):
    sweep()
    before = read_csv(TRIALS)
    grown = (
        "--trials",
        4,
        "--set",
        "problem.m=[8, 12, 16]",
        "--set",
        "methods=[rrr, {method: phaseliftoff, lam: 1e-4}]",
    )
    assert "24 in all, 6 done, 18 left" in sweep("--dry-run", *grown).stdout
    sweep(*grown)
    assert all(row in read_csv(TRIALS) for row in before)  # Their timings prove it.
    sweep("--out", "whole", *grown)
    assert untimed("results/run") == untimed("whole/run")
    assert "18 stored rows lie outside" in sweep().stderr
    assert len(read_csv(TRIALS)) == 24


def test_other_settings_are_refused_by_name_and_fresh_moves_them_aside(sweep):
    sweep()
    before = TRIALS.read_bytes()
    for change, message in (
        ("seed=1", "seed was 0, now 1"),
        ("problem.n=5", "n was 4, now 5"),
        ("methods.lam=1", "lam was 0.0001, now 1"),
        ("methods.solver=admm", "solver was interior_point, now admm"),
    ):
        assert message in sweep("--set", change, code=2).stderr
        assert TRIALS.read_bytes() == before
    sweep("--set", "methods.label=renamed", "--set", "methods.tol=0.01")
    assert TRIALS.read_bytes() == before.replace(b"PhaseLiftOff", b"renamed")
    before = TRIALS.read_bytes()
    sweep("--set", "seed=1", "--fresh")
    assert Path("results/run.old-1/trials.csv").read_bytes() == before
    assert {row["seed"] for row in read_csv(TRIALS)} == {"1"}


def test_dry_run_writes_nothing(sweep):
    assert "MB a worker" in sweep("--dry-run").stdout
    assert not Path("results").exists()


def test_instances_are_fixed_by_seed_problem_and_index_alone():
    one = draw(0, Setup.parse({"n": 32, "m": 128}), 5)
    same = draw(0, Setup.parse({"n": 32, "oversampling": 4, "signal": "complex"}), 5)
    assert np.array_equal(one.problem.b, same.problem.b)
    assert not np.allclose(one.truth, draw(0, Setup.parse({"n": 32, "m": 128}), 6).truth)
    A = one.problem.A.matrix()
    assert (A.real.var(), A.imag.var()) == pytest.approx((1, 1), rel=0.1)


def test_a_trial_that_raises_is_recorded_left_out_and_retried(cli):
    write_steered(trials=4)
    Path("raise").touch()
    assert "ValueError: bad luck" in cli("sweep", "run.yaml", code=1).stderr
    failed = [row for row in read_csv(TRIALS) if row["status"] == "error"]
    assert 0 < len(failed) < 8
    assert {row["success"] for row in failed} == {""}
    assert sum(int(s["trials"]) for s in read_csv("results/run/summary.csv")) == 8 - len(failed)
    Path("raise").unlink()
    cli("sweep", "run.yaml")
    repeats = 2  # Each sweep runs one trial twice.
    assert len(Path("calls").read_text()) == 8 + len(failed) + repeats
    assert [row["status"] for row in read_csv(TRIALS)] == ["converged"] * 8
    Path("mine.py").write_text(Path("mine.py").read_text() + "# edited")
    cli("sweep", "run.yaml")
    Path("mine.py").write_text(Path("mine.py").read_text().replace("rrr", "vamp"))
    assert "module was edited" in cli("sweep", "run.yaml", code=2).stderr


def test_errors_that_the_config_no_longer_covers_are_not_reported_for_ever(cli):
    write_steered(trials=4)
    Path("raise").touch()
    cli("sweep", "run.yaml", code=1)
    results = [row for row in read_csv(TRIALS) if row["status"] != "error"]
    cli("sweep", "run.yaml", "--set", "methods=[rrr]")
    assert [row for row in read_csv(TRIALS) if row["method"] != "rrr"] == results


@pytest.mark.parametrize(
    "problem",
    [
        "{n: 4, m: 24, measurement: real_gaussian, signal: real}",
        "{shape: [12, 4x3], masks: 5, measurement: coded_diffraction}",
        "{n: 4, m: 24, photons: 1e12}",
        "{matrix: A.npy, n: 6, m: [36, 44]}",
        "[{n: 8, m: 80, outliers: 0.05, saturated: 0.05, missing: 0.05, background: 0.2},"
        " {n: 32, m: 24, sparsity: 2},"
        " {shape: 16x16, measurement: fourier, support: 0.3},"
        " {shape: 8x8, measurement: propagation, planes: 4, distance: 1mm},"
        " {shape: 8x8, measurement: defocus, planes: 4},"
        " {shape: 8x8, measurement: ptychography, probe: 4, overlap: 0.75}]",
    ],
)
def test_other_problems(sweep, problem):
    np.save("A.npy", instrument())
    sweep("--set", f"problem={problem}", "--set", "methods=[auto]", "--jobs", 1)
    assert {row["success"] for row in read_csv(TRIALS)} == {"1"}


def test_faults_have_the_stated_sizes():
    faults = {"outliers": 0.1, "saturated": 0.05, "missing": 0.02, "background": 0.5}
    for key, share in faults.items():
        one = draw(0, Setup.parse({"n": 4, "m": 200, key: share}), 0)
        b, raw_b = one.problem.A.intensities(one.truth), one.problem.raw_b
        if key == "background":
            assert raw_b - b == pytest.approx(share * b.mean())
        else:
            assert np.sum(raw_b != b) == one.faulty.sum() == 200 * share


def test_an_entry_tells_its_method_what_solve_can_be_told(sweep):
    methods = "methods=[{method: rrr, sparsity: null}, {method: rrr, label: told}, vamp]"
    result = sweep("--set", "problem={n: 24, m: 20, sparsity: 2}", "--set", methods, "--jobs", 1)
    assert "VAMP cannot use sparsity" in result.stderr
    outcomes = {(row["label"], row["success"]) for row in read_csv(TRIALS)}
    assert outcomes == {("RRR", "0"), ("told", "1"), ("VAMP", "0")}


def test_lam_mu_is_a_multiple_of_mu(sweep):
    sweep("--set", "problem={n: 4, m: 16, snr_db: 20}", "--set", "methods.lam_mu=2", "--trials", 1)
    (row,), one = read_csv(TRIALS), draw(0, Setup.parse({"n": 4, "m": 16, "snr_db": 20}), 0)
    A = one.problem.A.matrix()
    noise = one.problem.b - abs(A @ one.truth) ** 2
    mu = np.sqrt(np.linalg.norm(abs(A @ A.conj().T) ** 2, 2)) * np.linalg.norm(noise)
    assert float(row["lam"]) == pytest.approx(2 * mu)


def test_quick_reproduction(cli, monkeypatch):
    for name in QUICK_TRIALS:
        monkeypatch.setitem(QUICK_TRIALS, name, 1)
    output = cli("reproduce", "--quick").stdout
    report = Path("results/quick/report.md").read_text()
    assert report in output
    assert "the sample is small" in report
    assert "**holds**: The operator norm is nearly linear" in report
    assert "**does not hold**: 50 mu is comparable" in report
    for figure in "noiseless/success", "noisy/snr", "operator_norm/operator_norm":
        assert Path(f"results/quick/{figure}.png").read_bytes().startswith(b"\x89PNG")


def test_init_and_methods(cli):
    cli("init", "noisy")
    assert "240 in all" in cli("sweep", "noisy.yaml", "--dry-run").stdout
    assert "already exists" in cli("init", "noisy", code=2).stderr
    assert "did you mean 'noisy'" in cli("sweep", "nosy", code=2).stderr
    listing = cli("methods").stdout
    assert all(f"{name}: " in listing for name in METHODS)


def test_help_loads_no_heavy_library():
    code = "import sys, phaselab.cli; print({'numpy', 'pydantic', 'yaml'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
