"""The verdict trusts a right low-rank x, and names why it does not trust another."""

import numpy as np
import pytest
from helpers import LOW_RANK, factor_error, low_rank, normal

import phaselab
from phaselab.fitting import factor_modes
from phaselab.verdict import modes
from phaselab.verdict.low_rank import NO_MODE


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
@pytest.mark.parametrize(("noise", "is_warned"), [(0.1, False), (0.3, True)])
def test_noise_that_could_hide_a_mode_is_named(noise, rank, is_warned):
    A, _, b, _ = low_rank("hermitian", 10, 160, 1)
    finding = judged(A, b, noise, signal_rank=rank)
    assert ("a rank above 1 cannot be ruled out" in doubts(finding)) == is_warned


@pytest.mark.parametrize(("gain", "is_shown"), [(1, False), (5, True)])
def test_a_mode_must_gain_more_than_noise_gives_it(gain, is_shown):
    class Fitted:
        problem = low_rank("hermitian", 2, 2, 1)[0]
        problem.A = problem

        def __init__(self, freedom, squares):
            self.freedom, self.residual_freedom, self.squares = freedom, 500 - freedom, squares

    wider = Fitted(100, 450 - gain * factor_modes.OF_NOISE * 50)
    assert (factor_modes.chance_of_the_gain(wider, Fitted(50, 450)) < modes.UNLIKELY) == is_shown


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
