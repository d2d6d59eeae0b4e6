"""The options that the lifted methods share."""

import numpy as np
from pydantic import Field

from phaselab.errors import SettingError
from phaselab.methods.base import ONLY_IF_SET
from phaselab.methods.lifted.subproblem.base import TOLERANCE, Loss, SolverOptions
from phaselab.numerics.arrays import Signal


class LiftedOptions(SolverOptions):
    lam: float | None = Field(
        None, gt=0, description="the penalty's weight; default: from the data"
    )


class LossOptions(LiftedOptions):
    loss: Loss = Field("l2", description="on the misfit: l2, or l1 against outliers")

    def check(self, signal: Signal) -> None:
        super().check(signal)
        if self.loss == "l1" and self.solver != "interior_point":
            raise SettingError("loss", f"{self.solver} has only l2; use solver interior_point")


class DCAOptions(LiftedOptions):
    tol: float = Field(1e-2, ge=0, description="stop when X changes by less than this")
    max_steps: int = Field(10, ge=1, description="cap on DCA steps")
    inner_tol: float = Field(
        3e-3, ge=TOLERANCE, le=0.1, description="relative gap of the subproblems before the last"
    )
    factor_step: bool | None = Field(
        None,
        description="after each subproblem, take a fitted factor if its objective is lower",
        json_schema_extra=ONLY_IF_SET,
    )
    momentum: float | None = Field(
        None,
        ge=0,
        le=10,
        description="take the gradient at X + momentum (X - the last X); 0.7 is usual",
        json_schema_extra=ONLY_IF_SET,
    )

    def check(self, signal: Signal) -> None:
        super().check(signal)
        if self.factor_step and signal == "nonnegative":
            raise SettingError("factor_step", "its fit cannot keep x nonnegative; use signal real")
        if self.factor_step and getattr(self, "loss", "l2") == "l1":
            raise SettingError("factor_step", "its fit is by least squares; use the loss l2")

    def idle(self) -> dict[str, str]:
        has_a_gap = self.solver == "interior_point"
        return super().idle() | ({} if has_a_gap else {"inner_tol": "solver interior_point"})


def one_step(options: SolverOptions) -> DCAOptions:
    """For a linear penalty, whose first subproblem is the whole problem."""
    return DCAOptions.model_construct(**dict(options), tol=np.inf, max_steps=1, inner_tol=TOLERANCE)
