"""The most likely state from counts."""

from functools import reduce
from itertools import product

import numpy as np
import pytest

import phaselab
from phaselab.numerics import factors
from tests.helpers import normal, trusted

PAULI = {"X": [[0, 1], [1, 0]], "Y": [[0, -1j], [1j, 0]], "Z": [[1, 0], [0, -1]]}


def bases(qubits):
    return list(map("".join, product("XYZ", repeat=qubits)))


def projectors(labels):
    """From the Pauli matrices: the outcome 0 is (1 + P) / 2."""
    return np.array(
        [
            reduce(
                np.kron,
                [
                    (np.eye(2) + s * np.array(PAULI[p])) / 2
                    for p, s in zip(label, signs, strict=True)
                ],
            )
            for label in labels
            for signs in product((1, -1), repeat=len(label))
        ]
    )


def state(n, rank, seed=0, white=0.0):
    U = normal(np.random.default_rng(seed), n, rank)
    return (1 - white) * U @ U.conj().T / np.vdot(U, U).real + white * np.eye(n) / n


def counted(X, labels, shots, seed=0):
    chances = np.einsum("kij,ji->k", projectors(labels), X).real.clip(0).reshape(len(labels), -1)
    return np.random.default_rng(seed).multinomial(shots, chances / chances.sum(1, keepdims=True))


def distance(X, Y):
    return np.abs(np.linalg.eigvalsh(X - Y)).sum() / 2


def test_the_rows_are_the_projectors_of_the_pauli_matrices():
    labels = ["XYZ", "ZZY"]
    U = normal(np.random.default_rng(0), 8, 3)
    expected = np.einsum("kij,ji->k", projectors(labels), U @ U.conj().T).real
    assert phaselab.Qubits(labels).intensities(U) == pytest.approx(expected)


def test_r_is_h_plus_i_v_and_the_first_letter_is_the_most_significant():
    A = phaselab.Qubits(["RH", "LH", "HR"])
    assert A.intensities(np.array([1, 0, 1j, 0]) / 2**0.5) == pytest.approx([1, 0, 0.25])


@pytest.mark.parametrize("shots", [300, [50, 2000, 0, 400, 400, 90, 700, 10, 300]])
def test_the_state_is_the_most_likely_one_as_cvxpy_finds_it(shots):
    import cvxpy as cp

    labels = bases(2) + ["ZZ", "XZ"] * np.ndim(shots)
    shots = [*shots, 100, 100] if np.ndim(shots) else shots
    counts = counted(state(4, 1, white=0.05), labels, shots)
    X = cp.Variable((4, 4), hermitian=True)
    pairs = zip(counts.ravel() / counts.sum(), projectors(labels), strict=True)
    likelihood = sum(share * cp.log(cp.real(cp.trace(P @ X))) for share, P in pairs if share)
    cp.Problem(cp.Maximize(likelihood), [X >> 0, cp.real(cp.trace(X)) == 1]).solve()
    found = phaselab.solve(phaselab.Qubits(labels), counts).matrix
    assert distance(found, X.value) < 1e-3


def test_rates_give_the_state_of_their_counts_and_a_weak_mode_is_kept():
    A = phaselab.Qubits(bases(2))
    counts = counted(state(4, 1, white=0.04), bases(2), 5000)
    result = phaselab.solve(A, counts)
    assert distance(phaselab.solve(A, counts / 7.3).matrix, result.matrix) < 1e-4
    finding = phaselab.assess(A, counts, result)
    assert trusted(finding)
    assert finding.purity == pytest.approx(0.941, abs=0.015)


def test_too_few_bases_do_not_determine_the_state():
    labels = ["XX", "ZZ", "XZ", "ZX"]
    A = phaselab.Qubits(labels)
    counts = counted(state(4, 2), labels, 1000)
    assert "do not determine" in str(phaselab.assess(A, counts, phaselab.solve(A, counts)).warnings)


def test_projectors_that_miss_a_direction_do_not_determine_the_state():
    A = phaselab.Qubits(["HH", "HV", "HD", "HR", "HA", "HL"])  # The first qubit is never V.
    counts = [300, 100, 250, 180, 150, 220]
    assert "do not determine" in str(phaselab.assess(A, counts, phaselab.solve(A, counts)).warnings)


def test_four_projectors_determine_a_qubit():
    A = phaselab.Qubits(["H", "V", "D", "R"])
    counts = [70_000, 30_000, 60_000, 45_000]
    result = phaselab.solve(A, counts)
    expected = [[0.7, 0.1 + 0.05j], [0.1 - 0.05j, 0.3]]
    assert distance(result.matrix, expected) < 1e-6
    assert not phaselab.assess(A, counts, result).causes


def test_a_source_that_drifts_differs_from_every_state():
    A = phaselab.Qubits(bases(2))
    counts = counted(state(4, 2), bases(2), 5000)
    counts[:4] = counted(state(4, 2, white=0.3), bases(2), 5000)[:4]
    finding = phaselab.assess(A, counts, phaselab.solve(A, counts))
    assert "differ from every state" in str(finding.warnings)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_the_rank_of_a_state_is_found(rank):
    counts = counted(state(8, rank), bases(3), 5000)
    result = phaselab.solve(phaselab.Qubits(bases(3)), counts, signal_rank="auto")
    assert result.x.size == 8 * rank


def test_fidelity_is_uhlmanns():
    from scipy.linalg import sqrtm

    X, Y = state(4, 4, 1), state(4, 4, 2)
    expected = np.trace(sqrtm(sqrtm(X) @ Y @ sqrtm(X))).real ** 2
    assert factors.fidelity(factors.root(X), 3 * factors.root(Y)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("labels", "words"),
    [(["HV", "HQ"], "letter 'Q'"), (["XX", "X"], "length"), ([], "no label"), (["X" * 40], "40")],
)
def test_bad_labels_are_named(labels, words):
    with pytest.raises(phaselab.InputError, match=words):
        phaselab.Qubits(labels)
