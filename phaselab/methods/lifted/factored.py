"""PhaseLiftOff on a factor: X = V V*, so that only products with A and its adjoint are needed.

The penalty is then ||V||_F^2 - ||V* V||_F. The search runs in an orthonormal basis of the range of
A, on the misfit of the amplitudes, which is far better conditioned. It raises lambda in stages, and
drops the directions that the penalty has shrunk. A factor gives no certificate.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.linalg import norm

from phaselab.fitting.local import fit
from phaselab.methods.base import Estimate, Step, stopped
from phaselab.methods.search import descent
from phaselab.model import watch
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, abs2, gaussian, to_single

# Lambda at each stage, where b has the mean 1.
LADDER = (0.001, 0.002, 0.004, 0.008, 0.016, 0.03, 0.06, 0.1, 0.3)
STAGE = 400  # L-BFGS iterations.
WEAK = 0.05  # A direction whose singular value is below this share of the largest is dropped.


def penalty(V: Array) -> tuple[float, Array]:
    """tr X - ||X||_F and its gradient, for a factor with a row for each direction."""
    gram = V @ V.conj().T
    size = norm(gram) + 1e-300
    return float(gram.trace().real - size), 2 * (V - gram / size @ V)


def objective(V: Array, problem: Problem, lam: float) -> tuple[float, Array]:
    """1/2 ||A(X) - b||^2 + lam penalty(X), as the paper has it, and its gradient."""
    Z = problem.A.forward(V)
    r = problem.censored_residual(abs2(Z).sum(axis=0), problem.b)
    value, gradient = penalty(V)
    gradient = problem.A.adjoint(2 * r * Z) + lam * gradient
    return r @ r / 2 + lam * value, gradient.real if problem.real else gradient


def solve(problem: Problem, rank: int, lam: float | None, rng: np.random.Generator) -> Estimate:
    """With a `lam`, it ends on the paper's objective; without, on its minimiser of rank one."""
    scaled, unit = descent.in_units(problem)
    svd = scaled.svd.single
    y = to_single(scaled.amplitudes)
    V = gaussian(rng, (min(rank, svd.U.n), svd.U.n), problem.real)
    V *= norm(y) / norm(V)
    if problem.prior.x0 is not None:
        V *= 0.1
        V[0] = svd.coordinates(problem.prior.oriented(problem.prior.x0)) / unit

    def on_amplitudes(V: Array, weight: float) -> tuple[float, Array]:
        Z = svd.U.forward(to_single(V))
        size = np.sqrt(abs2(Z).sum(axis=0)) + 1e-20
        r = scaled.censored_residual(size, y)
        Z *= r / size
        value, gradient = penalty(V)
        misfit = float(np.sum(r * r, dtype=float)) / 2
        return misfit + weight * value, svd.pull(Z) + weight * gradient

    def leading(V: Array) -> Array:
        return unit * svd.signal(_principal(V)[0])

    history = []
    for weight in LADDER:
        staged = partial(on_amplitudes, weight=weight)
        V, step, _ = descent.lbfgs(staged, V, STAGE, problem, leading, maxcor=5, ftol=1e-6)
        history.append(step)
        V = _principal(V)
        if len(V) == 1:
            break
    linear = replace(problem.equilibrated, prior=problem.prior.linear)
    final = fit(Fit(linear, unit * svd.signal(V[0])))
    history.append(Step.ended(problem.residual(final.x)))
    if lam is None or final.exact or not watch.left():
        return Estimate(final.x, stopped(final.converged), tuple(history), lam=lam)
    size = norm(final.x)
    power = norm(problem.b) ** 2

    def relative(V: Array) -> tuple[float, Array]:
        value, gradient = objective(size * V, problem, lam)
        return value / power, gradient * (size / power)

    V = gaussian(rng, (min(rank, problem.A.n), problem.A.n), problem.real)
    V = 1e-2 * V / len(final.x) ** 0.5
    V[0] = final.x / size
    V, step, settled = descent.lbfgs(
        relative, V, 3 * STAGE, problem, lambda V: size * _principal(V)[0]
    )
    return Estimate(size * _principal(V)[0], stopped(settled), (*history, step), lam=lam)


def _principal(V: Array) -> Array:
    """The same X from orthogonal directions, the strongest first, less the weak ones."""
    values, vectors = np.linalg.eigh(V @ V.conj().T)
    return vectors[:, values >= WEAK**2 * values[-1]][:, ::-1].conj().T @ V
