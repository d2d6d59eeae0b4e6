"""Reasons why a good fit may still be the wrong signal."""

import numpy as np

from phaselab.model import bounds
from phaselab.model.arrays import Array
from phaselab.model.operators import Matrix
from phaselab.model.problem import Problem

MAX_ROWS = 2000  # The checks that factorise a matrix are left out above this m.


def ambiguities(problem: Problem) -> list[str]:
    """What, in A alone, lets other signals give the same b."""
    A, found = problem.A, []
    needed, formula = (A.n + 1, "n + 1") if problem.real else (2 * A.n, "2n")
    if A.m < needed:
        found.append(f"m = {A.m} is below {formula} = {needed}, so the answer cannot be unique")
    elif _is_small(problem):
        rank = np.linalg.matrix_rank(problem.balanced.lifted.gram, hermitian=True, rtol=1e-13)
        if rank < min(needed, A.n * (A.n + 1) // 2):
            found.append(
                f"only {rank} of the {A.m} intensities are independent, below {formula} = "
                f"{needed}, so the answer cannot be unique"
            )
    if isinstance(A, Matrix) and not problem.real and A.n > 1:
        # A row that is real but for a common phase has |sum a^2| = sum |a|^2.
        squares = A.matrix() ** 2
        if np.allclose(np.abs(squares.sum(axis=1)), np.abs(squares).sum(axis=1), 1e-12, 0):
            found.append(
                "A is real, so the conjugate of x fits as well; if x is real, pass --signal real"
            )
    return found


def expected_error(problem: Problem, x: Array, misfit: float) -> float | None:
    """The relative MSE that white noise of this size, relative to b, would cause near x."""
    if not _is_small(problem) or not x.any():
        return None
    sigma = misfit * np.sqrt(np.mean(problem.b**2))
    return bounds.cramer_rao(problem.A.matrix(), x, sigma, problem.real)


def _is_small(problem: Problem) -> bool:
    return isinstance(problem.A, Matrix) and problem.A.m <= MAX_ROWS
