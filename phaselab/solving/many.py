"""Many signals under one A: together, in blocks, and alone only where that fails."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from phaselab import machine
from phaselab.errors import InputError
from phaselab.fitting import terms
from phaselab.methods.auto import together
from phaselab.model.detector import Detector
from phaselab.model.problem import Problem, are_too_few, as_raw_b
from phaselab.numerics.arrays import Array, as_flags, as_numbers
from phaselab.operators.instrument import Apparatus
from phaselab.operators.matrix import as_operator
from phaselab.parallel.threads import ThreadPool
from phaselab.parallel.window import run_all
from phaselab.solving import api, requirements
from phaselab.solving.call import Call
from phaselab.solving.requirements import ReadingsError
from phaselab.solving.result import Result

Value = TypeVar("Value")
BLOCK_VALUES = 2**16  # The values of b in a block, which then stays in cache.
MATRIX_COLUMNS = 64  # A matrix product needs so many to be quick, however long they are.


def solve_many(
    A: Any, B: Any, method: str = "auto", *, signal: str = "complex", seed: int = 0, **options: Any
) -> list[Result]:
    """`solve` for each column of B, and far quicker. For an instrument, the last axis counts them.

    The keywords hold for all the signals; `valid` and `x0` may also have a column for each. One
    that cannot be solved gets the status "error", an x of NaN, and the reason among its `notes`.

    >>> import phaselab
    >>> rng = np.random.default_rng(0)
    >>> A, X = rng.normal(size=(60, 8)), rng.normal(size=(8, 3))
    >>> results = phaselab.solve_many(A, (A @ X) ** 2, signal="real")
    >>> [phaselab.relative_mse(r.x, x) < 1e-20 for r, x in zip(results, X.T)]
    [True, True, True]
    """
    batch = Batch.of(as_operator(A).for_data(B), B, method, signal, seed, options)

    def one_by_one(left: list[int]) -> Iterator[tuple[int, Result]]:
        return ((k, alone(batch.problem(k), batch.call)) for k in left)

    results = dict(each(len(batch), batch.blocks(), batch.together, one_by_one))
    return [results[k] for k in range(len(batch))]


def each(
    count: int,
    blocks: list[range],
    together: Callable[[range], dict[int, Value]],
    one_by_one: Callable[[list[int]], Iterator[tuple[int, Value]]],
    threads: int | None = None,
) -> Iterator[tuple[int, Value]]:
    """The index and the answer of each of `count` signals, as it is finished.

    `together` answers for those of a block that it can, and `one_by_one` for all that are left. The
    blocks depend on A alone and BLAS has one thread, so the number of threads changes no result.
    """
    left = set(range(count))
    pool = ThreadPool(threads or machine.own_cores())
    with machine.blas().limit(limits=1), closing(pool):
        for _, answers in run_all(pool, together, blocks):
            if isinstance(answers, np.linalg.LinAlgError):
                continue  # Its signals are left.
            if isinstance(answers, BaseException):
                raise answers
            left -= answers.keys()
            yield from answers.items()
    yield from one_by_one(sorted(left))


def alone(problem: Problem, call: Call) -> Result:
    """The slow path. Its BLAS has one thread, as in a worker, so that both round alike."""
    try:
        with machine.blas().limit(limits=1):
            return api.run(problem, call)
    except ReadingsError as error:
        return Result.failed(problem, call.name, str(error))


@dataclass(frozen=True)
class Batch:
    known: api.Known
    B: Array  # m x k, of the caller's type: only a block at a time is converted.
    call: Call
    valid: Array | None = None  # As B, and
    x0: Array | None = None  # n x k, where the signals have their own.

    @classmethod
    def of(
        cls, A: Apparatus, B: Any, method: str, signal: str, seed: int, keywords: dict[str, Any]
    ) -> "Batch":
        B = as_columns(A, B)
        shared = dict(keywords)
        valid = x0 = None
        if _has_columns(shared.get("valid"), A.m, B.shape[1]):
            valid = as_flags(shared.pop("valid"), "valid").reshape(A.m, -1)
        has_one_mode = shared.get("signal_rank") in (None, 1)
        if has_one_mode and _has_columns(shared.get("x0"), A.n, B.shape[1]):
            x0 = as_numbers(shared.pop("x0"), "x0").reshape(A.n, -1)
        call, known = api.configure(A, method, signal, seed, shared)
        return cls(known, B, call, valid, x0)

    @property
    def A(self) -> Apparatus:
        return self.known.A

    def __len__(self) -> int:
        return self.B.shape[1]

    def problem(self, k: int) -> Problem:
        raw_b = as_raw_b(self.A, self.B[:, k])
        known = self.known
        if self.valid is not None:
            raw_b = np.where(self.valid[:, k], raw_b, np.nan)
        if self.x0 is not None and self.x0[:, k].any():
            known = known._replace(prior=replace(known.prior, x0=self.x0[:, k]))
        return known.problem(raw_b)

    def blocks(self) -> list[range]:
        """The blocks of columns to solve together; none if each signal needs its own solve."""
        is_plain = self.call.name == "auto" and self.x0 is None and not self.call.callback
        if not is_plain or min(block_size(self.A), len(self)) < 2:
            return []
        suits = not self.problem(0).is_low_rank and together.suits(self._shared[0])
        return blocks_of(self.A, len(self)) if suits else []

    def together(self, block: range) -> dict[int, Result]:
        """The results of those columns of the block that need no slow path."""
        shared, notes = self._shared
        with np.errstate(all="ignore"):
            problems = {k: self.problem(k) for k in block}
            columns = [k for k in block if _is_ordinary(problems[k], shared)]
            if not columns:
                return {}
            raw_b = np.array([problems[k].raw_b for k in columns])
            stack = replace(shared, raw_b=raw_b, detector=shared.detector.seeing(raw_b))
            rng = np.random.default_rng([self.call.seed, block.start])
            return {
                columns[row]: Result.of(problems[columns[row]], shared, estimate, self.call, notes)
                for row, estimate in together.solve(terms.prepared(stack), rng)
            }

    @cached_property
    def _shared(self) -> tuple[Problem, list[str]]:
        """The problem but for its raw values, checked and factorised once, and the notes on it."""
        given = Problem(self.A, np.ones(self.A.m), self.known.prior, self.known.detector)
        with api.threads_for(self.A):
            requirements.check_b(replace(given, detector=Detector()))
            problem = given.determined()
            if together.suits(problem):
                _ = problem.basis.single, problem.equilibrated.basis.single
            return problem, requirements.check(given, problem, self.call)


def block_size(A: Apparatus) -> int:
    return max(BLOCK_VALUES // A.m, MATRIX_COLUMNS if A.is_dense else 1)


def blocks_of(A: Apparatus, count: int) -> list[range]:
    size = block_size(A)
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


def as_columns(A: Apparatus, B: Any) -> Array:
    """A caller's B as an m x k array, without a copy."""
    B = B if isinstance(B, np.ndarray) else as_numbers(B, "B", gaps=True)
    shapes = A.data_shape, (A.m,)
    if B.shape in shapes or (B.shape[:-1] in shapes and B.size):
        return B.reshape(A.m, -1)
    wanted = ", ".join(map(str, A.data_shape))
    message = f"B must have shape ({wanted}, k), for k signals, not {B.shape}"
    if B.shape[1:] == (A.m,):
        message += "; if each row is a signal, pass B.T"
    raise InputError(message)


def _has_columns(value: Any, size: int, count: int) -> bool:
    """Whether a keyword holds a column of this size for each signal."""
    shape = getattr(value, "shape", ())
    return count > 1 and shape[-1:] == (count,) and math.prod(shape) == size * count


def _is_ordinary(problem: Problem, shared: Problem) -> bool:
    """Whether a signal has more than a few photons, and measurements to spare."""
    try:
        requirements.check_b(problem)
    except ReadingsError:
        return False
    is_bright = bool(problem.b.max() > 0) and problem.with_photons() is problem
    return is_bright and not are_too_few(problem.used.sum(), shared.parameter_count())
