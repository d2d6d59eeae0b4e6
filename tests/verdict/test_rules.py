"""Each check and each rule of the advice, on evidence that is built by hand."""

from types import SimpleNamespace as Stub

import numpy as np
import pytest

from phaselab.diagnostics.likelihood import CHANCE, STRONG
from phaselab.model.prior import Prior
from phaselab.model.problem import MANY_VALUES
from phaselab.operators.instrument import IMAGING, Scene
from phaselab.verdict import advice, checks, judge
from phaselab.verdict.evidence import Evidence
from phaselab.verdict.suggestions import Suggestion

GOOD = Evidence(
    held_out=0.05,
    misfit=0.04,
    spread=0.5,
    contrast=0.5,
    likelihood_ratio=2 * STRONG,
    structure=0,
    bend=0,
    is_noise=True,
    error=1e-3,
)
PLAIN = {"spread": 0.05, "likelihood_ratio": 0}
NOT_NOISE = {"is_noise": False, "error": None, "structure": 1}
USUAL_CHECKS = (
    checks.predicts,
    checks.starts_agree,
    checks.looks_like_noise,
    checks.frames_belong,
    checks.planes_are_in_order,
    checks.linear_response,
    checks.well_determined,
)


def review(
    evidence,
    m=1000,
    photons=None,
    imaging=False,
    smooth=False,
    converged=True,
    scarce=False,
    lost=0,
    one_to_one=False,
    rejected=False,
    rank=None,
):
    outliers = np.arange(m) < lost
    A = Stub(
        n=10, m=m, frames=4, scene=IMAGING if imaging else Scene(), free=frozenset(), is_scan=False
    )
    problem = Stub(
        A=A,
        sensing=A,
        instrument=A,
        scene=A.scene,
        used=~outliers,
        prior=Prior(signal_rank=rank),
        detector=Stub(outliers=outliers, free=frozenset(), photons=photons, noise=None),
        residual_freedom=lambda x: m,
    )
    return Stub(
        problem=problem,
        evidence=evidence,
        result=Stub(converged=converged, agreement=None, account=Stub(budget=1)),
        fit=Stub(x=None, amplitude_misfit=evidence.misfit),
        smooth=smooth,
        is_one_to_one=one_to_one,
        rejected=rejected,
        is_a_state=False,
        redundancy=5,
        has_too_few_values=scarce,
        is_noise=evidence.is_noise,
    )


CASES = [
    *((check, {}, {}, None) for check in USUAL_CHECKS),
    (checks.predicts, {"held_out": 0.5 * checks.SKILL} | NOT_NOISE, {}, "causes"),
    (checks.predicts, {"held_out": 0.5 * checks.SKILL, "likelihood_ratio": STRONG}, {}, "causes"),
    (checks.predicts, {"held_out": 0.5}, {}, None),
    (checks.predicts, {"held_out": 0.5, "likelihood_ratio": 1.5}, {"photons": True}, "warnings"),
    (checks.predicts, {"held_out": 0.5, "likelihood_ratio": CHANCE}, {"photons": True}, "causes"),
    (checks.predicts, {"held_out": 0.5 * checks.SKILL}, {"smooth": True}, None),
    (checks.predicts, {"likelihood_ratio": CHANCE}, {"converged": False}, "causes"),
    (checks.predicts, {"likelihood_ratio": CHANCE}, {}, "warnings"),
    (checks.predicts, {"likelihood_ratio": 0, "held_out": 0.5 * checks.SHARP}, {}, "causes"),
    (checks.predicts, {"likelihood_ratio": 0.99 * STRONG}, {}, "warnings"),
    (checks.predicts, {"likelihood_ratio": 0}, {"smooth": True}, None),
    (checks.predicts, {}, {"scarce": True}, "warnings"),
    (checks.predicts, {}, {"scarce": True, "one_to_one": True}, None),
    (checks.predicts, PLAIN | {"held_out": 0.99 * checks.PLAIN}, {"one_to_one": True}, None),
    (checks.predicts, PLAIN | {"held_out": checks.PLAIN}, {"one_to_one": True}, "causes"),
    (checks.starts_agree, {}, {"converged": False}, "warnings"),
    (checks.starts_agree, {"likelihood_ratio": STRONG}, {"converged": False}, "causes"),
    (checks.starts_agree, NOT_NOISE, {"converged": False}, "causes"),
    (checks.starts_agree, NOT_NOISE, {"converged": False, "imaging": True}, "warnings"),
    (checks.looks_like_noise, NOT_NOISE, {}, "warnings"),
    (checks.looks_like_noise, NOT_NOISE, {"imaging": True}, "warnings"),
    (checks.looks_like_noise, NOT_NOISE, {"imaging": True, "smooth": True}, "notes"),
    (
        checks.looks_like_noise,
        NOT_NOISE | {"misfit": 0.51 * checks.DOUBTFUL},
        {"imaging": True, "smooth": True},
        "warnings",
    ),
    (checks.frames_belong, {}, {"lost": 125}, None),
    (checks.frames_belong, {}, {"lost": 126}, "warnings"),
    (checks.linear_response, {"bend": checks.BENT}, {}, None),
    (checks.linear_response, {"bend": 1.1 * checks.BENT}, {}, "warnings"),
    (checks.linear_response, {"bend": 0.24}, {"m": 50}, None),
    (checks.linear_response, {"bend": 0.25}, {"m": 50}, "warnings"),
    (checks.linear_response, NOT_NOISE | {"bend": 1}, {"imaging": True}, None),
    (checks.well_determined, {"error": checks.POORLY_DETERMINED}, {}, None),
    (checks.well_determined, {"error": 1.1 * checks.POORLY_DETERMINED}, {}, "warnings"),
    (checks.well_determined, {"error": checks.WITH_MODES}, {"rank": 2}, None),
    (checks.well_determined, {"error": 1.1 * checks.WITH_MODES}, {"rank": 2}, "warnings"),
]


@pytest.mark.parametrize(("check", "numbers", "setting", "kind"), CASES)
def test_check(check, numbers, setting, kind):
    evidence = GOOD._replace(**numbers)
    remarks = check(review(evidence, **setting), evidence)
    assert [remark.kind for remark in remarks] == ([kind] if kind else [])


def test_the_error_of_the_model_is_the_structured_part_of_the_misfit():
    evidence = GOOD._replace(misfit=0.5, structure=0.36, contrast=0.5 * 2**0.5)
    assert evidence.model_error == pytest.approx(0.3)
    assert evidence.unexplained == pytest.approx(0.3 / (0.5 - 0.4**2) ** 0.5)


@pytest.mark.parametrize(("error", "limit"), [(0.002, 0.02), (0.008, 0.032), (0.02, 0.06)])
def test_how_far_noise_may_put_another_method_from_auto(error, limit):
    assert judge.noise_explains(0.99 * limit, error)
    assert not judge.noise_explains(1.01 * limit, error)


def trial(ratio, changes_x=False, nats=100, leaves_noise=False, **suggestion):
    suggested = Suggestion("try this", Stub(A=Stub(frames=4)), **suggestion)
    return advice.Effect(suggested, ratio, nats, changes_x, leaves_noise)


@pytest.mark.parametrize(
    ("setting", "model_is_off", "limit"),
    [
        ({}, False, advice.BETTER),
        ({"changes_x": True}, False, advice.SLIGHTLY_BETTER),
        ({"changes_x": True, "afresh": True}, False, advice.BETTER),
        ({"changes_x": True, "power": 2}, False, advice.BETTER),
        ({"power": 2}, True, advice.DECISIVE),
        ({"power": 2, "leaves_noise": True}, True, advice.SLIGHTLY_BETTER),
    ],
)
def test_what_a_suggestion_must_gain(setting, model_is_off, limit):
    assert advice.helps(trial(0.99 * limit, **setting), model_is_off)
    assert not advice.helps(trial(limit, **setting), model_is_off)
    assert not advice.helps(trial(0.01, nats=advice.SIGNIFICANT, **setting), model_is_off)


def test_under_a_wrong_model_another_order_need_only_fit_as_well():
    assert advice.helps(trial(1.11, nats=0, is_rival=True), model_is_off=True)
    assert not advice.helps(trial(1.12, is_rival=True), model_is_off=True)
    assert not advice.helps(trial(advice.BETTER, is_rival=True), model_is_off=False)


@pytest.mark.parametrize(
    ("one", "rejected", "kind"),
    [
        (trial(0.8, misread=False), True, "causes"),
        (trial(0.99 * advice.DECISIVE), False, "causes"),
        (trial(advice.DECISIVE), False, "warnings"),
        (trial(0.1, changes_x=True, misread=False), False, "warnings"),
        (trial(0.1, misread=False), False, "notes"),
        (trial(1, is_rival=True), True, "warnings"),
        (trial(0.1, is_rival=True), False, "causes"),
    ],
)
def test_how_strongly_advice_is_given(one, rejected, kind):
    assert advice.remark(one, rejected).kind == kind


def test_when_advice_is_tried():
    assert advice.is_worth_trying(review(GOOD))
    assert advice.is_worth_trying(review(GOOD, m=MANY_VALUES + 1, rejected=True))
    assert not advice.is_worth_trying(review(GOOD, m=MANY_VALUES + 1))
    assert not advice.is_worth_trying(review(GOOD, scarce=True, rejected=True))
