"""One trial of one method, as a worker runs it."""

import time
from contextlib import chdir, nullcontext, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from phaselab import __version__, machine
from phaselab.errors import InputError, NoAnswerError, RankError
from phaselab.experiments.config import metrics
from phaselab.experiments.config.cases import OPERATOR_NORM, SOURCE, Case, Variant
from phaselab.experiments.config.entries import Prepared
from phaselab.experiments.config.inputs import Inputs
from phaselab.experiments.config.setup import Setup, is_function
from phaselab.experiments.run import failures
from phaselab.experiments.run.instances import Instance, draw
from phaselab.experiments.run.outcome import ERROR, TIMEOUT, Outcome
from phaselab.experiments.run.recorder import (
    PRODUCTS,
    STEPS,
    Iterate,
    Recorder,
    beside,
    ending_with,
)
from phaselab.experiments.run.truth import as_scored, bound
from phaselab.methods.base import MethodOptions, Status
from phaselab.methods.uses import unusable
from phaselab.model import bounds, watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, Signal
from phaselab.numerics.metrics import SUCCESS, decibels
from phaselab.parallel.worker import DeadWorkerError, deadline
from phaselab.solving import api
from phaselab.solving.call import Call
from phaselab.solving.result import Result
from phaselab.usercode import function
from phaselab.usercode.function import UserFunction

TAKEN = {*Outcome._fields, "info"} - {"numbers", "metrics", "choice"}  # No metric has such a name.
DIVERGED = "diverged"
NO_ANSWER = "no_answer"
QUICK = 0.1  # Seconds. A first call that takes less has compiled nothing,
SLOW = 120  # and in one that takes more, compiling is a small share.

_called: set[tuple[Any, ...]] = set()  # In a worker: the user's methods, at each size of problem.


class Trial(NamedTuple):
    case: Case
    number: int
    inputs: Inputs = Inputs()
    traced: bool = False
    timeout: float | None = None
    metrics: tuple[str, ...] = ()
    reload: bool = False  # Whether to load the user's code anew, even if it seems unchanged.
    grace: float = 0  # Seconds beyond the timeout for a first call, which may compile.
    version: str = __version__
    choice: str | None = None  # Of a tuned variant: the candidate that it runs as.


class Measured(NamedTuple):
    outcome: Outcome
    cause: Exception | None = None  # The exception, if one made the recovery fail.
    estimate: Array | None = None  # Aligned with the truth, and flat. None if there is no x.


def outcome_of(trial: Trial, answer: Outcome | BaseException) -> Outcome:
    """A worker's answer, or what stands for it if there was none."""
    return _answered(trial, answer)._replace(choice=trial.choice)


def _answered(trial: Trial, answer: Outcome | BaseException) -> Outcome:
    if isinstance(answer, Outcome):
        return answer
    if not (isinstance(answer, DeadWorkerError) and answer.overdue):
        return Outcome(ERROR, message=failures.described(answer))
    seconds = trial.timeout or 0.0
    iterates = _in_time(answer.reports, seconds)
    count = int(iterates[-1]["iteration"]) + 1 if iterates else 1  # With the one that was cut off.
    last = {"iteration": count, "seconds": seconds, "rel_mse": np.inf, "residual": np.inf}
    return Outcome(
        TIMEOUT,
        success=0,
        rel_mse=np.inf,
        recovery_snr_db=decibels(np.inf),
        residual=np.inf,
        seconds=seconds,
        message=f"stopped by the timeout of {seconds:g} s",
        iterations=count if iterates else None,
        trace=ending_with(iterates, last) if trial.traced else None,
    )


def _in_time(reports: list[Iterate], timeout: float) -> list[Iterate]:
    """The iterates of the last call that a worker began, up to the timeout."""
    iterates: list[Iterate] = []
    for iterate in reports:
        iterates = [one for one in iterates if one["iteration"] < iterate["iteration"]]
        iterates.append(iterate)
    return [iterate for iterate in iterates if iterate["seconds"] <= timeout]


def run_trial(trial: Trial) -> Outcome:
    """The outcome, with the status ERROR if anything but a blow-up was raised."""
    try:
        _check_worker(trial)
        _set_up_worker()
        return _warmed(trial)
    except (Exception, SystemExit) as error:
        return outcome_of(trial, error)


def _warmed(trial: Trial) -> Outcome:
    """The outcome; that of a second call, if the first may have spent its time compiling."""
    _, setup, variant = trial.case
    key = variant.method, variant.settings.get(SOURCE), setup.unknowns, setup.measurements
    if not trial.grace or key in _called:
        return measure(trial).outcome
    first = measure(trial._replace(timeout=trial.timeout and trial.timeout + trial.grace)).outcome
    _called.add(key)
    seconds = first.seconds or 0
    if not (QUICK < seconds < SLOW or seconds > (trial.timeout or np.inf)):
        return first
    second = measure(trial).outcome
    saved = seconds - (second.seconds or 0)
    return second._replace(warm_up=saved if saved > seconds / 5 else 0)  # Less is chance.


def measure(trial: Trial) -> Measured:
    """A real error is raised."""
    seed, setup, _ = trial.case
    folder = trial.inputs.folder
    with (
        chdir(folder) if folder and Path(folder).is_dir() else nullcontext(),
        function.as_loaded(trial.inputs.functions.values(), trial.reload),
    ):
        with deadline(trial.timeout if setup.functions else None):
            instance = draw(seed, setup, trial.number, trial.inputs)
        with function.seeded(trial.inputs.functions.values(), instance.solver_seed):
            return _solved(trial, instance)


def _solved(trial: Trial, instance: Instance) -> Measured:
    setup = trial.case.setup
    variant = trial.case.variant.choosing(trial.choice)
    if variant.method == OPERATOR_NORM:
        start = time.perf_counter()
        norm = instance.problem.lifted.norm
        seconds = time.perf_counter() - start
        return Measured(Outcome("converged", operator_norm=norm, seconds=seconds))
    prepared, options = _prepare(variant, tuple(trial.inputs.functions.items()), setup.signal)
    told = prepared.told | ({"signal_rank": options.signal_rank} if options.signal_rank else {})
    problem = _as_told(instance.problem, told, options.uses(prepared.method.uses))
    lam = None
    if prepared.lam_mu:
        lam = prepared.lam_mu * bounds.mu(problem.lifted, instance.noise)
        options = options.model_copy(update={"lam": lam})
    call = Call(variant.method, prepared.method, options, instance.solver_seed)
    scores = partial(_metrics_of_an_iterate, trial, instance)
    recorder = Recorder(instance._replace(problem=problem), scores, bool(trial.timeout))
    cause = None
    estimate = None
    try:
        with deadline(trial.timeout), watch.watching(recorder if trial.traced else None):
            result = api.run(problem, call, recorder.tally)
    except RankError as error:  # These measurements cannot recover anything: a fair failure.
        outcome = Outcome("rank_deficient", 0, 1.0, 0.0, seconds=recorder.seconds)
        outcome = outcome._replace(message=str(error))
    except NoAnswerError as error:
        outcome = Outcome(NO_ANSWER, residual=np.inf, seconds=recorder.seconds, message=str(error))
        outcome = outcome._replace(numbers=error.info)
        outcome = _scored(outcome, np.inf, instance, setup)
    except Exception as error:
        if not failures.is_blow_up(error):
            raise
        outcome = Outcome(DIVERGED, residual=np.inf, seconds=recorder.seconds)
        outcome = outcome._replace(message=failures.described(error))
        outcome = _scored(outcome, np.inf, instance, setup)
        cause = error
    else:
        outcome = _of_result(result, variant, recorder.seconds)
        outcome = outcome._replace(lam=outcome.lam or lam)
        lost = result.status is Status.BREAKDOWN and not result.x.any()
        rel_mse = np.inf if lost else recorder.error(result.x.ravel())
        outcome = _scored(outcome, rel_mse, instance, setup)
        if rel_mse < np.inf:
            estimate = recorder.instance.aligned(result.x.ravel())
    outcome = _with_metrics(outcome, trial, estimate, instance)
    outcome = outcome.with_defaults(recorder.cost)
    if trial.traced:
        outcome = _with_trace(outcome, recorder)
    return Measured(outcome, cause, estimate)


def _with_trace(outcome: Outcome, recorder: Recorder) -> Outcome:
    """The trace ends with the row's own count and scores."""
    count = outcome.iterations or recorder.iterations
    scores = {name: outcome.value(name) for name in ("seconds", "rel_mse", "residual")}
    last = {name: np.inf if value is None else value for name, value in scores.items()}
    own = outcome.numbers
    columns = [PRODUCTS, *map(metrics.column_of, outcome.metrics)]
    last |= {name: own[name] for name in columns if name in own}
    iterates = recorder.iterates
    if not recorder.tally.is_whole and PRODUCTS not in map(metrics.column_of, outcome.metrics):
        iterates = [{name: one[name] for name in one if name != PRODUCTS} for one in iterates]
    with np.errstate(all="ignore"):
        numbers = recorder.numbers()
    last = beside({"iteration": max(count, 1), **last}, numbers)
    if outcome.numbers.get(STEPS) == recorder.iterations:  # It has called back once a step.
        *iterates, last = ({STEPS: one["iteration"]} | one for one in (*iterates, last))
    trace = ending_with(iterates, last)
    return outcome._replace(trace=trace, iterations=count or outcome.iterations)


def _with_metrics(
    outcome: Outcome, trial: Trial, estimate: Array | None, instance: Instance
) -> Outcome:
    """A trial that gave no x is scored as if it gave zero, so that it counts in a mean."""
    if not trial.metrics:
        return outcome
    truth = instance.truth
    estimate = np.zeros_like(truth) if estimate is None else estimate
    pair = as_scored(trial.case.setup, estimate, truth)
    functions = trial.inputs.functions
    scores = {}
    for word in trial.metrics:
        column = metrics.column_of(word)
        if column in outcome.numbers or column in TAKEN:
            raise InputError(f"a row already has a number called {column}; rename the metric")
        scores[column] = metrics.score(word, functions, *pair, instance.problem.instrument)
    return outcome.with_scores(scores, metrics.versions(trial.metrics, functions))


def _metrics_of_an_iterate(trial: Trial, instance: Instance, x: Array) -> Iterate:
    """A metric that raises here leaves a gap. Its error is reported if the answer raises it too."""
    if not trial.metrics:
        return {}
    pair = as_scored(trial.case.setup, instance.aligned(x), instance.truth)
    A = instance.problem.instrument
    scores = {}
    for word in trial.metrics:
        with suppress(Exception):
            scores[metrics.column_of(word)] = metrics.score(word, trial.inputs.functions, *pair, A)
    return scores


def _check_worker(trial: Trial) -> None:
    variant = trial.case.variant
    if trial.version != __version__:
        raise RuntimeError(f"this worker has phaselab {__version__}, not {trial.version}")
    if trial.inputs.source(variant.functions) != variant.settings.get(SOURCE):
        raise RuntimeError(f"the code of {variant.method} is not the one that its row names")
    if variant.has_changed:
        raise RuntimeError(f"this worker has another revision of {variant.method}")


def _of_result(result: Result, variant: Variant, seconds: float) -> Outcome:
    X = result.X
    return Outcome(
        status=str(result.status),
        residual=result.residual if result.residual < np.inf else np.inf,
        lam=result.lam,
        steps=_steps(result, variant),
        iterations=result.iterations if result.history else None,
        rank=None if X is None else int(np.linalg.matrix_rank(X, None, True, rtol=1e-3)),
        winner=None if result.method == variant.method else result.method,
        seconds=seconds,
        message=result.account.message,
        numbers=result.info,
    )


def _steps(result: Result, variant: Variant) -> int | None:
    """Of a user's function, only those that it has stated."""
    if not is_function(variant.method):
        return len(result.history) or None
    stated = float(result.info.get(STEPS, -1))
    return int(stated) if stated >= 0 and stated.is_integer() else None


def _scored(outcome: Outcome, error: float, instance: Instance, setup: Setup) -> Outcome:
    """A blow-up has an infinite error, so that it is worse than any trial that ends."""
    return outcome._replace(
        success=int(error < SUCCESS),
        rel_mse=error,
        recovery_snr_db=decibels(error),
        crb_snr_db=bound(instance, setup),
    )


def _as_told(problem: Problem, told: dict[str, Any], uses: frozenset[str]) -> Problem:
    """The problem under the priors that the method can use, and what its entry tells it."""
    withheld = "sparsity" in unusable(uses, problem.prior)
    if not (told or withheld):
        return problem
    keywords: dict[str, Any] = {"support": problem.prior.support}
    keywords["signal_rank"] = problem.prior.signal_rank
    keywords |= dict(problem.detector.counter or {})
    if not withheld:
        keywords["sparsity"] = problem.prior.sparsity
    known = api.Known.checked(problem.instrument, problem.signal, keywords | told)
    return known.problem(problem.raw_b)


@cache
def _prepare(
    variant: Variant, functions: tuple[tuple[str, UserFunction], ...], signal: Signal
) -> tuple[Prepared, MethodOptions]:
    prepared = Prepared.of(variant, Inputs(functions=dict(functions)))
    return prepared, prepared.method.configure(prepared.options, signal)


@cache
def _set_up_worker() -> None:
    import scipy.optimize  # noqa: F401  # Now, or the first trial would count it in its seconds.

    machine.become_worker()
