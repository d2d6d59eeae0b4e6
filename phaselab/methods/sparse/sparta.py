"""SPARTA: minimise || |A x| - sqrt(b) ||^2 over k-sparse x, by truncated gradient steps.

Each step leaves out the fields whose phase is in doubt, and keeps the k largest entries. Wang,
Zhang, Giannakis, Akçakaya and Chen, "Sparse phase retrieval via truncated amplitude flow" (2018).
"""

import math

import numpy as np
from numpy.linalg import norm
from pydantic import Field

from phaselab.methods.base import Estimate, Step, stopped
from phaselab.methods.sparse.setting import SOLVED, Setting, SparseOptions
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array


class Options(SparseOptions):
    step: float = Field(1.0, gt=0, description="the length of a gradient step")
    gamma: float = Field(1.0, ge=0, description="fields below sqrt(b) / (1 + gamma) are left out")
    max_iterations: int = Field(300, ge=1, description="cap on iterations")


def promoting_start(setting: Setting) -> Array:
    """On the k likeliest entries, the direction nearest to the sixth of the rows that x is most
    nearly parallel to.
    """
    support = setting.ranked[: setting.k]
    rows = setting.A[:, support]
    lengths = norm(rows, axis=1) + 1e-300
    chosen = np.argsort(-setting.y / lengths)[: math.ceil(setting.m / 6)]
    directions = rows[chosen] / lengths[chosen, None]
    return setting.leading(support, directions.conj().T @ directions)


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    setting = Setting(problem)
    x = promoting_start(setting) if problem.prior.x0 is None else setting.start()
    z = setting.fields(x)
    floor = setting.y / (1 + options.gamma)
    settled = False
    while watch.left() and not settled:
        pull = (setting.with_measured_moduli(z) - z) * (np.abs(z) >= floor)
        moved = x + options.step * setting.descent(pull)
        support = setting.largest(moved)
        previous = x
        x = setting.signal(support, moved[support])
        z = setting.fields(x, support)
        setting.report(x)
        settled = bool(norm(x - previous) <= SOLVED * norm(x))
    return Estimate(x, stopped(settled), (Step.ended(setting.misfit(z)),))
