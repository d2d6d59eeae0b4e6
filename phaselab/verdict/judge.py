"""Judge from the data alone whether to trust a result: run the checks, and gather their remarks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phaselab.diagnostics import agreement, residuals
from phaselab.fitting.local import GLANCE_GAIN, fit
from phaselab.fitting.modes import mode_norms, with_leading_modes
from phaselab.methods.base import Status
from phaselab.model import watch
from phaselab.model.dense import Dependence
from phaselab.model.detector import Detector
from phaselab.model.fit import Fit
from phaselab.model.problem import EXACT, Problem
from phaselab.numerics.metrics import SUCCESS, decibels
from phaselab.solving import api
from phaselab.solving.call import Call
from phaselab.solving.result import Result
from phaselab.verdict import checks, evidence, table
from phaselab.verdict.finding import Finding, Remark, cause, note, warning
from phaselab.verdict.notes import blur_note, detector_fields, detector_notes
from phaselab.verdict.review import Origin, Review

WORSE = 1.5  # A misfit this many times another is more than a difference of weights.
ROUNDINGS = 10  # A fit to data in single precision is exact within so many of its roundings.
NEARLY_EXACT = 1e-3  # An x with a larger misfit is not within SUCCESS of an exact fit.
UNWEIGHTED = 10  # A fit that ignores the kind of noise has up to so many times the least error.
NO_MODE = 1e-4  # Of the first mode's norm. A weaker one is what a solver's tolerance leaves.


def judge(given: Problem, result: Result, origin: Origin) -> Finding:
    """The finding on one result, for the problem as it was `given` to the solver."""
    if not np.isfinite(result.x).all():
        causes = list(result.notes) or ["x is not finite"]
        return Finding(result.x, "no_fit", result.method, str(result.status), causes=causes)
    with api.threads_for(given.instrument), np.errstate(all="ignore"), watch.aside():
        (review,) = _reviews(_fit(given, result), [result], origin)
        if review.evidence:
            nearly = _beside_an_exact_fit(review)
            if nearly:
                return nearly
        if review.evidence is None or is_autos(review.fit, result):
            return _finding(review, _remarks(review))
        return _beside_auto(given, review)


def _beside_an_exact_fit(review: Review) -> Finding | None:
    """The finding on an x that stopped just short of an exact fit: its misfit is no noise."""
    result = review.result
    tol = result.account.tol
    own = review.fit
    if review.smoothest or own.amplitude_misfit > max(NEARLY_EXACT, tol):
        return None
    polished = fit(own, tol=GLANCE_GAIN)
    if not polished.problem.is_exact(polished.intensities, _exact_to(review.origin)).all():
        return None
    distance = float(agreement.distance(own.problem, own.x, polished.x))
    was_asked_for = tol > EXACT and agreement.is_same(distance, agreement.OF_ROUGH_FITS)
    if not (distance < SUCCESS or was_asked_for):
        return None
    exact = Review(result, polished, review.origin, evidence=None)
    remarks = _remarks(exact)
    remarks.append(note(f"x is within a relative MSE of {distance:.0e} of an exact fit"))
    finding = _finding(exact, remarks)
    finding.misfit = float(own.problem.residuals(own.intensities))
    return finding


def is_autos(found: Fit, result: Result) -> bool:
    """Whether this is what auto made of this very problem, so that its account of it holds."""
    residual = found.problem.residuals(found.intensities)
    is_unchanged = np.isclose(residual, result.residual, rtol=1e-4, atol=1e-12)
    return result.account.method == "auto" and bool(is_unchanged)


def judge_together(
    given: Sequence[Problem], results: Sequence[Result], origin: Origin
) -> list[Finding]:
    """The findings on signals that auto solved as one stack."""
    alike: dict[tuple[Any, ...], list[int]] = {}
    for k, result in enumerate(results):
        is_exact = result.residual <= _exact_to(origin)
        alike.setdefault((is_exact, result.account.detector.free, result.saturation), []).append(k)
    findings: dict[int, Finding] = {}
    for members in alike.values():
        with np.errstate(all="ignore"):
            found = _judge_alike([given[k] for k in members], [results[k] for k in members], origin)
        findings.update(zip(members, found, strict=True))
    return [findings[k] for k in range(len(results))]


def _judge_alike(given: list[Problem], results: list[Result], origin: Origin) -> list[Finding]:
    """Of signals that have the same terms of the camera. The first speaks for A."""
    every = np.array([problem.raw_b for problem in given])
    detector = _stacked(results, given[0].A.m)
    stack = replace(given[0], raw_b=every, detector=detector).determined()
    x = stack.contract(np.array([result.x.ravel() for result in results]))
    reviews = _reviews(Fit(stack, x), results, origin)
    shared = table.remarks(table.OF_THE_SETUP, reviews[0])
    return [_finding(one, [*shared, *table.remarks(table.OF_THE_SIGNAL, one)]) for one in reviews]


def _remarks(review: Review) -> list[Remark]:
    own = table.remarks(table.OF_THE_SIGNAL, review)
    review.rejected = any(remark.kind == "causes" for remark in own)
    return [*table.remarks(table.OF_THE_SETUP, review), *own]


def _beside_auto(given: Problem, own: Review) -> Finding:
    """A method that runs once shows no agreement of starts, so it is held against auto."""
    result = api.run(given, Call.of("auto", {}, given.signal, own.result.account.seed))
    (rival,) = _reviews(_fit(given, result), [result], own.origin)
    if WORSE * own.fit.amplitude_misfit < rival.fit.amplitude_misfit:
        return _finding(own, _remarks(own))
    remarks = _remarks(rival)
    distance = _distance(given, own, rival)
    error = (rival.evidence.error or 0.0) if rival.evidence else 0.0
    is_near = agreement.is_same(distance, agreement.OF_ROUGH_FITS)
    is_the_same_x = is_near or noise_explains(distance, error)
    fits_worse = own.fit.amplitude_misfit > WORSE * rival.fit.amplitude_misfit
    is_as_good = distance < max(SUCCESS, UNWEIGHTED * error)
    if (fits_worse and not is_as_good) or not is_the_same_x:
        remarks.insert(0, _on_the_difference(own, rival, distance))
    if error + distance > checks.POORLY_DETERMINED and is_the_same_x:
        remarks.append(warning(checks.TOO_NOISY))
    if own.evidence:
        own.evidence = own.evidence._replace(error=error + distance)
    overlap = agreement.overlap(own.problem, own.fit.x, rival.fit.x)
    own.result = replace(own.result, agreement=overlap)
    return _finding(own, remarks)


def noise_explains(distance: float, error: float) -> bool:
    """Whether an x at this distance from that of auto, whose expected error is given, is the same.

    A fit that ignores the kind of noise may lie further off, as long as it stays well determined.
    """
    of_an_unweighted_fit = min(UNWEIGHTED * error, checks.POORLY_DETERMINED - error)
    return bool(agreement.is_same(distance, error) or distance < of_an_unweighted_fit)


def _distance(given: Problem, own: Review, rival: Review) -> float:
    target = rival.result.x.ravel()
    if not target.any():
        return 0.0
    x = own.result.x.ravel()
    nearest = rival.problem.instrument.symmetry.between(x, target).aligned(x, target)
    return float(agreement.distance(given, nearest, target))


def _on_the_difference(own: Review, rival: Review, distance: float) -> Remark:
    """With whatever auto found of the camera that the method did not."""
    method = own.result.account.method
    name = "this x" if method == "auto" else method
    shape = own.problem.sensing.data_shape
    if own.problem.residual(own.fit.x) <= rival.result.residual:
        return warning(
            f"{name} fits b as well as auto does, but lies at a relative MSE of {distance:.1e} "
            "from its x, which weights b by its noise; leave out --method"
        )
    words = f"{name} stops short of the misfit {rival.result.residual:.1e} of auto"
    known = set(detector_notes(own.result, shape))
    found = [remark.text for remark in detector_notes(rival.result, shape) if remark not in known]
    if found:
        words += f" ({'; '.join(found)})"
    kind = warning if agreement.is_same(distance, agreement.OF_ROUGH_FITS) else cause
    return kind(f"{words}; leave out --method")


def _exact_to(origin: Origin) -> float:
    return max(EXACT, ROUNDINGS * origin.precision)


def _fit(given: Problem, result: Result) -> Fit:
    """With the modes of x that are not zero, or that an exact fit needs."""
    problem = result.account.applied(given).determined().bright
    found = Fit(problem, problem.contract(result.x.ravel()))
    if not found.is_factor:
        return found
    sizes = mode_norms(found)
    fewer = with_leading_modes(found, max(int(np.sum(sizes > NO_MODE * sizes[0])), 1))
    if sizes[-1] and found.exact and not fewer.exact:
        return found
    if fewer.exact:
        return fewer
    return fewer.under(replace(problem, copies=Dependence.of(problem).copies))


def _reviews(found: Fit, results: Sequence[Result], origin: Origin) -> list[Review]:
    """A review of each signal of a fit. Of a stack, all or none count as exact."""
    numbers: Sequence[Any] = [None] * len(results)
    if not found.problem.is_exact(found.intensities, _exact_to(origin)).all():
        if found.problem.detector.noise is None:  # The leverages need a first guess at it.
            found = residuals.with_noise(found)
        found = residuals.with_noise(found)
        numbers = evidence.gathered(found, np.random.default_rng(results[0].account.seed))
    if found.x.ndim == 1:
        return [Review(results[0], found, origin, numbers[0])]
    return [Review(one, found.part(k), origin, numbers[k], True) for k, one in enumerate(results)]


def _stacked(results: Sequence[Result], m: int) -> Detector:
    """The detector of a stack of results that have the same terms."""
    missing = np.zeros((len(results), m), bool)
    outliers = np.zeros((len(results), m), bool)
    for k, result in enumerate(results):
        missing[k, result.missing] = True
        outliers[k, result.outliers] = True
    detector = results[0].account.detector
    if "background" in detector.free:
        detector = replace(detector, background=np.array([[one.background] for one in results]))
    valid = ~missing if missing.any() else None
    return replace(detector, valid=valid, outliers=outliers if outliers.any() else None, noise=None)


def _finding(review: Review, remarks: list[Remark]) -> Finding:
    result = review.result
    problem = review.problem
    found = review.evidence
    misfit = result.residual if review.stacked else float(problem.residuals(review.fit.intensities))
    is_the_priors = review.smoothest and problem.prior.thin is not None  # The misfit, that is.
    noise = problem.detector.noise if found and not is_the_priors else None
    A = problem.instrument
    distances = A.optics.values().get("distances")
    finding = Finding(
        result.x,
        "noise" if found else "exact",
        result.method,
        str(result.status),
        misfit,
        agreement=result.agreement,
        distances=None if distances is None else distances.tolist(),
        account=result.account,
        **detector_fields(result, noise),
    )
    conventions = map(note, A.advice.conventions(review.leading_mode))
    notes = *detector_notes(result, A.data_shape), *blur_note(A), *conventions
    for kind, text in dict.fromkeys((*remarks, *notes)):
        getattr(finding, kind).append(text)
    if finding.causes or (found and result.status is Status.BREAKDOWN):
        finding.verdict = "no_fit"
        finding.noise = None
    elif found:
        # The fit absorbs the noise along as many directions as x has.
        absorbed = 1 if review.smoothest else 1 + 1 / max(review.redundancy, 1e-3)
        finding.snr_db = decibels(misfit**2 * absorbed)
        is_stated = not (checks.unstated(review) or review.is_a_state)
        if found.error is not None and found.error < np.inf and is_stated:
            finding.expected_rel_mse = found.error
    if found and not review.smoothest and np.isfinite(found.held_out):
        finding.held_out = found.held_out
        if A.scene.rank_is_rough:
            typical = float(np.mean(problem.b[problem.used] ** 2)) ** 0.5
            finding.held_out_rms = found.held_out * typical
    if review.fit.is_factor:
        finding.signal_rank = review.fit.rank
    if A.scene.counts_outcomes:
        spectrum = np.linalg.eigvalsh(A.matrix_of(result.x))[::-1].clip(0)
        finding.eigenvalues = spectrum.tolist()
        finding.purity = float(spectrum @ spectrum)
    return finding
