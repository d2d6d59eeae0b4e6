"""Sparse PhaseLiftOff: minimise 1/2 ||A(X) - b||^2 + lam (tr X - ||X||_F) + mu ||X||_1, X >= 0.

Xia and Xu, "Sparse phase retrieval via PhaseLiftOff" (arXiv:2008.09032). It is the same DCA, and
the paper's ADMM solves each subproblem. lam and mu are in units where x has the norm 1 and the
entries of A have the variance 1.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from phaselab.methods.base import Estimate, MethodOptions
from phaselab.methods.lifted import dca
from phaselab.methods.lifted.options import DCAOptions
from phaselab.methods.lifted.penalties import Frobenius
from phaselab.methods.lifted.subproblem.base import SolverOptions
from phaselab.model.dense import balanced
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Signal

DELTA_PER_MU = 30  # ADMM's penalty, so that a step shrinks each entry by 1/30 of the norm of X.


class Options(MethodOptions):
    mu: float = Field(1e-3, gt=0, description="the weight of the l1 norm")
    lam_per_mu: float | None = Field(None, gt=0, description="default: sparsity / (sqrt(2) - 1)")
    tol: float = Field(1e-3, ge=0, description="stop when X changes by less than this")
    max_steps: int = Field(30, ge=1, description="cap on DCA steps")
    inner_iterations: int = Field(300, ge=1, description="cap on one subproblem's iterations")
    max_iterations: int = Field(9000, ge=1, description="cap on the iterations of all subproblems")
    eps_rel: float = Field(1e-4, ge=0, description="relative tolerance of ADMM")
    momentum: float | None = DCAOptions.model_fields["momentum"]  # type: ignore[assignment]

    def memory(self, n: int, m: int, signal: Signal) -> float:
        return SolverOptions.parse({"solver": "admm"}).memory(n, m, signal)


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    problem = balanced(problem)
    power = problem.A.n / float(np.mean(problem.A.norms**2))  # ||x||^2, since b has the mean 1.
    mu = options.mu / power
    lam = mu * (options.lam_per_mu or (problem.prior.sparsity or 1) / (np.sqrt(2) - 1))
    admm = {
        "solver": "admm",
        "delta": DELTA_PER_MU * mu / power,
        "inner_iterations": options.inner_iterations,
        "eps_rel": options.eps_rel,
    }
    steps = {"tol": options.tol, "max_steps": options.max_steps, "momentum": options.momentum}
    convex = replace(dca.subproblem(problem, lam), mu=mu)
    return dca.minimise(convex, Frobenius(), DCAOptions.parse(admm | steps))
