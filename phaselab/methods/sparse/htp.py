"""Hard thresholding pursuit: minimise || |A x| - sqrt(b) ||^2 over k-sparse x.

A gradient step chooses the support, and least squares under the present phases gives the values.
Cai, Li, Lu and You, "Sparse signal recovery from phaseless measurements via hard thresholding
pursuit" (2022).
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from phaselab.methods.base import Estimate, Step, stopped
from phaselab.methods.sparse.setting import SOLVED, Setting, SparseOptions
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.operators import products

STEP = 0.95
MAX_ITERATIONS = 100
STALLED = 1e-4  # A relative change of the misfit below which no new support is found.
RIDGE = 1e-14  # Of the gain. It keeps the least squares solvable where columns repeat.


class Options(SparseOptions):
    step: float = Field(STEP, gt=0, description="the length of the step that picks the support")
    max_iterations: int = Field(MAX_ITERATIONS, ge=1, description="cap on iterations")


class Pursuit(NamedTuple):
    x: Array
    misfit: float  # Of the amplitudes, relative to theirs.
    iterations: int
    settled: bool


def pursue(setting: Setting, x: Array, step: float = STEP, cap: int = MAX_ITERATIONS) -> Pursuit:
    z = setting.fields(x)
    ridge = RIDGE * setting.gain * np.eye(setting.k)
    misfit = np.inf
    cap = watch.left(cap)
    for iteration in range(1, cap + 1):
        target = setting.with_measured_moduli(z)
        support = setting.largest(x + step * setting.descent(target - z))
        columns = setting.A[:, support]
        adjoint = columns.conj().T
        gram = setting.admitted(adjoint @ columns) + ridge
        values = np.linalg.solve(gram, setting.admitted(adjoint @ target))
        x = setting.signal(support, values)
        z = columns @ values
        products.add(setting.k + 2)  # The Gram matrix, the right side and z.
        setting.report(x)
        previous = misfit
        misfit = setting.misfit(z)
        if misfit < SOLVED or abs(previous - misfit) < STALLED * misfit:
            return Pursuit(x, misfit, iteration, settled=True)
    return Pursuit(x, setting.misfit(z), cap, settled=False)


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    setting = Setting(problem)
    found = pursue(setting, setting.start(), options.step, options.max_iterations)
    return Estimate(found.x, stopped(found.settled), (Step.ended(found.misfit),))
