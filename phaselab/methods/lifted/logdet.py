"""Log-det reweighting: minimise 1/2 ||A(X) - b||^2 + lam log det(X + epsilon I) over X >= 0.

Candès, Eldar, Strohmer and Voroninski, "Phase retrieval via matrix completion" (2013).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from phaselab.methods.base import ONLY_IF_SET, Estimate
from phaselab.methods.lifted import dca
from phaselab.methods.lifted.options import DCAOptions
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.settings import respell

# The usual defaults are the PhaseLiftOff paper's. On other problems they would make a weak rival.
FULL_STRENGTH = {"relative_epsilon": 0.1, "tol": 1e-4, "max_steps": 30}


class Options(DCAOptions):
    epsilon: float = Field(
        2.0, gt=0, description="the shift; relative to the data if lam is not set"
    )
    relative_epsilon: float | None = Field(
        None,
        gt=0,
        description="in its place, this share of X's largest eigenvalue; for low rank, 0.1",
        json_schema_extra=ONLY_IF_SET,
    )

    def idle(self) -> dict[str, str]:
        replaced = {"epsilon": "relative_epsilon to be left out"} if self.relative_epsilon else {}
        return super().idle() | replaced

    @classmethod
    def for_low_rank(cls, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """With a lam, it stays the paper's method, as PhaseLiftOff does."""
        given = {respell(key, cls.model_fields): value for key, value in values.items()}
        if given.get("lam") is not None:
            return values
        taken = {*given, "relative_epsilon"} if "epsilon" in given else given
        return {key: one for key, one in FULL_STRENGTH.items() if key not in taken} | dict(values)


@dataclass(frozen=True)
class LogDet:
    """unit log det(X / unit + epsilon I)."""

    options: Options
    unit: float

    def value(self, X: Array) -> float:
        return self.unit * np.linalg.slogdet(self._shifted(X))[1]

    def gradient(self, X: Array) -> Array:
        W = np.linalg.inv(self._shifted(X))
        return (W + W.conj().T) / 2

    def _shifted(self, X: Array) -> Array:
        epsilon = self.options.epsilon
        if self.options.relative_epsilon and X.any():
            epsilon = self.options.relative_epsilon * np.linalg.eigvalsh(X)[-1] / self.unit
        return X / self.unit + epsilon * np.eye(len(X))


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    convex = dca.subproblem(problem, options.lam, dca.NEGLIGIBLE)
    unit = convex.unit if options.lam is None else 1.0
    estimate = dca.minimise(convex, LogDet(options, unit), options)
    return replace(estimate, lam=convex.lam * convex.unit_of_lam * unit)
