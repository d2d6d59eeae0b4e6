"""Priors make problems solvable that are not without them."""

from itertools import product

import numpy as np
import pytest
from helpers import instance, normal, scene

import phaselab
from phaselab import relative_mse, solve


def blob(seed=0):
    u = np.arange(40) - 20
    support = (u[:, None] ** 2 + u**2 < 50) & ~((u[:, None] > 1) & (u > 0))
    return support, scene(np.random.default_rng(seed), 40) * support


@pytest.mark.parametrize("method", ["auto", "fienup", "raar", "rrr"])
def test_one_pattern_with_a_support(method):
    support, x = blob()
    A = phaselab.Fourier(x.shape)
    assert (
        A.symmetry.error(solve(A, A.intensities(x), method, support=support).x.ravel(), x.ravel())
        < 1e-10
    )


@pytest.mark.parametrize("signal", ["complex", "nonnegative"])
def test_shrinkwrap_finds_the_support_under_noise_and_a_beamstop(signal):
    support, x = blob()
    x = 100 * (x if signal == "complex" else abs(x))
    A = phaselab.Fourier(x.shape, centred=True)
    b = np.random.default_rng(0).poisson(A.intensities(x)).astype(float)
    b[20, 20] = np.nan
    result = solve(A, b, signal=signal, support="auto")
    assert A.symmetry.error(result.x.ravel(), x.ravel()) < 2e-3
    assert np.count_nonzero(result.x) < 2.5 * support.sum()
    assert result.agreement > 0.98


@pytest.mark.parametrize("seed", range(2))
def test_atoms_from_one_noisy_pattern_without_its_zero_frequency(seed):
    rng, x = np.random.default_rng(seed), np.zeros((64, 64))
    x.flat[rng.choice(x.size, 40, replace=False)] = rng.uniform(50, 100, 40)
    A = phaselab.Fourier(x.shape)
    b = rng.poisson(A.intensities(x)).astype(float)
    b[0, 0] = np.nan
    result = solve(A, b, signal="nonnegative", sparsity=40)
    assert A.symmetry.error(result.x.ravel(), x.ravel()) < 1e-3
    assert phaselab.assess(A, b, result).verdict == "noise"


def test_fewer_rows_than_unknowns():
    A, x, _ = instance(64, 40)
    x[4:] = 0
    for options in {"sparsity": 4}, {"support": np.arange(64) < 8, "method": "phaseliftoff"}:
        assert relative_mse(solve(A, abs(A @ x) ** 2, **options).x, x) < 1e-10


def test_nonnegativity_is_used_in_the_search():
    A, x, _ = instance(48, 44, signal="nonnegative")
    x[::2] = 0
    b = abs(A @ x) ** 2  # Too few values for a real signal.
    assert relative_mse(solve(A, b, signal="nonnegative").x, x) < 1e-10
    assert "clipped at the end" in solve(A, b, "vamp", signal="nonnegative").notes[0]


@pytest.mark.parametrize("method", ["auto", "gerchberg_saxton", "wirtinger_flow", "vamp"])
def test_a_first_guess_leads_where_no_search_does(method):
    A, x, b = instance(64, 138)
    near = x + 0.01 * normal(np.random.default_rng(1), 64)
    assert relative_mse(solve(A, b, method, x0=near).x, x) < 1e-8


def test_two_planes_give_the_smooth_field():
    u = np.linspace(-1, 1, 48)
    r2 = u[:, None] ** 2 + u**2
    x = np.exp(-4 * r2 + 1j * np.exp(-10 * r2))
    A = phaselab.Propagation(x.shape, [0, 0.01], 633e-9, 10e-6)
    b = A.intensities(x) * [[[1e5]], [[3e5]]]
    b = np.random.default_rng(0).poisson(b)
    result = solve(A, b, gains="fit")
    assert relative_mse(result.x, x * 1e5**0.5) < 0.02
    assert result.gains == pytest.approx([1, 3], rel=0.02)
    assert "not determined" in " ".join(phaselab.assess(A, b, result).warnings)


def test_a_scan_is_recovered_where_it_is_lit():
    u, x = np.arange(16) - 7.5, scene(np.random.default_rng(0), 48)
    r2 = u[:, None] ** 2 + u**2
    A = phaselab.Ptychography(
        (r2 < 60) * np.exp(0.05j * r2), list(product(range(0, 33, 4), repeat=2))
    )
    result, lit = solve(A, A.intensities(x)), A.diagonal().reshape(48, 48) > 0
    assert relative_mse(result.x, x * lit) < 1e-12
    assert f"{np.sum(~lit)} of the 2304 pixels of x are unlit" in result.notes[0]
