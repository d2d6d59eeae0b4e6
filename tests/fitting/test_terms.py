"""The rules that choose the camera's terms and stop a fit, on values that are built by hand."""

import numpy as np
import pytest
from helpers import instance, normal
from scipy import stats

from phaselab import CodedDiffraction
from phaselab.fitting import quasi_newton, selection, terms
from phaselab.fitting.selection import BEYOND_DOUBT, WORTHWHILE
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.operators.matrix import Matrix

A, X, B = instance(4, 200)


@pytest.mark.parametrize(
    ("least", "pooled", "in_doubt", "demanded"),
    [
        (0.9 * BEYOND_DOUBT, 1, True, True),
        (BEYOND_DOUBT, 0.9 * WORTHWHILE, False, True),
        (BEYOND_DOUBT, 0.9 * WORTHWHILE, True, False),
        (BEYOND_DOUBT, WORTHWHILE, False, False),
    ],
)
def test_when_a_term_is_demanded(least, pooled, in_doubt, demanded):
    assert selection.is_demanded(least, pooled, lambda: in_doubt) == demanded


@pytest.mark.parametrize("level", [0.01, 0.02, 0.05, 0.1, 1.0])
def test_a_term_counts_only_if_it_passes_fishers_test(level):
    noise = 0.1 * (-1.0) ** np.arange(200)
    plain = Problem(Matrix(A), B + noise + level)
    richer = plain.with_detector(background=level, free=frozenset({"background"}))
    share = 0.1**2 / (0.1**2 + level**2)
    residual_freedom = 200 - 8
    passes = (
        stats.f.sf((1 / share - 1) * residual_freedom, 1, residual_freedom) < selection.FALSE_TERM
    )
    found = selection.share_left(Fit(plain, X), Fit(richer, X), np.ones(200))
    assert found == pytest.approx(share if passes else 1)


def suggested(problem):
    return {term.name for term in terms.TERMS if term.is_suggested(problem)}


def test_what_the_readings_alone_suggest():
    assert suggested(Problem(Matrix(A), B)) == set()
    assert suggested(Problem(Matrix(A), np.minimum(B, np.sort(B)[-2]))) == {"saturation"}
    assert suggested(Problem(Matrix(A), B + 2 * terms.BRIGHT_FLOOR * np.median(B))) == {
        "background"
    }


@pytest.mark.parametrize(("share", "expected"), [(0.9, set()), (1.1, {"gains"})])
def test_frames_of_uneven_light_suggest_gains(share, expected):
    rng = np.random.default_rng(0)
    masks = CodedDiffraction(np.exp(2j * np.pi * rng.random((3, 64))))
    frames = abs(masks.forward(normal(rng, 64)).reshape(3, 64)) ** 2
    frames[1] *= np.exp(share * terms.UNEVEN)
    assert suggested(Problem(masks, frames.ravel())) == expected


def test_only_the_brightest_signals_speak_for_saturation():
    shares = np.array([0.3, 1, 1])
    assert [term.pooled(shares) for term in terms.TERMS] == [0.3, 1, 1]


def test_a_fit_stalls_sooner_where_it_is_poor():
    def has_stalled(misfit, gain):
        return quasi_newton.has_stalled([misfit, misfit, misfit * (1 - gain)], window=2, gain=0.01)

    good = quasi_newton.POOR_MISFIT / 2
    assert has_stalled(good, 0.009) and not has_stalled(good, 0.011)
    assert has_stalled(8 * good, 0.1)
    assert not quasi_newton.has_stalled([1, 1], window=2, gain=0.01)
