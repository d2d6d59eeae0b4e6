"""A researcher's own method and problem, from the first sweep to the paper's table."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import OF_MATRICES, SPARSE, read_csv, untimed
from PIL import Image
from scipy.stats import binomtest, wilcoxon

import phaselab
from phaselab.experiments.config.loading import load
from phaselab.experiments.run.resume import missing
from phaselab.experiments.run.trials import measure

MINE = """
import numpy as np
import phaselab

def f(A, b, fate="fine", callback=None):
    "The answer, unless the instance is unlucky."
    if b[0] > b[1] and fate != "fine":
        if fate == "nan":
            return A[0] * np.nan
        raise {"overflow": OverflowError, "singular": np.linalg.LinAlgError, "bug": KeyError}[fate]
    x = phaselab.solve(A, b).x
    for share in 0.5, 0.9, 1:
        callback(share * x)
    return x, {"iterations": 3, "restarts": 2}

def tilted(m, n, rng, tilt=0):
    return rng.normal(size=(m, n)) + 1j * rng.normal(size=(m, n)) + tilt

def ramp(n, rng):
    return np.arange(1.0, n + 1)

def louder(b, rng, factor=1):
    return factor * b
"""


def config(methods, **more):
    Path("mine.py").write_text(MINE)
    settings = {"name": "run", "trials": 6, "problem": {"n": 3, "m": [18, 24]}, "methods": methods}
    Path("run.yaml").write_text(json.dumps(settings | more))
    return "run.yaml"


def texts(figure):
    return " ".join(t.get_text() for t in figure.findobj(lambda one: hasattr(one, "get_text")))


def test_a_blow_up_is_a_failure_and_an_error_is_named_wherever_it_matters(cli):
    fates = ["bug", "fine", "nan", "overflow", "singular"]
    printed = cli("sweep", config([{"method": "mine:f", "label": "f", "fate": fates}]), code=1)
    run = phaselab.load("results/run")
    unlucky = sum(np.greater(*run.instance(k, m=18)[1][:2]) for k in range(6))
    bug, fine, *blown = [row for row in run.summary if row["m"] == 18]
    assert 0 < unlucky < 6
    assert (bug["trials"], bug["errors"], fine["successes"]) == (6 - unlucky, unlucky, 6)
    for row in blown:
        assert (row["trials"], row["successes"], row["errors"]) == (6, 6 - unlucky, 0)
        assert row["recovery_snr_db"] < fine["recovery_snr_db"] - 50
    words = f"f, fate=bug: {unlucky} of 6 at m=18"
    figures = [" ".join(texts(one).split()) for one in run.figures(bare=True).values()]
    assert all(
        words in text for text in (printed.stdout, run.table(), run.table("latex"), *figures)
    )
    failed = next(row for row in run.trials if row["status"] == "error")
    where = "--trial", failed["trial"], "--where", f"m={failed['m']}"
    replayed = cli(
        "replay", "results/run", "--label", failed["label"], *where, "-o", "i.npz", code=1
    )
    assert 'mine.py", line 10' in replayed.stderr
    assert np.array_equal(np.load("i.npz")["b"], run.instance(failed["trial"], m=failed["m"])[1])
    assert "choose one grid point" in cli("replay", "results/run", code=2).stderr


def test_every_method_leaves_a_trace_that_changes_no_row(here):
    problems = [
        {"n": 4, "m": 24, "snr_db": 30},
        {"measurement": "ptychography", "shape": "6x6", "probe": 4, "overlap": 0.5},
    ]
    problems.append({"n": 12, "m": 24, "sparsity": 2})
    for problem, names in zip(problems, (OF_MATRICES, ["rpie"], SPARSE), strict=True):
        flows = [
            {"method": f"{name}_flow", "optimizer": "gradient"}
            for name in ("wirtinger", "amplitude")
        ]
        loaded = load({"trials": 1, "problem": problem, "methods": [*sorted(names), *flows]})
        for trial in missing({case: {} for case in loaded.cases}, loaded, {}):
            plain, traced = (measure(trial._replace(traced=on))[0] for on in (False, True))
            assert plain._replace(seconds=0) == traced._replace(seconds=0, trace=None)
            iterations, seconds, errors, *_ = traced.trace.values.T
            assert len(errors) > 2, trial.case.variant.label
            assert np.all(np.diff(iterations) > 0) and np.all(np.diff(seconds) >= 0)
            assert errors[-1] == plain.rel_mse


def test_traces_and_own_numbers_are_stored_and_drawn(cli):
    cli("sweep", config(["mine:f"]))
    before = read_csv("results/run/trials.csv")
    cli("sweep", config(["mine:f"], trace=True))
    assert read_csv("results/run/trials.csv") == before
    run = phaselab.load("results/run")
    assert {(row["iterations"], row["restarts"]) for row in run.trials} == {(3, 2)}
    assert [row["rel_mse"] for row in run.traces[:3]] == pytest.approx([0.25, 0.01, 0])
    assert {"convergence", "convergence_vs_time"} < set(run.figures())
    (line,) = run.figures(y="restarts")["restarts"].axes[0].lines
    assert list(line.get_ydata()) == [2, 2]


def test_own_problems_and_a_function_without_a_file(here):
    Path("mine.py").write_text(MINE)
    own = {"measurement": "mine:tilted", "tilt": [0, 9], "x": "mine:ramp", "noise": "mine:louder"}
    problem = {"n": 3, "m": 30, "factor": 4, **own}
    halved = {"method": lambda A, b: phaselab.solve(A, b).x / 2, "label": "halved"}
    run = phaselab.sweep({"trials": 2, "problem": problem, "methods": [halved]}, jobs=1)
    assert [(r["tilt"], r["factor"], r["success"]) for r in run.trials[::2]] == [
        (0, 4, 1),
        (9, 4, 1),
    ]
    A, b, x = phaselab.load(run.folder).instance(trial=1, tilt=9)
    assert A.real.mean() > 8 and x.tolist() == [1, 2, 3]
    assert b == pytest.approx(4 * abs(A @ x) ** 2)
    assert run.replay(trial=1, tilt=9)["rel_mse"] == run.trials[3]["rel_mse"]
    assert run.figures()["snr"].axes[0].get_xlabel() == "tilt"


def test_an_image_is_the_signal_and_matrix_code_runs_on_an_instrument(here):
    def alternate(A, b):
        x = np.ones(A.shape[1]) + 0j
        for _ in range(200):
            x = A.conj().T @ (np.sqrt(b) * np.exp(1j * np.angle(A @ x))) / 6
        return x

    image = np.random.default_rng(0).integers(1, 255, (6, 8), np.uint8)
    Image.fromarray(image).save("cat.png")
    problem = {"measurement": "coded_diffraction", "masks": 6, "x": "cat.png"}
    run = phaselab.sweep({"trials": 1, "problem": problem, "methods": [alternate]}, jobs=1)
    Path("cat.png").unlink()
    assert run.trials[0]["success"] == 1
    assert np.array_equal(phaselab.load(run.folder).instance()[2], image)


def test_comments_block_nothing_and_redo_computes_one_method(cli):
    cli("sweep", config(["mine:f", "rrr"]))
    before = read_csv("results/run/trials.csv")
    Path("mine.py").write_text(
        "# New.\n" + MINE.replace("The answer", "x").replace("n + 1", "n + 2")
    )
    cli("sweep", "run.yaml")
    assert read_csv("results/run/trials.csv") == before
    Path("mine.py").write_text(MINE.replace("return x,", "return 2 * x,"))
    assert "--redo" in cli("sweep", "run.yaml", code=2).stderr
    cli("sweep", "run.yaml", "--redo", "mine:f")
    after = read_csv("results/run/trials.csv")
    assert [row for row in after if row["success"] == "1"] == [
        r for r in before if r["method"] == "rrr"
    ]
    assert read_csv("results/run.old-1/trials.csv") == [r for r in before if r["method"] != "rrr"]


def test_shards_merge_into_the_undisturbed_run(cli):
    cli("sweep", config(["mine:f", "rrr"], trace=True), "--out", "whole")
    for k in 1, 2, 3:
        cli("sweep", "run.yaml", "--shard", f"{k}/3", "--jobs", 1)
    shards = [f"results/run.shard-{k}-of-3" for k in (3, 1, 2)]
    torn = Path(shards[0], "trials.csv")
    torn.write_bytes(torn.read_bytes()[:-400])
    lacking = cli("merge", *shards[:2], "-o", "results/run", code=1).stderr
    assert "8 rows of shard 2/3" in lacking and "rows of shard 3/3" in lacking
    cli("sweep", "run.yaml", "--shard", "3/3")
    merged = phaselab.merge(shards, "results/run")
    assert untimed("results/run") == untimed("whole/run")
    errors = [
        [row["rel_mse"] for row in run.traces] for run in (merged, phaselab.load("whole/run"))
    ]
    assert errors[0] == errors[1]
    cli("sweep", "run.yaml", "--shard", "2/3", "--set", "seed=1", "--out", "other")
    assert "seed was" in cli("merge", shards[0], "other/run.shard-2-of-3", "-o", "x", code=2).stderr


@pytest.mark.parametrize("name", ["noiseless", "noisy"])
def test_paired_tests_against_scipy(name):
    run = phaselab.load(Path(__file__).parents[2] / "results" / "reference" / name)
    key, place, column = (
        ("m", 75, "success") if name == "noiseless" else ("snr_db", 25, "recovery_snr_db")
    )
    values = {}
    for row in run.trials:
        values.setdefault(row["label"], []).extend([row[column]] * (row[key] == place))
    base, *others = values
    found = list(csv.DictReader(io.StringIO(run.table("csv", base, where={key: place}))))
    assert {row["label"] for row in found} == set(others)
    for row in found:
        gaps = np.subtract(values[row["label"]], values[base])
        wins, changes = int(np.sum(gaps > 0)), int(np.sum(gaps != 0))
        test = binomtest(wins, changes) if column == "success" else wilcoxon(gaps)
        assert float(row["p_value"]) == pytest.approx(test.pvalue)
        assert float(row["low"]) < float(row["difference"]) == pytest.approx(gaps.mean())


def test_figures_and_tables_for_a_paper(cli):
    shutil.copytree(Path(__file__).parents[1] / "format_1", "run")
    Path("j.mplstyle").write_text("savefig.dpi: 100")
    page = "--size", "3.4x2.6", "--style", "j.mplstyle", "--bare", "--format", "png"
    cli("plot", "run", *page, "--only", "auto", "--out", "paper")
    assert Image.open("paper/success.png").size == (340, 260)
    assert not list(Path("run").glob("*.png"))
    assert r"=\$a\_\$" in cli("table", "run", "--format", "latex").stdout
    assert "=$a_$" in cli("table", "run", "--format", "latex", "--mathtext").stdout
    assert "cannot read" in cli("plot", "run", "--mathtext", code=2).stderr
    assert "no point has m=7" in cli("table", "run", "--where", "m=7", code=2).stderr
    lenient = cli("table", "run", "--y", "success", "--success", "100", "--format", "csv").stdout
    assert {row["value"] for row in csv.DictReader(io.StringIO(lenient))} == {"1.0"}
    assert "nominal" in texts(phaselab.load("run").figures()["snr"])
