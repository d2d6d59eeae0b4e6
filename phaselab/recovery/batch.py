"""Many signals under one A."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from phaselab.errors import InputError
from phaselab.model.arrays import Array
from phaselab.model.metrics import relative_mse
from phaselab.parallel.local import LocalPool
from phaselab.parallel.progress import tracked
from phaselab.parallel.window import run_all
from phaselab.recovery.verdict import Finding, Job, recover


def recover_all(jobs: Sequence[Job], workers: int) -> list[Finding]:
    """A finding for each job. One that fails leaves a signal of NaN, and the others go on."""
    findings: dict[int, Finding] = {}
    if len(jobs) == 1:
        return [_attempt((0, jobs[0]))]
    with closing(LocalPool(workers)) as pool:
        answers = run_all(pool, _attempt, enumerate(jobs))
        for (index, job), answer in tracked(answers, "signals", len(jobs)):
            if isinstance(answer, InputError):  # A is at fault, so every signal would fail.
                raise answer
            findings[index] = answer if isinstance(answer, Finding) else _failed(job, answer)
    return [findings[index] for index in range(len(jobs))]


def score(finding: Finding, truth: Array) -> None:
    """Add the error against a known signal. The verdict was reached without it."""
    if np.isfinite(finding.x).all():
        finding.rel_mse = relative_mse(finding.x, truth)
        if relative_mse(finding.x.conj(), truth) < finding.rel_mse / 100:
            finding.warnings.append("the conjugate of x matches the truth; is A conjugated?")


def _attempt(task: tuple[int, Job]) -> Finding:
    try:
        return recover(task[1])
    except (InputError, MemoryError):
        raise
    except Exception as error:
        return _failed(task[1], error)


def _failed(job: Job, error: BaseException) -> Finding:
    cause = f"the solve failed ({type(error).__name__}: {error})"
    return Finding(np.full(job.problem.A.n, np.nan), "no_fit", job.method, "error", causes=[cause])
