"""The least-squares fit by Levenberg-Marquardt.

It works on the coefficients c of A x in an orthonormal basis, so the conditioning of A is no
matter. Misfits are in double precision. A step is a Cholesky solve for a small matrix, and
otherwise conjugate gradients in single precision, for a whole stack of signals at once.
"""

from functools import partial

import numpy as np
from scipy.linalg import lapack

from phaselab.fitting.nuisance import Nuisance
from phaselab.model import watch
from phaselab.model.fit import Fit
from phaselab.model.problem import EXACT
from phaselab.numerics.arrays import Array, dot, to_single
from phaselab.numerics.blocks import blockwise
from phaselab.numerics.krylov import conjugate_gradients
from phaselab.operators import products
from phaselab.operators.lifted import linearised
from phaselab.operators.svd import SVD

ALWAYS_DIRECT = 64  # Up to this n a Cholesky solve is the faster,
MAX_DIRECT = 300  # and up to this it takes over when conjugate gradients are slow.
MAX_PRODUCTS = 1500  # For all the steps by conjugate gradients,
STEP_PRODUCTS = 100  # and for one.
DIRECT_WORK = 200  # A Cholesky step, in products.
DEAR_DIGITS = 1e6  # Above this cost each digit takes dozens of products, so it stops at `tol`.
FIRST_DAMPING = 1e-4
LEAST_DAMPING = 1e-12
ROUNDING = 1e-14  # The relative misfit at which the fit of a small problem ends.


def descend(start: Fit, weights: Array | None, amplitudes: bool, tol: float, steps: int) -> Fit:
    problem = start.problem
    svd = start.problem.basis
    can_factorise = svd.U.is_dense and svd.U.n <= MAX_DIRECT and problem.b.ndim == 1
    direct = can_factorise and svd.U.n <= ALWAYS_DIRECT
    data = Nuisance(problem, weights, amplitudes)

    def evaluate(c: Array) -> tuple[Array, Array, Array]:
        """The fields, the residuals and their norm."""
        z = svd.U.forward(c)
        r = data.residuals(data.of_fields(z))
        return z, r, np.sqrt(blockwise(dot, r, r))

    c = svd.coordinates(start.x.real if problem.real else start.x.astype(complex, copy=False))
    z, r, misfit = evaluate(c)
    early = problem.A.cost > DEAR_DIGITS or problem.tol > EXACT
    floor = (problem.tol / 5 if early else ROUNDING) * data.size
    work = 0
    damping = np.full(misfit.shape, FIRST_DAMPING)
    done = misfit <= floor
    progress = 1.0
    for _ in range(watch.left(steps)):
        if done.all() or (not direct and work > MAX_PRODUCTS):
            break
        slope = data.linearise(z, single=not direct)
        del z  # On a large problem, this is the peak of memory.
        if direct:
            step = _direct_step(svd, data, slope, r, damping.item())
            cost = DIRECT_WORK
        else:
            # The faster the misfit falls, the more an accurate step is worth.
            rtol = float(np.clip(max(progress, 0.1 * np.min(floor / misfit)), 1e-3, 0.1))
            step, cost = _iterative_step(svd, data, slope, r, misfit, damping, rtol)
            direct = can_factorise and cost > STEP_PRODUCTS
        work += cost
        before = misfit
        z, r, misfit = evaluate(c + step)
        progress = float(np.max(misfit / (before + 1e-300))) ** 2
        done = done | (misfit <= floor) | (np.abs(before - misfit) <= tol * before + floor / 10)
        better = misfit < before
        if better.all():
            c = c + step
            damping = np.maximum(damping / 5, LEAST_DAMPING)
        else:
            c = np.where(better, c + step, c)
            damping = damping * np.where(better, 0.2, 10)
            z, r, misfit = evaluate(c)
        watch.offer(problem, partial(svd.signal, c))
    problem = data.problem_at(data.of_fields(z)) if data.free else problem
    return Fit(problem, svd.signal(c), bool(done.all()), start.work + work)


def _direct_step(svd: SVD, data: Nuisance, slope: Array, r: Array, damping: float) -> Array:
    """argmin ||r + J step||^2 + shift ||step||^2, where J step = Re(conj(slope) U step)."""
    J = data.deflated(linearised(svd.U.matrix(), slope, svd.real).T)
    products.add(svd.U.n)  # A factorisation.
    normal = J @ J.T
    normal.flat[:: len(normal) + 1] += damping * (dot(slope, slope).item() / len(slope) or 1)
    _, step, info = lapack.dposv(normal, -J @ r, lower=1, overwrite_a=1)
    step = np.zeros_like(step) if info else step
    return step if svd.real else step.view(complex)


def _iterative_step(
    svd: SVD, data: Nuisance, slope: Array, r: Array, misfit: Array, damping: Array, rtol: float
) -> tuple[Array, int]:
    """The same step, roughly, without forming J. `slope` has been brought to the size 1."""
    svd = svd.single
    shift = to_single(damping)

    def along_slope(z: Array, slope: Array) -> None:
        np.multiply(slope, (slope.conj() * z).real, out=z)

    def normal(step: Array) -> Array:
        z = svd.U.forward(step)
        if data.free:
            z = slope * to_single(data.deflated((slope.conj() * z).real))
        else:
            blockwise(along_slope, z, slope)
        image = svd.pull(z, scratch=True)
        image += shift * step
        return image

    right = svd.pull(slope * to_single(r / -(misfit + 1e-300)))
    step, count = conjugate_gradients(normal, right, rtol, STEP_PRODUCTS)
    return step * (misfit / data.steepness), count + 2
