"""What auto makes of a real camera, with no options and with them."""

import numpy as np
import pytest
from helpers import OF_MATRICES, counted, instance, normal, scene
from scipy.optimize import least_squares
from scipy.stats import norm, poisson

import phaselab
from phaselab import relative_mse, solve
from phaselab.model.bounds import counting_deviation, cramer_rao
from phaselab.operators.matrix import Matrix

seeds = pytest.mark.parametrize("seed", range(3))


def image(seed, frames=6):
    rng = np.random.default_rng(seed)
    A, x = phaselab.CodedDiffraction(0.1 + 0.9 * (rng.random((frames, 32, 32)) < 0.5)), scene(rng)
    return A, x, A.intensities(x)


@seeds
def test_hot_pixels_are_listed(seed):
    A, x, b = counted(48, 384, 1000, seed)
    b[[5, 90, 200]] += [20_000, 30_000, 40_000]
    result = solve(A, b)
    assert relative_mse(result.x, x) < 1e-12
    assert result.outliers.tolist() == [5, 90, 200]
    assert result.residual < 1e-10


@seeds
def test_a_stuck_pixel_costs_no_accuracy(seed):
    A, x, b = counted(32, 256, 500, seed)
    b = np.random.default_rng(seed).poisson(b).astype(np.uint16)
    without = solve(A[1:], b[1:])
    b[0] = 65535
    result = solve(A, b)
    assert result.outliers.tolist() == [0]
    assert relative_mse(result.x, x) < 1.1 * relative_mse(without.x, x)


@pytest.mark.parametrize(("m", "share"), [(128, 0.1), (192, 0.2)])
def test_many_outliers(m, share):
    recovered = 0
    for seed in range(6):
        (A, x, b), rng = instance(32, m, seed), np.random.default_rng(seed)
        where = rng.choice(m, round(share * m), replace=False)
        b[where] = rng.uniform(0, 10 * b.mean(), len(where))
        recovered += relative_mse(solve(A, b).x, x) < 1e-12
    assert recovered >= 5


@seeds
def test_saturation_is_found_or_given(seed):
    A, x, b = image(seed)
    level = 1.05 * np.sort(b.ravel())[-7]
    for options in {}, {"saturation": level}:
        result = solve(A, np.minimum(b, level), **options)
        assert relative_mse(result.x, x) < 1e-12
        assert (result.saturation, result.saturated.tolist()) == (
            level,
            np.flatnonzero(b > level).tolist(),
        )


@seeds
def test_a_dark_level_is_found(seed):
    A, x, b = counted(32, 256, 300, seed)
    result = solve(A, b + 100 + 2 * np.random.default_rng(seed).standard_normal(256))
    assert result.background == pytest.approx(100, abs=1)
    assert relative_mse(result.x, x) < 1e-4


def test_background_and_gains_together_and_a_dark_frame():
    A, x, b = image(0, 5)
    gains, frame = np.array([1, 2, 0.5, 3, 1.5]), np.random.default_rng(0).random((32, 32))
    exposed = gains[:, None, None] * b
    for raw_b, options in (
        (exposed, {}),
        (exposed + 0.2, {}),
        (exposed + 0.2, {"gains": "fit", "background": "fit"}),
        (exposed + frame, {"gains": gains, "background": frame}),
        (exposed + 0.2, {"gains": "fit", "background": 0.2, "method": "raar"}),
    ):
        result = solve(A, raw_b, **options)
        assert relative_mse(result.x, x) < 1e-10
        assert result.gains == pytest.approx(gains)


@pytest.mark.parametrize("method", OF_MATRICES)
def test_no_method_fits_a_missing_value_as_data(method):
    A, x, b = instance(5, 60)
    valid = np.arange(60) % 10 != 3
    junk = np.where(valid, b, 1e6)
    for raw_b, options in (
        (np.where(valid, b, np.nan), {}),
        (np.ma.array(junk, mask=~valid), {}),
        (junk, {"valid": valid}),
    ):
        result = solve(A, raw_b, method, **options)
        assert relative_mse(result.x, x) < 1e-6
        assert result.missing.tolist() == list(range(3, 60, 10))


NOISES = {
    "gaussian": lambda rng, b: (b + 20 * rng.standard_normal(b.shape), 20.0),
    "poisson": lambda rng, b: (rng.poisson(b), np.sqrt(b)),
    "mixed": lambda rng, b: (rng.poisson(b) + 8 * rng.standard_normal(b.shape), np.sqrt(b + 64)),
}


@pytest.mark.parametrize("kind", NOISES)
def test_each_noise_is_known_and_met_at_its_bound_with_nothing_invented(kind):
    errors, bounds, kinds = [], [], []
    for seed in range(25):
        A, x, b = counted(24, 192, 500, seed)
        raw_b, sigma = NOISES[kind](np.random.default_rng(seed), b)
        result = solve(A, raw_b)
        assert (len(result.outliers), len(result.saturated), result.background) == (0, 0, None)
        errors.append(relative_mse(result.x, x))
        bounds.append(cramer_rao(Matrix(A), x[None], sigma))
        kinds.append(result.noise.kind)
    assert abs(10 * np.log10(np.mean(errors) / np.mean(bounds))) < 0.7
    assert kinds.count(kind) > 12


def test_a_named_noise_gives_its_maximum_likelihood():
    A, x, b = counted(4, 80, 2000)
    counts = np.random.default_rng(0).poisson(b)

    def deviances(v):
        light = abs(A @ v.view(complex)) ** 2
        return np.sqrt(light - counts + counts * np.log((counts + 1e-30) / light))

    best = least_squares(deviances, x.view(float)).x.view(complex)
    for method in "auto", "phaseliftoff":
        assert relative_mse(
            solve(A, counts, method, noise="poisson").x, best
        ) < 0.05 * relative_mse(best, x)


def test_the_information_of_small_counts_against_quadrature():
    seen, photons = np.linspace(-8, 40, 4000), np.arange(40)[:, None]

    def density(mean):
        return np.sum(poisson.pmf(photons, mean) * norm.pdf(seen, photons, 0.7), axis=0)

    slope = (density(1.501) - density(1.499)) / 2e-3
    information = np.trapezoid(slope**2 / density(1.5), seen)
    assert counting_deviation(np.array([1.5]), 0.7) == pytest.approx(information**-0.5, rel=1e-2)


@pytest.mark.parametrize("seed", range(2))
def test_a_smooth_misfit_is_not_taken_for_noise(seed):
    """A spectrogram has shallow false minima."""
    n, t = 160, np.arange(160) / 160
    window = np.fft.fft(np.diag(np.hanning(34)[1:-1]), axis=0)
    A = np.vstack([np.roll(np.pad(window, ((0, 0), (0, n - 32))), s, 1) for s in range(0, n, 8)])
    x = np.exp(2j * np.pi * (12 * t + 19 * t**2)) * (1.05 + np.sin(6 * np.pi * t))
    x += 0.01 * normal(np.random.default_rng(seed), n)
    assert relative_mse(solve(A, abs(A @ x) ** 2).x, x) < 1e-12


A, _, b = instance(4, 24)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"valid": np.ones(5)}, "valid must have shape"),
        ({"valid": b}, "true and false"),
        ({"valid": np.arange(24) < 2}, "only 2 values"),
        ({"noise": "poison"}, "did you mean 'poisson'"),
        ({"background": "auto"}, 'or be "fit"'),
        ({"gains": "fit"}, "one frame"),
        ({"saturation": -1}, "one positive number"),
        ({"support": "tight"}, '"auto"'),
        ({"sparsity": 0.5}, "number of nonzero entries"),
        ({"x0": np.zeros(4)}, "x0 is zero"),
        ({"sparsity": 2, "method": "phaselift"}, "phaselift cannot use sparsity"),
        ({"x0": np.ones(4), "method": "phasecut"}, "phasecut cannot use x0"),
    ],
)
def test_bad_keywords_are_named(options, message):
    with pytest.raises(phaselab.InputError, match=message):
        solve(A, b, **options)
