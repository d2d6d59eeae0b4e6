"""From a batch of signals to their findings, kept as they come so that a stop loses none."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from phaselab.errors import InputError
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import scaled_mse, squared_error
from phaselab.operators.instrument import Apparatus
from phaselab.parallel.local import LocalPool
from phaselab.parallel.window import run_all
from phaselab.solving import api, many
from phaselab.solving.call import Call
from phaselab.solving.many import Batch
from phaselab.solving.result import Result
from phaselab.verdict.finding import Finding
from phaselab.verdict.judge import judge, judge_together
from phaselab.verdict.review import Origin

FEW_SIGNALS = 4  # So few signals are sooner solved than a worker process is started.


class Job(NamedTuple):
    """One signal, as a worker process is sent it."""

    column: int
    problem: Problem
    method: str
    options: dict[str, Any]
    seed: int
    origin: Origin


def recover(
    problem: Problem, call: Call, origin: Origin, solve: Callable[[Problem, Call], Result] = api.run
) -> Finding:
    """Solve and judge. An error that is not the input's fault becomes the finding."""
    start = time.perf_counter()
    try:
        result = solve(problem, call)
        seconds = time.perf_counter() - start
        problem = problem.with_rank(result.account.prior.rank)
        watch.offer(problem, result.x.ravel)
        with watch.watching(None):
            finding = judge(problem, result, origin)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        return _failed(problem, call.name, error)
    finding.seconds = seconds
    return finding


def recover_all(batch: Batch, origin: Origin, workers: int) -> Iterator[tuple[int, Finding]]:
    """Each signal's index and finding, as it is finished. One that fails does not stop the rest."""
    together = partial(_together, batch, origin)
    one_by_one = partial(_one_by_one, batch, origin, workers)
    return many.each(len(batch), batch.blocks(), together, one_by_one, workers)


def _one_by_one(
    batch: Batch, origin: Origin, workers: int, left: list[int]
) -> Iterator[tuple[int, Finding]]:
    call = batch.call
    options = call.options.stored()
    jobs = (Job(k, batch.problem(k), call.name, options, call.seed, origin) for k in left)
    if call.name == "auto" and len(left) <= FEW_SIGNALS:
        yield from ((job.column, _alone(job)) for job in jobs)
        return
    with closing(LocalPool(workers)) as pool:
        for job, answer in run_all(pool, _alone, jobs):
            if isinstance(answer, InputError):  # A is at fault, so every signal would fail.
                raise answer
            if not isinstance(answer, Finding):
                answer = _failed(job.problem, call.name, answer)
            yield job.column, answer


def _failed(problem: Problem, method: str, error: BaseException) -> Finding:
    reason = f"the solve failed ({type(error).__name__}: {error})"
    return judge(problem, Result.failed(problem, method, reason), Origin())


def score(finding: Finding, A: Apparatus, truth: Array) -> None:
    """Add the error against a known signal, where it is lit. The verdict was reached without it."""
    if A.scene.rank_is_rough:  # Its truth is a table, which may have holes of its own.
        known = ~np.isnan(truth)
        filled = A.matrix_of(finding.x).ravel()[known]
        finding.rel_mse = squared_error(filled, truth[known])
        finding.scaled_rel_mse = scaled_mse(filled, truth[known])
        return
    A = (finding.account and finding.account.optics) or A
    lit = np.sqrt(A.lighting)
    x = factors.as_flat(factors.as_modes(finding.x, A.n) * lit)
    truth = factors.as_flat(factors.padded(factors.as_modes(truth, A.n), x.size // A.n) * lit)
    if np.isfinite(x).all() and truth.any():
        nearest = A.symmetry.between(x, truth).aligned(x, truth)
        finding.rel_mse = squared_error(nearest, truth)
        finding.scaled_rel_mse = scaled_mse(nearest, truth)
        is_wrong = finding.scaled_rel_mse > 1e-18 and x.size == truth.size
        if is_wrong and scaled_mse(x.conj(), truth) < finding.scaled_rel_mse / 100:
            finding.warnings.append("the conjugate of x matches the truth; is A conjugated?")


def _together(batch: Batch, origin: Origin, block: range) -> dict[int, Finding]:
    start = time.perf_counter()
    results = batch.together(block)
    seconds = (time.perf_counter() - start) / len(block)
    findings = judge_together([batch.problem(k) for k in results], list(results.values()), origin)
    for finding in findings:
        finding.seconds = seconds
    return dict(zip(results, findings, strict=True))


def _alone(job: Job) -> Finding:
    call = Call.of(job.method, job.options, job.problem.signal, job.seed)
    return recover(job.problem, call, job.origin, many.alone)
