"""What the sparse methods share: their units, their guess at the support, and their start."""

from functools import cached_property, partial

import numpy as np
from numpy.linalg import norm

from phaselab.methods.base import MethodOptions
from phaselab.model import watch
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, Signal, abs2
from phaselab.operators import products
from phaselab.operators.sensing import row_scaling

UNEVEN = 0.5  # Rows whose norms differ by a larger share are scaled to be equal.
SOLVED = 1e-10  # A relative misfit of the amplitudes that only a solution reaches.


class SparseOptions(MethodOptions):
    def memory(self, n: int, m: int, signal: Signal) -> float:
        return 16 * 3 * m * n


class Setting:
    """Find x with k nonzero entries and |A x| = y. A is m x n, and `gain` is the mean of
    ||a_j||^2 over its columns, so that A* A is near gain I on sparse vectors.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.A = problem.A.matrix()
        self.y = problem.amplitudes
        norms = problem.A.norms
        factors = row_scaling(norms, UNEVEN)
        if factors is not None:
            self.A = self.A * factors[:, None]
            self.y = self.y * factors
            norms = norms * factors
        self.m, self.n = self.A.shape
        self.k = min(problem.prior.sparsity or self.n, self.n)
        self.gain = float(norms @ norms) / self.n

    @cached_property
    def ranked(self) -> Array:
        """The entries of x, the likeliest to be nonzero first.

        For random rows, the mean of y^2 under the weights |a_ij|^2 grows with |x_j|^2.
        """
        products.add(2)
        weighted, plain = np.array([self.y**2, np.ones(self.m)]) @ abs2(self.A)
        return np.argsort(-weighted / (plain + 1e-300))

    def start(self) -> Array:
        """x0, or else the spectral start on the k likeliest entries."""
        x0 = self.problem.prior.x0
        if x0 is not None:
            return self.problem.prior.oriented(x0)
        support = self.ranked[: self.k]
        columns = self.A[:, support]
        power = np.mean(self.y**2)
        weights = (self.y**2 - power) / (self.y**2 + power)
        return self.leading(support, (columns.conj().T * weights) @ columns)

    def leading(self, support: Array, matrix: Array) -> Array:
        """The signal that is this matrix's top eigenvector on the support, at the size of x."""
        products.add(self.k)  # It is a Gram matrix of k columns.
        direction = np.linalg.eigh(self.admitted(matrix))[1][:, -1]
        if not (self.problem.real or np.iscomplexobj(direction)):  # A real A would keep x real.
            direction = direction * np.exp(0.1j * np.arange(self.k))
        return self.signal(support, direction * norm(self.y) / np.sqrt(self.gain))

    def admitted(self, values: Array) -> Array:
        """The part that a real x can follow, if x is real."""
        return values.real if self.problem.real else values

    def fields(self, x: Array, support: Array | slice = slice(None)) -> Array:
        """A x, for an x that is zero off the support."""
        products.add(1)
        return self.A[:, support] @ x[support]

    def descent(self, r: Array) -> Array:
        """A* r / gain: the step in x that moves its fields by about r."""
        products.add(1)
        return self.admitted((r.conj() @ self.A).conj()) / self.gain

    def largest(self, x: Array) -> Array:
        """Where the k largest entries are."""
        return np.argpartition(abs2(x), -self.k)[-self.k :]

    def signal(self, support: Array, values: Array) -> Array:
        x = np.zeros(self.n, float if self.problem.real else complex)
        x[support] = values
        return x

    def with_measured_moduli(self, z: Array) -> Array:
        return z * (self.y / (np.abs(z) + 1e-300))

    def misfit(self, z: Array) -> float:
        return float(norm(np.abs(z) - self.y) / norm(self.y))

    def report(self, x: Array) -> None:
        watch.offer(self.problem, partial(np.copy, x))
