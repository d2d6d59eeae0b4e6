"""One call for every method."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pydantic import Field

from phaselab import machine
from phaselab.errors import InputError, RankError
from phaselab.model.arrays import Array, Signal
from phaselab.model.operators import Matrix
from phaselab.model.problem import Problem
from phaselab.settings import Settings
from phaselab.solvers.base import Estimate, MethodOptions, Status, Step
from phaselab.solvers.lifted.subproblem.base import is_definite
from phaselab.solvers.methods import Method, find
from phaselab.solvers.parts.least_squares import refined


@dataclass(frozen=True)
class Result:
    """The outcome of `solve`."""

    x: Array = field(repr=False)
    """The signal, with its largest entry real and positive."""
    X: Array | None = field(repr=False)
    """The lifted matrix, for phaseliftoff, logdet and phaselift."""
    status: Status
    residual: float
    """The relative misfit || |A x|^2 - b || / ||b||."""
    method: str
    """The method that found x: for auto, the winner."""
    lam: float | None
    """The lambda of a lifted method. If chosen from the data, it is for the balanced rows."""
    history: tuple[Step, ...] = field(repr=False)
    """The objective and iterations of each DCA step, or each stage of another method."""

    @property
    def converged(self) -> bool:
        """Whether the method met its stopping rule. The residual says whether x fits."""
        return self.status is Status.CONVERGED

    @property
    def iterations(self) -> int:
        return sum(step.iterations for step in self.history)


class Call(Settings):
    """The arguments of `solve` that belong to no method."""

    method: str
    signal: Signal
    seed: int = Field(ge=0)


def solve(
    A: Any, b: Any, method: str = "auto", *, signal: str = "complex", seed: int = 0, **options: Any
) -> Result:
    """Recover x, up to its global phase, from b = |A @ x|**2.

    A is an m x n matrix or a CodedDiffraction. `signal` is "complex", "real" or "nonnegative".
    `seed` fixes any random starts. `phaselab methods` lists each method's options.

    >>> import phaselab
    >>> rng = np.random.default_rng(0)
    >>> A = rng.normal(size=(40, 8)) + 1j * rng.normal(size=(40, 8))
    >>> x = rng.normal(size=8) + 1j * rng.normal(size=8)
    >>> result = phaselab.solve(A, abs(A @ x) ** 2, method="phaseliftoff", lam=1e-4)
    >>> result.converged, phaselab.relative_mse(result.x, x) < 1e-12
    (True, True)
    """
    call = Call.parse({"method": method, "signal": signal, "seed": seed})
    name, chosen = find(call.method)
    settings = chosen.configure(options, call.signal)
    return run(Problem.checked(A, b, call.signal), name, chosen, settings, call.seed)


def run(problem: Problem, name: str, method: Method, options: MethodOptions, seed: int) -> Result:
    """`solve`, for arguments that are already checked one by one."""
    A = problem.A
    require_memory(problem, name, options)
    _require_safe_units(problem)
    # Threads only slow small products down. Overflow is caught below, as a breakdown.
    threads = 1 if A.cost < 1e6 or not isinstance(A, Matrix) else None
    with machine.blas().limit(limits=threads), np.errstate(all="ignore"):
        _require_full_rank(problem)
        estimate = _attempt(problem, method, options, np.random.default_rng(seed))
        x = problem.admissible(estimate.x)
        return Result(
            x=x.reshape(A.signal_shape),
            X=estimate.X,
            status=estimate.status,
            residual=problem.residual(x),
            method=estimate.winner or name,
            lam=estimate.lam,
            history=estimate.history,
        )


def require_memory(problem: Problem, name: str, options: MethodOptions) -> float:
    """The bytes that a solve needs, or an InputError if the machine lacks them."""
    n, m = problem.A.n, problem.A.m
    needed = options.memory(n, m, problem.signal)
    needed += matrix_memory(n, m) * isinstance(problem.A, Matrix)
    fix = "use a smaller problem, or a method that does not lift (auto, vamp)"
    machine.require_memory(needed, f"{name} at n = {n}, m = {m}", fix)
    return needed


def matrix_memory(n: int, m: int) -> float:
    """Bytes for a dense A with its balanced copy and their factors."""
    return 16 * 12 * m * n


def _attempt(
    problem: Problem, method: Method, options: MethodOptions, rng: np.random.Generator
) -> Estimate:
    zero = np.zeros(problem.A.n)
    if problem.balanced.b.max() <= 0:  # No method can do better than x = 0.
        return Estimate(zero, Status.STALLED_AT_ZERO if problem.b.any() else Status.CONVERGED, ())
    try:
        estimate = method.solve(problem, options, rng)
        if options.refine:
            estimate = refined(problem, estimate)
    except np.linalg.LinAlgError:
        if options.model_extra is not None:  # A user's own function: its errors are reported.
            raise
        return Estimate(zero, Status.BREAKDOWN, ())
    finite = np.isfinite(problem.residual(estimate.x))
    return estimate if finite else Estimate(zero, Status.BREAKDOWN, estimate.history)


def _require_safe_units(problem: Problem) -> None:
    """The lifted methods form eighth powers of the data, which must not overflow."""
    with np.errstate(over="ignore"):
        sizes = {"A": problem.A.row_norms().max(), "sqrt(b)": np.sqrt(np.abs(problem.b).max())}
    for name, size in sizes.items():
        if size and not 1e-30 < size < 1e30:
            raise InputError(f"{name} is of size {size:.0e}; use units that keep it in 1e-30..1e30")


def _require_full_rank(problem: Problem) -> None:
    A = problem.balanced.A
    if isinstance(A, Matrix):  # A well-conditioned A* A settles it at a tenth of an SVD's cost.
        gram = A.adjoint(A.matrix().T)
        if is_definite(gram - 1e-10 * gram.trace() * np.eye(A.n)):
            return
    s, n = problem.balanced.svd.s, A.n
    rank = int(np.sum(s > 1e-12 * s.max()))
    if rank < n:
        raise RankError(
            f"A is rank-deficient (rank {rank}, with {n} unknowns), so part of x leaves no trace "
            "in b; drop the dependent columns or add measurements"
        )
