"""PhaseCut: minimise <M, V> over V >= 0 with a unit diagonal. V relaxes u u* for the phases u,
and u* M u is the squared distance from sqrt(b) u to the range of A.

Waldspurger, d'Aspremont and Mallat, "Phase recovery, MaxCut and complex semidefinite
programming" (2015). This is the lifted subproblem with the identity for A and a vanishing lam.
"""

import numpy as np

from phaselab.methods.base import Estimate, MethodOptions, Step
from phaselab.methods.lifted.subproblem.base import SolverOptions, Subproblem, leading_factor
from phaselab.methods.lifted.subproblem.interior_point import InteriorPoint
from phaselab.model import watch
from phaselab.model.dense import balanced
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, Signal, with_modulus
from phaselab.operators import products
from phaselab.operators.matrix import Matrix
from phaselab.operators.rank_one import RankOne


class Options(MethodOptions):
    def memory(self, n: int, m: int, signal: Signal) -> float:
        return 16 * 4 * m * n + 16 * 30 * (m if signal == "complex" else 2 * m) ** 2


def solve(problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
    problem = balanced(problem)
    m = problem.A.m
    svd = problem.svd
    y = problem.amplitudes
    U = svd.U.matrix()
    phases = np.eye(m)
    if problem.real and not problem.real_fields:  # The unknowns are then (Re u, Im u).
        y = np.tile(y, 2)
        U = np.vstack([U.real, U.imag])
        phases = np.hstack([phases, 1j * phases])
    M = y[:, None] * (np.eye(len(U)) - U @ U.conj().T) * y
    diagonal = RankOne(phases, problem.real)

    def signal(V: Array) -> Array:
        z = with_modulus(phases @ leading_factor(V), problem.amplitudes)
        return svd.signal(svd.coefficients(z))

    def report(V: Array, passes: int) -> None:
        watch.offer(problem, lambda: signal(V), passes, lambda: np.vdot(M, V).real)

    products.give_up()

    convex = Subproblem(Matrix(phases), diagonal, np.ones(m), lam=1e-9, report=report)
    solver = InteriorPoint(convex, SolverOptions.parse({}))
    solution = solver(M.astype(diagonal.dtype) + 1e-12 * np.eye(len(M)))
    step = Step.ended(np.vdot(M, solution.X).real)
    return Estimate(signal(solution.X), solution.status, (step,))
