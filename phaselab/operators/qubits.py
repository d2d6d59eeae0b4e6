"""Tomography of qubits: a matrix with a row for each product state that was projected on."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product

import numpy as np
from numpy.linalg import norm

from phaselab import machine
from phaselab.errors import InputError
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, gaussian
from phaselab.numerics.krylov import conjugate_gradients
from phaselab.operators import products
from phaselab.operators.advice import Advice
from phaselab.operators.instrument import Scene
from phaselab.operators.matrix import Matrix
from phaselab.operators.sensing import Tangent, real_if_real

_ROOT = 0.5**0.5
KETS = {
    "H": (1, 0),
    "V": (0, 1),
    "D": (_ROOT, _ROOT),
    "A": (_ROOT, -_ROOT),
    "R": (_ROOT, 1j * _ROOT),
    "L": (_ROOT, -1j * _ROOT),
}
BASES = {"X": "DA", "Y": "RL", "Z": "HV"}  # The states of the outcomes 0 and 1.
COPIES = 12  # Of the rows, or of as many numbers, that a solve and its verdict may hold at once.
RECOVERED = 1e-6  # The error of a random X that is found again from its values,
INVERSION_STEPS = 1000  # in so many steps. The usual settings take one for each qubit.


class LabelError(InputError):
    """One label is at fault, which a reader of a file can name by its line."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(index, reason)
        self.index = index
        self.reason = reason

    def __str__(self) -> str:
        return f"label {self.index} (counted from 0): {self.reason}"


class Qubits(Matrix):
    """b holds counts, or rates, in proportion to <v| X |v> for product states v.

    A label of the letters H, V, D, A, R and L is one such state. D and A are (H +- V) / sqrt(2),
    and R and L are (H +- iV) / sqrt(2). A label of X, Y and Z is a basis, with a row for each
    outcome 00, 01, 10, 11, where 0 is the eigenvalue +1; b may then have a line for each basis.
    The first letter is the most significant qubit.

    >>> Qubits(["ZZ"]).intensities([0, 1, 0, 0]).tolist()
    [0.0, 1.0, 0.0, 0.0]
    """

    scene = Scene(counts_outcomes=True)

    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = _checked(labels)
        self.has_bases = self.labels[0][0] in BASES
        states = self.labels
        if self.has_bases:
            bases = ([BASES[letter] for letter in label] for label in self.labels)
            states = ["".join(one) for basis in bases for one in product(*basis)]
        half = len(states[0]) // 2
        # Each state is the product of two halves, of which there are far fewer.
        self._first, self._i = _distinct([state[:half] for state in states])
        self._second, self._j = _distinct([state[half:] for state in states])
        kets = self._first[self._i, :, None] * self._second[self._j, None, :]
        super().__init__(kets.reshape(len(states), -1).conj())
        self._sizes = self._first.shape[1], self._second.shape[1]
        self._projectors = [
            (one.conj()[:, :, None] * one[:, None, :]).reshape(len(one), -1)
            for one in (self._first, self._second)
        ]

    def _measure(self, X: Array) -> Array:
        a, b = self._sizes
        by_halves = X.reshape(a, b, a, b).transpose(0, 2, 1, 3).reshape(a * a, b * b)
        return (self._projectors[0] @ by_halves @ self._projectors[1].T).real[self._i, self._j]

    def _spread(self, y: Array) -> Array:
        a, b = self._sizes
        first, second = self._projectors
        table = np.bincount(self._i * len(second) + self._j, y, len(first) * len(second))
        by_halves = first.T @ table.reshape(len(first), -1) @ second
        return by_halves.reshape(a, a, b, b).transpose(0, 2, 1, 3).reshape(self.n, self.n).conj()

    def applied(self, y: Array, V: Array) -> Array:
        products.add(2 * len(V))
        return real_if_real(V, V @ self._spread(y).T)

    def tangent(self, V: Array) -> Tangent:
        """By way of X, which for many modes is quicker than by the rows, and counts as they do."""
        if len(V) ** 2 < self.n:
            return super().tangent(V)

        def measured(one: Array) -> Array:
            products.add(len(V))
            return self._measure(one.T @ V.conj())

        def vjp(y: Array) -> Array:
            products.add(len(V))
            return 2 * real_if_real(V, V @ self._spread(y).T)

        def jacobian() -> Array:
            return Matrix.tangent(self, V).jacobian()

        return Tangent(np.maximum(measured(V), 0), jacobian, lambda dV: 2 * measured(dV), vjp)

    def as_data(self, values: Array) -> Array:
        if np.any(values.real < 0):
            raise InputError("b holds a negative count; give the counts as they were recorded")
        is_by_basis = self.has_bases and values.shape == (len(self.labels), self.n)
        return values.ravel() if is_by_basis else values

    def exposures(self, raw_b: Array) -> Array | None:
        """The outcomes of a basis add up to its shots. One that lacks an outcome is left out."""
        if not self.has_bases:
            return None
        shots = np.nan_to_num(raw_b.reshape(-1, self.n).sum(axis=1))
        return np.repeat(shots / shots[shots > 0].mean(), self.n) if shots.any() else None

    def is_one_to_one(self, used: Array) -> bool:
        X = factors.outer(gaussian(np.random.default_rng(0), (self.n, self.n), real=False)).ravel()

        def normal(flat: Array) -> Array:
            return self._spread(used * self._measure(flat.reshape(self.n, -1))).ravel()

        found, _ = conjugate_gradients(normal, normal(X), RECOVERED**2, INVERSION_STEPS)
        return bool(norm(found - X) < RECOVERED * norm(X))

    def matrix_of(self, x: Array) -> Array:
        return super().matrix_of(x) / (np.vdot(x, x).real or 1)

    @property
    def advice(self) -> Advice:
        return OfState(self)


class OfState(Advice):
    def lacks(self, used: Array, rank: int) -> Iterator[str]:
        if rank == self.A.n and not self.A.is_one_to_one(used):
            yield (
                "the settings do not determine the state, so others may be as likely; measure more "
                "of them, or give the --signal-rank if you know it"
            )


def _checked(labels: Sequence[str]) -> list[str]:
    if isinstance(labels, str) or not np.iterable(labels):
        raise InputError('labels must be a list, such as ["XX", "XY"] or ["HH", "HV"]')
    words = [str(label).strip().upper() for label in labels]
    if not (words and words[0]):
        raise InputError("there is no label; give one for each setting")
    letters = BASES if words[0][0] in BASES else KETS
    for index, word in enumerate(words):
        for letter in (one for one in word if one not in letters):
            fix = "use only H, V, D, A, R and L, or only X, Y and Z"
            raise LabelError(index, f"{word!r:.40} has the letter {letter!r}; {fix}")
        if len(word) != len(words[0]):
            raise LabelError(
                index, f"{word!r:.40} and {words[0]!r:.40} differ in length; give a letter a qubit"
            )
    n = 2.0 ** min(len(words[0]), 100)
    rows = len(words) * (n if letters is BASES else 1)
    try:
        needed = 16 * COPIES * max(rows, n) * n
        machine.require_memory(needed, f"a state of {len(words[0])} qubits", "use fewer")
    except InputError as error:
        raise LabelError(0, str(error)) from None
    return words


def _distinct(words: list[str]) -> tuple[Array, Array]:
    """The ket of each different word, and which of them each word is."""
    different, index = np.unique(words, return_inverse=True)
    kets = [reduce(np.kron, map(KETS.__getitem__, word), np.ones(1, complex)) for word in different]
    return np.array(kets), index
