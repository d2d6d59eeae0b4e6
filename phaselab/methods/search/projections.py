"""The two sets between which the projection methods move, and the steps that they take.

Both are sets of fields: those that the detector's raw values allow, and those that an admissible x
can cause. Fields are in units that give b the mean 1.
"""

from collections.abc import Callable

import numpy as np
import scipy  # Its submodules load when they are first used.

from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, dot, to_single
from phaselab.numerics.blocks import blockwise
from phaselab.operators.base import Derived, Operator


class WithSignal(Derived):
    """x -> (A x, weight x).

    Unless A* A is diagonal, no formula projects onto the fields of sparse or nonnegative signals.
    So x is carried beside its fields, and meets its prior when they meet the data.
    """

    def __init__(self, A: Operator) -> None:
        super().__init__(A, A.n)
        self.m = A.m + A.n
        self.data_shape = (A.m + A.n,)
        self.weight = float(np.sqrt(np.mean(A.column_norms() ** 2)))

    def forward(self, x: Array) -> Array:
        return np.concatenate([self.A.forward(x), self.weight * x], axis=-1)

    def adjoint(self, z: Array) -> Array:
        return self.A.adjoint(z[..., : self.A.m]) + self.weight * z[..., self.A.m :]


class Sets:
    def __init__(self, problem: Problem, single: bool, trim: int = 0) -> None:
        """The data projection leaves alone the `trim` values that it would move most."""
        self.problem = problem
        self.single = single
        self.trim = trim
        A = problem.A
        prior = problem.prior
        self._apart = prior.selective and A.diagonal() is None
        A = WithSignal(A) if self._apart else A
        self.svd = A.basis(problem.real).single if single else A.svd(problem.real)
        y = problem.amplitudes
        self.unit = np.sqrt(dot(y, y) / np.maximum(problem.used.sum(-1, keepdims=True), 1)) + 1e-300
        self.y = self.cast(y / self.unit)
        self.support: Array | None = None  # For shrinkwrap: that of each start.
        if prior.shrinkwrap:
            self.support = problem.contract(problem.instrument.guesses.outline(problem.b))

    def cast(self, array: Array) -> Array:
        return to_single(array) if self.single else array

    def fields(self, x: Array) -> Array:
        """The fields of a signal, at the scale of the data."""
        c = self.svd.coordinates(x if self.problem.real else x.astype(complex))
        z = self.svd.U.forward(self.cast(c / np.sqrt(dot(c, c) + 1e-300)))
        measured = z[..., : self.problem.A.m] * self.problem.used
        return z * np.sqrt(dot(self.y, self.y) / (dot(measured, measured) + 1e-30))

    def random_fields(self, starts: int, rng: np.random.Generator) -> Array:
        parts = 1 if self.problem.real_fields else 2
        draw = rng.standard_normal((starts, parts * self.svd.U.m), np.float32)
        return draw.view(np.complex64) if parts == 2 else draw

    def signal(self, c: Array) -> Array:
        """The admissible signal that has these coefficients, or is nearest to it."""
        x = self.unit * self.svd.signal(c)
        return self._admissible(x) if self._apart else x

    def data(self, z: Array) -> Array:
        """The nearest fields to z that the raw values allow."""
        m = self.problem.A.m
        bounded = self.problem.bounded
        p = np.empty_like(z)

        def rescale(z: Array, p: Array, y: Array, bounded: Array | None = None) -> None:
            size = np.abs(z)
            goal = y if bounded is None else np.maximum(y, size * bounded)
            if self.trim:
                move = np.abs(goal - size)
                least = np.partition(move, -self.trim)[..., -self.trim, None]
                goal = np.where(move >= least, size, goal)
            size += 1e-30
            np.multiply(z, np.divide(goal, size, out=size), out=p)

        arrays = [z[..., :m], p[..., :m], self.y]
        if bounded is not None:
            arrays.append(bounded)
        if self.trim:  # That ranks all the values at once.
            rescale(*arrays)
        else:
            blockwise(rescale, *arrays)
        if self._apart:
            p[..., m:] = self._admissible(z[..., m:])
        return p

    def model(self, z: Array) -> tuple[Array, Array]:
        """The nearest fields to z that an admissible signal causes, after its coefficients.

        z is overwritten.
        """
        c = self.svd.coefficients(z, scratch=True)
        if self.problem.prior.selective and not self._apart:
            c = self._admissible(c)
        return c, self.svd.U.forward(c)

    def misfits(self, z: Array) -> Array:
        """How far each start's fields are from the data, relative to its size."""
        gap = self.data(z)
        gap -= z
        return np.sqrt(blockwise(dot, gap, gap) / blockwise(dot, self.y, self.y))[..., 0]

    def shrink(self, p: Array, width: float, threshold: float) -> None:
        """Shrinkwrap: keep what, once blurred, is above a fraction of the peak.

        Marchesini and others, "X-ray image reconstruction from a diffraction pattern alone" (2003).
        """
        problem = self.problem
        shape = self.problem.instrument.signal_shape
        images = problem.expand(np.abs(self.svd.signal(self.svd.coefficients(p))))
        axes = tuple(range(1, len(shape) + 1))
        stack = images.reshape(-1, *shape)
        blurred = scipy.ndimage.gaussian_filter(stack, width, mode="wrap", axes=axes)
        blurred = problem.contract(blurred.reshape(images.shape))
        self.support = blurred > threshold * blurred.max(axis=-1, keepdims=True)

    def _admissible(self, x: Array) -> Array:
        return self.problem.prior.project(x if self.support is None else x * self.support)


# A step overwrites z, given p = sets.data(z), and returns the point of the model that it used.
Move = Callable[[Sets, Array, Array], tuple[Array, Array]]


def error_reduction(sets: Sets, z: Array, p: Array) -> tuple[Array, Array]:
    c, fitted = sets.model(p)
    z[...] = fitted
    return c, fitted


def reflected(z: Array, p: Array) -> Array:
    """2 p - z, in one new array."""
    beyond = p - z
    beyond += p
    return beyond
