"""PhaseLiftOff: minimise 1/2 ||A(X) - b||^2 + lam (tr X - ||X||_F) over X >= 0.

The penalty vanishes exactly when X has rank one. Yin and Xin, "PhaseLiftOff: an accurate and
stable phase retrieval method based on difference of trace and Frobenius norms" (arXiv:1406.6761).

For a higher rank r, Ky Fan's penalty is tr X less its r largest eigenvalues.
"""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.linalg import norm
from pydantic import Field, model_validator

from phaselab.errors import SettingError
from phaselab.methods.base import ONLY_IF_SET, Estimate
from phaselab.methods.lifted import dca, factored
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, Signal

# Without a lam, this fraction of ||A*(b)||, the lam at which the DCA stalls at X = 0. It is large
# enough to force rank one on noisy data, and the penalty biases no solution of rank one.
# The loss l1 is an exact penalty, so it takes a lam of the order of the one that stalls.
FRACTION = {"l2": 1e-3, "l1": 0.5}
FIRST_TOL = 1e-3  # Of a first DCA at a tiny lam. Under noise, its steps would only crawl on.
OF_RANK = 1e-6  # A penalty below this share of tr X is what the subproblem's tolerance leaves.
PAPER_RULE = {key: dca.DCAOptions.model_fields[key].default for key in ("tol", "max_steps")}


class Options(dca.LossOptions, dca.DCAOptions):
    tol: float = Field(1e-6, ge=0, description="stop when X changes by less; with a lam, 0.01")
    max_steps: int = Field(30, ge=1, description="cap on DCA steps; with a lam, 10")
    penalty: Literal["frobenius", "ky_fan"] | None = Field(
        None,
        description="frobenius, the default at rank one; or ky_fan, the default above it",
        json_schema_extra=ONLY_IF_SET,
    )
    rank: int | None = Field(None, ge=1, le=1000, description="work on a factor of X of this rank")

    def memory(self, n: int, m: int, signal: Signal) -> float:
        if self.rank is None:
            return super().memory(n, m, signal)
        return 16 * (12 * m + min(self.rank, n) * (2 * m + 30 * n))

    def uses(self, usual: frozenset[str]) -> frozenset[str]:
        return usual if self.rank is None else frozenset({"bounds", "x0"})

    def idle(self) -> dict[str, str]:
        if self.rank is None:
            return super().idle()
        shared = {"rank", "lam", "max_iterations", "inner_iterations", "refine"}
        of_the_dca = type(self).model_fields.keys() - shared
        if self.lam is not None:  # Then the paper's values stand for those that were left out.
            of_the_dca -= {key for key in PAPER_RULE if getattr(self, key) == PAPER_RULE[key]}
        return dict.fromkeys(sorted(of_the_dca), "the full X, so leave out rank")

    def check(self, signal: Signal) -> None:
        super().check(signal)
        if self.rank is not None and self.loss == "l1":
            raise SettingError("rank", "a factor has only the loss l2; leave out rank or loss")

    @model_validator(mode="before")
    @classmethod
    def _paper_rule_with_a_lam(cls, values: dict[str, Any]) -> dict[str, Any]:
        """The chosen lam is large, so steps are short and the paper's rule would stop too soon."""
        return values if values.get("lam") is None else PAPER_RULE | values


def frobenius(X: Array) -> float:
    return float(np.trace(X).real - norm(X))


def frobenius_gradient(X: Array) -> Array:
    return np.eye(len(X)) - X / norm(X)


def ky_fan(X: Array, rank: int) -> float:
    return float(np.linalg.eigvalsh(X)[:-rank].sum())


def ky_fan_gradient(X: Array, rank: int) -> Array:
    leading = np.linalg.eigh(X)[1][:, -rank:]
    return np.eye(len(X)) - leading @ leading.conj().T


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    if options.rank is not None:
        return factored.solve(problem, options.rank, options.lam, rng)
    rank = problem.prior.rank
    is_papers = options.penalty == "frobenius" or (options.penalty is None and rank == 1)
    penalty = frobenius if is_papers else partial(ky_fan, rank=rank)
    gradient = frobenius_gradient if is_papers else partial(ky_fan_gradient, rank=rank)
    run = partial(
        dca.minimise,
        options=options,
        penalty=penalty,
        gradient=gradient,
        tol=options.tol,
        max_steps=options.max_steps,
        inner_tol=options.inner_tol,
    )
    if options.lam is not None or options.loss == "l1" or not problem.is_low_rank:
        return run(dca.subproblem(problem, options.lam, FRACTION[options.loss], options.loss))

    # A tiny lam takes the longest steps, and so finds an exact X from the fewest measurements.
    tiny = dca.subproblem(problem, None, dca.NEGLIGIBLE)
    if is_papers and rank > 1:  # The penalty is not zero at the truth, so a larger lam biases X.
        return run(tiny)
    first = run(tiny, tol=max(options.tol, FIRST_TOL))
    X = np.asarray(first.X)
    steps_left = options.max_steps - len(first.history)
    if penalty(X) <= OF_RANK * X.trace().real or not (steps_left and watch.left()):
        return first
    large = replace(tiny, lam=tiny.lam * FRACTION["l2"] / dca.NEGLIGIBLE)
    second = run(large, first=gradient(X), max_steps=steps_left)
    return replace(second, history=(*first.history, *second.history))
