"""PhaseLiftOff: minimise 1/2 ||A(X) - b||^2 + lam (tr X - ||X||_F) over X >= 0.

The penalty vanishes exactly when X has rank one. Yin and Xin, "PhaseLiftOff: an accurate and
stable phase retrieval method based on difference of trace and Frobenius norms" (arXiv:1406.6761).

For a higher rank r, Ky Fan's penalty is tr X less its r largest eigenvalues.
"""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from phaselab.errors import SettingError
from phaselab.methods.base import ONLY_IF_SET, Estimate, Status
from phaselab.methods.lifted import dca, factored
from phaselab.methods.lifted.options import DCAOptions, LossOptions
from phaselab.methods.lifted.penalties import Frobenius, KyFan
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Signal

# Without a lam, this fraction of ||A*(b)||, the lam at which the DCA stalls at X = 0. It is large
# enough to force rank one on noisy data, and the penalty biases no solution of rank one.
# The loss l1 is an exact penalty, so it takes a lam of the order of the one that stalls.
FRACTION = {"l2": 1e-3, "l1": 0.5}
FIRST_TOL = 1e-3  # Of a first DCA at a tiny lam. Under noise, its steps would only crawl on.
RAISES = (10, 10, 10)  # Of lam, up to the one that stalls. No noise needs more.
STEPS_AT_A_LAM = 2  # One that is large enough reaches the rank at once, or in the next step.
FOR_LARGER_LAMS = 0.2  # The share of max_steps that the tiny lam leaves to them.
OF_RANK = 1e-6  # A penalty below this share of tr X is what the subproblem's tolerance leaves.
PAPER_RULE = {key: DCAOptions.model_fields[key].default for key in ("tol", "max_steps")}


class Options(LossOptions, DCAOptions):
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


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    if options.rank is not None:
        return factored.solve(problem, options.rank, options.lam, rng)
    rank = problem.prior.rank
    is_papers = options.penalty == "frobenius" or (options.penalty is None and rank == 1)
    penalty = Frobenius() if is_papers else KyFan(rank)
    # A tiny lam takes the longest steps, and so finds an exact X from the fewest measurements.
    is_tiny = problem.is_low_rank and options.loss == "l2"
    fraction = dca.NEGLIGIBLE if is_tiny else FRACTION[options.loss]
    convex = dca.subproblem(problem, options.lam, fraction, options.loss)
    if options.lam is not None or (is_papers and rank > 1):  # A larger lam would bias that X.
        return dca.minimise(convex, penalty, options)
    return to_its_rank(dca.DCA(convex, penalty, options), is_tiny)


def to_its_rank(loop: dca.DCA, is_tiny: bool) -> Estimate:
    """Raise lam until the penalty is zero. Theorem 3.1: it must exceed a multiple of the noise."""
    options = loop.options

    def has_its_rank() -> bool:
        return loop.penalty.value(loop.X) <= OF_RANK * loop.X.trace().real

    def steps_left() -> int:
        return options.max_steps - len(loop.steps) if watch.left() else 0

    if is_tiny:
        kept_back = int(FOR_LARGER_LAMS * options.max_steps)
        status = loop.run(max(options.tol, FIRST_TOL), options.max_steps - kept_back)
    else:
        status = loop.run(options.tol, options.max_steps)
    to_the_usual_lam = [FRACTION["l2"] / dca.NEGLIGIBLE] if is_tiny else []
    for factor in (*to_the_usual_lam, *RAISES):
        if has_its_rank() or not steps_left() or status is Status.UNBOUNDED:
            break
        loop.raise_lam(factor)
        status = loop.run(options.tol, min(STEPS_AT_A_LAM, steps_left()))
        if has_its_rank() and status is Status.ITERATION_CAP and steps_left():
            status = loop.run(options.tol, steps_left())
    estimate = loop.estimate(status)
    if has_its_rank():
        return estimate
    words = f"X has not reached the rank {loop.problem.rank}; raise max_steps, or give a larger lam"
    return replace(estimate, notes=(*estimate.notes, words))
