"""The lifted map and the convex subproblem, for a loop of one's own."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from phaselab import machine
from phaselab.errors import InputError, MistakeError
from phaselab.methods.base import Status
from phaselab.methods.lifted.dca import LOOSEST, SOLVERS
from phaselab.methods.lifted.options import LossOptions
from phaselab.methods.lifted.subproblem import base
from phaselab.methods.lifted.subproblem.interior_point import InteriorPoint
from phaselab.model.problem import as_raw_b
from phaselab.numerics.arrays import Array, Signal, as_numbers
from phaselab.operators import products
from phaselab.operators.matrix import as_operator
from phaselab.settings import Settings
from phaselab.solving.requirements import require_lifted_memory

HERMITIAN = 1e-6  # A product of a few matrices is Hermitian to this share, in any precision.
LOOSE = 3e-3  # The gap at which a path pauses, to try the factor and to leave a warm start.
THREADED = 500  # Below this n, threads only slow a step down.
TIGHT = {"eps_rel": 1e-7, "eps_abs": 1e-9}  # A first-order solver is then about as near as a path.


class Arguments(Settings):
    signal: Signal = "complex"
    weight: float = Field(0, ge=0)


class LiftedMap:
    """X -> (tr A_i X), from n x n Hermitian matrices to m numbers. Under a matrix, diag(A X A*)."""

    def __init__(self, A: Any, signal: str = "complex") -> None:
        self._sensing = as_operator(A)
        self.signal = Arguments.parse({"signal": signal}).signal
        self.m = self._sensing.m
        self.n = self._sensing.n
        products.give_up()
        self._map = self._sensing.lifted(self.signal != "complex" or self._sensing.only_real)

    def measure(self, X: Any) -> Array:
        """tr A_i X for each i."""
        return self._map(self._hermitian(X, "X"))

    def spread(self, y: Any) -> Array:
        """The sum of y_i A_i, for m real numbers y. It is the adjoint of `measure`."""
        values = as_numbers(y, "y").ravel()
        if len(values) != self.m or np.iscomplexobj(values):
            raise InputError(
                f"y must be {self.m} real numbers, not {len(values)} of {values.dtype}"
            )
        return self._map.adjoint(values)

    @property
    def norm(self) -> float:
        """The operator norm, from Frobenius to Euclidean, as in the paper's Table 1."""
        return self._map.norm

    def _hermitian(self, value: Any, name: str) -> Array:
        try:
            H = as_numbers(value, name)
        except InputError as error:
            raise MistakeError(str(error)) from None
        if H.shape != (self.n, self.n):
            raise MistakeError(f"{name} has shape {H.shape}, and must be {self.n} x {self.n}")
        if norm(H - H.conj().T) > HERMITIAN * norm(H) + np.finfo(float).eps * self.n:
            raise MistakeError(f"{name} is not Hermitian; pass ({name} + {name}.conj().T) / 2")
        H = (H + H.conj().T) / 2
        return np.ascontiguousarray(H.real if self._map.real else H, self._map.dtype)


def lift(A: Any, signal: str = "complex") -> LiftedMap:
    """The lifted map of any A that `solve` takes, with `measure(X)`, `spread(y)` and `norm`.

    >>> lift([[1, 1j]]).measure([[1, 0], [0, 2]]).tolist()
    [3.0]
    """
    return LiftedMap(A, signal)


class Solved(NamedTuple):
    X: Array
    y: Array  # (b - A(X)) / lam, so that W - A*(y) >= 0. Under the loss l1, that multiplier.
    iterations: int
    status: Status


class Subproblem:
    """Minimise 1/2 ||A(X) - b||^2 + lam <W, X> over X >= 0, for one W after another.

    With `loss="l1"` the first term is ||A(X) - b||_1. `solver` is "interior_point", "admm" or
    "fista", and further keywords are that solver's, as under `phaseliftoff`.

    >>> step = Subproblem([[1, 0], [0, 1]], [3, 0.5], lam=1).solve(np.eye(2))
    >>> step.X.real.diagonal().round(6).tolist(), str(step.status)
    ([2.0, 0.0], 'converged')
    """

    def __init__(
        self,
        A: Any,
        b: Any,
        lam: float,
        *,
        signal: str = "complex",
        loss: str = "l2",
        solver: str = "interior_point",
        **options: Any,
    ) -> None:
        settings = LossOptions.parse(TIGHT | options | {"lam": lam, "loss": loss, "solver": solver})
        sensing = as_operator(A).for_data(b)
        kind = Arguments.parse({"signal": signal}).signal
        settings.check(kind)
        if settings.lam is None:
            raise InputError("lam must be a number above 0")
        if kind == "nonnegative" and not sensing.has_fields:
            raise InputError("a nonnegative signal is only for phase retrieval; use signal real")
        require_lifted_memory(settings, sensing, kind)
        self._lifted = LiftedMap(sensing, kind)
        values = as_numbers(as_raw_b(sensing, b), "b").copy()
        more = settings.lam, kind == "nonnegative", settings.loss
        self._problem = base.Subproblem(sensing, self._lifted._map, values, *more)
        self._solver = SOLVERS[settings.solver](self._problem, settings)

    def solve(
        self, W: Any, gap: float = base.TOLERANCE, proximal: tuple[float, Any] | None = None
    ) -> Solved:
        """The minimiser for any Hermitian W, from where the last call ended.

        `gap` is the relative duality gap of the interior point. `proximal=(weight, centre)` adds
        weight ||X - centre||^2 / 2. The status is "unbounded" if there is no minimum.
        """
        W = self._lifted._hermitian(W, "W")
        if not (isinstance(gap, float) and 0 < gap <= LOOSEST):
            raise InputError(f"gap must be a number above 0 and at most {LOOSEST}, not {gap!r}")
        term = self._proximal(proximal)
        with np.errstate(all="ignore"), _threads_for(len(W)):
            if not isinstance(self._solver, InteriorPoint):
                found = self._solver(W, gap, term)
            elif term.weight:
                raise InputError(
                    'proximal needs a first-order solver; pass solver="admm" or "fista"'
                )
            else:
                found = self._solver(W, max(gap, LOOSE))
                found = found.finish(gap) if found.finish and gap < LOOSE else found
        problem = self._problem
        y = (problem.b - problem.A(found.X)) / problem.lam if found.y is None else found.y
        return Solved(found.X.copy(), y.copy(), found.iterations, found.status)

    def _proximal(self, given: Any) -> base.Proximal:
        if given is None:
            return base.NO_PROXIMAL
        if not (isinstance(given, tuple | list) and len(given) == 2):
            raise InputError("proximal must be a pair: (weight, centre)")
        weight = Arguments.parse({"weight": given[0]}).weight
        return base.Proximal(weight, self._lifted._hermitian(given[1], "centre"))


def _threads_for(n: int) -> AbstractContextManager[Any]:
    has_too_many = n < THREADED and not machine.is_worker() and machine.blas_threads() > 1
    return machine.blas().limit(limits=1) if has_too_many else nullcontext()
