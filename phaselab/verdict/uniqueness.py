"""Checks for reasons why a good fit may still be the wrong signal. They only warn."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from phaselab.diagnostics import agreement
from phaselab.fitting.local import FINAL_GAIN, ROUGH_GAIN, fit
from phaselab.model.dense import balanced, measured_rows
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import abs2
from phaselab.numerics.definite import is_definite
from phaselab.numerics.metrics import SUCCESS, scaled_mse
from phaselab.operators.base import probes
from phaselab.operators.rank_one import RankOne
from phaselab.solving.call import Call, attempt
from phaselab.verdict import checks, evidence
from phaselab.verdict.advice import MOVED
from phaselab.verdict.finding import Remark, warning
from phaselab.verdict.review import Review

MAX_LIFTED_ROWS = 2000  # The rank of the lifted operator is not sought above this m.
MAX_SECOND_START = 2**17  # Nor is an exact fit solved again above this one.
AS_IF_EXACT = 1e-6  # A misfit that no measurement could tell from an exact fit.
USUAL_BLUR = 0.8  # Pixels: about that of a camera, or of a beam that is nearly coherent.
NOT_RULED_OUT = 3  # Nats. The true model loses more to another once in seventy.
SLACK = 0.05  # A fit takes back all but a hundredth of a change to x that b shows.
REAL_A = "A is real, so the conjugate of x fits as well; if x is real, pass --signal real"


def too_few(review: Review) -> Iterator[Remark]:
    """A signal takes one more independent intensity than it has real unknowns."""
    problem = review.problem
    if problem.prior.thin is not None:
        return
    m = int(problem.used.sum())
    needed = problem.parameter_count(review.fit.x) + 1
    limit = f"n + 1 = {needed}" if problem.real else f"2n = {needed}"
    if problem.prior.selective or problem.detector.free:
        limit = f"the {needed} that are needed"
    if m < needed:
        yield warning(f"m = {m} is below {limit}, so the answer cannot be unique")
    elif m <= MAX_LIFTED_ROWS and evidence.is_small(problem):
        rank = _independent(balanced(measured_rows(problem)), needed)
        if rank < min(needed, problem.A.n * (problem.A.n + 1) // 2):
            yield warning(
                f"only {rank} of the {m} intensities are independent, below {limit}, so the "
                "answer cannot be unique"
            )


def no_contrast(review: Review) -> Iterator[Remark]:
    """A background alone fits a constant b."""
    problem = review.problem
    if "background" in problem.detector.free and np.ptp(problem.raw_b[problem.used]) == 0:
        yield warning("b is constant, so it may be a dark level or a saturated frame alone")


def conjugate(review: Review) -> Iterator[Remark]:
    """An A that is real, but for a phase in each row, cannot tell x from its conjugate."""
    A = review.excerpt.problem.A
    if review.problem.real or A.n == 1:
        return
    x = next(probes(A.n))
    light = abs2(A.forward(x))
    if np.allclose(light, abs2(A.forward(x.conj())), rtol=1e-5, atol=1e-12 * light.max()):
        yield warning(REAL_A)


def of_the_instrument(review: Review) -> Iterator[Remark]:
    yield from map(
        warning, review.problem.instrument.advice.doubts(review.problem.expand(review.fit.x))
    )


def flat_directions(review: Review) -> Iterator[Remark]:
    """Along some directions of x, b may change by less than rounding, or not at all."""
    rests_on_a_prior = review.smoothest or review.problem.prior.thin is not None
    if rests_on_a_prior or not (review.is_noise and review.fit.x.any() and _is_flat(review)):
        return
    fix = "add frames that differ from one another, or give a support or sparsity"
    if review.problem.A.is_dense:
        fix = "A is nearly rank-deficient, or has too few rows that link its columns"
    yield warning(
        "x is not determined: b hardly changes along some directions of x, so other signals fit "
        f"as well; {fix}"
    )


def _is_flat(review: Review) -> bool:
    if review.stacked or not evidence.is_small(review.problem):
        return evidence.slack(review.excerpt, review.rng) > SLACK
    if review.evidence:
        return review.evidence.error == np.inf
    even = replace(
        review.fit, problem=review.problem.equilibrated
    )  # Rounding is relative to each row.
    rounding = max(even.problem.residual(even.x), review.origin.precision)
    variances = np.full(even.problem.A.m, rounding**2 * np.mean(even.problem.b**2))
    return bool(evidence.expected_error(even, variances, review.rng) > SUCCESS)


def hidden_blur(review: Review) -> Iterator[Remark]:
    """A blur only dims the long lags of the autocorrelation. A small x whose support is free can
    imitate that, and leave nothing but noise.
    """
    problem = review.problem
    found = review.evidence
    is_open = (
        problem.prior.shrinkwrap
        and problem.instrument.camera.takes_frames
        and not problem.is_blurred
    )
    if not (is_open and found and found.model_error <= checks.BLURRING and review.fit.x.any()):
        return
    plain = fit(review.fit, amplitudes=True, tol=ROUGH_GAIN)
    A = problem.instrument.optics.freeing(["blur"]).copied(blur=np.array([USUAL_BLUR]))
    other = fit(Fit(problem.with_instrument(A), plain.x), amplitudes=True, tol=FINAL_GAIN)
    nats_lost = problem.residual_freedom(plain.x) * np.log(
        other.amplitude_misfit / plain.amplitude_misfit
    )
    distance = scaled_mse(other.x, plain.x)
    if nats_lost < NOT_RULED_OUT and distance > MOVED:
        yield warning(
            f"b cannot rule out a blur, under which x would differ by a relative MSE of "
            f"{distance:.2f}; if the beam may not be coherent, pass {A.optics.fit_flag}"
        )


def second_start(review: Review) -> Iterator[Remark]:
    """An instrument can have exact solutions that lie far apart. Another start may find one."""
    problem = review.problem
    if review.evidence or review.stacked or problem.A.is_dense:
        return
    if (
        problem.A.m > MAX_SECOND_START
        or review.redundancy <= 0
        or review.result.agreement is not None
    ):
        return
    unguided = replace(problem, prior=replace(problem.prior, x0=None))
    call = Call.of("auto", {"budget": 0.1}, problem.signal, review.result.account.seed + 1)
    other = Fit(problem, attempt(unguided, call).x)
    if not problem.is_exact(other.intensities, AS_IF_EXACT):
        return
    overlap = agreement.overlap(problem, other.x, review.fit.x)
    review.result = replace(review.result, agreement=overlap)
    if not agreement.is_same(agreement.distance_at(overlap)):
        yield warning(f"x is not determined: another start fits as well (overlap {overlap:.3f})")


def _independent(problem: Problem, needed: int) -> int:
    """How many intensities are linearly independent, or `needed` if the first so many are."""
    gram = RankOne(problem.A.matrix()[:needed], problem.real).gram
    if is_definite(gram - 1e-11 * gram.trace() * np.eye(needed)):
        return needed
    return int(np.linalg.matrix_rank(problem.lifted.gram, hermitian=True, rtol=1e-13))


OF_A = (too_few, conjugate, flat_directions)  # What one signal of a stack can say for all.
OF_B = (no_contrast, of_the_instrument, hidden_blur, second_start)
