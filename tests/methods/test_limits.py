"""Every method is held to its cap, and counts the iterations that it reports."""

import numpy as np
import pytest
from helpers import SPARSE, instance

import phaselab
from phaselab.methods.revisions import revision_of
from phaselab.methods.table import METHODS, extra_work

CAPPED = [name for name in METHODS if "max_iterations" in METHODS[name].options.model_fields]
ENTRIES = [
    *({"method": name} for name in CAPPED if name != "rpie"),
    {"method": "phaseliftoff", "solver": "admm"},
    {"method": "phaseliftoff", "solver": "fista"},
    {"method": "phaseliftoff", "rank": 3, "lam": 0.1},
    {"method": "logdet", "refine": True},
    {"method": "wirtinger_flow", "variant": "truncated", "noise": "poisson"},
    {"method": "amplitude_flow", "optimizer": "gradient", "background": "fit"},
]


@pytest.mark.parametrize("cap", [1, 7, 40])
@pytest.mark.parametrize("entry", ENTRIES, ids=str)
def test_the_cap_holds_for_all_stages_and_each_iteration_is_counted(entry, cap):
    A, _, b = instance(8, 40, sigma=0.5)
    told = {"sparsity": 6} if entry["method"] in SPARSE else {}
    seen = []
    result = phaselab.solve(A, b, **entry, **told, max_iterations=cap, callback=seen.append)
    assert 0 < len(seen) <= result.iterations <= cap
    if "lam" not in METHODS[entry["method"]].options.model_fields:  # Those report a shortcut once.
        assert len(seen) == result.iterations


def test_one_iteration_of_rrr_is_not_followed_by_a_fit():
    A, x, b = instance(16, 96)
    assert phaselab.relative_mse(phaselab.solve(A, b, "rrr", max_iterations=1).x, x) > 0.01


def test_a_search_that_never_ends_leaves_iterations_for_its_fit():
    A, x, b = instance(8, 64, sigma=0.3)
    result = phaselab.solve(A, b, "rrr", max_iterations=100)
    assert result.history[0].iterations == 80 and result.history[1].iterations > 0
    assert phaselab.relative_mse(result.x, x) < 1e-3


@pytest.mark.parametrize("scale", [0.01, 100])
def test_the_chosen_lambda_is_in_the_units_of_the_data(scale):
    A, x, b = instance(8, 48)
    first = phaselab.solve(scale * A, scale**2 * b, "phaseliftoff")
    assert first.lam == pytest.approx(scale**4 * phaselab.solve(A, b, "phaseliftoff").lam)
    again = phaselab.solve(scale * A, scale**2 * b, "phaseliftoff", lam=first.lam)
    assert phaselab.relative_mse(again.x, x) < 1e-4


@pytest.mark.parametrize(
    ("method", "options", "idle"),
    [
        ("phaseliftoff", {"rank": 2, "solver": "admm"}, "solver"),
        ("phaseliftoff", {"rank": 2, "tol": 0.9}, "tol"),
        ("phaselift", {"delta": 0.1}, "delta"),
        ("amplitude_flow", {"gamma": 0.1}, "gamma"),
        ("wirtinger_flow", {"tau0": 10}, "tau0"),
        ("phaseliftoff", {"rank": 2, "lam": 1e-4}, None),
    ],
)
def test_an_option_without_effect_is_named(method, options, idle):
    A, _, b = instance(4, 24)
    notes = phaselab.solve(A, b, method, **options).notes
    assert [note.split()[0] for note in notes] == ([idle] if idle else [])


def test_work_beyond_a_name_is_put_in_words():
    def words(name, **options):
        return extra_work(name, METHODS[name].options.parse(options).stored())

    assert words("rrr") == "takes the best of several starts and is refined by least squares"
    assert words("rrr", starts=1, refine=False) == words("wirtinger_flow") == ""
    assert words("raar") == "ends with error reduction"


def test_only_the_options_whose_results_changed_have_a_new_revision():
    def revision(**options):
        return revision_of("phaseliftoff", METHODS["phaseliftoff"].options.parse(options).stored())

    assert revision(lam=1e-4) == 2
    for option in {"refine": True}, {"solver": "admm"}, {"max_iterations": 9}:
        assert revision(lam=1e-4, **option) == 3
    assert revision() == 4 and revision(refine=True) == 5


def test_a_start_takes_none_of_the_iterations():
    def start(A, b, callback):
        callback(np.ones(4))
        return np.ones(4)

    A, _, b = instance(4, 24)
    with pytest.warns(UserWarning, match="start"):
        result = phaselab.solve(A, 100 * b, "wirtinger_flow", start=start, max_iterations=2)
    assert result.iterations == 2
