"""What a caller gives is what is solved, and it is left as it was."""

import functools
import itertools

import numpy as np
import pytest
from helpers import hermitian, normal, traces
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import phaselab
from phaselab.operators.matrix import as_operator

SEEDS = st.integers(0, 2**32 - 1)
DTYPES = st.sampled_from(["i1", "i8", "f4", "f8", ">f8", "c8", "c16"])
FORMS = st.sampled_from(["C", "F", "strided", "unsorted", "csr", "csc", "coo", "lil", "dok"])
PAULIS = [np.eye(2), np.diag([1, -1]), np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])]


def whole_numbers(rng, dtype, *shape):
    """Every dtype holds them exactly."""
    values = rng.integers(-3, 4, shape) + 1j * rng.integers(-3, 4, shape)
    return values if np.dtype(dtype).kind == "c" else values.real


def stored(values, dtype, form):
    """A matrix in this form, read-only as far as it can be."""
    if form in ("C", "F", "strided"):
        array = np.array(values, dtype, order="F" if form == "F" else "C")
        array = np.repeat(array, 2, axis=-1)[..., ::2] if form == "strided" else array
        array.flags.writeable = False
        return array
    matrix = sparse.csr_array(values.astype(dtype.lstrip(">")))
    if form != "unsorted":
        return matrix.asformat(form)
    backwards = np.arange(values.shape[1])[::-1]
    matrix = sparse.csr_array(values[:, backwards].astype(matrix.dtype))[:, backwards]
    for part in matrix.data, matrix.indices, matrix.indptr:
        part.flags.writeable = False
    return matrix


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@given(SEEDS, DTYPES, FORMS)
def test_a_matrix_is_its_formula(seed, dtype, form):
    rng = np.random.default_rng(seed)
    entries, U = whole_numbers(rng, dtype, 30, 4), normal(rng, 4, 2)
    A = stored(entries, dtype, form)
    assert np.allclose(as_operator(A).intensities(U), np.sum(abs(entries @ U) ** 2, axis=1))
    b = stored(abs(entries @ U[:, 0].real) ** 2, "f8", "strided")
    result = phaselab.solve(A, b, signal="real")
    assert phaselab.assess(A, b, result).verdict == "exact"
    assert phaselab.relative_mse(result.x, U[:, 0].real) < 1e-12
    assert np.array_equal(dense(A), entries)


@given(SEEDS, DTYPES, FORMS)
def test_a_quadratic_is_its_formula(seed, dtype, form):
    rng = np.random.default_rng(seed)
    half = whole_numbers(rng, dtype, 6, 5, 5) * (rng.random((6, 5, 5)) < rng.choice([0.02, 0.6]))
    matrices, U = half + half.conj().swapaxes(1, 2), normal(rng, 5, 2)
    listed = [stored(one, dtype, form) for one in matrices]
    A = phaselab.Quadratic(listed)
    y = rng.standard_normal(6)
    assert np.allclose(A.intensities(U), traces(matrices, U))
    assert np.allclose(A.spread(y), np.tensordot(y, matrices, 1))
    assert np.allclose(A.scaled(np.full(6, 2.0)).intensities(U), 4 * traces(matrices, U))
    assert np.array_equal(A.matrices, matrices)
    assert np.array_equal([dense(one) for one in listed], matrices)


@given(SEEDS, DTYPES, FORMS)
def test_a_bilinear_is_its_formula(seed, dtype, form):
    rng = np.random.default_rng(seed)
    B, C, U = whole_numbers(rng, dtype, 9, 3), whole_numbers(rng, dtype, 9, 4), normal(rng, 7, 2)
    left, right = stored(B, dtype, form), stored(C, dtype, form)
    y = np.sum((B @ U[:3]) * (C @ U[3:]).conj(), axis=1)
    assert np.allclose(phaselab.Bilinear(left, right).intensities(U), np.r_[y.real, y.imag])
    assert np.array_equal(dense(left), B) and np.array_equal(dense(right), C)


@given(SEEDS, DTYPES, st.sampled_from(["C", "F", "strided"]))
def test_the_instruments_are_their_formulas(seed, dtype, form):
    rng = np.random.default_rng(seed)
    image, masks = whole_numbers(rng, dtype, 6, 4), whole_numbers(rng, dtype, 3, 6, 4)
    x = stored(image, dtype, form)
    probe = masks[0, :3, :3] + 5
    corners = np.array([[0, 0], [3, 1], [2, 0]])
    patches = np.array([image[r : r + 3, c : c + 3] for r, c in corners])
    f2 = np.add.outer(np.fft.fftfreq(6, 2e-6) ** 2, np.fft.fftfreq(4, 2e-6) ** 2)
    transfer = np.exp(2j * np.pi * 1e-4 * np.sqrt(5e-7**-2 - f2))
    formulas = {
        phaselab.Fourier((6, 4)): np.fft.fft2(image, norm="ortho"),
        phaselab.CodedDiffraction(stored(masks, dtype, form)): np.fft.fft2(
            masks * image, norm="ortho"
        ),
        phaselab.Ptychography(stored(probe, dtype, form), corners): np.fft.fft2(
            probe * patches, norm="ortho"
        ),
        phaselab.Propagation((6, 4), [1e-4], 5e-7, 2e-6): np.fft.ifft2(
            np.fft.fft2(image) * transfer
        ),
    }
    for A, fields in formulas.items():
        assert np.allclose(A.intensities(x).ravel(), abs(fields.ravel()) ** 2, atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "phaseliftoff", "raar", "scaled_gd"])
def test_the_arrays_of_keywords_may_be_read_only(method):
    rng = np.random.default_rng(0)
    A, x = normal(rng, 60, 6), normal(rng, 6) * (np.arange(6) < 5)
    arrays = {"valid": np.arange(60) > 2, "support": x != 0, "background": np.arange(60.0)}
    arrays |= {} if method == "phaseliftoff" else {"x0": x + 0.1}
    b = abs(A @ x) ** 2 + arrays["background"]
    for array in A, b, *arrays.values():
        array.flags.writeable = False
    (result,) = phaselab.solve_many(A, b[:, None], method, **arrays)
    assert phaselab.relative_mse(result.x, x) < 1e-8


def test_a_state_of_five_qubits_is_not_conjugated():
    rng = np.random.default_rng(0)
    strings = list(itertools.product(PAULIS, repeat=5))
    chosen = [0, *1 + rng.permutation(1023)[:223]]
    matrices = np.array([functools.reduce(np.kron, strings[k]) for k in chosen])
    x = normal(rng, 32)
    result = phaselab.solve(phaselab.Quadratic(matrices), traces(matrices, x))
    assert phaselab.relative_mse(result.x, x) < 1e-10


def test_a_change_to_what_a_quadratic_hands_out_does_not_reach_it():
    matrices = hermitian(np.random.default_rng(0), 3, 4)
    A = phaselab.Quadratic(matrices)
    A.matrices[:] = 0
    assert np.allclose(A.matrices, matrices)


def test_the_help_separates_each_keyword_from_its_text():
    assert "counts_per_unit  b times" in phaselab.solve.__doc__
