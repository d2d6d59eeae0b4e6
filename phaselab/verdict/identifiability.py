"""Reasons why another X of the same rank may fit b as well. They only warn."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from phaselab.diagnostics import agreement
from phaselab.fitting import factor
from phaselab.fitting.factor import FactorFit
from phaselab.methods.low_rank import restarts
from phaselab.methods.low_rank.starts import first_modes
from phaselab.model import watch
from phaselab.model.dense import balanced, measured_rows
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, gaussian
from phaselab.numerics.definite import is_definite
from phaselab.verdict.finding import Remark, warning
from phaselab.verdict.uniqueness import AS_IF_EXACT, MAX_LIFTED_ROWS, MAX_SECOND_START, REAL_A

DECOMPOSED = 5e9  # Multiplications in J' J, up to which J is decomposed: a second or two.
VANISHING = 1e-6  # A relative singular value that is zero, even if A is in single precision.
OTHER_STARTS = 4  # For a small problem. If two X fit, one in 16 checks misses the other.


def remarks(found: FactorFit, is_exact: bool, rng: np.random.Generator) -> Iterator[Remark]:
    """The first reason that applies."""
    for check in _too_few, _conjugate, _not_rigid:
        words = check(found, rng)
        if words:
            yield warning(words)
            return
    if is_exact:
        yield from _other_starts(found, rng)


def can_be_decomposed(found: FactorFit) -> bool:
    return factor.jacobian_cost(found.problem, len(found.V)) <= DECOMPOSED


class Dependence(NamedTuple):
    independent: int  # Of the measurements.
    copies: int  # The others, unless they have noise of their own, as repeated ones do.

    @classmethod
    def of(cls, problem: Problem) -> "Dependence":
        """Where there are too many to ask, all count as independent."""
        m = int(problem.used.sum())
        if max(m, problem.A.n) > MAX_LIFTED_ROWS:
            return cls(m, 0)
        even = balanced(measured_rows(problem))
        gram = even.lifted.gram
        if is_definite(gram - VANISHING**2 * gram.trace() * np.eye(m)):
            return cls(m, 0)
        values, vectors = np.linalg.eigh(gram)
        relations = vectors[:, values <= VANISHING**2 * values[-1]]
        are_obeyed = norm(even.b @ relations) <= VANISHING * norm(even.b)
        return cls(m - relations.shape[1], relations.shape[1] if are_obeyed else 0)


def _shows_all_of_X(problem: Problem) -> bool:
    sensing = problem.sensing
    every = sensing.parameter_count(sensing.largest_rank, problem.real)
    m = problem.used.sum()
    return bool(every <= m <= MAX_LIFTED_ROWS and every <= Dependence.of(problem).independent)


def _too_few(found: FactorFit, rng: np.random.Generator) -> str | None:
    """A signal takes one more value than it has real unknowns."""
    problem = found.problem
    m = int(problem.used.sum())
    if m > problem.parameter_count() or _shows_all_of_X(problem):
        return None
    return (
        f"too few measurements: m = {m} values for {problem.parameter_count()} unknowns at rank "
        f"{problem.prior.rank}, so the answer cannot be unique"
    )


def _conjugate(found: FactorFit, rng: np.random.Generator) -> str | None:
    problem = found.problem
    if problem.real or problem.A.n == 1:
        return None
    V = gaussian(rng, (1, problem.A.n), real=False)
    values = problem.sensing.values(V) * problem.used
    if norm(values - problem.sensing.values(V.conj()) * problem.used) > VANISHING * norm(values):
        return None
    return REAL_A


def _not_rigid(found: FactorFit, rng: np.random.Generator) -> str | None:
    """Near x, the Jacobian decides. Far from it, a stress does: a y that J' takes to zero.

    For a generic x, each other solution has its modes in the kernel of the sum of y_i A_i too.
    So x is the only one if those kernels share nothing else: Connelly, "Generic global rigidity"
    (2005), and Singer and Cucuringu, arXiv:0902.3846.
    """
    problem = found.problem
    if not can_be_decomposed(found):
        return None
    sensing = problem.sensing
    weights = problem.used * factor.even_weights(problem)
    V = found.V / norm(found.V, axis=1, keepdims=True)  # A weak mode has the same tangents.
    J = weights[:, None] * sensing.tangent(V).jacobian()
    basis, values, _ = np.linalg.svd(J / (norm(J, axis=0) + VANISHING * norm(J)), False)
    needed = sensing.parameter_count(len(V), problem.real)
    is_isolated = len(values) >= needed and values[needed - 1] > VANISHING * values[0]
    if is_isolated and _stresses_pin(found, basis[:, :needed], weights, rng):
        return None
    if is_isolated and _shows_all_of_X(problem):
        return None
    independent = Dependence.of(problem).independent
    if independent <= needed:
        return (
            f"too few measurements: only {independent} of the {problem.used.sum()} values are "
            f"independent, for {needed} unknowns, so the answer cannot be unique"
        )
    if not is_isolated:
        return "x is not determined: b hardly changes along some directions of x; add measurements"
    return "x may not be determined: b has no value to spare on part of x; add measurements of it"


def _stresses_pin(
    found: FactorFit, tangents: Array, weights: Array, rng: np.random.Generator
) -> bool:
    sensing = found.problem.sensing
    kernel = np.eye(sensing.n, dtype=found.V.dtype)
    columns = found.problem.column_norms
    while len(kernel) > len(sensing.sides(found.V)) * len(found.V):
        y = rng.standard_normal(len(weights))
        size = norm(sensing.applied(weights * y, kernel / columns) / columns, 2)
        stress = weights * (y - tangents @ (y @ tangents))
        left, values, _ = np.linalg.svd(sensing.applied(stress, kernel / columns) / columns)
        if values[0] <= VANISHING * size:
            return False
        kernel = left[:, values <= VANISHING * size].conj().T @ kernel
    return True


def _other_starts(found: FactorFit, rng: np.random.Generator) -> Iterator[Remark]:
    """A structured x can have rivals that no generic one has."""
    problem = found.problem
    rank = len(found.V)
    if problem.A.m > MAX_SECOND_START:
        return
    for _ in range(OTHER_STARTS if factor.is_small(problem, rank) else 1):
        V = first_modes(problem, rank, None, rng)
        with watch.aside():
            other = restarts.descended(replace(found, V=V, weights=factor.even_weights(problem)))
        is_the_same = agreement.is_same(restarts.distance(other, found))
        if other.is_exact(AS_IF_EXACT) and not is_the_same:
            overlap = restarts.overlap(other, found)
            yield warning(
                f"x is not determined: another start fits as well (overlap {overlap:.3f})"
            )
            return
