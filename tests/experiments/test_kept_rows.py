"""No stored row is lost, misread or replaced by less."""

import json
from functools import reduce
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from helpers import read_csv
from hypothesis import given
from hypothesis import strategies as st

import phaselab
from phaselab.experiments.config import problems
from phaselab.experiments.config.cases import Case, Variant
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.config.values import as_json
from phaselab.experiments.run.merging import Part, joined, most_of
from phaselab.experiments.run.outcome import Outcome
from phaselab.experiments.run.recorder import Trace
from phaselab.experiments.run.rows import COLUMNS
from phaselab.experiments.run.store import Store

OURS = st.sampled_from([*COLUMNS, "final", "iteration", "info_seed", "problem_seed"])
NAMES = st.one_of(
    OURS,
    OURS.map(str.title),
    st.text("aA_ ;,|\t\"'=+-@é", min_size=1, max_size=5).filter(str.strip),
)
KEYS = NAMES.filter(lambda name: name not in problems.ALWAYS_OURS)
LABELS = st.text("ab ;,|\"'=+-@é1.", min_size=1, max_size=6).filter(lambda s: s == s.strip())
ZERO = "import numpy as np\ndef f(A, b):\n    return np.ones(A.shape[1])\n"


def trace(*errors):
    return Trace.of(
        [
            {"iteration": k, "seconds": 0.1 * k, "rel_mse": error, "residual": error}
            for k, error in enumerate(errors, 1)
        ]
    )


def scored(status="converged", seconds=1.0, **fields):
    return Outcome(status, 0, 0.5, 3.0, seconds=seconds, **fields)


def plain(outcome):
    steps = outcome.trace and (outcome.trace.columns, outcome.trace.values.tolist())
    return outcome._replace(trace=steps)


def sweep(cli, *flags, code=ZERO, methods=("mine:f",), **header):
    Path("mine.py").write_text(code)
    config = {"trials": 2, "problem": {"n": 3, "m": 18}, "methods": list(methods), **header}
    Path("run.yaml").write_text(json.dumps(config))
    return cli("sweep", "run.yaml", *flags)


@given(st.sets(KEYS, max_size=3), st.sets(NAMES, max_size=3), LABELS)
def test_rows_survive_a_round_trip_under_any_names(keys, numbers, label):
    own = as_json(dict.fromkeys(keys, 2)) if keys else None
    setup = Setup.parse({"n": 2, "m": 8, "x": "mine:x", "parameters": own})
    case = Case(0, setup, Variant.of("mine:f", dict.fromkeys(keys, 3), label))
    outcome = scored(numbers={name: k for k, name in enumerate(numbers)}, trace=trace(0.9, 0.5))
    with TemporaryDirectory() as folder:
        store = Store(Path(folder))
        store.write({case: {0: outcome}})
        ((read, outcomes),) = store.read().items()
    assert read == case and read.variant.label == label
    assert plain(outcomes[0]) == plain(outcome)


ROWS = [
    Outcome("error", message="ValueError"),
    scored("timeout", 1.0),
    scored("timeout", 2.0),
    scored(seconds=0.3),
    scored(seconds=0.4, trace=trace(0.9, 0.5)),
    scored(seconds=0.5).with_scores({"cosine": 0.7}, {"cosine": ""}),
]


@given(st.lists(st.sampled_from(ROWS), min_size=1, max_size=5), st.randoms())
def test_merges_in_any_order_and_number_give_the_same_run(outcomes, random):
    case = Case(0, Setup.parse({"n": 2, "m": 8}), Variant.of("mine:f", {}, "mine"))

    def merged(rows):
        parts = [Part("part", {case: {0: row}}, {}, [case]) for row in rows]
        return joined(parts)[case][0]

    whole = merged(outcomes)
    again = random.sample(outcomes * 2, 2 * len(outcomes))
    assert plain(merged([merged(again[:1]), merged(again[1:]), whole])) == plain(whole)


def test_a_merge_never_puts_less_in_the_place_of_more():
    assert reduce(most_of, ROWS[:3]) == ROWS[2]
    best = reduce(most_of, ROWS)
    assert best.status == "converged" and best.trace and best.numbers == {"cosine": 0.7}


def test_a_merge_takes_no_rows_that_were_set_aside(cli):
    sweep(cli)
    sweep(cli, "--redo", "mine:f", code=ZERO.replace("np.ones", "2 * np.ones"))
    said = cli("merge", *sorted(Path("results").iterdir()), "--out", "all").stderr
    assert "set aside" in said
    assert read_csv("all/trials.csv") == read_csv("results/run/trials.csv")


def test_a_table_names_an_edit_without_running_the_code(cli):
    sweep(cli)
    Path("mine.py").write_text(ZERO + "# Layout is no edit.\n")
    assert "changed" not in cli("table", "results/run").output
    Path("mine.py").write_text("open('ran', 'w')\n" + ZERO)
    assert (
        "code has changed since these rows were made: mine.py" in cli("table", "results/run").output
    )
    assert not Path("ran").exists()


def test_a_new_content_of_a_named_file_is_an_edit(cli):
    code = "import numpy as np\ndef f(A, b, weights):\n    return np.load(weights)\n"
    methods = [{"method": "mine:f", "weights": "w.npy"}]
    np.save("w.npy", np.ones(3))
    sweep(cli, code=code, methods=methods)
    np.save("w.npy", np.zeros(3))
    assert "w.npy has changed" in cli("sweep", "run.yaml", code=2).stderr


def test_an_inputs_file_that_was_cut_is_written_again(here):
    config = {"trials": 1, "problem": {"x": np.arange(1.0, 4), "m": 18}, "methods": ["vamp"]}
    run = phaselab.sweep(config, quiet=True)
    inputs = run.folder / "inputs.npz"
    inputs.write_bytes(inputs.read_bytes()[:100])
    with pytest.raises(phaselab.InputError, match="sweep again"):
        phaselab.load(run.folder).instance()
    phaselab.sweep(config, quiet=True)
    assert phaselab.load(run.folder).instance()[2].tolist() == [1, 2, 3]
