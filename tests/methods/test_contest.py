"""Each rule of auto's contest and of its searches, on values that are built by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import instance

from phaselab.diagnostics.likelihood import CHANCE, STRONG
from phaselab.diagnostics.structure import SHALLOW
from phaselab.diagnostics.vortices import FEW_VORTICES
from phaselab.methods.auto import contest, plan
from phaselab.methods.auto.contest import Contest, Entrant, Leader
from phaselab.methods.search import ensemble
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.operators.matrix import Matrix


def problem(m=40):
    A, x, b = instance(8, m)
    return Problem(Matrix(A), b), x


def leader(score=STRONG + 1, exact=False, misfit=2 * SHALLOW, **fields):
    return Leader(SimpleNamespace(exact=exact, amplitude_misfit=misfit), "rrr", score, **fields)


@pytest.mark.parametrize(
    ("one", "settled"),
    [
        (leader(exact=True), True),
        (leader(votes=2), True),
        (leader(votes=1), False),
        (leader(votes=2, score=STRONG), False),
        (leader(votes=2, white=False), False),
        (leader(score=0, vortices=FEW_VORTICES / 2), True),
        (leader(score=0, vortices=FEW_VORTICES), False),
    ],
)
def test_a_leader_is_settled_if_it_is_white_confirmed_and_no_chance_fit(one, settled):
    assert one.settled == settled


@pytest.mark.parametrize(
    ("one", "same", "ratio"),
    [
        (None, False, contest.RIVAL),
        (leader(), False, contest.RIVAL),
        (leader(), True, contest.CLEAR),
        (leader(score=CHANCE), False, contest.CLEAR),
        (leader(white=False), False, 1 / contest.RIVAL),
    ],
)
def test_what_a_rough_fit_must_beat(one, same, ratio):
    assert contest.required_ratio(one, same) == ratio


@pytest.mark.parametrize(
    ("one", "spent", "over"),
    [
        (None, 0.99, False),
        (None, 1, True),
        (leader(votes=2), 0, True),
        (leader(white=False, vortices=0), 0, True),
        (leader(white=False, vortices=0, misfit=SHALLOW), 0, False),
        (leader(white=False, vortices=FEW_VORTICES / 2), 0.9 * contest.VORTEX_BUDGET, False),
        (leader(white=False, vortices=FEW_VORTICES / 2), contest.VORTEX_BUDGET, True),
    ],
)
def test_the_stopping_rule(one, spent, over):
    race = Contest(problem()[0], budget=1000)
    race.leader = one
    race.work = 1000 * spent
    assert race.is_over(round_ended=False) == over


def test_patience_falls_with_spare_values_and_with_votes():
    assert Contest(problem(m=20)[0], 1000).patience() == 1000
    race = Contest(problem(m=45)[0], 1000)  # 15 real unknowns, and 30 values to spare.
    assert race.patience() == 1000 / 16
    race.leader = leader(votes=2, score=0)
    race.work = 32
    assert race.is_over(round_ended=True) and not race.is_over(round_ended=False)


@pytest.mark.parametrize(
    ("m", "misfit", "expected"), [(30, 0.5, True), (20, 0.1, False), (20, 0.05, True)]
)
def test_a_poor_fit_of_few_values_is_a_false_minimum(m, misfit, expected):
    assert contest.may_be_right(Entrant(Fit(*problem(m)), "rrr", misfit)) == expected


def test_only_the_same_x_is_a_vote():
    A, x, b = instance(8, 40, sigma=0.1)
    given = Problem(Matrix(A), b)
    race = Contest(given, 1000)
    race.leader = Leader(Fit(given, x), "vamp", np.inf)
    race.enter(plan.PLAN[-1], [Fit(given, 1j * x), Fit(given, x[::-1])])
    assert (race.leader.votes, race.leader.method) == (2, "vamp")


@pytest.mark.parametrize(("share", "settled"), [(0.9, True), (1.1, False)])
def test_a_lasting_drop_ends_the_search_for_a_sparse_x(share, settled):
    drop = ensemble.Drop()
    drop.note(ensemble.PLATEAU_AT, 0.3)
    drop.note(100, 0.3 * ensemble.DROP * share)
    assert not drop.has_settled(100 + ensemble.AFTER_A_DROP)
    assert drop.has_settled(101 + ensemble.AFTER_A_DROP) == settled
