"""Descent on a loss of the fields z = A x: L-BFGS from the optimal spectral start."""

from collections.abc import Callable

import numpy as np
from pydantic import Field
from scipy.optimize import minimize

from phaselab.model.arrays import Array
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate, MethodOptions, Step, stopped
from phaselab.solvers.parts.spectral import spectral_start

Loss = Callable[[Problem, Array], tuple[float, Array]]  # Its value and its gradient in z.


class Options(MethodOptions):
    max_iterations: int = Field(5000, ge=1, description="cap on L-BFGS iterations")


def descend(problem: Problem, loss: Loss, options: Options, rng: np.random.Generator) -> Estimate:
    """Descend until rounding stops it, in an orthonormal basis of the range of A."""
    problem = problem.balanced
    svd, start = problem.svd, spectral_start(problem, rng)

    def objective(c: Array) -> tuple[float, Array]:
        value, gradient = loss(problem, svd.U.forward(c.view(start.dtype)))
        return value, svd.coefficients(gradient).view(float)

    limits = {"maxiter": options.max_iterations, "maxfun": 10 * options.max_iterations}
    found = minimize(
        objective,
        start.view(float),
        jac=True,
        method="L-BFGS-B",
        options={"ftol": 0, "gtol": 1e-13, **limits},
    )
    x = svd.signal(found.x.view(start.dtype))
    return Estimate(x, stopped(found.status != 1), (Step(float(found.fun), int(found.nit)),))
