"""One trial of one method, as a worker runs it."""

import json
import time
from functools import cache
from typing import NamedTuple

import numpy as np

from phaselab import __version__, machine
from phaselab.errors import RankError
from phaselab.experiments.config.cases import OPERATOR_NORM, SOURCE, Case, Setup, Variant
from phaselab.experiments.run.instances import Instance, draw
from phaselab.model import bounds
from phaselab.model.arrays import Array, Signal
from phaselab.model.metrics import SUCCESS, decibels, relative_mse
from phaselab.solvers import api
from phaselab.solvers.base import MethodOptions
from phaselab.solvers.custom import Custom
from phaselab.solvers.methods import Method, find

ERROR = "error"
WORKER_MEMORY = 120e6  # Python, NumPy and SciPy.
MAX_BOUND_SIZE = 1024  # The Cramér-Rao bound takes an SVD, so it is left out above this n.


class Trial(NamedTuple):
    case: Case
    number: int
    matrix: Array | None = None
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
            return _recover(instance, variant)
        start = time.perf_counter()
        norm = instance.problem.lifted.norm
        return Outcome("converged", operator_norm=norm, seconds=time.perf_counter() - start)
    except (Exception, SystemExit) as error:
        return Outcome.failure(error)


def memory_needed(setup: Setup, variant: Variant) -> float:
    """An estimate of a worker's peak, in bytes."""
    n, m = setup.unknowns, setup.measurements
    dense = 0 if setup.masks else api.matrix_memory(n, m)
    if variant.method == OPERATOR_NORM:
        return (
            WORKER_MEMORY + 16 * 4 * m * n + 40 * (m if setup.signal == "complex" else 2 * m) ** 2
        )
    return WORKER_MEMORY + dense + _prepare(variant, setup.signal)[1].memory(n, m, setup.signal)


def _recover(instance: Instance, variant: Variant) -> Outcome:
    problem, truth = instance.problem, instance.truth
    method, options, lam_mu = _prepare(variant, problem.signal)
    if lam_mu:
        lam = lam_mu * bounds.mu(problem.lifted, instance.noise)
        options = options.model_copy(update={"lam": lam})
    start = time.perf_counter()
    try:
        result = api.run(problem, variant.method, method, options, instance.solver_seed)
    except RankError:  # These rows of a measured matrix cannot recover anything: a fair failure.
        return Outcome("rank_deficient", 0, 1.0, 0.0, seconds=time.perf_counter() - start)
    seconds = time.perf_counter() - start
    error = relative_mse(result.x.ravel(), truth)
    return Outcome(
        status=str(result.status),
        success=int(error < SUCCESS),
        rel_mse=error,
        recovery_snr_db=decibels(error),
        crb_snr_db=_bound(instance),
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


def _bound(instance: Instance) -> float | None:
    problem = instance.problem
    if instance.sigma is None or problem.A.n > MAX_BOUND_SIZE:
        return None
    bound = bounds.cramer_rao(problem.A.matrix(), instance.truth, instance.sigma, problem.real)
    return decibels(bound) if np.isfinite(bound) else None


@cache
def _prepare(variant: Variant, signal: Signal) -> tuple[Method, MethodOptions, float | None]:
    """The method, its options, and the multiple of mu that is to replace its lam."""
    method, options = find(variant.method)[1], json.loads(variant.options)
    if not isinstance(method.solve, Custom):
        lam_mu = options.pop("lam_mu", None)
        return method, method.configure(options, signal), lam_mu
    if options.pop(SOURCE) != method.solve.fingerprint():
        raise RuntimeError(f"{method.solve.file.name} has changed since the sweep started")
    return method, method.configure(options, signal), None


@cache
def _use_one_thread() -> None:
    machine.blas().limit(limits=1)
