"""The verdict trusts a right low-rank x, and names why it does not trust another."""

import functools
from types import SimpleNamespace as Stub

import numpy as np
import pytest
from helpers import LOW_RANK, factor_error, low_rank, normal

import phaselab
from phaselab.fitting import modes as fitted_modes
from phaselab.model.noise import noise_of_counts
from phaselab.verdict import modes
from phaselab.verdict.judge import NO_MODE


def judged(A, b, noise=0, **options):
    b = b + noise * b.std() * np.random.default_rng(1).standard_normal(b.shape)
    return phaselab.assess(A, b, phaselab.solve(A, b, **options))


def doubts(finding):
    return " ".join(finding.causes + finding.warnings)


@pytest.mark.parametrize("kind", LOW_RANK)
def test_the_right_rank_is_trusted_and_one_too_low_is_named(kind):
    A, U, b, _ = low_rank(kind, 10, 160, 2)
    exact, noisy = (judged(A, b, noise, signal_rank=2) for noise in (0, 0.02))
    assert (exact.verdict, noisy.verdict, doubts(exact), doubts(noisy)) == (
        "exact",
        "noise",
        "",
        "",
    )
    assert 0.4 < noisy.expected_rel_mse / factor_error(A, noisy.x, U) < 2.5
    for noise in 0, 0.02:
        low = judged(A, b, noise, signal_rank=1)
        assert low.verdict == "no_fit" and "the rank 1 is too low: 2 modes fit" in doubts(low)
    assert "chance" in doubts(judged(A, b[::-1], signal_rank=2, budget=0.03))


@pytest.mark.parametrize("n", [10, modes.TINY + 1])
def test_a_weak_second_mode_is_named_though_no_rank_was_given(n):
    A, U, *_ = low_rank("intensities", n, 10 * n, 2)
    assert "--signal-rank 2" in doubts(judged(A, (abs(A @ U) ** 2) @ [1, 0.05], 0.005))


@pytest.mark.parametrize("rank", [1, 2])
@pytest.mark.parametrize(("noise", "is_warned"), [(0.1, False), (0.4, True)])
def test_noise_that_could_hide_a_mode_is_named(noise, rank, is_warned):
    A, _, b, _ = low_rank("hermitian", 10, 160, 1)
    finding = judged(A, b, noise, signal_rank=rank)
    assert ("a rank above 1 cannot be ruled out" in doubts(finding)) == is_warned


@pytest.mark.parametrize(
    ("kind", "noise", "is_warned"),
    [("intensities", 0.1, False), ("intensities", 0.8, True), ("hermitian", 0.8, False)],
)
def test_a_mode_of_light_that_would_make_x_wrong_is_a_doubt(kind, noise, is_warned, monkeypatch):
    monkeypatch.setattr(modes, "MARGIN", 0)  # No simulated mode is then in doubt.
    A, _, b, _ = low_rank(kind, 10, 160, 1)
    finding = judged(A, b, noise, signal_rank=1)
    assert ("a rank above 1 cannot be ruled out" in doubts(finding)) == is_warned


@pytest.mark.parametrize(("gain", "is_shown"), [(1, False), (5, True)])
def test_a_mode_must_gain_more_than_noise_gives_it(gain, is_shown):
    def fitted(count, squares):
        problem = Stub(sensing=Stub(n=2), b=0, censored_residual=lambda r, b: r)
        r = np.sqrt([squares])
        return Stub(
            problem=problem, intensities=r, parameter_count=count, residual_freedom=500 - count
        )

    wider = fitted(100, 450 - gain * fitted_modes.OF_NOISE * 50)
    chance = fitted_modes.chance_of_the_gain(wider, fitted(50, 450), None)
    assert (chance < modes.UNLIKELY) == is_shown


@pytest.mark.parametrize("kind", LOW_RANK)
def test_too_few_values_are_named_also_when_they_repeat(kind):
    A, _, b, matrices = low_rank(kind, 8, 24, 2)
    assert "too few measurements: m = 24" in doubts(judged(A, b, signal_rank=2))
    twice = phaselab.Quadratic(np.tile(matrices, (2, 1, 1)))
    assert "only 24 of the 48 values are indep" in doubts(
        judged(twice, np.tile(b, 2), signal_rank=2)
    )


def test_a_completion_is_trusted_unless_a_sign_or_a_row_is_left_open():
    x = np.random.default_rng(0).standard_normal(8)

    def completed(pairs):
        units = [np.outer(*np.eye(8)[[j, k]]) for j, k in pairs]
        A = phaselab.Quadratic([unit + unit.T for unit in units])
        return doubts(judged(A, A.intensities(x), signal="real"))

    every = [(j, k) for j in range(8) for k in range(j + 1)]
    assert completed(every[1:]) == ""
    assert "may not be determined" in completed([(j, k) for j, k in every if j // 4 == k // 4])
    assert "is not determined" in completed([(j, k) for j, k in every if j < 7])


def test_real_matrices_cannot_tell_the_conjugate_and_all_the_paulis_tell_any_state():
    paulis = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
    U = normal(np.random.default_rng(0), 4, 4)
    for used, rank, words in (paulis, 4, ""), (paulis[:3], 1, "the conjugate of x fits"):
        A = phaselab.Quadratic([np.kron(p, q) for p in used for q in used])
        said = doubts(judged(A, A.intensities(U[:, :rank]), signal_rank=rank))
        assert words in said and bool(words) == bool(said)


def test_a_method_that_stops_short_is_held_against_auto():
    A, _, b, _ = low_rank("hermitian", 8, 120, 2)
    short = judged(A, b, 0.01, signal_rank=2, method="factored_gd", max_iterations=2)
    assert short.verdict == "no_fit" and "factored_gd stops short" in doubts(short)
    assert doubts(judged(A, b, 0.01, signal_rank=2, method="phaseliftoff")) == ""


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_of_a_real_convolution_is_there_twice_and_is_no_second_mode(seed):
    rng = np.random.default_rng(seed)
    spectra = np.fft.fft(rng.standard_normal((48, 14)), axis=0)
    A = phaselab.Bilinear(spectra[:, :5], spectra[:, 5:13].conj())
    x = rng.standard_normal(13)
    y = (A.B @ x[:5]) * (A.C @ x[5:]).conj() + 0.05 * spectra[:, 13]
    assert doubts(judged(A, y, signal="real")) == ""


def test_a_faint_mode_of_an_exact_fit_is_not_taken_for_zero():
    A, U, *_ = low_rank("hermitian", 6, 60, 2)
    finding = judged(A, A.intensities(U * [1, 0.7 * NO_MODE]), signal_rank=2)
    assert (finding.verdict, doubts(finding), finding.notes) == ("exact", "", [])


KETS = np.array([[2**0.5, 0], [0, 2**0.5], [1, 1], [1, -1], [1, 1j], [1, -1j]]) / 2**0.5
BELL = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
WHITE = np.eye(4) / 4


def tomography(state, shots, seed=None):
    """The 6^q projectors, and their counts or, without a seed, their means."""
    A = functools.reduce(np.kron, [KETS] * int(np.log2(len(state)))).conj()
    means = shots * np.einsum("mi,ij,mj->m", A, state, A.conj()).real.clip(0)
    return A, means if seed is None else np.random.default_rng(seed).poisson(means)


def density(x):
    return x @ x.conj().T / np.vdot(x, x).real


@pytest.mark.parametrize("seed", [None, 0])
@pytest.mark.parametrize(
    "state", [np.diag([0.5, 0, 0, 0.5]), np.diag([0.5, *[0] * 6, 0.5]), 0.7 * BELL + 0.3 * WHITE]
)
def test_a_mixed_state_is_not_trusted_as_a_pure_one_with_a_faulty_camera(state, seed):
    assert "rank" in doubts(judged(*tomography(state, 1024, seed)))


@pytest.mark.parametrize("scale", [1, 5000])
def test_counts_near_zero_keep_the_purity_of_a_nearly_pure_state(scale):
    A, b = tomography(0.98 * BELL + 0.02 * WHITE, 5000, seed=0)
    state = density(phaselab.solve(A, b / scale, signal_rank=4).x)
    assert np.vdot(state, state).real == pytest.approx(0.970, abs=0.01)


@pytest.mark.parametrize(
    ("state", "shots", "seed"),
    [(WHITE, 1024, 0), (WHITE, 1024, None), (0.7 * BELL + 0.3 * WHITE, 1e6, 0)],
)
def test_complete_tomography_is_trusted_however_plain_the_state(state, shots, seed):
    finding = judged(*tomography(state, shots, seed), signal_rank=4)
    assert doubts(finding) == "" and not finding.saturated
    assert abs(np.linalg.eigvalsh(density(finding.x) - state)).sum() < 0.14


def test_a_fit_that_is_as_good_as_autos_does_not_stop_short():
    A, b = tomography(0.95 * BELL + 0.05 * WHITE, 1000, seed=0)
    assert judged(A, b, signal_rank=4, method="phaselift").verdict == "noise"


@pytest.mark.parametrize(("spread", "are_counts"), [(1, True), (0.2, False), (3, False)])
def test_whole_numbers_are_counts_only_if_they_scatter_as_counts_do(spread, are_counts):
    means, used = np.linspace(0, 900, 40), np.ones(40, bool)
    assert bool(noise_of_counts(means.round(), means, spread * means, used, 30)) == are_counts
    assert noise_of_counts(means + 0.5, means, means, used, 30) is None


@pytest.mark.parametrize("signal", ["real", "complex"])
def test_a_value_that_every_x_gives_is_no_data(signal):
    rng = np.random.default_rng(0)
    (h, g), (B, C) = rng.normal(size=(2, 6)), rng.normal(size=(2, 80, 6))
    finding = judged(phaselab.Bilinear(B, C), (B @ h) * (C @ g), 0.05, signal=signal)
    assert (finding.verdict, finding.outliers, doubts(finding)) == ("noise", [], "")
    assert finding.snr_db == pytest.approx(26, abs=3)


def test_rows_of_zeros_do_not_hide_the_noise_of_the_others():
    A, _, b, _ = low_rank("intensities", 6, 60, 1)
    noisy = b + np.random.default_rng(0).standard_normal(60)
    finding = judged(np.vstack([A, 0 * A, 0 * A]), np.r_[noisy, 0 * b, 0 * b])
    assert (finding.verdict, finding.outliers) == ("noise", [])


def test_zero_data_that_another_x_gives_is_not_trusted():
    A = phaselab.Quadratic([np.diag([1, -1]), [[0, 1], [1, 0]]] * 3)
    assert "so may other signals" in doubts(judged(A, np.zeros(6)))


@pytest.mark.parametrize("told", [2, 4])
def test_a_nonlinear_camera_is_named_at_any_rank(told):
    A, _, b, _ = low_rank("intensities", 10, 300, 2)
    assert "not to be linear" in doubts(judged(A, b**0.8, signal_rank=told, budget=0.1))


def test_a_dark_level_and_gains_are_found_at_rank_two():
    rng = np.random.default_rng(0)
    masks, U = np.exp(2j * np.pi * rng.random((12, 16))), normal(rng, 16, 2)
    light = np.sum(abs(np.fft.fft(masks[..., None] * U, axis=1, norm="ortho")) ** 2, axis=2)
    gains = np.r_[1, rng.uniform(0.7, 1.4, 11)]
    A = phaselab.CodedDiffraction(masks)
    result = phaselab.solve(A, gains[:, None] * light + 0.5, signal_rank=2)
    assert factor_error(A, result.x, U) < 1e-12 and np.allclose(result.gains, gains)
