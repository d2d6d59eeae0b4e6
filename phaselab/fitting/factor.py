"""Weighted least squares over the factor of a low-rank X, by Levenberg and Marquardt's method.

A small problem factorises its Jacobian. A large one takes conjugate gradients, which need only
products with A, and so serve images.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy.linalg import blas, lapack

from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.numerics.krylov import conjugate_gradients
from phaselab.operators.sensing import Tangent

FACTORISED = 3e8  # Up to so many multiplications in J' J, to factorise it is the quicker way.
FINAL_GAIN = 1e-6  # A share of the squares. What is left to gain moves x far less than noise does.
ROUGH_GAIN = 1e-3  # The same, for a fit that only has to show where it leads.
MAX_STEPS = 200
FIRST_DAMPING = 0.03  # Of the mean curvature. Below 0.01 or above 0.1, more steps are needed.
LEAST_DAMPING = 1e-13  # It keeps J' J invertible along the directions that mix the modes.
HOPELESS = 1e6  # A damping at which a step is too short to descend by more than rounding.
ROUNDING = 1e-14  # A relative misfit that no step can lower.
DARK = 1e-3  # Of the mean of b. It keeps the slope of an amplitude finite.
INNER_TOLERANCE = 0.1  # Of conjugate gradients. Each step then gains about one digit.
INNER_STEPS = 60


@dataclass(frozen=True, eq=False)
class FactorFit:
    problem: Problem  # With the detector as it was fitted.
    V: Array  # A row for each mode.
    weights: Array | float = 1.0  # On each residual.
    converged: bool = True
    copies: int = 0  # The values of b that follow from the others, noise and all.

    @property
    def x(self) -> Array:
        return factors.as_flat(self.V)

    @cached_property
    def values(self) -> Array:
        return self.problem.sensing.values(self.V)

    @cached_property
    def residuals(self) -> Array:
        """Weighted, and 0 where b is not used."""
        return self.weights * self.problem.censored_residual(self.values, self.problem.b)

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def freedom(self) -> int:
        problem = self.problem
        of_camera = problem.detector.parameter_count(problem.A.frames)
        return problem.sensing.parameter_count(len(self.V), problem.real) + of_camera

    @property
    def residual_freedom(self) -> int:
        return int(self.problem.used.sum()) - self.copies - self.freedom

    def is_exact(self, tolerance: float = 0) -> bool:
        """Whether it reproduces b, in its weak rows as well as its strong ones."""
        problem = self.problem
        r = problem.censored_residual(self.values, problem.b)
        tolerance = max(tolerance, problem.tol)
        scalings = 1.0, even_weights(problem)
        return all(norm(w * r) <= tolerance * norm(w * problem.b) for w in scalings)


def even_weights(problem: Problem) -> Array | float:
    """Those that give every A_i the same size."""
    scaling = problem.A.row_scaling
    return 1.0 if scaling is None else scaling**2


def jacobian_cost(problem: Problem, rank: int) -> int:
    """The multiplications in J' J, or in its factorisation if those are more."""
    unknowns = rank * problem.A.n * (1 if problem.real else 2)
    return max(problem.A.m, unknowns) * unknowns**2


def is_small(problem: Problem, rank: int) -> bool:
    """Whether its Jacobian is to be formed."""
    return jacobian_cost(problem, rank) <= FACTORISED


class _Point(NamedTuple):
    V: Array
    tangent: Tangent
    r: Array
    slopes: Array  # Of each residual in its value.

    @property
    def squares(self) -> float:
        return float(self.r @ self.r)


class _Loss:
    """The residuals of the values or of their roots. A free background is projected out."""

    def __init__(self, start: FactorFit, amplitudes: bool) -> None:
        problem = self.problem = start.problem
        self.weights = np.broadcast_to(start.weights, problem.A.m)
        self.level = None
        if "background" in problem.detector.free:
            along = _of_a_background(start)
            self.level = along / norm(along)
        self.amplitudes = amplitudes and problem.A.has_fields and self.level is None
        self.target = self.weights * problem.b
        self.dark = DARK * np.abs(self.target).mean()
        if self.amplitudes:
            self.target = np.sqrt(np.maximum(self.target, 0) + self.dark)

    def at(self, V: Array) -> _Point:
        tangent = self.problem.sensing.tangent(V)
        fitted = self.weights * tangent.values
        slopes = self.weights
        if self.amplitudes:
            fitted = np.sqrt(fitted + self.dark)
            slopes = slopes / (2 * fitted)
        r = self.problem.censored_residual(fitted, self.target)
        if self.problem.bounded is not None:
            slopes = slopes * (self.problem.used | (r < 0))
        return _Point(V, tangent, self.projected(r), slopes)

    def projected(self, r: Array) -> Array:
        return r if self.level is None else r - np.multiply.outer(self.level, self.level @ r)


Steps = Callable[[float], Array]  # From a damping to the step.


def fit(
    start: FactorFit, amplitudes: bool = False, gain: float = FINAL_GAIN, steps: int = MAX_STEPS
) -> FactorFit:
    """Descend until a step gains less than this share of the squares, or b is reproduced."""
    problem = start.problem
    loss = _Loss(start, amplitudes)
    point = loss.at(start.V)
    floor = (max(ROUNDING, 1e-4 * problem.tol) * norm(loss.target)) ** 2
    linearised = _by_cholesky if is_small(problem, len(start.V)) else _by_conjugate_gradients
    damping = FIRST_DAMPING
    settled = point.squares <= floor
    for _ in range(watch.left(steps)):
        if settled:
            break
        step_at = linearised(loss, point)
        while damping < HOPELESS:
            moved = loss.at(point.V + step_at(damping))
            if moved.squares < point.squares:
                break
            damping *= 5
        else:
            moved = point
        share = 1 - moved.squares / point.squares
        is_bold = damping <= FIRST_DAMPING  # A short step gains little anywhere.
        settled = moved is point or moved.squares <= floor or (share < gain and is_bold)
        damping = max(damping * min(1 / 3, 2 * (1 - share)), LEAST_DAMPING)
        point = moved
        objective = partial(float, point.squares / 2)
        watch.offer(problem, partial(factors.as_flat, point.V), objective=objective)
    final = replace(start, V=point.V, converged=settled)
    return final if loss.level is None else _with_its_background(final)


def _of_a_background(found: FactorFit) -> Array:
    """What a background of 1 adds to the residuals."""
    return found.weights * found.problem.used / found.problem.response


def _with_its_background(found: FactorFit) -> FactorFit:
    problem = found.problem
    along = _of_a_background(found)
    level = (problem.detector.background or 0.0) - float(along @ found.residuals / (along @ along))
    return replace(found, problem=problem.with_detector(background=level))


def _by_cholesky(loss: _Loss, point: _Point) -> Steps:
    J = loss.projected(point.slopes[:, None] * point.tangent.jacobian())
    curvature = blas.dsyrk(1.0, J.T, lower=1)
    descent = -point.r @ J
    scales = np.diag(_scales(curvature.diagonal(), point.V))

    def step(damping: float) -> Array:
        _, flat, failed = lapack.dposv(curvature + damping * scales, descent, lower=1)
        return 0 * point.V if failed else flat.view(point.V.dtype).reshape(point.V.shape)

    return step


def _scales(diagonal: Array, V: Array) -> Array:
    """Marquardt's scale for each unknown. The modes share it, since a weak one has none."""
    of_entries = diagonal.reshape(*V.shape, -1).mean(axis=(0, 2), keepdims=True)
    of_entries = of_entries + LEAST_DAMPING * of_entries.max() + 1e-300
    return np.broadcast_to(of_entries, (*V.shape, diagonal.size // V.size)).ravel()


def _by_conjugate_gradients(loss: _Loss, point: _Point) -> Steps:
    """In units in which every column of A, and every mode that is not dying out, counts alike."""
    V, tangent, r, slopes = point
    columns = loss.problem.column_norms
    strengths, mixing = np.linalg.eigh((V * columns) @ (V * columns).conj().T)
    misfit = norm(r) / norm(loss.target)
    strengths = np.maximum(strengths, 0) + (misfit + ROUNDING) * strengths[-1]
    root = (mixing / np.sqrt(strengths)) @ mixing.conj().T

    def scaled(flat: Array) -> Array:
        return root @ flat.reshape(V.shape) / columns

    def curvature(flat: Array) -> Array:
        change = loss.projected(slopes * tangent.jvp(scaled(flat)))
        return scaled(tangent.vjp(slopes * change)).ravel()

    descent = -scaled(tangent.vjp(slopes * r)).ravel()
    typical = norm(curvature(descent)) / (norm(descent) + 1e-300)

    def step(damping: float) -> Array:
        def damped(flat: Array) -> Array:
            return curvature(flat) + damping * typical * flat

        return scaled(conjugate_gradients(damped, descent, INNER_TOLERANCE, INNER_STEPS)[0])

    return step
