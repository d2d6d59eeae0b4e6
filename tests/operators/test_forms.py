"""The low-rank maps against their matrices, and the scores against plain searches."""

import numpy as np
import pytest
from helpers import LOW_RANK, factor_error, low_rank, normal
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import approx_fprime
from scipy.stats import unitary_group

import phaselab
from phaselab import InputError
from phaselab.model import bounds
from phaselab.numerics import factors
from phaselab.operators.few_terms import FewTerms
from phaselab.operators.general import General
from phaselab.operators.lifted import symmetric
from phaselab.operators.matrix import as_operator

EVERY = pytest.mark.parametrize(("kind", "real"), [(k, r) for k in LOW_RANK for r in (False, True)])
N, M = 6, 40


def case(kind, real):
    A, U, b, matrices = low_rank(kind, N, M, 2, real=real)
    return as_operator(A), U.T.copy(), b, matrices.real if real else matrices


def check_lifted(lifted, matrices, real):
    rng = np.random.default_rng(1)
    F, G = normal(rng, 2, N, N).real.copy() if real else normal(rng, 2, N, N)
    X, T = F @ F.conj().T, G @ G.conj().T
    y = rng.standard_normal(len(matrices))
    assert_allclose(lifted(X), np.einsum("ijk,kj->i", matrices, X).real, atol=1e-10)
    assert y @ lifted(X) == pytest.approx(np.vdot(lifted.adjoint(y), X).real)
    newton = np.einsum("iab,jba->ij", matrices @ X, matrices @ T).real
    assert_allclose(symmetric(lifted.schur(F, G)), newton, atol=1e-8)
    if real and lifted.is_positive:
        i, j = np.triu_indices(N, 1)
        whole = X @ matrices @ T
        assert_allclose(
            lifted.entries(X, T, i, j), (whole[:, i, j] + whole[:, j, i]) / 2, atol=1e-9
        )


@EVERY
def test_the_lifted_map_its_adjoint_and_its_newton_system(kind, real):
    sensing, _, _, matrices = case(kind, real)
    check_lifted(sensing.lifted(real), matrices, real)


@EVERY
def test_the_derivatives_and_the_bound_against_finite_differences(kind, real):
    sensing, V, b, _ = case(kind, real)

    def values(flat):
        return sensing.values(flat.view(V.dtype).reshape(V.shape))

    J = approx_fprime(V.ravel().view(float), values, 1e-7)
    tangent = sensing.tangent(V)
    assert_allclose(tangent.values, b, atol=1e-10)
    assert_allclose(tangent.jacobian(), J, atol=1e-5)
    assert_allclose(tangent.jvp(V**2), J @ (V**2).ravel().view(float), atol=1e-4)
    assert_allclose(tangent.vjp(b).ravel().view(float), b @ J, atol=1e-2)
    assert_allclose(2 * sensing.applied(b, V), tangent.vjp(b))
    sigma = np.linspace(1, 2, M)
    assert np.linalg.matrix_rank(J, 1e-3) == sensing.parameter_count(2, real)
    expected = norm(np.linalg.pinv(J / sigma[:, None], 1e-5)) ** 2 / norm(V) ** 2
    assert bounds.cramer_rao(sensing, V, sigma) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("kind", ["hermitian", "bilinear"])
def test_measure_and_spread_are_the_map_and_its_adjoint(kind):
    A, U, b, matrices = low_rank(kind, N, M, 2)
    assert_allclose([A.intensities(U), A.measure(U @ U.conj().T)], [b, b], atol=1e-10)
    assert_allclose(A.spread(b), np.tensordot(b, matrices, 1), atol=1e-9)


@pytest.mark.parametrize("real", [False, True])
def test_only_general_matrices_pay_for_the_dense_newton_system(real):
    few = low_rank("bilinear", N, 80, 1)[3]
    entries = [
        sparse.coo_array(([1.0, 1.0], ([j, k], [k, j])), (N, N)) for j, k in [(0, 1), (2, 2)]
    ]
    for matrices in [np.eye(N), *low_rank("intensities", N, M, 1)[3], 0 * few[0]], few, entries:
        A = phaselab.Quadratic(matrices)
        assert isinstance(A.lifted(real), FewTerms) or (real and matrices is few)
        check_lifted(A.lifted(real), A.matrices.real if real else A.matrices, real)
    assert isinstance(low_rank("hermitian", N, 80, 1)[0].lifted(real), General)


def test_an_error_ignores_the_mixing_of_modes_and_counts_a_missing_one():
    rng = np.random.default_rng(0)
    U = np.linalg.qr(normal(rng, N, 3))[0] * [3, 2, 1]
    mixed = np.pad(U, [(0, 0), (0, 1)]) @ unitary_group.rvs(4, random_state=0)
    assert phaselab.relative_mse(mixed, U, modes=True) < 1e-28
    assert factor_error(np.eye(N), U[:, :2], U) == pytest.approx(1 / 14)
    symmetry = as_operator(np.eye(N)).symmetry.of_factors
    assert symmetry.matrix_error(U[:, :2].ravel(), U.ravel()) == pytest.approx(1 / (81 + 16 + 1))
    V = factors.conditioned(normal(rng, 3, N), 5)
    assert_allclose(np.linalg.eigvalsh(factors.outer(V))[-3:] / norm(V) ** 2, [1 / 9, 3 / 9, 5 / 9])


@pytest.mark.parametrize("size", [0, 0.1, 1])
def test_a_bilinear_error_is_the_least_over_the_trade(size):
    A, U, *_ = low_rank("bilinear", N, M, 1)
    x = U[:, 0] + size * normal(np.random.default_rng(1), N)
    in_h = np.arange(N) < A.B.shape[1]
    scales = np.geomspace(0.1, 10, 4001)
    least = min(phaselab.relative_mse(x * np.where(in_h, t, 1 / t), U) for t in scales[::4])
    traded = x * np.where(in_h, 7j, 1j / 7)
    assert factor_error(A, traded, U) == pytest.approx(least, rel=1e-3, abs=1e-25)
    ours, theirs = (np.outer(v[in_h], v[~in_h].conj()) for v in (x, U[:, 0]))
    expected = norm(ours - theirs) ** 2 / norm(theirs) ** 2
    found = A.symmetry.matrix_error(traded, U.ravel())
    assert found == pytest.approx(expected, rel=1e-12, abs=1e-25)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: phaselab.Quadratic([np.eye(2), [[0, 1], [0, 0]]]),
            "matrix 1 of A .* not Hermitian",
        ),
        (lambda: phaselab.Quadratic(np.ones((2, 2, 5))), r"shape \(m, n, n\)"),
        (lambda: phaselab.Quadratic([sparse.eye(2), sparse.eye(3)]), "one shape"),
        (lambda: phaselab.Bilinear(np.ones((4, 2)), np.ones((5, 2))), "a row for each y"),
        (lambda: phaselab.solve(low_rank("bilinear", 4, 8, 1)[0], np.ones(4)), "y has 4 real"),
        (lambda: phaselab.Quadratic([np.eye(2)]).measure(np.eye(3)), "X has shape"),
        (lambda: phaselab.Quadratic([np.eye(2)]) @ np.ones(2), "use A.intensities"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
