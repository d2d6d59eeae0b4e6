"""A shortcut for when the minimiser has rank one: Newton's method on its factor.

The answer counts only with a dual certificate, which proves that it minimises the convex problem
over all X to the interior-point method's own tolerance.
"""

import numpy as np
from numpy.linalg import norm
from scipy.linalg import lapack

from phaselab.methods.base import Status
from phaselab.methods.lifted.subproblem.base import Solution, Subproblem
from phaselab.numerics.arrays import Array
from phaselab.numerics.definite import cholesky, is_definite

NEWTON_STEPS = 8
SETTLED = 1e-12  # A relative step that is rounding.
NEARLY_RANK_ONE = 0.99  # ||X||_F / tr X. Below it, Newton's method seldom finds a certificate.


def is_nearly_rank_one(X: Array) -> bool:
    return bool(norm(X) > NEARLY_RANK_ONE * X.trace().real)


def dominant_factor(X: Array) -> Array:
    """The x with x x* near X, if X is nearly of rank one: three steps of the power method."""
    v = X[:, X.diagonal().real.argmax()]
    for _ in range(3):
        v = X @ (v / norm(v))
    return v / np.sqrt(norm(v))


def certified_rank_one(
    problem: Subproblem, W: Array, x: Array, tol: float, reuse_below: float = 0.0
) -> Solution | None:
    """The minimiser x x*, sought from the given x, or None if there is no proof of one.

    After a relative step below `reuse_below`, the last Hessian serves again. Such a step is cheap,
    and is not counted.
    """
    A = problem.A
    hessians = 0
    change = np.inf
    for _ in range(NEWTON_STEPS):
        tangent = A.tangent(x)
        r = tangent.values - problem.b
        if change >= reuse_below:
            hessians += 1
            factor = cholesky(_hessian(problem, W, x, tangent.jacobian(), r))
        if factor is None:
            return None
        gradient = tangent.pull(r) + 2 * problem.lam * (W @ x)
        step = lapack.dpotrs(factor, -gradient.view(float), lower=1)[0].view(x.dtype)
        x = x + step
        change = float(norm(step) / norm(x))
        if change <= SETTLED:
            # The linearised residual, unlike a recomputed one, survives division by a small lam.
            y = -(r + tangent.push(step)) / problem.lam
            X = np.outer(x, x.conj())
            proved = _is_optimal(problem, W, X, y, tol)
            return Solution(X, hessians, Status.CONVERGED) if proved else None
    return None


def _hessian(problem: Subproblem, W: Array, x: Array, J: Array, r: Array) -> Array:
    """Of 1/2 ||r||^2 + lam x* W x in x.view(float), where r = A(x x*) - b has the Jacobian J."""
    A = problem.A
    hessian = J.T @ J + 2 * _as_real(A.adjoint(r) + problem.lam * W)
    if not A.real:  # The objective is flat along the global phase; pin that direction.
        phase = (1j * x).view(float) / norm(x)
        hessian += np.trace(hessian) / len(hessian) * np.outer(phase, phase)
    return hessian


def _is_optimal(problem: Subproblem, W: Array, X: Array, y: Array, tol: float) -> bool:
    """Whether A(X) + lam y = b, S = W - A*(y) >= 0 and <X, S> = 0, each to within `tol`."""
    A = problem.A
    b = problem.b
    S = W - A.adjoint(y)
    margin = tol * np.trace(S).real / A.n
    return bool(
        norm(A(X) + problem.lam * y - b) <= tol * norm(b)
        and abs(np.vdot(X, S)) <= margin * np.trace(X).real
        and is_definite(S + margin * np.eye(A.n))
        and not (problem.nonnegative and X.min() < 0)
    )


def _as_real(H: Array) -> Array:
    """The real matrix of x -> H x, acting on x.view(float)."""
    if not np.iscomplexobj(H):
        return H
    return np.stack([H.conj(), 1j * H.conj()], axis=1).reshape(-1, len(H)).view(float)
