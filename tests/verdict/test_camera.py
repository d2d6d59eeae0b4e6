"""A fault of the camera that x has taken up is still named."""

import numpy as np
import pytest
from helpers import normal
from scipy.ndimage import gaussian_filter1d
from scipy.stats import kstest

import phaselab
from phaselab.fitting.local import fit
from phaselab.model.fit import Fit
from phaselab.model.noise import Noise
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem
from phaselab.operators.matrix import Matrix
from phaselab.verdict import camera
from phaselab.verdict.checks import NOT_LINEAR


def under_masks(seed, count, rank, weakest=0.3):
    """The masks, the modes and the light of a real mixed state."""
    rng = np.random.default_rng(seed)
    masks = np.exp(2j * np.pi * rng.random((count, 14)))
    U = np.linalg.qr(rng.normal(size=(14, rank)))[0] * np.linspace(1, weakest, rank) * 5
    return masks, U, np.sum(abs(np.fft.fft(masks[..., None] * U, axis=1, norm="ortho")) ** 2, -1)


def judged(masks, U, light, noise):
    b = light + noise * light.mean() * np.random.default_rng(0).standard_normal(light.shape)
    A = phaselab.CodedDiffraction(masks)
    result = phaselab.solve(A, b, signal="real", signal_rank=U.shape[1])
    finding = phaselab.assess(A, b, result)
    error = np.linalg.norm(result.matrix - U @ U.T) / np.linalg.norm(U @ U.T)
    return error, finding.causes + finding.warnings


def scored(A, U, b, change):
    problem = Problem(Matrix(A), b, Prior(signal_rank=2))
    found = fit(Fit(problem.with_detector(noise=Noise("gaussian", 0.0, 1.0)), U.ravel()))
    return found, camera.score_test(found, {"fault": change})["fault"]


def test_the_score_is_students_t_and_tells_how_far_a_fit_is_moved():
    rng = np.random.default_rng(0)
    A, U, change = normal(rng, 60, 6), normal(rng, 6, 2), rng.normal(size=60)
    light = np.sum(abs(A @ U) ** 2, axis=1)
    null = [scored(A, U, light + 0.01 * rng.normal(size=60), change)[1].t for _ in range(100)]
    assert kstest(null * rng.choice([-1, 1], 100), "t", (60 - 20 - 1,)).pvalue > 0.01
    found, (t, move) = scored(A, U, light + 0.1 * change + 1e-4 * rng.normal(size=60), change)
    error = found.problem.instrument.symmetry.of_factors.error(found.x, U.ravel())
    assert t > 100 and t**2 * move == pytest.approx(error, rel=0.05)


def test_a_blur_that_the_modes_take_up_is_doubted_unless_it_hardly_moves_x():
    doubts = []
    for seed in range(3):
        masks, U, light = under_masks(seed, 5, 3)
        slight, strong = (gaussian_filter1d(light, width, mode="wrap") for width in (0.3, 0.5))
        assert judged(masks, U, slight, 0.001)[1] == []
        doubts.append(judged(masks, U, strong, 0.02)[1])
    assert all(doubts) and any(camera.BLURRED in one for one in doubts)


@pytest.mark.parametrize("seed", range(3))
def test_a_gamma_that_the_modes_take_up_is_named(seed):
    masks, U, light = under_masks(seed, 5, 3)
    assert judged(masks, U, 100 * light, 0.02)[1] == []
    assert NOT_LINEAR in judged(masks, U, (100 * light) ** 0.8, 0.005)[1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noise", [0.01, 0.15])
def test_a_dark_level_does_not_pass_for_a_mode_of_even_light(noise, seed):
    masks, U, light = under_masks(seed, 10, 2)
    error, doubts = judged(masks, U, light + 0.3 * light.mean(), noise)
    assert error < 0.05 or (noise > 0.1 and (doubts or error < 0.2))
