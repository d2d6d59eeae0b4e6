"""The least-squares fit of the factor of a low-rank X, by Levenberg and Marquardt's method.

A small problem factorises its Jacobian. A large one takes conjugate gradients, which need only
products with A, and so serve images.

Under a ridge, each principal mode v is given a Gaussian prior as wide as it is itself, which adds
ridge n ||v||^2 / ||v_start||^2 to the squares. That spares strong modes and shrinks weak ones.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.linalg import blas, lapack

from phaselab.fitting.newton import LEAST_DAMPING, ROUNDING
from phaselab.fitting.nuisance import Nuisance
from phaselab.model import watch
from phaselab.model.fit import Fit
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.numerics.krylov import conjugate_gradients
from phaselab.operators.sensing import Tangent

FACTORISED = 3e8  # Up to so many multiplications in J' J, to factorise it is the quicker way.
BOLD_DAMPING = 0.03  # The first, of the mean curvature. Outside 0.01 to 0.1 it takes more steps.
MOST_DAMPING = 1e6  # At which a step is too short to descend by more than rounding.
INNER_TOLERANCE = 0.1  # Of conjugate gradients. Each step then gains about one digit.
INNER_STEPS = 60  # By then a new Jacobian gains more than further products with the old one.

Steps = Callable[[float], Array]  # From a damping to the step.


class _Point(NamedTuple):
    V: Array
    tangent: Tangent
    r: Array
    misfit: float
    ridges: Array  # A column, with one for each mode.


def is_small(found: Fit) -> bool:
    """Whether its Jacobian is to be formed."""
    return found.problem.jacobian_cost(found.x) <= FACTORISED


def descend(start: Fit, weights: Array | None, amplitudes: bool, tol: float, steps: int) -> Fit:
    problem = start.problem
    sensing = problem.sensing
    data = Nuisance(problem, weights, amplitudes and sensing.has_fields)

    def fitted(tangent: Tangent) -> Array:
        return np.sqrt(tangent.values) if data.amplitudes else tangent.values.copy()

    def at(V: Array) -> _Point:
        tangent = sensing.tangent(V)
        r = data.residuals(fitted(tangent))
        return _Point(V, tangent, r, float(r @ r + np.vdot(V, ridges * V).real) ** 0.5, ridges)

    V = start.modes
    ridges = np.zeros((len(V), 1))
    if problem.detector.ridge:
        V = problem.instrument.symmetry.of_factors.principal(V) if problem.whole is None else V
        strengths = np.vecdot(V, V).real[:, None]
        widths = strengths + ROUNDING * strengths.max() + 1e-300
        ridges = problem.detector.ridge * sensing.n / widths
    point = at(np.ascontiguousarray(V))
    floor = max(ROUNDING, problem.tol / 100) * data.size.item()
    linearised = _by_cholesky if is_small(start) else _by_conjugate_gradients
    damping = BOLD_DAMPING
    settled = point.misfit <= floor
    for _ in range(watch.left(steps)):
        if settled:
            break
        values = fitted(point.tangent)
        in_force = data.move_to(values)
        slopes = 1 / (2 * values + 1e-150) if data.amplitudes else np.ones(sensing.m)
        step_at = linearised(data, point, slopes if in_force is None else slopes * in_force)
        while damping < MOST_DAMPING:
            moved = at(point.V + step_at(damping))
            if moved.misfit < point.misfit:
                break
            damping *= 5
        else:
            moved = point
        left = moved.misfit / point.misfit
        is_bold = damping <= BOLD_DAMPING  # A short step gains little anywhere.
        settled = moved is point or moved.misfit <= floor or (1 - left < tol and is_bold)
        damping = max(damping * min(1 / 3, 2 * left**2), LEAST_DAMPING)
        point = moved
        objective = partial(float, point.misfit**2 / 2)
        watch.offer(problem, partial(factors.as_flat, point.V), objective=objective)
    problem = data.problem_at(fitted(point.tangent))
    return Fit(problem, factors.as_flat(point.V), settled, start.work)


def _by_cholesky(data: Nuisance, point: _Point, slopes: Array) -> Steps:
    J = data.deflated((slopes[:, None] * point.tangent.jacobian()).T)
    curvature = blas.dsyrk(1.0, J, lower=1)
    descent = -J @ point.r - (point.ridges * point.V).ravel().view(float)
    diagonal = np.einsum("ii->i", curvature).reshape(*point.V.shape, -1)  # A view.
    undamped = diagonal.copy()
    # Marquardt's scale for each entry of x. The modes share it, since a weak one has none.
    scales = undamped.sum(axis=(0, 2), keepdims=True) * point.V.shape[1] / diagonal.size
    scales += LEAST_DAMPING * scales.max() + 1e-300

    def step(damping: float) -> Array:
        diagonal[:] = undamped + point.ridges[..., None] + damping * scales
        _, flat, failed = lapack.dposv(curvature, descent, lower=1)
        return 0 * point.V if failed else flat.view(point.V.dtype).reshape(point.V.shape)

    return step


def _by_conjugate_gradients(data: Nuisance, point: _Point, slopes: Array) -> Steps:
    """In units in which every column of A, and every mode that is not dying out, counts alike."""
    V, tangent, r, misfit, ridges = point
    columns = data.problem.column_norms
    gram = (V * columns) @ (V * columns).conj().T
    if ridges.any():
        sensing = data.problem.sensing
        gram = gram + np.diag(ridges[:, 0]) / (2 * sensing.gain(data.problem.real))
    strengths, mixing = np.linalg.eigh(gram)
    dying = 0 if ridges.any() else misfit / data.size.item()
    strengths = np.maximum(strengths, 0) + (dying + ROUNDING) * strengths[-1]
    root = (mixing / np.sqrt(strengths)) @ mixing.conj().T

    def scaled(flat: Array) -> Array:
        return root @ flat.reshape(V.shape) / columns

    def curvature(flat: Array) -> Array:
        dV = scaled(flat)
        change = data.deflated(slopes * tangent.jvp(dV))
        return scaled(tangent.vjp(slopes * change) + ridges * dV).ravel()

    descent = -scaled(tangent.vjp(slopes * r) + ridges * V).ravel()
    typical = norm(curvature(descent)) / (norm(descent) + 1e-300)

    def step(damping: float) -> Array:
        def damped(flat: Array) -> Array:
            return curvature(flat) + damping * typical * flat

        return scaled(conjugate_gradients(damped, descent, INNER_TOLERANCE, INNER_STEPS)[0])

    return step
