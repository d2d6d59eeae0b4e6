"""PhaseLiftOff: minimise 1/2 ||A(X) - b||^2 + lam (tr X - ||X||_F) over X >= 0.

The penalty vanishes exactly when X has rank one. Yin and Xin, "PhaseLiftOff: an accurate and
stable phase retrieval method based on difference of trace and Frobenius norms" (arXiv:1406.6761).
"""

from typing import Any

import numpy as np
from numpy.linalg import norm
from pydantic import Field, model_validator

from phaselab.errors import SettingError
from phaselab.methods.base import Estimate
from phaselab.methods.lifted import dca, factored
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Signal

# Without a lam, this fraction of ||A*(b)||, the lam at which the DCA stalls at X = 0. It is large
# enough to force rank one on noisy data, and the penalty biases no solution of rank one.
# The loss l1 is an exact penalty, so it takes a lam of the order of the one that stalls.
FRACTION = {"l2": 1e-3, "l1": 0.5}
PAPER_RULE = {key: dca.DCAOptions.model_fields[key].default for key in ("tol", "max_steps")}


class Options(dca.LossOptions, dca.DCAOptions):
    tol: float = Field(1e-6, ge=0, description="stop when X changes by less; with a lam, 0.01")
    max_steps: int = Field(30, ge=1, description="cap on DCA steps; with a lam, 10")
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


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    if options.rank is not None:
        return factored.solve(problem, options.rank, options.lam, rng)
    return dca.minimise(
        dca.subproblem(problem, options.lam, FRACTION[options.loss], options.loss),
        options,
        penalty=lambda X: np.trace(X).real - norm(X),
        gradient=lambda X: np.eye(len(X)) - X / norm(X),
        tol=options.tol,
        max_steps=options.max_steps,
        inner_tol=options.inner_tol,
    )
