import subprocess
import sys

import numpy as np
import pytest
from helpers import LIFTED, OF_MATRICES, SIGNALS, instance, instrument, normal
from scipy import sparse
from scipy.optimize import least_squares

import phaselab
from phaselab.fitting import newton as fitting
from phaselab.model.bounds import cramer_rao
from phaselab.operators.matrix import Matrix

NOT_LIFTED = [
    "auto",
    "vamp",
    "rrr",
    "fienup",
    "gerchberg_saxton",
    "wirtinger_flow",
    "amplitude_flow",
]


def test_the_dca_loads_no_library_that_it_does_not_use():
    code = "import sys, phaselab; phaselab.solve([[1], [2]], [1, 4], 'phaseliftoff'); "
    code += "print({'scipy.optimize', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_public_names():
    released = {"CodedDiffraction", "InputError", "Result", "relative_mse", "solve"}
    released |= {"Defocus", "Fourier", "Propagation", "Ptychography"}
    released |= {"Bilinear", "Quadratic", "Completion", "Qubits", "Subproblem", "lift"}
    assert set(phaselab.__all__) == released | {
        "Finding",
        "assess",
        "solve_many",
        "Run",
        "load",
        "merge",
        "sweep",
    }
    assert all(getattr(phaselab, name).__name__ == name for name in phaselab.__all__)


@pytest.mark.parametrize(
    ("signal", "real_A"), [*((signal, False) for signal in SIGNALS), ("real", True)]
)
@pytest.mark.parametrize("method", OF_MATRICES)
def test_every_method_recovers_every_kind_of_signal(method, signal, real_A):
    A, x, b = instance(6, 48, signal=signal, real_A=real_A)
    result = phaselab.solve(A, b, method, signal=signal)
    assert result.converged
    assert phaselab.relative_mse(result.x, x) < 1e-6
    assert np.iscomplexobj(result.x) == (signal == "complex")
    assert (result.X is not None) == (method in LIFTED and method != "phasecut")
    assert result.x[abs(result.x).argmax()] == abs(result.x).max()
    misfit = np.linalg.norm(abs(A @ result.x) ** 2 - b) / np.linalg.norm(b)
    assert result.residual == pytest.approx(misfit, abs=1e-14)


@pytest.mark.parametrize("shape", [(80,), (9, 8)])
@pytest.mark.parametrize("method", NOT_LIFTED)
def test_coded_diffraction_never_becomes_a_matrix(method, shape, monkeypatch):
    monkeypatch.setattr(phaselab.CodedDiffraction, "matrix", None)
    rng = np.random.default_rng(0)
    A, x = phaselab.CodedDiffraction(normal(rng, 7, *shape)), normal(rng, *shape)
    assert phaselab.relative_mse(phaselab.solve(A, A.intensities(x), method).x, x) < 1e-10


def test_lifted_method_on_coded_diffraction():
    rng = np.random.default_rng(0)
    A, x = phaselab.CodedDiffraction(normal(rng, 5, 3, 3)), normal(rng, 3, 3)
    assert phaselab.relative_mse(phaselab.solve(A, A.intensities(x), "phaseliftoff").x, x) < 1e-10


@pytest.mark.parametrize("method", OF_MATRICES)
def test_units_do_not_matter(method):
    A, x, b = instance(6, 40)
    for of_A, of_x in (1e6, 1), (1, 1e-6):
        result = phaselab.solve(of_A * A, (of_A * of_x) ** 2 * b, method)
        assert phaselab.relative_mse(result.x, of_x * x) < 1e-6


@pytest.mark.parametrize("method", ["auto", "phaseliftoff"])
def test_structured_badly_scaled_matrices(method):
    for seed in range(5):
        A, x = instrument(seed=seed), normal(np.random.default_rng(seed), 10)
        A[3] = 0  # A dead pixel.
        assert phaselab.relative_mse(phaselab.solve(A, abs(A @ x) ** 2, method).x, x) < 1e-6


@pytest.mark.parametrize("direct", [300, 0])
def test_refinement_matches_scipy_in_the_callers_weighting(direct, monkeypatch):
    monkeypatch.setattr(fitting, "MAX_DIRECT", direct)
    A, x, _ = instance(5, 30)
    A *= np.logspace(-1, 0, 30)[:, None]
    b = abs(A @ x) ** 2 + 0.01 * np.random.default_rng(1).standard_normal(30)
    fitted = least_squares(lambda v: abs(A @ v.view(complex)) ** 2 - b, x.view(float), xtol=1e-14)
    for options in {"method": "phaseliftoff", "refine": True}, {"noise": "gaussian"}:
        assert (
            phaselab.relative_mse(phaselab.solve(A, b, **options).x, fitted.x.view(complex)) < 1e-9
        )


@pytest.mark.parametrize("options", [{}, {"method": "phaseliftoff", "refine": True}])
def test_noisy_recovery_is_within_a_decibel_or_two_of_the_bound(options):
    ratios = []
    for seed in range(10):
        A, x, b = instance(16, 64, seed, sigma=0.5)
        error = phaselab.relative_mse(phaselab.solve(A, b, **options).x, x)
        ratios.append(error / cramer_rao(Matrix(A), x[None], 0.5))
    assert abs(10 * np.log10(np.mean(ratios))) < 1.5


def test_auto_repeats_and_names_its_winner():
    A, x, b = instance(32, 75)
    first, second = phaselab.solve(A, b), phaselab.solve(A, b)
    assert np.array_equal(first.x, second.x)
    assert first.method in ("vamp", "rrr", "phaseliftoff")
    assert phaselab.relative_mse(first.x, x) < 1e-20


def test_auto_stops_early_on_noise_and_names_a_spent_budget():
    A, _, b = instance(16, 64, sigma=3.0)
    assert b.min() < 0
    result = phaselab.solve(A, b)
    assert result.converged
    assert result.iterations < 0.1 * 4000 * 16**2
    A, _, b = instance(16, 2000, sigma=3.0)
    assert phaselab.solve(A, b, budget=1e-5).status == "iteration_cap"


def test_real_matrix_with_a_complex_signal_gives_it_or_its_conjugate():
    A, x, b = instance(6, 40, real_A=True)
    found = phaselab.solve(A, b).x
    assert min(phaselab.relative_mse(found, x), phaselab.relative_mse(found, x.conj())) < 1e-12


@pytest.mark.parametrize("method", OF_MATRICES)
def test_no_signal_and_extreme_units(method):
    A, _, b = instance(3, 24)
    assert phaselab.solve(A, 0 * b, method).residual == 0
    assert phaselab.solve(A, -b, method).status == "stalled_at_zero"
    for gain, size in (1e-28, 1e28), (1e28, 1e-28), (1e28, 1e28), (1e-28, 1e-28):
        assert phaselab.solve(gain * A, size**2 * b, method).residual < 1e-3


def test_other_array_types_are_accepted():
    A, x, b = instance(4, 20)
    for given_A, given_b in (sparse.csr_array(A), b[:, None]), (A.tolist(), b[None].tolist()):
        assert phaselab.relative_mse(phaselab.solve(given_A, given_b).x, x) < 1e-20


A, _, b = instance(4, 16)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((A, b[:-1]), {}, "16 rows but b has 15"),
        ((A.T, b), {}, r"pass A.conj\(\).T"),
        ((A[0], b), {}, "m x n matrix"),
        ((A, b.reshape(4, 4)), {}, "must be a vector"),
        ((A, b * np.nan), {}, "b holds NaN"),
        ((A + np.inf, b), {}, "A holds NaN or infinity"),
        ((A, 1e290 * b), {}, "use units"),
        ((A, 1j * b), {}, "b is complex"),
        ((A[:, [0, 1, 1]], b), {}, "rank 2, with 3 unknowns"),
        ((0 * A, b), {}, "rank 0"),
        ((A[:3], b[:3]), {}, "rank-deficient"),
        (("A", b), {}, "array of numbers"),
        ((A, b, "phaselftoff"), {}, "did you mean 'phaseliftoff'"),
        ((A, b, "phaseliftoff"), {"lam": -1}, "lam: must be greater than 0"),
        ((A, b, "phaseliftoff"), {"lamb": 1}, "did you mean 'lam'"),
        ((A, b), {"signal": "positive"}, "unknown value"),
        ((A, b, "logdet"), {"signal": "nonnegative", "solver": "fista"}, "use interior_point"),
        (
            (phaselab.CodedDiffraction(np.ones((2, 10**5))), np.ones(2 * 10**5), "logdet"),
            {},
            "memory",
        ),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(phaselab.InputError, match=message):
        phaselab.solve(*arguments, **options)
