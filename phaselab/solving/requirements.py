"""What a problem must be for a method to take it on. Each failure names its cause and its fix."""

import numpy as np

from phaselab import machine
from phaselab.errors import InputError, RankError
from phaselab.methods.base import MethodOptions
from phaselab.methods.search import starts
from phaselab.methods.table import refusal
from phaselab.methods.uses import beyond_phase_retrieval, unusable
from phaselab.model.dense import measured_rows
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Signal
from phaselab.operators.sensing import Sensing
from phaselab.solving.call import Call

MAX_SIZE = 1e30  # And its inverse. The lifted methods form eighth powers, which must not overflow.


class ReadingsError(InputError):
    """Bad input that is the fault of one signal's b, so that other signals can go on."""


class TooFewError(RankError, ReadingsError):
    """The rows at which b was measured are rank-deficient."""


def check_b(problem: Problem) -> None:
    if not problem.used.any():
        raise ReadingsError("b holds NaN, masked or saturated values alone; nothing was measured")
    _check_size("A", problem.A.norms.max(), InputError)
    _check_size("sqrt(b)", np.sqrt(np.abs(problem.b).max()), ReadingsError)


def _check_size(name: str, size: float, error: type[InputError]) -> None:
    if size and not 1 / MAX_SIZE < size < MAX_SIZE:
        raise error(f"{name} is of size {size:.0e}; use units that keep it in 1e-30..1e30")


def check(given: Problem, problem: Problem, call: Call) -> list[str]:
    """Refuse what cannot be done for the `problem` made of the one `given`, and note the rest."""
    notes = call.options.unused()
    prior = problem.prior
    if problem.is_low_rank:
        _check_low_rank(given, problem, call)
    for keyword, knowledge in unusable(call.uses, prior).items():
        if keyword != "signal":
            raise InputError(refusal(call.name, knowledge))
        notes.append(f"{call.name} cannot use {knowledge.words}; x was clipped at the end")
    if call.method.needs_sparsity and not (prior.sparsity or call.method.own_function):
        raise InputError(
            f"{call.name} needs to know how many entries of x are not zero; give `sparsity`, "
            "or use auto"
        )
    if call.method.own_function and not problem.A.is_dense:
        _check_own_function(given, problem, call)
    unlit = ~given.instrument.lit & (True if given.prior.support is None else given.prior.support)
    if unlit.any() and not given.instrument.free - {"blur"}:
        notes.append(
            f"{unlit.sum()} of the {given.A.n} pixels of x are unlit, and are left at zero"
        )
    require_memory(problem, call)
    is_transmission = prior.thin is not None
    is_sharp = "blur" not in given.instrument.free
    finds_fewer_unknowns = prior.shrinkwrap or (is_transmission and is_sharp)
    if given.instrument.free and problem.has_too_few_values() and not finds_fewer_unknowns:
        raise InputError(
            "b has too few values to fit the optics beside x; add frames, or leave out fit"
        )
    has_a_prior = prior.sparsity or prior.shrinkwrap or is_transmission
    is_judged_later = given.instrument.free or problem.scene.counts_outcomes
    if problem.A.has_fields and not (has_a_prior or is_judged_later):
        _require_full_rank(problem)
    return notes


def _check_low_rank(given: Problem, problem: Problem, call: Call) -> None:
    prior = problem.prior
    detector = problem.detector
    has_fields = problem.A.has_fields
    beyond = beyond_phase_retrieval(call.uses, prior.rank, has_fields)
    if beyond:
        raise InputError(refusal(call.name, beyond))
    if prior.finds_rank and call.name != "auto":
        raise InputError(
            f"{call.name} cannot find the rank; let auto find it, and give that number"
        )
    largest = problem.A.largest_rank
    if prior.rank > largest:
        raise InputError(f"signal_rank is {prior.rank}, and can be at most {largest}; lower it")
    if_at_rank_one = {
        "sparsity": prior.sparsity,
        "a support of auto": prior.shrinkwrap,
        "a nonnegative signal": prior.signal == "nonnegative",
        "a fit of the gains": "gains" in detector.free,
        "a fit of the optics": given.instrument.free or given.is_blurred,
    }
    for words, is_asked in if_at_rank_one.items():
        if is_asked:
            raise InputError(f"{words} is only for phase retrieval at rank one; leave it out")
    of_light = {
        "Poisson noise": detector.kind == "poisson" or detector.counter,
        "saturation": detector.saturation,
        f"the start {prior.start}": prior.start in starts.OF_INTENSITIES,
    }
    for words, needs_light in of_light.items():
        if needs_light and not has_fields:
            raise InputError(f"{words} is for intensities, and this b has signs; leave it out")


def _check_own_function(given: Problem, problem: Problem, call: Call) -> None:
    """An instrument is handed over whole, so the function itself must know what to leave out."""
    if problem.bounded is not None and "bounds" not in call.uses:
        raise InputError(
            f"{call.name} cannot leave out missing or saturated values; give the function a "
            "parameter `valid`, or use auto"
        )
    if given.prior.support is not None and "support" not in call.uses:
        raise InputError(f"{call.name} cannot use a support; give the function that parameter")


def require_memory(problem: Problem, call: Call) -> float:
    """The bytes that a solve needs, or an InputError if the machine lacks them."""
    m, n = problem.A.m, problem.A.n
    needed = call.options.memory(n, m, problem.signal)
    if problem.A.is_dense:
        needed += matrix_memory(n, m)
    fix = "use a smaller problem, or a method that does not lift: auto, or phaseliftoff with rank"
    if problem.is_low_rank:
        needed = low_rank_memory(call.options, n, m, problem.prior, problem.A.has_fields)
        fix = "use a smaller problem, or a method that does not lift: auto, or scaled_gd"
    machine.require_memory(needed, f"{call.name} at n = {n}, m = {m}", fix)
    return needed


def require_lifted_memory(options: MethodOptions, A: Sensing, signal: Signal) -> None:
    needed = low_rank_memory(options, A.n, A.m, Prior(signal), A.has_fields)
    machine.require_memory(needed, f"a subproblem at n = {A.n}, m = {A.m}", "use a smaller problem")


def low_rank_memory(
    options: MethodOptions, n: int, m: int, prior: Prior, has_fields: bool
) -> float:
    """Bytes beside A. An A_i that is no intensity has two terms, or more."""
    of_the_factor = 16 * prior.rank * (8 * m + 12 * n)
    return of_the_factor + options.memory(n, m if has_fields else 2 * m, prior.signal)


def matrix_memory(n: int, m: int) -> float:
    """Bytes for a dense A with its evened copy and their factors."""
    return 16 * 12 * m * n


def _require_full_rank(problem: Problem) -> None:
    even = problem.equilibrated
    n = even.A.n
    rank = even.A.rank(problem.real)
    if rank < n:
        raise RankError(
            f"A is rank-deficient (rank {rank}, with {n} unknowns), so part of x leaves no trace "
            "in b; drop the dependent columns, add measurements, or give a support or sparsity"
        )
    lacks_rows = problem.bounded is not None and even.A.is_dense
    if lacks_rows and measured_rows(even).A.rank(problem.real) < n:
        raise TooFewError(
            f"only {problem.used.sum()} values of b were measured, which cannot determine "
            f"{n} unknowns; add measurements"
        )
