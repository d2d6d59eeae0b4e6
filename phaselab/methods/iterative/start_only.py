"""No iterations: the start itself, so that starts can be compared.

It is the one that `start` names, and otherwise the one that the flows begin from.
"""

import numpy as np
from pydantic import Field

from phaselab.methods.base import ONLY_IF_SET, Estimate, MethodOptions, Step, stopped
from phaselab.methods.lifted import factor_step
from phaselab.methods.search.starts import first_guess
from phaselab.model import watch
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem


class Options(MethodOptions):
    factor_step: bool | None = Field(
        None,
        description="then take the DCA's factor step, with no DCA",
        json_schema_extra=ONLY_IF_SET,
    )


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    found = Fit(problem, first_guess(problem, rng))
    watch.offer(problem, lambda: found.x)
    if options.factor_step:
        found = factor_step.fitted(found)
    return Estimate(found.x, stopped(found.converged), (Step.ended(problem.residual(found.x)),))
