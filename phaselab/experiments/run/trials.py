"""One trial of one method, as a worker runs it."""

import time
from functools import cache
from typing import NamedTuple

import numpy as np

from phaselab import __version__, machine
from phaselab.errors import RankError
from phaselab.experiments.config.cases import OPERATOR_NORM, Case, Variant
from phaselab.experiments.config.entries import Prepared
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.instances import Instance, draw
from phaselab.model import bounds
from phaselab.model.arrays import Array, Signal
from phaselab.model.metrics import SUCCESS, decibels
from phaselab.model.problem import Problem
from phaselab.solvers import api
from phaselab.solvers.base import MethodOptions
from phaselab.solvers.user.snapshot import UserCode

ERROR = "error"
MAX_BOUND_SIZE = 1024  # The Cramér-Rao bound takes an SVD, so it is left out above this n,
MAX_BOUND_ENTRIES = 2**24  # and where an instrument's matrix would have more entries than this.


class Trial(NamedTuple):
    case: Case
    number: int
    matrix: Array | None = None
    code: UserCode | None = None
    version: str = __version__


class Outcome(NamedTuple):
    """What a trial measured. None is what does not apply."""

    status: str
    success: int | None = None
    rel_mse: float | None = None
    recovery_snr_db: float | None = None
    crb_snr_db: float | None = None
    residual: float | None = None
    lam: float | None = None
    steps: int | None = None
    iterations: int | None = None
    rank: int | None = None
    winner: str | None = None
    operator_norm: float | None = None
    seconds: float | None = None
    message: str | None = None

    @classmethod
    def failure(cls, error: BaseException) -> "Outcome":
        return cls(ERROR, message=" ".join(f"{type(error).__name__}: {error}".split())[:300])


def run_trial(trial: Trial) -> Outcome:
    """The outcome, with the status ERROR if anything was raised."""
    try:
        if trial.version != __version__:
            raise RuntimeError(f"this worker has phaselab {__version__}, not {trial.version}")
        _use_one_thread()
        seed, setup, variant = trial.case
        instance = draw(seed, setup, trial.number, trial.matrix)
        if variant.method != OPERATOR_NORM:
            return _recover(instance, setup, variant, trial.code)
        start = time.perf_counter()
        norm = instance.problem.lifted.norm
        return Outcome("converged", operator_norm=norm, seconds=time.perf_counter() - start)
    except (Exception, SystemExit) as error:
        return Outcome.failure(error)


def _recover(instance: Instance, setup: Setup, variant: Variant, code: UserCode | None) -> Outcome:
    prepared, options = _prepare(variant, code, setup.signal)
    problem = _as_told(instance.problem, prepared, options)
    if prepared.lam_mu:
        lam = prepared.lam_mu * bounds.mu(problem.lifted, instance.noise)
        options = options.model_copy(update={"lam": lam})
    call = api.Call(variant.method, prepared.method, options, instance.solver_seed)
    start = time.perf_counter()
    try:
        result = api.run(problem, call)
    except RankError:  # These measurements cannot recover anything: a fair failure.
        return Outcome("rank_deficient", 0, 1.0, 0.0, seconds=time.perf_counter() - start)
    seconds = time.perf_counter() - start
    error = problem.A.error(result.x.ravel(), instance.truth)
    return Outcome(
        status=str(result.status),
        success=int(error < SUCCESS),
        rel_mse=error,
        recovery_snr_db=decibels(error),
        crb_snr_db=_bound(instance, setup),
        residual=result.residual,
        lam=result.lam,
        steps=len(result.history) or None,
        iterations=result.iterations if result.history else None,
        rank=None
        if result.X is None
        else int(np.linalg.matrix_rank(result.X, None, True, rtol=1e-3)),
        winner=None if result.method == variant.method else result.method,
        seconds=seconds,
    )


def _as_told(problem: Problem, prepared: Prepared, options: MethodOptions) -> Problem:
    """The problem under the priors that the method can use, and what its entry tells it."""
    usable = "sparsity" in options.uses(prepared.method.uses)
    if not prepared.told and (usable or problem.prior.sparsity is None):
        return problem
    known = {
        "support": problem.prior.support,
        "sparsity": problem.prior.sparsity if usable else None,
    }
    return api.posed(
        problem.A,
        problem.readings,
        *api.knowledge(problem.A, problem.signal, known | prepared.told),
    )


def _bound(instance: Instance, setup: Setup) -> float | None:
    """For an estimate that knows which entries of x are zero, and which values are faulty."""
    A, keep = instance.problem.A, instance.truth != 0
    small = keep.sum() <= MAX_BOUND_SIZE and (
        not setup.optics or A.m * keep.sum() <= MAX_BOUND_ENTRIES
    )
    if not (setup.noisy and small):
        return None
    matrix, x = (A if keep.all() else A.restricted(keep)).matrix(), instance.truth[keep]
    bound = bounds.cramer_rao(matrix, x, instance.deviations(setup), instance.problem.real)
    return decibels(bound) if np.isfinite(bound) else None


@cache
def _prepare(
    variant: Variant, code: UserCode | None, signal: Signal
) -> tuple[Prepared, MethodOptions]:
    prepared = Prepared.of(variant, code)
    if prepared.method.revision != variant.revision:
        raise RuntimeError(f"this worker has another revision of {variant.method}")
    return prepared, prepared.method.configure(prepared.options, signal)


@cache
def _use_one_thread() -> None:
    machine.become_worker()
