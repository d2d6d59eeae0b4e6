"""A row's hash covers the user's code that ran, and a worker runs no other."""

import hashlib
import json
import os
import sys
from pathlib import Path

import numpy as np
from helpers import instance, read_csv

import phaselab
from phaselab.experiments.config.loading import load
from phaselab.experiments.run.resume import missing
from phaselab.experiments.run.trials import run_trial

GOOD = "import phaselab\ndef answer(A, b):\n    return phaselab.solve(A, b).x\n"
BAD = "def answer(A, b):\n    return A[0]\n"


def project(name, helper):
    Path(name).mkdir(exist_ok=True)
    Path(name, "helper.py").write_text(helper)
    Path(name, "mine.py").write_text(
        "def f(A, b):\n    from helper import answer\n    return answer(A, b)\n"
    )
    Path(name, f"{name}.yaml").write_text("trials: 2\nproblem: {n: 3, m: 18}\nmethods: ['mine:f']")
    return Path(name, f"{name}.yaml")


def trials(path):
    config = load(path)
    return list(missing({case: {} for case in config.cases}, config, {}))


def test_two_configs_each_run_their_own_module_and_an_edited_helper_is_noticed(cli):
    configs = project("a", BAD), project("b", GOOD)
    cli("sweep", *configs, "--jobs", 1)
    rates = [[row["success"] for row in read_csv(f"results/{name}/trials.csv")] for name in "ab"]
    assert rates == [["0", "0"], ["1", "1"]]
    assert "module was edited" in cli("sweep", project("a", GOOD), code=2).stderr


def test_one_worker_serves_two_sweeps_and_later_edits_do_not_reach_it(here):
    (bad, _), (good, _) = trials(project("a", BAD)), trials(project("b", GOOD))
    project("b", BAD)
    assert [run_trial(trial).success for trial in (bad, good, bad, good)] == [0, 1, 0, 1]
    assert "not the one that its row names" in run_trial(good._replace(inputs=bad.inputs)).message
    assert not {"mine", "helper"} & sys.modules.keys()


def test_a_keyword_that_the_function_takes_reaches_it(cli):
    Path("mine.py").write_text(
        "def f(A, b, sparsity=None, noise=None):\n"
        "    open('seen', 'w').write(repr((sparsity, noise, len(b))))\n    return A[0]\n"
    )
    sys.path.append(".")
    A, _, b = instance(3, 18)
    phaselab.solve(A, b, "mine:f", sparsity=0.5, noise="pink", valid=np.arange(18) > 1)
    assert Path("seen").read_text() == "(0.5, 'pink', 16)"
    Path("c.yaml").write_text("problem: {n: 3, m: 9}\nmethods: [{method: 'mine:f', noise: red}]")
    cli("sweep", "c.yaml", "--trials", 1)
    assert Path("seen").read_text() == "(None, 'red', 9)"
    assert json.loads(read_csv("results/c/trials.csv")[0]["options"])["noise"] == "red"


def test_rows_that_hash_the_code_to_the_letter_still_resume(cli):
    Path("mine.py").write_text("def f(A, b):\n    return A[0]  # Not much.\n")
    Path("c.yaml").write_text("trials: 1\nproblem: {n: 3, m: 9}\nmethods: ['mine:f']")
    cli("sweep", "c.yaml")
    stored = Path("results/c/trials.csv")
    ours = json.loads(read_csv(stored)[0]["options"])["_source"]
    letter = hashlib.sha256(Path("mine.py").read_bytes()).hexdigest()[:12]
    stored.write_text(stored.read_text().replace(ours, letter))
    assert "1 done, 0 left" in cli("sweep", "c.yaml", "--dry-run").stdout


def test_a_library_on_pythonpath_is_not_the_users_code(spawn, here):
    Path("modules/fast-1.0.dist-info").mkdir(parents=True)
    Path("modules/fast-1.0.dist-info/RECORD").write_text("fast/__init__.py,,\n")
    Path("modules/fast").mkdir()
    Path("modules/fast/__init__.py").write_text("")
    Path("mine.py").write_text("import fast\ndef f(A, b):\n    return A[0]\n")
    Path("c.yaml").write_text("trials: 1\nproblem: {n: 3, m: 9}\nmethods: ['mine:f']")
    environment = os.environ | {"PYTHONPATH": str(here / "modules")}
    assert spawn("-m", "phaselab", "sweep", "c.yaml", env=environment).wait(60) == 0
    assert read_csv("results/c/trials.csv")[0]["revision"] == "1"  # That of a single file.
