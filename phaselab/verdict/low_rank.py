"""The verdict on a low-rank result. modes.py asks whether its rank is too low, and
identifiability.py whether it is the only fit.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phaselab.diagnostics import agreement
from phaselab.diagnostics.structure import is_noise, structure
from phaselab.fitting import factor, factor_modes, factor_noise
from phaselab.fitting.factor import FactorFit
from phaselab.methods.base import Status
from phaselab.methods.low_rank import restarts
from phaselab.model import bounds, watch
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem, are_too_few
from phaselab.numerics.metrics import SUCCESS, decibels
from phaselab.solving import api
from phaselab.solving.call import Call
from phaselab.solving.result import Result
from phaselab.verdict import checks, identifiability, modes, raw_data
from phaselab.verdict.finding import Finding, Remark, cause, note, warning
from phaselab.verdict.notes import detector_fields, detector_notes

NO_MODE = 1e-4  # Of the first mode's norm. A weaker one is what a solver's tolerance leaves.
BY_CHANCE = 4  # Variances that x must gain for each unknown: twice what it gains from noise.
UNWEIGHTED = 10  # A fit that ignores the kind of noise has up to so many times the least error.
WEAKER = 0.1  # Simulated noise is this much weaker than b's, so that a few steps fit it.


def judge(given: Problem, result: Result, exact_to: float) -> Finding:
    rng = np.random.default_rng([result.account.seed, 1])  # Not the solver's starts again.
    own = _as_fit(given, result)
    finding = Finding(
        result.x,
        "exact",
        result.method,
        str(result.status),
        own.problem.residual(own.x),
        agreement=result.agreement,
        account=result.account,
        **detector_fields(result, None),
    )
    with watch.aside():
        remarks = list(_remarks(given, result, own, exact_to, finding, rng))
    for kind, text in dict.fromkeys((*remarks, *detector_notes(result, given.A.data_shape))):
        getattr(finding, kind).append(text)
    if finding.causes or result.status is Status.BREAKDOWN:
        return replace(finding, verdict="no_fit", noise=None, snr_db=None, expected_rel_mse=None)
    return finding


def _as_fit(given: Problem, result: Result) -> FactorFit:
    """With the modes of x that are not zero, or that an exact fit needs."""
    problem = result.account.applied(given).determined()
    found = FactorFit(problem, problem.modes(problem.contract(result.x.ravel())))
    sizes = factor_modes.mode_norms(found)
    fewer = factor_modes.with_leading_modes(found, max(int(np.sum(sizes > NO_MODE * sizes[0])), 1))
    return found if sizes[-1] and found.is_exact() and not fewer.is_exact() else fewer


def _remarks(
    given: Problem,
    result: Result,
    own: FactorFit,
    exact_to: float,
    finding: Finding,
    rng: np.random.Generator,
) -> Iterator[Remark]:
    """The numbers of the `finding` are filled in on the way."""
    problem = own.problem
    if problem.A.has_fields:
        yield from raw_data.remarks(problem)
    if not own.V.any():
        if problem.b.any():
            yield cause("x is zero although b is not, so nothing was recovered")
        return
    best, settled = _best_fit(given, result, own, exact_to)
    distance = 0.0 if best is own else restarts.distance(own, best)
    is_exact = best.is_exact(exact_to)
    yield from identifiability.remarks(best, is_exact, rng)
    error = 0.0
    if not is_exact:
        independent, copies = identifiability.Dependence.of(best.problem)
        best = factor_noise.with_noise(replace(best, copies=copies))
        error = _expected_error(best, rng)
        is_random = is_noise(structure(Fit(best.problem, best.x)), problem.A.m)
        yield from modes.remarks(best, rng)
        if are_too_few(independent, best.freedom):
            yield warning(
                f"with only {independent} independent values for {best.freedom} unknowns, a wrong "
                "x may fit this well"
            )
        yield from _of_noise(
            best, settled, bool(is_random), error + distance, result.account.budget
        )
        noise = best.problem.detector.noise
        finding.noise = noise and noise._asdict()
        if is_random and error < np.inf:
            finding.expected_rel_mse = error + distance
    if not (is_exact and distance < SUCCESS):
        finding.verdict = "noise"
        absorbed = problem.used.sum() / max(own.residual_freedom, 1)
        finding.snr_db = decibels(absorbed * (finding.misfit or 0) ** 2)
    elif (finding.misfit or 0) > exact_to:
        yield note(f"x is within a relative MSE of {distance:.0e} of an exact fit")
    if distance > max(SUCCESS, UNWEIGHTED * error):
        words = (
            f"{result.account.method} stops short: an x at a relative MSE of {distance:.1e} from "
            f"this one has the misfit {best.problem.residual(best.x):.1e}; use auto, in full"
        )
        is_near = agreement.is_same(distance, agreement.OF_ROUGH_FITS)
        yield warning(words) if is_near else cause(words)


def _best_fit(
    given: Problem, result: Result, own: FactorFit, exact_to: float
) -> tuple[FactorFit, bool]:
    """The fit that is judged, and whether starts agree on it. A method that runs once shows no
    such agreement, so it is held against auto.
    """
    if own.is_exact(exact_to):
        return own, True
    polished = factor.fit(replace(own, weights=factor.even_weights(own.problem)))
    if polished.is_exact(exact_to):
        return polished, True
    is_unchanged = np.isclose(own.problem.residual(own.x), result.residual, rtol=1e-4)
    if result.account.method == "auto" and is_unchanged:
        return own, result.converged
    autos = api.run(given, Call.of("auto", {}, given.signal, result.account.seed))
    return _as_fit(given, autos), autos.converged


def _of_noise(
    found: FactorFit, settled: bool, is_random: bool, error: float, budget: float
) -> Iterator[Remark]:
    if _gain_over_no_signal(found) < BY_CHANCE:
        yield cause(
            "x fits b hardly better than chance: b is mostly noise, or does not belong to this A, "
            "or is in another order, or the rank is far too low"
        )
    if not settled:
        yield warning(checks.no_agreement(budget))
    if not is_random:
        yield warning(
            "the misfit is smooth, so it is no noise but an error of the model or a false minimum; "
            "no error of x is stated"
        )
    if error > checks.POORLY_DETERMINED:
        yield warning(checks.TOO_NOISY)


def _gain_over_no_signal(found: FactorFit) -> float:
    """In variances for each unknown, over the best multiple of the identity."""
    problem = found.problem
    weights = problem.used * found.weights
    if problem.A.has_fields:  # Weights that grow where x is dark would flatter x.
        weights = problem.used * factor.even_weights(problem)
    b = weights * problem.b
    even = weights * problem.A.norms**2 if problem.A.has_fields else np.zeros(problem.A.m)
    of_no_signal = b @ b - (b @ even) ** 2 / (even @ even + 1e-300)
    r = weights * (found.values - problem.b)
    variance = r @ r / max(found.residual_freedom, 1)
    return float((of_no_signal - r @ r) / found.freedom / variance)


def _expected_error(found: FactorFit, rng: np.random.Generator) -> float:
    """The Cramér-Rao bound near x; for a large problem, the error of a fit to simulated noise."""
    problem = found.problem
    deviations = np.broadcast_to(1 / found.weights, problem.A.m)
    if identifiability.can_be_decomposed(found):
        sigma = np.where(problem.used, deviations, np.inf)
        return bounds.cramer_rao(problem.sensing, found.V, sigma)
    values = found.values + WEAKER * deviations * rng.standard_normal(problem.A.m)
    detector = replace(problem.detector, free=frozenset())
    simulated = replace(problem, raw_b=detector.read(values), detector=detector)
    refitted = factor.fit(replace(found, problem=simulated), gain=factor.ROUGH_GAIN)
    return restarts.distance(refitted, found) / WEAKER**2
