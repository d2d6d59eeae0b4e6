"""Mixed states, matrix sensing and blind deconvolution, by each method that takes them."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import LOW_RANK, factor_error, low_rank, normal
from numpy.linalg import norm
from scipy.optimize import approx_fprime

import phaselab
from phaselab import InputError
from phaselab.methods.lifted.penalties import KyFan
from phaselab.methods.lifted.subproblem.base import SolverOptions, Subproblem
from phaselab.methods.lifted.subproblem.interior_point import InteriorPoint
from phaselab.model import bounds
from phaselab.numerics import factors
from phaselab.operators.matrix import as_operator

EVERY = pytest.mark.parametrize(("kind", "real"), [(k, r) for k in LOW_RANK for r in (False, True)])


def solved(A, b, rank, real=False, **options):
    return phaselab.solve(A, b, signal="real" if real else "complex", signal_rank=rank, **options)


@EVERY
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("loss", ["l2", "l1"])
def test_two_convex_steps_agree_with_cvxpy(kind, real, loss):
    A, _, b, matrices = low_rank(kind, 5, 16, 2, real=real)
    b = b + np.random.default_rng(1).standard_normal(16)
    A = as_operator(A)
    problem = Subproblem(A, A.lifted(real), b, 0.5, loss=loss, rank=2)
    solver = InteriorPoint(problem, SolverOptions.parse({}))
    W = KyFan(2).gradient(solver(np.eye(5, dtype=problem.A.dtype)).X)
    ours = solver(W).X

    X = cp.Variable((5, 5), hermitian=True)
    rows = (matrices.real if real else matrices).reshape(16, -1).conj()
    r = cp.real(rows @ cp.vec(X, "C")) - b
    misfit = cp.norm1(r) if loss == "l1" else cp.sum_squares(r) / 2
    theirs = cp.Problem(cp.Minimize(misfit + 0.5 * cp.real(cp.trace(W @ X))), [X >> 0])
    value = problem.misfit(ours) + 0.5 * np.vdot(W, ours).real
    assert value == pytest.approx(theirs.solve("CLARABEL"), rel=1e-5, abs=1e-5)


def test_ky_fans_gradient_against_finite_differences():
    F, D = np.random.default_rng(0).standard_normal((2, 5, 5))
    slope = approx_fprime([0], lambda t: KyFan(2).value(F @ F.T + t[0] * (D + D.T)))
    assert slope == pytest.approx(np.vdot(KyFan(2).gradient(F @ F.T), D + D.T), 1e-5)


@EVERY
@pytest.mark.parametrize(
    "method", ["auto", "phaseliftoff", "phaselift", "logdet", "factored_gd", "scaled_gd"]
)
def test_each_method_recovers_each_kind(method, kind, real):
    A, U, b, _ = low_rank(kind, 8, 60 if real else 120, 2, real=real)
    b[3] = np.nan
    result = solved(A, b, 2, real, method=method)
    assert result.x.shape == U.shape and result.x.dtype == U.dtype
    assert factor_error(A, result.x, U) < 1e-8


def test_ky_fans_penalty_recovers_where_the_trace_does_not():
    A, U, b, _ = low_rank("intensities", 16, 104, 3)
    errors = [
        factor_error(A, solved(A, b, 3, method=one).x, U) for one in ("phaseliftoff", "phaselift")
    ]
    assert errors[0] < 1e-10 and errors[1] > 1e-2


@pytest.mark.parametrize("kind", LOW_RANK)
@pytest.mark.parametrize("method", ["auto", "phaseliftoff"])
def test_a_rank_that_is_too_high_still_gives_the_right_matrix(method, kind):
    A, U, b, _ = low_rank(kind, 8, 90, 1)
    result = solved(A, b, 3, method=method)
    assert result.x.shape == (8, 3) and factor_error(A, result.x, U) < 1e-6


def test_plain_descent_slows_with_the_condition_and_scaled_descent_does_not():
    A, U, *_ = low_rank("hermitian", 8, 240, 2)

    def iterations(method, condition):
        b = A.intensities(factors.conditioned(U.T, condition).T)
        return solved(A, b, 2, method=method, step=0.3).iterations

    assert iterations("factored_gd", 16) > 8 * iterations("factored_gd", 1)
    assert iterations("scaled_gd", 16) < 1.3 * iterations("scaled_gd", 1)


@pytest.mark.parametrize("kind", [*LOW_RANK, "photons"])
def test_auto_is_within_a_decibel_of_the_bound(kind):
    errors, least = [], []
    for seed in range(12):
        A, U, b, _ = low_rank(kind.replace("photons", "intensities"), 10, 160, 2, seed)
        rng = np.random.default_rng(seed)
        sigma = np.sqrt(b / 20) if kind == "photons" else np.full(160, 0.01 * b.std())
        noisy = rng.poisson(20 * b) / 20 if kind == "photons" else rng.normal(b, sigma)
        errors.append(factor_error(A, solved(A, noisy, 2).x, U))
        least.append(bounds.cramer_rao(as_operator(A), U.T.copy(), sigma))
    assert abs(10 * np.log10(np.mean(errors) / np.mean(least))) < 1


def test_auto_finds_outliers_saturation_and_a_dark_level_that_it_is_asked_for():
    A, U, b, _ = low_rank("intensities", 8, 140, 2)
    raw = np.minimum(b, np.sort(b)[-4]) + 9
    raw[[5, 50]] *= 0.2
    result = solved(A, raw, 2, background="fit")
    assert factor_error(A, result.x, U) < 1e-16 and result.background == pytest.approx(9)
    assert result.outliers.tolist() == [5, 50] and len(result.saturated) == 4


def test_auto_recovers_two_modes_of_an_image_within_a_support():
    rng = np.random.default_rng(0)
    A = phaselab.CodedDiffraction(np.exp(2j * np.pi * rng.random((6, 24, 24))))
    support = np.pad(np.ones((20, 20), bool), 2)
    U = normal(rng, 24, 24, 2) * support[..., None] * [1, 0.4]
    result = solved(A, A.intensities(U), 2, support=support)
    assert phaselab.relative_mse(result.x, U, modes=True) < 1e-16
    assert norm(result.x[..., 0]) > 2 * norm(result.x[..., 1])


@pytest.mark.parametrize("method", ["auto", "phaseliftoff"])
def test_a_real_convolution_whose_equations_repeat(method):
    rng = np.random.default_rng(0)
    D, E, h, g = (rng.standard_normal(shape) for shape in [(24, 3), (24, 6), 3, 6])
    A = phaselab.Bilinear(np.fft.fft(D, axis=0), np.fft.fft(E, axis=0).conj())
    convolved = [np.roll((E @ g)[::-1], k + 1) @ (D @ h) for k in range(24)]
    x = phaselab.solve(A, np.fft.fft(convolved), method, signal="real").x
    assert norm(np.outer(x[:3], x[3:]) - np.outer(h, g)) < 1e-6


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("intensities", {"signal_rank": 5}, "can be at most 4"),
        ("bilinear", {"signal_rank": 2}, "can be at most 1"),
        ("intensities", {"signal_rank": 2, "method": "rrr"}, "cannot take a signal_rank above 1"),
        ("hermitian", {"method": "phaseliftoff", "rank": 2}, "with these options cannot take"),
        ("hermitian", {"noise": "poisson"}, "this b has signs"),
        ("intensities", {"signal_rank": 2, "sparsity": 2}, "only for phase retrieval at rank one"),
        ("intensities", {"signal_rank": 0.5}, "must be a number of modes"),
    ],
)
def test_what_cannot_be_done_is_refused(kind, options, message):
    A, _, b, _ = low_rank(kind, 4, 24, 1)
    with pytest.raises(InputError, match=message):
        phaselab.solve(A, b, **options)


def test_an_image_is_too_large_to_lift():
    A = phaselab.CodedDiffraction(np.ones((4, 256, 256)))
    with pytest.raises(InputError, match="does not lift: auto"):
        solved(A, np.ones(A.data_shape), 2, method="phaseliftoff")


def test_a_function_that_takes_signal_rank_may_answer_with_modes_or_with_one_vector():
    A, U, b, _ = low_rank("intensities", 4, 40, 2)

    def method(A, b, signal_rank, callback, flat):
        callback(U[:, 0] if flat else U)
        return U[:, 0] * signal_rank if flat else U

    seen = []
    modes, vector = (solved(A, b, 2, method=method, flat=k, callback=seen.append) for k in (0, 1))
    assert [x.shape for x in (*seen, modes.x, vector.x)] == [(4, 2), (4,)] * 2
    assert phaselab.assess(A, b, modes).verdict == "exact"
    assert norm(vector.x) == pytest.approx(2 * norm(U[:, 0]))
