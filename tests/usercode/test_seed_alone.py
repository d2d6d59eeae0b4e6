"""A trial depends on its seed alone, however the sweep was run."""

import json
import random
from pathlib import Path

import numpy as np
import pytest
from helpers import untimed

import phaselab
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.instances import draw
from phaselab.usercode.state import Survey, seeded

STYLES = """
import functools, itertools, random
import numpy as np

np.random.seed(0)
OWN = np.random.default_rng()
CONSTANT = np.random.randn(3)
COUNTER, CACHE, BUFFER = itertools.count(1), {}, np.ones(3)

def matrix(m, n, rng): return np.random.randn(m, n) + 1j * OWN.normal(size=(m, n))
def numpy_global(A, b): return CONSTANT + np.random.randn(3), {"b": b[0]}
def python_global(A, b): return [random.random() for _ in range(3)], {"b": b[0]}
def own_generator(A, b): return OWN.random(3)
def counter(A, b): return np.ones(3) * next(COUNTER)
def cache(A, b): return CACHE.setdefault(A.shape, A[0])
def default(A, b, seen=[]): return np.ones(3) * (seen.append(1) or len(seen))
def option(A, b, sizes): return np.ones(3) * sizes.pop()

def array(A, b):
    BUFFER[0] += 1
    return BUFFER

@functools.cache
def drawn_once(): return np.random.randn(3)
def cached(A, b): return drawn_once()

class Decaying:
    step = 1
    def __call__(self, A, b):
        self.step /= 2
        return self.step * A[0]
solver = Decaying()
"""
NAMES = ["numpy_global", "python_global", "own_generator", "counter", "cache", "default"]
NAMES += ["array", "cached", "solver"]


def test_rows_are_the_same_on_one_worker_or_two_in_shards_resumed_and_replayed(here):
    rng = np.random.default_rng(2024)
    Path("mine.py").write_text(STYLES)
    methods = [f"mine:{name}" for name in rng.permutation(NAMES)]
    methods.append({"method": "mine:option", "sizes": {"value": [1, 2]}})
    problem = {"n": 3, "m": [9, 12], "measurement": "mine:matrix"}
    config = {"seed": int(rng.integers(1000)), "trials": 4, "problem": problem, "methods": methods}

    def sweep(out, **options):
        return phaselab.sweep(config, out=out, quiet=True, **options)

    whole = sweep("one", jobs=1)
    sweep("two", jobs=2)
    phaselab.merge([sweep("parts", jobs=1, shard=f"{k}/2").folder for k in (2, 1)], "merged/run")
    header, *lines = Path("one/run/trials.csv").read_text().splitlines(keepends=True)
    Path("resumed/run").mkdir(parents=True)
    Path("resumed/run/trials.csv").write_text(header + "".join(rng.choice(lines, 30, False)))
    sweep("resumed", jobs=1)

    for out in "two", "merged", "resumed":
        assert untimed(f"{out}/run") == untimed("one/run"), out
    for row in whole.trials:
        if (row["trial"], row["m"]) == (3, 12):
            assert whole.replay(row["label"], 3, m=12)["rel_mse"] == row["rel_mse"]
    problems = {(row["m"], row["trial"], row["b"]) for row in whole.trials if row["b"]}
    assert len(problems) == len({first_value for *_, first_value in problems}) == 8


def test_code_that_cannot_be_made_to_repeat_is_named(cli):
    Path("mine.py").write_text(
        "import time, numpy as np\n"
        "def unseeded(A, b): return np.random.default_rng().random(3)\n"
        "def timed(A, b): return A[0], {'clock': time.time()}"
    )
    config = {"trials": 2, "problem": {"n": 3, "m": 9}, "methods": ["mine:unseeded", "mine:timed"]}
    Path("c.yaml").write_text(json.dumps(config))
    said = cli("sweep", "c.yaml", "-j", 1).stderr
    assert "mine:unseeded does not depend on the seed alone" in said
    assert "mine:timed" not in said


def test_the_callers_generators_are_left_as_they_were():
    before = random.getstate()
    with seeded(1):
        first = random.random()
    with seeded(1):
        assert random.random() == first
    assert random.getstate() == before


def test_a_survey_sees_a_change_but_not_into_the_objects_of_libraries():
    state = {"sizes": [1], "instrument": phaselab.Fourier((2, 2))}
    before = Survey([state], ())
    assert state["instrument"].lit.all()  # That fills a cache.
    assert Survey([state], ()) == before
    state["sizes"].append(1)
    assert Survey([state], ()) != before


@pytest.mark.parametrize(
    "problem",
    [
        {"measurement": "ptychography", "probe": 4, "overlap": 0.5, "position_error": 1},
        {"measurement": "ptychography", "probe": 4, "overlap": 0.5, "probe_error": 1},
        {"measurement": "propagation", "planes": 3, "distance_error": 0.1},
        {"measurement": "defocus", "planes": 3, "distance_error": 0.1},
    ],
)
def test_a_method_is_handed_nothing_of_the_true_optics(problem, monkeypatch):
    setup = Setup.parse({"shape": "8x8", **problem})
    told = draw(0, setup, 0).problem.A.as_given()
    monkeypatch.setattr(type(setup.optics), "mistaken", lambda self, A, rng: A)
    true = draw(0, setup, 0).problem.A
    secrets = [
        getattr(true, name)
        for name in ("positions", "probe", "distances", "masks")
        if hasattr(true, name) and not np.array_equal(getattr(true, name), getattr(told, name))
    ]
    assert secrets
    for value in vars(told).values():
        assert not any(np.array_equal(value, secret) for secret in secrets)
