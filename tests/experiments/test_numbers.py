"""No number in a table or a figure misleads."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom, multinomial, rankdata, wilcoxon

from phaselab import Run
from phaselab.experiments.analysis import escaping, statistics
from phaselab.experiments.analysis.statistics import MAX_EXACT, signed_rank_p
from phaselab.experiments.analysis.summary import summarise
from phaselab.experiments.config.cases import Case, Variant, labelled
from phaselab.experiments.config.loading import load
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.outcome import Outcome
from phaselab.experiments.run.rounding import unrounded
from phaselab.numerics.metrics import decibels
from phaselab.plots.looks import looks

METHOD = Variant.of("mine:f", {}, "mine")


def outcome(error=0.1, seconds=1.0):
    status = "converged" if error < np.inf else "diverged"
    return Outcome(status, 0, error, decibels(error), seconds=seconds)


def run_of(outcomes_by_m, variants=(METHOD,), **problem):
    table = {
        Case(0, Setup.parse({"n": 2, "m": m, **problem}), variant): dict(enumerate(outcomes))
        for m, outcomes in outcomes_by_m.items()
        for variant in variants
    }
    return Run(summarise(Path(), table, None))


@pytest.mark.parametrize("seed", range(5))
def test_the_signed_rank_test_against_every_choice_of_signs(seed):
    gaps = np.random.default_rng(seed).integers(-2, 4, 12)
    nonzero = gaps[gaps != 0]
    ranks = rankdata(abs(nonzero))
    sums = np.array(list(itertools.product((-1, 1), repeat=len(ranks)))) @ ranks
    assert signed_rank_p(gaps) == pytest.approx(np.mean(abs(sums) >= abs(np.sign(nonzero) @ ranks)))


def test_the_normal_test_is_as_good_where_it_takes_over():
    gaps = np.random.default_rng(0).choice([-2, -1, 1, 2], MAX_EXACT)
    assert signed_rank_p(gaps) == pytest.approx(wilcoxon(gaps).pvalue, abs=0.01)


def test_no_time_is_negative():
    run = run_of({8: [outcome(seconds=seconds) for seconds in (0.01, 0.01, 9)]})
    assert "3.01 [0, " in run.table(y="seconds")


def test_a_diverged_trial_is_named_beside_the_mean_that_it_spoils():
    run = run_of({8: [outcome(), outcome(np.inf)]}, photons=10)
    assert "(1 diverged)" in run.table()
    assert "mine: 1 of 2 diverged" in repr(run)
    assert "1 of 2 diverged" in " ".join(run.figures(bare=True)["snr"].get_suptitle().split())


def test_an_error_off_the_scale_keeps_its_value_and_gets_a_mark():
    errors = [1e20, 0.1, 0.0, np.inf]
    run = run_of({8 + k: [outcome(error)] for k, error in enumerate(errors)})
    (ax,) = run.figures(y="rel_mse")["rel_mse"].axes
    assert list(ax.lines[0].get_ydata()) == errors
    assert ax.get_ylim() == (1e-32, 1e4)
    marks = [one.get_offsets().tolist() for one in ax.collections[1:]]
    assert marks == [[[8, 1], [11, 1]], [[10, 0]]]


def test_no_two_of_many_curves_look_alike():
    options = [{"a": a, "b": b} for a in range(10) for b in range(10)]
    variants = [*labelled(Variant.of("raar", one, "RAAR") for one in options).values()]
    variants += [Variant.of(f"mine:f{k}", {}, f"f{k}") for k in range(80)]
    run = run_of({m: [outcome()] for m in range(8, 20)}, variants)
    found = looks(run._summary.curves("noiseless")).values()
    assert (
        len({str([look[key] for key in ("color", "marker", "linestyle")]) for look in found}) == 180
    )


@pytest.mark.parametrize(
    ("text", "tex"),
    [
        ("\u03b1=1, \u0394\u0391", r"$\alpha$=1, $\Delta$A"),
        ("größer", r"gr\"{o}{\ss}er"),
        ("\u2113\u2081 \u4e2d", r"$\ell$$_{1}$ {[}U+4E2D]"),
        ("a--b", "a-{}-b"),
    ],
)
def test_labels_stay_text_in_latex(text, tex):
    assert escaping.latex(text) == tex


def test_settings_that_a_spreadsheet_rounded_are_put_back_and_others_are_not():
    photons = {"start": 10, "stop": 1000, "num": 4, "scale": "log"}
    config = load({"problem": {"n": 2, "m": 8, "photons": photons}, "methods": ["rrr"]})
    stored = [Setup.parse({"n": 2, "m": 8, "photons": value}) for value in (46.41588834, 46.42)]
    table = unrounded({Case(0, setup, METHOD): {} for setup in stored}, config.resolved())
    assert [case.setup for case in table] == [config.setups[1], stored[1]]


@pytest.mark.parametrize("trials", [1, 3, 10, 30])
def test_intervals_of_rates_cover_at_every_chance(trials):
    limits = np.array([statistics.rate_interval(k, trials) for k in range(trials + 1)])
    for chance in np.linspace(0, 1, 41):
        covers = (limits[:, 0] <= chance) & (chance <= limits[:, 1])
        assert binom.pmf(np.arange(trials + 1), trials, chance) @ covers >= 0.95


@pytest.mark.parametrize("trials", [1, 3, 10, 30])
def test_paired_intervals_cover_near_ties_too(trials):
    counts = [(w, k, trials - w - k) for w in range(trials + 1) for k in range(trials + 1 - w)]
    sides = [([1] * w + [0] * (k + t), [0] * w + [1] * k + [0] * t) for w, k, t in counts]
    _, low, high = np.array([statistics.paired_rates(*pair)[0] for pair in sides]).T
    for win, loss in itertools.product([0.001, 0.02, 0.1, 0.3, 0.49], repeat=2):
        chances = multinomial.pmf(counts, trials, [win, loss, 1 - win - loss])
        assert chances @ ((low <= win - loss) & (win - loss <= high)) >= 0.93


def test_too_few_trials_give_a_median_no_interval():
    few = statistics.MIN_FOR_A_MEDIAN - 1
    assert 1 - 2 * 0.5**few < 0.95 <= 1 - 2 * 0.5 ** (few + 1)
    assert statistics.median_interval(range(few)).low is None
    assert statistics.median_interval(range(few + 1))[1:] == (0, few)


def test_a_trial_without_a_number_is_named():
    numbers = [{"loss": 1}, {"loss": float("nan")}, {}]
    run = run_of({8: [outcome()._replace(numbers=one) for one in numbers]})
    assert "2 of 3 trials have no loss" in run.table(y="loss")
