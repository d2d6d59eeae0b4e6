"""Random problems whose b comes from a formula in plain NumPy, and not from our operator."""

import functools
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import dft

import phaselab
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.instances import faulty
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, gaussian
from phaselab.numerics.sampling import phase_masks

Generator = np.random.Generator
ROOT = 0.5**0.5
KETS = {
    "X": [[ROOT, ROOT], [ROOT, -ROOT]],
    "Y": [[ROOT, 1j * ROOT], [ROOT, -1j * ROOT]],
    "Z": np.eye(2),
}


class Measured(NamedTuple):
    A: Any
    formula: Callable[[Array], Array]  # From a factor with a column for each mode to b.


def of_rows(A: Any, rows: Array) -> Measured:
    return Measured(A, lambda U: np.sum(np.abs(rows @ U) ** 2, axis=1))


def of_matrices(matrices: Array) -> Measured:
    return Measured(
        phaselab.Quadratic(matrices), lambda U: np.sum(U.conj() * (matrices @ U), (1, 2)).real
    )


def of_two_sides(B: Array, C: Array) -> Measured:
    def formula(U: Array) -> Array:
        y = np.sum((B @ U[: B.shape[1]]) * (C @ U[B.shape[1] :]).conj(), axis=1)
        return np.concatenate([y.real, y.imag])

    return Measured(phaselab.Bilinear(B, C), formula)


def pauli_rows(words: list[str]) -> Array:
    """A row for each outcome of each basis."""
    bases = [
        functools.reduce(np.kron, [np.array(KETS[letter]) for letter in word]) for word in words
    ]
    return np.vstack(bases).conj()


def pauli_words(qubits: int) -> list[str]:
    return ["".join(letters) for letters in product("XYZ", repeat=qubits)]


def measured(rng: Generator, setup: Setup) -> Measured:
    n = setup.unknowns
    m = setup.measurements
    shape = setup.signal_shape
    if setup.measurement == "hermitian":
        G = gaussian(rng, (m, n, n), real=setup.signal != "complex")
        return of_matrices((G + G.conj().swapaxes(1, 2)) / 2)
    if setup.measurement == "bilinear":
        return of_two_sides(*gaussian(rng, (2, m // 2, n // 2), real=False))
    if setup.measurement == "coded_diffraction":
        masks = phase_masks(rng, m // n, shape)
        fourier = functools.reduce(np.kron, [dft(size, "sqrtn") for size in shape])
        rows = np.vstack([fourier * mask.ravel() for mask in masks])
        return of_rows(phaselab.CodedDiffraction(masks), rows)
    if setup.probe and setup.overlap:
        probe = phase_masks(rng, 1, (setup.probe,))[0]
        corners = np.arange(0, n, max(round(setup.probe * (1 - setup.overlap)), 1))
        first = np.pad(dft(setup.probe, "sqrtn") * probe, [(0, 0), (0, n - setup.probe)])
        rows = np.vstack([np.roll(first, corner, axis=1) for corner in corners])
        return of_rows(phaselab.Ptychography(probe, corners[:, None], shape=shape), rows)
    rows = gaussian(rng, (m, n), real=setup.measurement == "real_gaussian")
    return of_rows(rows, rows)


def signal(rng: Generator, setup: Setup) -> Array:
    V = gaussian(rng, (setup.rank, setup.unknowns), setup.signal != "complex")
    return (factors.conditioned(V, setup.condition) if setup.condition else V).T


def as_read(rng: Generator, setup: Setup, clean: Array) -> Array:
    """Under the noise and the faults of this setup."""
    noise = setup.built_in_noise
    b = noise.draw(rng, clean) if noise else clean
    return faulty(rng, setup, b + (setup.background or 0) * clean.mean(), setup.has_fields)[0]
