"""Options reach a user's functions as they were written."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import instance

import phaselab
from phaselab import InputError
from phaselab.experiments.config.loading import load
from phaselab.experiments.run.resume import missing
from phaselab.experiments.run.trials import measure

MINE = """
import pathlib
import numpy as np

def tell(*values):
    with pathlib.Path("seen").open("a") as file:
        print(repr(values), file=file)

def whole(A, b, layers=None, rates=None): return tell(layers, rates) or A[0]
def typed(A, b, steps: "int | None", count=1, rate: float = 1, tol=0.1):
    return tell(steps, count, rate, tol) or A[0]
def required(A, b, sparsity, support, valid):
    return tell(sparsity, int(support.sum()), int(valid.sum())) or A[0]
def start(A, b, size): return tell(size) or size * np.ones(3)
def signal(n, rng, peaks): return tell(peaks) or np.ones(n)
"""


def loaded(methods, problem="n: 3, m: 12"):
    Path("mine.py").write_text(MINE)
    Path("c.yaml").write_text(f"trials: 1\nproblem: {{{problem}}}\nmethods: [{methods}]")
    return load(Path("c.yaml"))


def seen(*arguments):
    config = loaded(*arguments)
    for trial in missing({case: {} for case in config.cases}, config, {}):
        measure(trial)
    return Path("seen").read_text().splitlines()


def test_lists_and_mappings_arrive_whole_and_in_their_order(here):
    entry = "layers: [{value: [4, 2]}, {value: []}], rates: {value: {b: 0.5, 10: [a]}}"
    assert seen(f"{{method: 'mine:whole', {entry}}}") == [
        "([4, 2], {'b': 0.5, 10: ['a']})",
        "([], {'b': 0.5, 10: ['a']})",
    ]


def test_lists_are_labelled_chosen_drawn_and_resumed(cli):
    methods = "{method: 'mine:whole', label: net, layers: [{value: [4, 2]}, {value: [8]}]}"
    loaded(methods, "n: 3, m: 12, x: 'mine:signal', peaks: [{value: [1, 2]}, {value: [3]}]")
    cli("sweep", "c.yaml", "-j", 1)
    assert "([1, 2],)" in Path("seen").read_text()
    assert "4 done, 0 left" in cli("sweep", "c.yaml", "--dry-run").stdout
    table = cli("table", "results/c", "--where", "layers={value: [8]}", "--format", "csv").stdout
    assert table.count("net, layers=[8]") == 2 and "[4, 2]" not in table
    run = phaselab.load("results/c")
    assert json.loads(run.trials[0]["options"])["layers"] == [4, 2]
    assert len(run.figures()["success"].axes[0].lines) == 2


def test_a_number_has_the_type_of_its_parameter(here):
    entry = "{method: 'mine:typed', steps: 1e3, count: 2e1, rate: 1e1, tol: inf}"
    assert seen(entry) == ["(1000, 20, 10.0, inf)"]


def test_required_parameters_come_from_the_problem(here):
    assert seen("'mine:required'", "n: 3, m: 12, sparsity: 2") == ["(2, 3, 12)"]
    with pytest.raises(InputError, match="needs `sparsity`"):
        loaded("'mine:required'")


def test_a_start_takes_the_keys_that_it_names(here):
    entry = "{method: raar, start: [spectral, 'mine:start'], size: [1, 2]}"
    assert seen(entry) == ["(1,)", "(2,)"]
    assert len(loaded(entry).variants) == 3
    with pytest.raises(InputError, match="missing a required argument: 'size'"):
        loaded("{method: raar, start: 'mine:start'}")


@pytest.mark.parametrize(("size", "word"), [(4, "large"), (0.25, "small"), (2, None)])
def test_a_start_of_the_wrong_size_is_used_as_it_is_with_a_warning(size, word, recwarn):
    A, x, b = instance(3, 18)
    result = phaselab.solve(A, b, lambda A, b, x0: x0, start=lambda A, b, size: size * x, size=size)
    assert np.linalg.norm(result.x) == pytest.approx(size * np.linalg.norm(x))
    said = [f"too {word}" in str(warning.message) for warning in recwarn]
    assert said == ([True] if word else [])


@pytest.mark.parametrize("start", ["spectral", "truncated", "optimal"])
def test_a_named_start_is_no_worse_than_a_blind_guess_on_a_square_matrix(start):
    for seed in range(5):
        A, x, b = instance(60, 60, seed)
        guess = phaselab.solve(A, b, lambda A, b, x0: x0, start=start).x
        assert phaselab.relative_mse(guess, x) < 2.5


@pytest.mark.parametrize("text", ["10:50:10", "12:12"])
def test_a_range_of_one_point_is_refused(here, text):
    with pytest.raises(InputError, match="start:step:stop"):
        loaded("rrr", f"n: 3, m: {text}")
