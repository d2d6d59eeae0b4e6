"""Solve for one signal, and judge from the data alone whether to trust the answer."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.linalg import norm

from phaselab.model.arrays import Array, abs2
from phaselab.model.metrics import SUCCESS, decibels, relative_mse
from phaselab.model.operators import CodedDiffraction
from phaselab.model.problem import EXACT, Problem
from phaselab.recovery.uniqueness import MAX_ROWS, expected_error
from phaselab.solvers import api
from phaselab.solvers.methods import find

LEAST_SNR_DB = 12  # Below this, a misfit is too large to pass as noise.
SCARCE_SNR_DB = 80  # The same, when there are hardly more measurements than unknowns.


class Job(NamedTuple):
    problem: Problem
    method: str
    options: dict[str, Any]
    seed: int
    precision: float  # Of the numbers as they were stored.


@dataclass
class Finding:
    x: Array
    verdict: Literal["exact", "noise", "no_fit"]
    method: str
    status: str
    misfit: float | None = None
    seconds: float | None = None
    snr_db: float | None = None  # Of b, if its misfit is all noise.
    expected_rel_mse: float | None = None
    causes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rel_mse: float | None = None  # Against the truth, if the user has it.


def recover(job: Job) -> Finding:
    problem, start = job.problem, time.perf_counter()
    result = _solve(job, problem, job.method, job.options)
    x, seconds = result.x.ravel(), time.perf_counter() - start
    finding = Finding(x, "no_fit", result.method, str(result.status), result.residual, seconds)
    if problem.fits(x, max(EXACT, 10 * job.precision)):
        finding.verdict = "exact"
        # Judged with rows of equal norm, since rounding is relative to each row.
        misfit = max(problem.balanced.residual(x), job.precision)
        error = expected_error(problem.balanced, x, misfit)
        if error is not None and error > SUCCESS:
            finding.warnings.append(
                "b hardly changes along some direction of x, so other signals fit as well; "
                "A is nearly rank-deficient, or has too few rows that link its columns"
            )
    else:
        _judge_misfit(job, result, finding)
    return finding


def _judge_misfit(job: Job, result: api.Result, finding: Finding) -> None:
    """Call the misfit noise only if it is small, and nothing else that we try explains it."""
    problem, causes = job.problem, finding.causes
    m, n, spare = problem.A.m, problem.A.n, problem.A.m - problem.freedom
    best = result if job.method == "auto" else _solve(job, problem, "auto", {})
    # The fit absorbs the noise along as many directions as x has.
    noise = result.residual * np.sqrt(m / max(spare, 1))
    snr = decibels(noise**2)
    if result.residual > 1.5 * best.residual:
        near = best.x.any() and relative_mse(result.x, best.x) < 1e-2
        remedy = "add --set refine=true" if near else "leave out --method"
        message = f"{job.method} stops short of the misfit {best.residual:.1e} of auto; {remedy}"
        (finding.warnings if near else causes).append(message)
    if best.residual > 1e-2:
        causes += _other_readings(job, best.residual)
    least = SCARCE_SNR_DB if spare < 0.15 * problem.freedom else LEAST_SNR_DB
    scarce = spare < 0.5 * problem.freedom
    close = snr >= least and not causes and _beats_chance(job, best.residual)
    if close and best.converged:
        finding.verdict, finding.snr_db = "noise", snr
        error = expected_error(problem, finding.x, noise)
        finding.expected_rel_mse = error if error is not None and np.isfinite(error) else None
        if scarce and snr < SCARCE_SNR_DB:
            finding.warnings.append(f"with only m = {m} for n = {n}, a wrong x may fit this well")
        if error is not None and error > 0.1:
            finding.warnings.append("noise of this size leaves x poorly determined")
        return
    if scarce:
        causes.append(f"too few measurements: m = {m} for n = {n}; add more")
    s = problem.balanced.svd.s
    if s.min() < 1e-5 * s.max():
        condition = f"condition number {s.max() / s.min():.0e}"
        causes.append(f"A is nearly rank-deficient ({condition}); drop dependent columns")
    if isinstance(A := problem.A, CodedDiffraction) and A.masks.shape[-1] < len(A.masks):
        causes.append("the masks seem to be stacked along the last axis; pass --layout transpose")
    if close:
        causes.append("independent starts did not agree; search longer with --set budget=10")
    if not causes:
        causes.append("b is mostly noise, or does not belong to this A, or is in another order")


def _beats_chance(job: Job, residual: float) -> bool:
    """Whether b is fitted clearly better than it is when shuffled among the rows of A.

    With few measurements, or a few strong rows, even meaningless intensities leave a small misfit.
    """
    problem, rng = job.problem, np.random.default_rng(job.seed)
    if residual < 1e-2 or problem.A.m > MAX_ROWS:
        return True
    gains = problem.A.row_norms() ** 2
    misfits = []
    for _ in range(3):
        shuffled = replace(problem, b=gains * rng.permutation(problem.balanced.b))
        misfits.append(_solve(job, shuffled, "auto", {"budget": 0.02}).residual)
    return bool(residual < 0.6 * np.median(misfits))


def _other_readings(job: Job, residual: float) -> Iterator[str]:
    """Whether the same numbers are fitted much better as amplitudes, or as squared intensities."""
    problem = job.problem
    for power, message in (
        (2, "b seems to hold amplitudes |Ax| (misfit {:.1e} as such); pass it with --amplitudes"),
        (0.5, "b seems to be squared twice (misfit {:.1e} if not); pass it with --intensities"),
    ):
        reread = replace(problem, b=np.maximum(problem.b, 0) ** power)
        x = _solve(job, reread, "auto", {"budget": 0.25}).x.ravel()
        misfit = norm(abs2(problem.A.forward(x)) ** (1 / power) - problem.b) / norm(problem.b)
        if misfit < residual / 2:
            yield message.format(misfit)
            return


def _solve(job: Job, problem: Problem, name: str, options: dict[str, Any]) -> api.Result:
    method = find(name)[1]
    return api.run(problem, name, method, method.configure(options, problem.signal), job.seed)
