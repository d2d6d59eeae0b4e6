"""Judge from the data alone whether to trust a result: run the checks, and gather their remarks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phaselab.model.arrays import Array
from phaselab.model.detector import Detector
from phaselab.model.metrics import decibels
from phaselab.model.problem import EXACT, Problem
from phaselab.solvers import api
from phaselab.solvers.base import Status
from phaselab.solvers.fit import residuals
from phaselab.solvers.fit.least_squares import Fit
from phaselab.solvers.result import Result
from phaselab.verdict import checks, uniqueness
from phaselab.verdict.evidence import measured
from phaselab.verdict.finding import Finding, Remark, cause, warning
from phaselab.verdict.notes import detector_fields, detector_notes
from phaselab.verdict.review import Review

DOUBLE = float(np.finfo(float).eps)


def judge(given: Problem, result: Result, precision: float = DOUBLE) -> Finding:
    """The finding on one result, for the problem as it was `given` to the solver."""
    if not np.isfinite(result.x).all():
        causes = list(result.notes) or ["x is not finite"]
        return Finding(result.x, "no_fit", result.method, str(result.status), causes=causes)
    with api.threads_for(given.A), np.errstate(all="ignore"):
        review = _reviews(_fit(given, result), [result], precision)[0]
        if review.measures is None or is_autos(given, result):
            return _finding(review, _remarks(review))
        return _beside_auto(given, review)


def is_autos(given: Problem, result: Result) -> bool:
    """Whether this is what auto made of this very problem, so that its account of it holds."""
    if result._called[0] != "auto":
        return False
    residual = _as_fitted(given, result).residual(result.x.ravel())
    return bool(np.isclose(residual, result.residual, 1e-6, 1e-12))


def judge_together(
    given: Sequence[Problem], results: Sequence[Result], precision: float = DOUBLE
) -> list[Finding]:
    """The findings on signals that auto solved as one stack."""
    findings, groups = {}, dict[tuple[Any, ...], list[int]]()
    for k, result in enumerate(results):
        kind = (
            result.residual <= _exact_to(precision),
            result._detector.free,
            result.saturation,
        )
        groups.setdefault(kind, []).append(k)
    with np.errstate(all="ignore"):
        for members in groups.values():
            chosen = [results[k] for k in members]
            readings = np.array([given[k].readings for k in members])
            problem = replace(
                given[0], readings=readings, detector=_stacked(chosen, given[0].A.m)
            ).determined()
            x = problem.contract(np.array([result.x.ravel() for result in chosen]))
            shared: list[Remark] = []
            for k, review in zip(
                members, _reviews(Fit(problem, x), chosen, precision), strict=True
            ):
                if review.thorough:
                    shared = [r for check in uniqueness.OF_A for r in check(review)]
                own = _remarks(replace(review, thorough=False))
                findings[k] = _finding(review, [*own, *shared])
    return [findings[k] for k in range(len(results))]


def _remarks(review: Review) -> list[Remark]:
    remarks = [remark for check in uniqueness.CHECKS for remark in check(review)]
    if measures := review.measures:
        remarks += [remark for check in checks.CHECKS for remark in check(review, measures)]
    if any(remark.kind == "causes" for remark in remarks):
        remarks += checks.hints(review)
    return remarks


def _beside_auto(given: Problem, own: Review) -> Finding:
    """A method that runs once shows no agreement of starts, so it is held against auto."""
    name, seed = own.result._called
    result = api.run(given, api.Call.of("auto", {}, given.signal, seed))
    rival = _reviews(_fit(given, result), [result], own.precision)[0]
    if own.fit.gap < 0.7 * rival.fit.gap:
        return _finding(own, _remarks(own))
    remarks, distance = _remarks(rival), given.A.error(own.x, rival.x) if rival.x.any() else 0.0
    error = rival.measures.error if rival.measures else 0.0
    worse = own.fit.gap > 1.5 * rival.fit.gap
    if distance > max(1e-2, 4 * error) or worse:
        near = distance < 1e-2
        found = [remark.text for remark in detector_notes(result, given.A.data_shape)]
        found = [text for text in found if text not in {r.text for r in _notes(own)}]
        remedy = "add --set refine=true" if near and not found else "leave out --method"
        culprit = "this x" if name == "auto" else name
        words = f"{culprit} stops short of the misfit {result.residual:.1e} of auto"
        words += f" ({'; '.join(found)})" * bool(found)
        remarks.insert(0, (warning if near else cause)(f"{words}; {remedy}"))
    if own.measures:
        own.measures = own.measures._replace(error=error + distance)
    own.result = replace(own.result, agreement=own.problem.overlap(own.fit.x, rival.fit.x))
    return _finding(own, remarks)


def _exact_to(precision: float) -> float:
    """The misfit that counts as exact, for data that was stored to this precision."""
    return max(EXACT, 10 * precision)


def _as_fitted(given: Problem, result: Result) -> Problem:
    return replace(given, detector=result._detector.seeing(given.readings))


def _fit(given: Problem, result: Result) -> Fit:
    problem = _as_fitted(given, result).determined()
    return Fit(problem, problem.contract(result.x.ravel()))


def _reviews(found: Fit, results: Sequence[Result], precision: float) -> list[Review]:
    """A review of each signal of a fit. Of a stack, all or none count as exact."""
    measures: Sequence[Any] = [None] * len(results)
    if not found.problem.is_exact(found.intensities, _exact_to(precision)).all():
        found = found.with_detector(noise=found.problem.detector.noise or residuals.noise_of(found))
        found = found.with_detector(noise=residuals.noise_of(found))
        measures = measured(found, np.random.default_rng(results[0]._called[1]))
    if found.x.ndim == 1:
        return [Review(results[0], found, precision, measures[0])]
    return [
        Review(result, found.part(k), precision, measures[k], stacked=True, thorough=k == 0)
        for k, result in enumerate(results)
    ]


def _stacked(results: Sequence[Result], m: int) -> Detector:
    """The detector of a stack of results that have the same terms."""
    first = results[0]._detector

    def flags(name: str) -> Array:
        marked = np.zeros((len(results), m), bool)
        for row, result in zip(marked, results, strict=True):
            row[getattr(result, name)] = True
        return marked

    missing, outliers, background = flags("missing"), flags("outliers"), first.background
    if "background" in first.free:
        background = np.array([[result.background] for result in results])
    valid = ~missing if missing.any() else None
    return replace(
        first,
        valid=valid,
        outliers=outliers if outliers.any() else None,
        background=background,
        noise=None,
    )


def _notes(review: Review) -> Iterator[Remark]:
    return detector_notes(review.result, review.problem.A.data_shape)


def _finding(review: Review, remarks: list[Remark]) -> Finding:
    result, problem, measures = review.result, review.problem, review.measures
    noise = problem.detector.noise if measures else None
    finding = Finding(
        result.x,
        "noise" if measures else "exact",
        result.method,
        str(result.status),
        problem.residual(review.fit.x) if review.thorough else result.residual,
        agreement=result.agreement,
        **detector_fields(result, noise),
    )
    for kind, text in dict.fromkeys((*remarks, *_notes(review))):
        getattr(finding, kind).append(text)
    if finding.causes or (measures and result.status is Status.BREAKDOWN):
        finding.verdict, finding.noise = "no_fit", None
    elif measures:
        # The fit absorbs the noise along as many directions as x has.
        absorbed = 1 if review.smoothest else 1 + 1 / max(review.spare, 1e-3)
        finding.snr_db = decibels((finding.misfit or 0) ** 2 * absorbed)
        if np.isfinite(measures.error) and not review.smoothest:
            finding.expected_rel_mse = measures.error
    if measures and not review.smoothest and np.isfinite(measures.held_out):
        finding.held_out = measures.held_out
    return finding
