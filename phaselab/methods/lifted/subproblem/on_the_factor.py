"""A shortcut for when the minimiser has the rank that is sought: Newton's method on its factor.

The answer counts only with a dual certificate, which proves that it minimises the convex problem
over all X to the interior-point method's own tolerance. A factor x has a row for each mode.
"""

from functools import cache

import numpy as np
from numpy.linalg import norm
from scipy.linalg import lapack

from phaselab.methods.base import Status
from phaselab.methods.lifted.subproblem.base import Solution, Subproblem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.numerics.definite import cholesky, is_definite

NEWTON_STEPS = 8
SETTLED = 1e-12  # A relative step that is rounding.
NEARLY_RANK_ONE = 0.99  # ||X||_F / tr X. Below it, Newton's method seldom finds a certificate.
STANDS_OUT = 10  # A mode is this many times stronger than all that a loose X has beyond its rank.


def dominant_factor(X: Array, rank: int) -> Array | None:
    """The factor of X, if X is nearly of this rank or less."""
    if not X.any():
        return None
    if rank == 1:
        return _by_the_power_method(X) if norm(X) > NEARLY_RANK_ONE * X.trace().real else None
    V = factors.leading_modes(X, rank)
    strengths = np.vecdot(V, V).real
    rest = X.trace().real - strengths.sum()
    if rest > (1 - NEARLY_RANK_ONE) * strengths.sum():
        return None
    return V[strengths > STANDS_OUT * max(rest, SETTLED * strengths[0])]


def _by_the_power_method(X: Array) -> Array:
    v = X[:, X.diagonal().real.argmax()]
    for _ in range(3):
        v = X @ (v / norm(v))
    return v[None] / np.sqrt(norm(v))


def certified(
    problem: Subproblem, W: Array, x: Array, tol: float, reuse_below: float = 0.0
) -> Solution | None:
    """The minimiser x x*, sought from the given x, or None if there is no proof of one.

    After a relative step below `reuse_below`, the last Hessian serves again. Such a step is cheap,
    and is not counted.
    """
    hessians = 0
    change = np.inf
    for _ in range(NEWTON_STEPS):
        tangent = problem.sensing.tangent(x)
        r = tangent.values - problem.b
        if change >= reuse_below:
            hessians += 1
            factor = cholesky(_hessian(problem, W, x, tangent.jacobian(), r))
        if factor is None:
            return None
        gradient = tangent.vjp(r) + 2 * problem.lam * (W @ x.T).T
        flat = lapack.dpotrs(factor, -gradient.ravel().view(float), lower=1)[0]
        step = flat.view(x.dtype).reshape(x.shape)
        x = x + step
        change = float(norm(step) / norm(x))
        if change <= SETTLED:
            # The linearised residual, unlike a recomputed one, survives division by a small lam.
            y = -(r + tangent.jvp(step)) / problem.lam
            X = factors.outer(x)
            proved = is_optimal(problem, W, X, y, tol)
            return Solution(X, hessians, Status.CONVERGED, y=y) if proved else None
    return None


def _hessian(problem: Subproblem, W: Array, x: Array, J: Array, r: Array) -> Array:
    """Of 1/2 ||r||^2 + lam x* W x in x.view(float), where r = A(x x*) - b has the Jacobian J."""
    A = problem.A
    hessian = J.T @ J
    of_one_mode = 2 * _as_real(A.adjoint(r) + problem.lam * W)
    for first in range(0, len(hessian), len(of_one_mode)):
        block = slice(first, first + len(of_one_mode))
        hessian[block, block] += of_one_mode
    flat = _mixing_directions(x)  # The objective does not change along them, so they are pinned.
    return hessian + np.trace(hessian) / len(hessian) * (flat.T @ flat)


def _mixing_directions(V: Array) -> Array:
    """Rows of norm 1 along which a unitary Q moves V. For one mode that is the global phase."""
    moves = (_skew_basis(len(V), np.iscomplexobj(V)) @ V).reshape(-1, V.size)
    return moves.view(float) / np.reshape([norm(move) for move in moves], (-1, 1))


@cache
def _skew_basis(rank: int, is_complex: bool) -> Array:
    """Of the skew-Hermitian matrices, or the real ones among them."""
    units = np.eye(rank * rank).reshape(rank, rank, rank, rank)
    above = units[np.triu_indices(rank, 1)]
    real = above - above.swapaxes(1, 2)
    if not is_complex:
        return real
    upper = units[np.triu_indices(rank)]
    return np.concatenate([real, 0.5j * (upper + upper.swapaxes(1, 2))])


def is_optimal(problem: Subproblem, W: Array, X: Array, y: Array, tol: float) -> bool:
    """Whether A(X) + lam y = b, S = W - A*(y) >= 0 and <X, S> = 0, each to within `tol`."""
    A = problem.A
    S = W - A.adjoint(y)
    margin = tol * np.trace(S).real / A.n
    return bool(
        norm(A(X) + problem.lam * y - problem.b) <= tol * problem.size_of_b
        and abs(np.vdot(X, S)) <= margin * np.trace(X).real
        and is_definite(S + margin * np.eye(A.n))
        and not (problem.nonnegative and X.min() < 0)
    )


def _as_real(H: Array) -> Array:
    """The real matrix of x -> H x, acting on x.view(float)."""
    if not np.iscomplexobj(H):
        return H
    return np.stack([H.conj(), 1j * H.conj()], axis=1).reshape(-1, len(H)).view(float)
