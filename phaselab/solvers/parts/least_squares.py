"""The rank-one least-squares fit, by Levenberg-Marquardt: minimise || |A x|^2 - b || over x.

It works on the coefficients c of A x in an orthonormal basis, so the conditioning of A is no
matter. A step is a Cholesky solve for a small matrix, and conjugate gradients otherwise.
"""

import numpy as np
from numpy.linalg import norm
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from phaselab.model.arrays import Array, abs2, with_modulus
from phaselab.model.bounds import linearised
from phaselab.model.operators import SVD, Matrix
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate, Status, Step, stopped

MAX_DIRECT = 300  # The largest n for which a Cholesky solve is the faster.
MAX_STEPS = 200
MAX_PRODUCTS = 1500  # For all the steps by conjugate gradients.
ROUNDING = 1e-14


def fit(problem: Problem, x: Array, amplitudes: bool = False, tol: float = 1e-10) -> Estimate:
    """The local minimiser near x. It stops when a step lowers the misfit by less than `tol`.

    With `amplitudes` it fits |A x| to sqrt(b) instead, which is better conditioned and has the
    same exact solutions. An iteration is one product with A and one with A*, or as much work.
    """
    svd = problem.svd
    target = problem.amplitudes if amplitudes else problem.b
    floor = ROUNDING * norm(target)
    direct = isinstance(svd.U, Matrix) and svd.U.n <= MAX_DIRECT

    def evaluate(c: Array) -> tuple[Array, Array]:
        z = svd.U.forward(c)
        return z, (np.abs(z) if amplitudes else abs2(z)) - target

    c = svd.coordinates(x.real if problem.real else x.astype(complex))
    z, r = evaluate(c)
    damping, work, done = 1e-4, 0, norm(r) <= floor
    for _ in range(MAX_STEPS):
        if done or (not direct and work > MAX_PRODUCTS):
            break
        slope = with_modulus(z, np.ones(1)) if amplitudes else 2 * z
        shift = damping * (abs2(slope).mean() or 1)
        step, cost = (_direct_step if direct else _iterative_step)(svd, slope, r, shift)
        work += cost
        moved_z, moved_r = evaluate(c + step)
        before, after = norm(r), norm(moved_r)
        done = after <= floor or abs(before - after) <= tol * before + floor / 10
        if after < before:
            c, z, r, damping = c + step, moved_z, moved_r, max(damping / 5, 1e-12)
        else:
            damping *= 10
    return Estimate(svd.signal(c), stopped(bool(done)), (Step(float(r @ r / 2), work),))


def refined(problem: Problem, estimate: Estimate) -> Estimate:
    """`estimate` carried on to the least-squares fit, in the caller's own weighting."""
    if estimate.status in (Status.STALLED_AT_ZERO, Status.BREAKDOWN):
        return estimate
    final = fit(problem, estimate.x)
    history = estimate.history + final.history
    return Estimate(final.x, final.status, history, estimate.X, estimate.lam, estimate.winner)


def _direct_step(svd: SVD, slope: Array, r: Array, shift: float) -> tuple[Array, int]:
    """argmin ||r + J step||^2 + shift ||step||^2, where J step = Re(conj(slope) U step)."""
    J = linearised(svd.U.matrix(), slope, svd.real)
    normal = J.T @ J
    normal.flat[:: len(normal) + 1] += shift
    _, step, info = lapack.dposv(normal, -r @ J, lower=1, overwrite_a=1)
    step = np.zeros_like(step) if info else step
    return (step if svd.real else step.view(complex)), 200


def _iterative_step(svd: SVD, slope: Array, r: Array, shift: float) -> tuple[Array, int]:
    """The same step, roughly, without forming J."""
    right, conjugate, products = svd.coefficients(-r * slope), slope.conj(), 1

    def normal(step: Array) -> Array:
        nonlocal products
        products += 1
        change = (conjugate * svd.U.forward(step.view(right.dtype))).real
        return svd.coefficients(change * slope).view(float) + shift * step

    flat = right.view(float)
    system = LinearOperator((flat.size, flat.size), normal, dtype=float)
    return cg(system, flat, rtol=1e-2, maxiter=100)[0].view(right.dtype), products
