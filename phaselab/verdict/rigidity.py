"""Whether x is the only signal of its rank with these measurements, by the theory of rigidity.

Near x, the Jacobian J decides. Far from it, a stress does: a y that J' takes to zero. For a generic
x, each other solution has its modes in the kernel of the sum of y_i A_i too. So x is the only one
if those kernels share nothing else: Connelly, "Generic global rigidity" (2005), and Singer and
Cucuringu, arXiv:0902.3846.
"""

from collections.abc import Iterator

import numpy as np
from numpy.linalg import norm

from phaselab.model.fit import Fit
from phaselab.numerics.arrays import Array
from phaselab.verdict.finding import Remark, warning
from phaselab.verdict.review import Review

VANISHING = 1e-6  # A relative singular value that is zero, even if A is in single precision.


def remarks(review: Review) -> Iterator[Remark]:
    found = review.fit.under(review.problem.equilibrated)
    problem = found.problem
    V = found.modes / norm(found.modes, axis=1, keepdims=True)  # A weak mode has the same tangents.
    J = problem.used[:, None] * problem.sensing.tangent(V).jacobian()
    basis, values, _ = np.linalg.svd(J / (norm(J, axis=0) + VANISHING * norm(J)), False)
    needed = problem.sensing.parameter_count(len(V), problem.real)
    is_isolated = len(values) >= needed and values[needed - 1] > VANISHING * values[0]
    if not is_isolated:
        if found.is_factor:  # One vector is held to its noise, by `flat_directions`.
            yield warning(
                "x is not determined: b hardly changes along some directions of x; add measurements"
            )
    elif not (_stresses_pin(found, basis[:, :needed], review.rng) or review.is_one_to_one):
        yield warning(
            "x may not be determined: b has no value to spare on part of x; add measurements of it"
        )


def _stresses_pin(found: Fit, tangents: Array, rng: np.random.Generator) -> bool:
    sensing = found.problem.sensing
    used = found.problem.used
    kernel = np.eye(sensing.n, dtype=found.modes.dtype)
    columns = found.problem.column_norms
    while len(kernel) > len(sensing.sides(kernel)) * found.rank:
        y = rng.standard_normal(len(used))
        size = norm(sensing.applied(used * y, kernel / columns) / columns, 2)
        stress = used * (y - tangents @ (y @ tangents))
        left, values, _ = np.linalg.svd(sensing.applied(stress, kernel / columns) / columns)
        if values[0] <= VANISHING * size:
            return False
        kernel = left[:, values <= VANISHING * size].conj().T @ kernel
    return True
