"""Nothing that one trial does reaches the next, and no method is held to another's limits."""

import logging
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import scipy.optimize
from helpers import instance, wait_for

import phaselab
from phaselab.usercode.fingerprint import digest, essence, is_plain

PROBLEM = {"n": 3, "m": 18}


def swept(*methods, trials=1, **header):
    config = {"trials": trials, "problem": PROBLEM, "methods": list(methods), **header}
    return phaselab.sweep(config, quiet=True)


def test_a_change_of_folder_stays_in_its_trial(here):
    def wanders(A, b):
        import os

        home = "results" in os.listdir()  # noqa: PTH208
        os.chdir("..")
        return np.ones(3), {"home": home, "wide": [1, 2], "boxed": np.array([4.0])}

    rows = swept(wanders, trials=3).trials
    assert [row["home"] for row in rows] == [1, 1, 1]
    assert rows[0]["boxed"] == 4 and "wide" in rows[0]["message"]


def test_a_retry_with_flat_arrays_keeps_the_first_error_and_no_memory():
    shapes = []

    def f(A, b):
        shapes.append(b.shape)
        raise ValueError("shapes disagree" if b.ndim > 1 else "wrong size")

    A = phaselab.CodedDiffraction(np.ones((2, 4, 4)))
    for _ in range(2):
        with pytest.raises(ValueError, match="shapes disagree"):
            phaselab.solve(A, np.ones((2, 4, 4)), f)
    assert shapes == [(2, 4, 4), (32,)] * 2


@pytest.mark.parametrize("optimiser", ["BFGS", "L-BFGS-B", "trust-constr"])
def test_scipy_takes_the_callback(optimiser):
    def f(A, b, callback):
        def loss(x):
            return np.sum((abs(A @ x) ** 2 - b) ** 2)

        limit = {"maxiter": 3}
        found = scipy.optimize.minimize(
            loss, np.ones(3), method=optimiser, callback=callback, options=limit
        )
        return found.x

    A, _, b = instance(3, 18, signal="real")
    assert phaselab.solve(A, b, f, signal="real").iterations == 3


def test_no_answer_is_a_failure_and_a_slow_metric_is_no_timeout(here):
    def gives_up(A, b):
        return None

    def slow(estimate, truth):
        time.sleep(0.7)
        return 1.0

    lost, found = swept(gives_up, "vamp", timeout=0.6, metrics=[slow]).trials
    assert (lost["status"], lost["success"]) == ("no_answer", 0)
    assert found["success"] == 1 and found["seconds"] < 0.6


def test_a_timeout_keeps_the_trace_ends_every_process_and_is_shown_if_unequal(here):
    def stalls(A, b, callback):
        callback(np.ones(3))
        sleeper = [sys.executable, "-c", "import time; time.sleep(60)"]
        Path("pid").write_text(str(subprocess.Popen(sleeper, start_new_session=True).pid))
        time.sleep(60)

    def steady(A, b):
        time.sleep(0.5)
        return np.ones(3)

    swept(steady)
    run = swept(steady, stalls, timeout=0.3, trace=False)
    assert "Unequal limits" in run.table()
    steps = swept(stalls, timeout=0.3, trace=True, name="traced").traces
    assert [step["iteration"] for step in steps] == [1, 2] and steps[0]["rel_mse"] < np.inf
    wait_for(lambda: not psutil.pid_exists(int(Path("pid").read_text())), 5)


def test_compiling_is_not_the_time_of_a_trial(here):
    def compiled(A, b):
        if not hasattr(sys, "has_compiled"):
            sys.has_compiled = time.sleep(0.4)
        return np.ones(3)

    assert swept(compiled).trials[0]["seconds"] < 0.3


@pytest.mark.spawned
def test_what_a_method_prints_reaches_the_log_and_logging_stays_on(here, capfd):
    def talks(A, b):
        print("a word from the method")
        return np.ones(3)

    swept(talks)
    assert "a word from the method" in "".join(capfd.readouterr())
    assert logging.root.manager.disable == logging.NOTSET


def test_a_key_that_does_not_reach_a_method_is_named(here, capsys):
    def f(A, b, snr_db=0):
        return np.ones(3)

    methods = [f, {"method": "phaselift", "delta": 2}]
    config = {"trials": 1, "problem": PROBLEM | {"snr_db": 20}, "methods": methods}
    phaselab.sweep(config, quiet=True)
    said = capsys.readouterr().err
    assert "keeps its default `snr_db`" in said and "delta has no effect" in said


@pytest.mark.parametrize(
    "reach",
    [
        "globals()['g' + '1']",
        "vars()['g' + '1']",
        "eval('g' + '1')",
        "f.__globals__['g' + '1']",
        "__import__('sys').modules",
    ],
)
def test_a_file_that_can_compute_a_name_is_hashed_whole(reach):
    assert not is_plain(f"def f():\n    return {reach}".encode(), "f", ())


def test_every_version_of_python_gives_one_hash():
    text = b"""def f(x):\n    for a, (b, c) in x: print(f"{a!r:>{b}} '{c['k']}'", lambda: 1)"""
    assert digest(essence(text, "f")) == "d3ac83bcb6c87e98"
