"""Checks for reasons why a good fit may still be the wrong signal. They only warn."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phaselab.diagnostics import agreement
from phaselab.fitting import factor
from phaselab.fitting.local import FINAL_GAIN, ROUGH_GAIN, fit
from phaselab.methods.low_rank.search import descended
from phaselab.methods.low_rank.starts import first_modes
from phaselab.model.dense import MAX_LIFTED_ROWS, Dependence, measured_rows
from phaselab.model.fit import Fit
from phaselab.numerics.metrics import SUCCESS, scaled_mse
from phaselab.operators.base import probes
from phaselab.solving.call import Call, attempt
from phaselab.verdict import checks, evidence
from phaselab.verdict.advice import MOVED
from phaselab.verdict.finding import Remark, warning
from phaselab.verdict.review import Review

OTHER_STARTS = 4  # For a small factor. If two X fit, one in 16 checks misses the other.
AS_IF_EXACT = 1e-6  # A misfit that no measurement could tell from an exact fit.
USUAL_BLUR = 0.8  # Pixels: about that of a camera, or of a beam that is nearly coherent.
NOT_RULED_OUT = 3  # Nats. The true model loses more to another once in seventy.
SLACK = 0.05  # A fit takes back all but a hundredth of a change to x that b shows.


def too_few(review: Review) -> Iterator[Remark]:
    """A signal takes one more independent value than it has real unknowns, below full rank."""
    problem = review.problem
    m = int(problem.used.sum())
    unknowns = problem.parameter_count(None if review.fit.is_factor else review.fit.x)
    has_full_rank = review.fit.is_factor and problem.prior.rank == problem.sensing.n
    needed = unknowns if has_full_rank else unknowns + 1
    limit = f"n + 1 = {needed}" if problem.real else f"2n = {needed}"
    if problem.prior.selective or problem.detector.free:
        limit = f"the {needed} that are needed"
    values = "intensities"
    if review.fit.is_factor:
        limit = f"the {needed} that the rank {problem.prior.rank} needs"
        values = "values"
    if m < needed and not review.is_one_to_one:
        yield warning(
            f"too few measurements: m = {m} is below {limit}, so the answer cannot be unique"
        )
    elif m >= needed and _lacks_independent_values(review, needed) and not review.is_one_to_one:
        yield warning(
            f"too few measurements: only {review.independent} of the {m} {values} are independent, "
            f"below {limit}, so the answer cannot be unique"
        )


def _lacks_independent_values(review: Review, needed: int) -> bool:
    """Mostly the first so many are independent, which is far quicker to see."""
    problem = review.problem
    if problem.counts.min() > MAX_LIFTED_ROWS or not evidence.is_small(problem):
        return False
    first = measured_rows(problem, problem.used & (np.cumsum(problem.used) <= needed))
    return Dependence.of(first).independent < needed and review.independent < needed


def no_contrast(review: Review) -> Iterator[Remark]:
    """A background alone fits a constant b."""
    problem = review.problem
    if "background" in problem.detector.free and np.ptp(problem.raw_b[problem.used]) == 0:
        yield warning("b is constant, so it may be a dark level or a saturated frame alone")


def conjugate(review: Review) -> Iterator[Remark]:
    """An A that is real, but for a phase in each row, cannot tell x from its conjugate."""
    problem = review.excerpt.problem
    V = next(probes(problem.sensing.n))[None]
    values, of_conjugate = (problem.sensing.values(one) * problem.used for one in (V, V.conj()))
    if np.allclose(values, of_conjugate, rtol=1e-5, atol=1e-12 * np.abs(values).max()):
        yield warning(
            "A is real, so the conjugate of x fits as well; if x is real, pass --signal real"
        )


def of_the_instrument(review: Review) -> Iterator[Remark]:
    problem = review.problem
    advice = problem.instrument.advice
    rank = review.fit.rank if problem.scene.rank_is_rough else problem.prior.rank
    doubts = *advice.doubts(review.leading_mode), *advice.lacks(problem.used, rank)
    yield from map(warning, doubts)


def flat_directions(review: Review) -> Iterator[Remark]:
    """Along some directions of x, b may change by less than rounding, or not at all."""
    if not _is_flat(review):
        return
    fix = "add frames that differ from one another, or give a support or sparsity"
    if review.problem.A.is_dense:
        fix = "A is nearly rank-deficient, or has too few rows that link its columns"
    yield warning(
        "x is not determined: b hardly changes along some directions of x, so other signals fit "
        f"as well; {fix}"
    )


def _is_flat(review: Review) -> bool:
    if review.stacked or review.fit.is_factor or not evidence.is_small(review.problem):
        return evidence.slack(review.excerpt, review.rng) > SLACK
    if review.evidence:
        return review.evidence.error == np.inf
    even = replace(review.fit, problem=review.problem.equilibrated)  # Each row has its rounding.
    rounding = max(even.problem.residual(even.x), review.origin.precision)
    variances = np.full(even.problem.A.m, rounding**2 * np.mean(even.problem.b**2))
    return bool(evidence.expected_error(even, variances, review.rng) > SUCCESS)


def hidden_blur(review: Review) -> Iterator[Remark]:
    """A blur only dims the long lags of the autocorrelation. A small x whose support is free can
    imitate that, and leave nothing but noise.
    """
    problem = review.problem
    found = review.evidence
    if not (found and found.model_error <= checks.BLURRING):
        return
    plain = fit(review.fit, amplitudes=True, tol=ROUGH_GAIN)
    A = problem.instrument.optics.freeing(["blur"]).copied(blur=np.array([USUAL_BLUR]))
    other = fit(Fit(problem.with_instrument(A), plain.x), amplitudes=True, tol=FINAL_GAIN)
    ratio = other.amplitude_misfit / plain.amplitude_misfit
    nats_lost = problem.residual_freedom(plain.x) * np.log(ratio)
    distance = scaled_mse(other.x, plain.x)
    if nats_lost < NOT_RULED_OUT and distance > MOVED:
        yield warning(
            f"b cannot rule out a blur, under which x would differ by a relative MSE of "
            f"{distance:.2f}; if the beam may not be coherent, pass {A.optics.fit_flag}"
        )


def second_start(review: Review) -> Iterator[Remark]:
    """Under a structure, exact solutions can lie far apart. Another start may find one."""
    problem = review.problem
    for other in _other_ends(review):
        if not other.problem.is_exact(other.intensities, AS_IF_EXACT):
            continue
        overlap = agreement.overlap(problem, other.x, review.fit.x)
        review.result = replace(review.result, agreement=overlap)
        if not agreement.is_same(agreement.distance_at(overlap)):
            yield warning(
                f"x is not determined: another start fits as well (overlap {overlap:.3f})"
            )
            return


def _other_ends(review: Review) -> Iterator[Fit]:
    found = review.fit
    problem = found.problem
    seed = review.result.account.seed + 1
    if found.is_factor:
        rng = np.random.default_rng(seed)
        for _ in range(OTHER_STARTS if factor.is_small(found) else 1):
            start = found.with_modes(first_modes(problem, found.rank, None, rng))
            yield descended(start.under(problem.equilibrated))
    elif not problem.A.is_dense:
        unguided = replace(problem, prior=replace(problem.prior, x0=None))
        call = Call.of("auto", {"budget": 0.1}, problem.signal, seed)
        yield Fit(problem, attempt(unguided, call).x)
