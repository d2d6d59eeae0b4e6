"""The public lifted map and subproblem, against formulas, CVXPY and the KKT conditions."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import LOW_RANK, hermitian, instance, low_rank, normal
from numpy.linalg import eigvalsh, norm
from scipy import sparse

import phaselab
from phaselab import InputError

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def by_cvxpy(matrices, b, lam, W, signal="complex", loss="l2", proximal=(0, 0)):
    """The least objective, and a function that gives the objective of any X."""
    X = cp.Variable(W.shape, **{"hermitian" if signal == "complex" else "symmetric": True})
    real = cp.real if signal == "complex" else lambda value: value
    rows = (matrices if signal == "complex" else matrices.real).reshape(len(b), -1).conj()
    r = real(rows @ cp.vec(X, "C")) - b
    objective = cp.norm1(r) if loss == "l1" else cp.sum_squares(r) / 2
    objective += lam * real(cp.trace(W @ X)) + proximal[0] * cp.sum_squares(X - proximal[1]) / 2
    constraints = [X >> 0] + ([X >= 0] if signal == "nonnegative" else [])
    least = cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")

    def at(value):
        X.value = (value + value.conj().T) / 2
        return objective.value

    return least, at


@pytest.mark.parametrize("kind", LOW_RANK)
def test_the_lifted_map_is_its_matrices(kind):
    A, U, b, matrices = low_rank(kind, 5, 18, 2)
    lifted = phaselab.lift(A)
    assert np.allclose(lifted.measure(U @ U.conj().T), b)
    assert np.allclose(lifted.spread(b), np.tensordot(b, matrices, 1))
    assert lifted.norm == pytest.approx(norm(matrices.reshape(18, -1), 2))


def test_a_sparse_matrix_and_an_instrument_are_lifted_too():
    rng = np.random.default_rng(0)
    masks, x = normal(rng, 3, 4), normal(rng, 4)
    X = np.outer(x, x.conj())
    b = abs(np.fft.fft(masks * x, norm="ortho")) ** 2
    assert np.allclose(phaselab.lift(phaselab.CodedDiffraction(masks)).measure(X), b.ravel())
    assert np.allclose(phaselab.lift(sparse.csr_array(masks)).measure(X), abs(masks @ x) ** 2)


@pytest.mark.parametrize(
    ("kind", "m", "signal", "loss"),
    [
        *(("intensities", 14, signal, "l2") for signal in ("complex", "real", "nonnegative")),
        *(("intensities", 14, signal, "l1") for signal in ("complex", "nonnegative")),
        *(("hermitian", 22, signal, "l2") for signal in ("complex", "real")),
        ("hermitian", 30, "complex", "l1"),
    ],
)
def test_an_indefinite_or_zero_W_agrees_with_cvxpy(kind, m, signal, loss):
    A, _, b, matrices = low_rank(kind, 5, m, 2, real=signal != "complex")
    rng = np.random.default_rng(1)
    b = b + rng.standard_normal(m)
    convex = phaselab.Subproblem(A, b, 0.3, signal=signal, loss=loss)
    for W in *hermitian(rng, 2, 5), np.zeros((5, 5)), -np.eye(5):
        W = W if signal == "complex" else W.real
        least, objective = by_cvxpy(matrices, b, 0.3, W, signal, loss)
        found = convex.solve(W)
        assert found.status == "converged" and eigvalsh(found.X)[0] > -1e-9
        assert objective(found.X) == pytest.approx(least, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("solver", ["admm", "fista"])
@pytest.mark.parametrize("weight", [0, 0.5, 200])
def test_a_proximal_term_agrees_with_cvxpy(solver, weight):
    A, _, b, matrices = low_rank("intensities", 5, 14, 2)
    W, centre = hermitian(np.random.default_rng(1), 2, 5)
    least, objective = by_cvxpy(matrices, b, 0.3, W, proximal=(weight, centre))
    found = phaselab.Subproblem(A, b, 0.3, solver=solver).solve(W, proximal=(weight, centre))
    assert objective(found.X) == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("solver", ["interior_point", "admm"])
@pytest.mark.parametrize("kind", ["hermitian", "bilinear", "wide"])
def test_a_subproblem_with_no_minimum_says_so(kind, solver):
    A, _, b, _ = low_rank(kind.replace("wide", "intensities"), 6, 4, 1)
    convex = phaselab.Subproblem(A, b, 0.1, solver=solver)
    assert convex.solve(-np.eye(6)).status == "unbounded"
    assert convex.solve(np.eye(6)).status == "converged"


@pytest.mark.parametrize("lam", [1e-4, 3.0])
def test_y_meets_the_kkt_conditions_and_a_loop_is_the_built_in_one(lam):
    A, _, b = instance(12, 34, sigma=lam / 30)
    convex, W = phaselab.Subproblem(A, b, lam), np.eye(12)
    for _ in range(3):
        X, y, *_ = convex.solve(W)
        S = W - (A.conj().T * y) @ A
        assert eigvalsh(S)[0] > -1e-6 and abs(np.vdot(X, S)) < 1e-6 * X.trace().real
        assert norm(np.einsum("ij,jk,ik->i", A, X, A.conj()) + lam * y - b) < 1e-7 * norm(b)
        W = np.eye(12) - X / norm(X)
    ours = phaselab.solve(A, b, "phaseliftoff", lam=lam, tol=0, max_steps=3, inner_tol=1e-8)
    assert norm(ours.X - X) < 1e-4 * norm(X)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"W": np.eye(4)}, "must be 3 x 3"),
        ({"W": np.triu(np.ones((3, 3)))}, "not Hermitian"),
        ({"W": np.full((3, 3), np.nan)}, "W holds NaN"),
        ({"W": np.eye(3), "proximal": (1, np.eye(3))}, "needs a first-order solver"),
        ({"W": np.eye(3), "proximal": 1}, "must be a pair"),
        ({"W": np.eye(3), "gap": 0}, "gap must be a number above 0"),
    ],
)
def test_bad_input_is_named(arguments, message):
    A, _, b = instance(3, 9)
    with pytest.raises(InputError, match=message):
        phaselab.Subproblem(A, b, 1).solve(**arguments)
