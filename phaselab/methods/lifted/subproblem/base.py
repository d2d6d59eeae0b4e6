"""The data, options and answer of the convex subproblem."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, model_validator

from phaselab.errors import SettingError
from phaselab.methods.base import ONLY_IF_SET, MethodOptions, Status
from phaselab.model import watch
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, Signal
from phaselab.operators.lifted import Lifted
from phaselab.operators.sensing import Sensing
from phaselab.settings import respell

PAPER_LAM = 1e-4
PAPER_CAPS = {"inner_iterations": 5000, "max_iterations": 10**6}  # It caps each subproblem alone.
FIRST_ORDER = ("admm", "fista")
TOLERANCE = 1e-8  # On the relative gap and residual of every X that an interior point returns.
Loss = Literal["l2", "l1"]


class SolverOptions(MethodOptions):
    """Which solver, and its settings."""

    solver: Literal["interior_point", "admm", "fista"] = Field(
        "interior_point", description="for the convex subproblem: interior_point, admm or fista"
    )
    max_iterations: int = Field(5000, ge=1, description="cap on the iterations of all subproblems")
    inner_iterations: int | None = Field(
        None,
        ge=1,
        description="cap on those of one; for admm and fista with neither cap, 5000",
        json_schema_extra=ONLY_IF_SET,
    )
    eps_rel: float = Field(1e-5, ge=0, description="relative tolerance of admm and fista")
    eps_abs: float = Field(1e-7, ge=0, description="absolute tolerance of admm and fista")
    delta: float | None = Field(None, gt=0, description="admm's penalty; default: from lam")
    adaptive: bool = Field(False, description="let admm rebalance delta as it goes")

    @model_validator(mode="before")
    @classmethod
    def _the_papers_cap(cls, values: dict[str, Any]) -> dict[str, Any]:
        """A first-order solver takes thousands of iterations for each subproblem."""
        solver = respell(str(values.get("solver")), FIRST_ORDER)
        is_the_papers = solver in FIRST_ORDER and "max_iterations" not in values
        return PAPER_CAPS | values if is_the_papers else values

    def left(self) -> int:
        """The iterations that the next subproblem may take."""
        return watch.left(self.inner_iterations or self.max_iterations)

    def idle(self) -> dict[str, str]:
        idle: dict[str, str] = {}
        if self.solver != "admm":
            idle |= dict.fromkeys(("delta", "adaptive"), "solver admm")
        if self.solver not in FIRST_ORDER:
            idle |= dict.fromkeys(("eps_rel", "eps_abs"), "solver admm or fista")
        return idle

    def memory(self, n: int, m: int, signal: Signal) -> float:
        bounded = signal == "nonnegative" and self.solver == "interior_point"
        rows = m if signal == "complex" else 2 * m
        if bounded:
            rows += n**2 // 2
        return 16 * (20 * n**2 + 4 * m * n + 3 * rows**2)

    def check(self, signal: Signal) -> None:
        if signal == "nonnegative" and self.solver == "fista":
            raise SettingError("solver", "fista cannot keep X nonnegative; use interior_point")


@dataclass(frozen=True)
class Subproblem:
    """All of the subproblem but W. If `nonnegative`, the entries of X are bounded below by 0."""

    sensing: Sensing
    A: Lifted  # The same map, on X.
    b: Array
    lam: float
    nonnegative: bool = False
    loss: Loss = "l2"
    # It is told of each iterate, and of the iterations that led to it.
    report: Callable[..., None] = lambda X, passes, numbers=None: None
    unit_of_lam: float = 1.0  # If the rows were rescaled: what lam is worth on those as given.
    mu: float = 0.0  # The weight of a further term ||X||_1, which only ADMM takes.
    rank: int = 1  # Of the X that is sought.
    X0: Array | None = None  # A first guess at it.

    @cached_property
    def unit(self) -> float:
        """The size of an entry of X, relative to the paper's."""
        return self.A.unit(self.b) or 1.0

    @cached_property
    def size_of_b(self) -> float:
        return float(np.linalg.norm(self.b)) or 1.0

    @property
    def gradient_unit(self) -> float:
        """The size of the gradient near the optimum, relative to the paper's noiseless runs.

        It scales the paper's absolute tolerance, which would end a solve at once in small units.
        """
        row_size = self.A.size / (2 * self.A.m * self.A.n)
        return min(row_size**2 * self.unit, self.lam / PAPER_LAM)

    @cached_property
    def pull(self) -> Array:
        """Minus the gradient of the loss at X = 0."""
        return self.A.adjoint(np.sign(self.b) if self.loss == "l1" else self.b)

    def misfit(self, X: Array) -> float:
        """1/2 ||A(X) - b||^2 or ||A(X) - b||_1, with any mu ||X||_1."""
        r = self.A(X) - self.b
        loss = np.abs(r).sum() if self.loss == "l1" else np.sum(r**2) / 2
        return float(loss + self.mu * np.abs(X).sum() if self.mu else loss)


class Solution(NamedTuple):
    X: Array
    iterations: int
    status: Status
    # If X was only solved for loosely: a function that goes on from it to the full tolerance.
    finish: Callable[..., "Solution"] | None = None
    y: Any = None  # (b - A(X)) / lam, if the solver has it to more digits than that gives.


class Proximal(NamedTuple):
    """A further term weight ||X - centre||^2 / 2, which the first-order solvers take."""

    weight: float = 0.0
    centre: Array | float = 0.0


NO_PROXIMAL = Proximal()


def project_psd(H: Array) -> Array:
    """The nearest positive semidefinite matrix to the Hermitian matrix H."""
    values, vectors = np.linalg.eigh(H)
    kept = vectors[:, values > 0]
    return (kept * values[values > 0]) @ kept.conj().T


def leading_factor(X: Array, rank: int = 1) -> Array:
    """The flat x of this rank for which x x* is nearest to X."""
    return factors.as_flat(factors.leading_modes(X, rank))
