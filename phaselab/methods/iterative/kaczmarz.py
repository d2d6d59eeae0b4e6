"""Kaczmarz's method: fit one measurement at a time, with the least change to x.

Wei, "Solving systems of phaseless equations via Kaczmarz methods: a proof of concept study" (2015).
"""

from typing import Literal

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from phaselab.methods.base import Estimate, MethodOptions, Step, stopped
from phaselab.methods.search.starts import first_guess
from phaselab.model import watch
from phaselab.model.dense import balanced
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Signal
from phaselab.operators import products


class Options(MethodOptions):
    order: Literal["cyclic", "random"] = Field(
        "cyclic", description="of the rows: cyclic or random"
    )
    max_iterations: int = Field(1000, ge=1, description="cap on passes through the rows")
    tol: float = Field(1e-10, ge=0, description="stop when a pass changes x by less than this")

    def memory(self, n: int, m: int, signal: Signal) -> float:
        return 16 * 4 * m * n


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    x = first_guess(problem, rng)
    problem = balanced(problem)
    A = problem.A.matrix()
    rows = list(zip(A, A.conj() / problem.A.norms.max() ** 2, problem.amplitudes, strict=True))
    settled = False
    while watch.left() and not settled:
        before = x
        for k in rng.permutation(len(rows)) if options.order == "random" else range(len(rows)):
            row, direction, y = rows[k]
            z = row @ x
            step = (y / (abs(z) + 1e-30) - 1) * z * direction
            x = x + (step.real if problem.real else step)
        settled = bool(norm(x - before) <= options.tol * norm(x))
        products.add(2)  # Each row has met x once, and has moved it once.
        watch.offer(problem, x.copy)
    misfit = norm(np.abs(problem.A.forward(x)) - problem.amplitudes) ** 2 / 2
    return Estimate(x, stopped(settled), (Step.ended(misfit),))
