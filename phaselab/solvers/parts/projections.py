"""The loop shared by methods that alternate between the range of A and the measured moduli."""

from collections.abc import Callable

from numpy.linalg import norm

from phaselab.model.arrays import Array, with_modulus
from phaselab.model.problem import Problem
from phaselab.solvers.base import Step


def iterate(
    problem: Problem, z: Array, update: Callable[[Array, Array], Array], cap: int, tol: float
) -> tuple[Array, Step, bool]:
    """Repeat z = update(z, z with the measured moduli) until z settles.

    Returns the last z with the measured moduli, a record of the stage, and whether it settled.
    """
    y = problem.amplitudes
    iterations, settled, still = 0, False, tol * norm(y)
    while iterations < cap and not settled:
        previous, z = z, update(z, with_modulus(z, y))
        iterations, settled = iterations + 1, bool(norm(z - previous) <= still)
    z = with_modulus(z, y)
    return z, Step(float(norm(z - problem.svd.project(z)) ** 2 / 2), iterations), settled
