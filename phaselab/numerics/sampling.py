"""Random signals, masks and noise."""

import numpy as np
import scipy  # Its submodules load when they are first used.

from phaselab.numerics.arrays import Array, Signal, gaussian


def random_signal(rng: np.random.Generator, n: int, kind: Signal) -> Array:
    """A Gaussian signal; a nonnegative one is the modulus of a real one."""
    x = gaussian(rng, (n,), real=kind != "complex")
    return np.abs(x) if kind == "nonnegative" else x


def smooth_field(rng: np.random.Generator, shape: tuple[int, ...], width: float) -> Array:
    """Periodic Gaussian noise of variance 1, blurred over `width` pixels."""
    field = scipy.ndimage.gaussian_filter(rng.standard_normal(shape), width, mode="wrap")
    return (field - field.mean()) / (field.std() or 1)


def smooth_signal(rng: np.random.Generator, shape: tuple[int, ...], kind: Signal) -> Array:
    """A thin sample: its amplitude varies by a fifth and its phase by half a radian, over features
    that are about an eighth of its width.
    """
    amplitude, phase = (smooth_field(rng, shape, max(max(shape) / 16, 1)) for _ in range(2))
    return np.exp(0.2 * amplitude + (0.5j * phase if kind == "complex" else 0))


def phase_masks(rng: np.random.Generator, count: int, shape: tuple[int, ...]) -> Array:
    """Masks of unit modulus and uniformly random phase."""
    return np.exp(2j * np.pi * rng.random((count, *shape)))


def octanary_masks(rng: np.random.Generator, count: int, shape: tuple[int, ...]) -> Array:
    """A quarter turn, times sqrt(1/2) with chance 4/5 and otherwise sqrt(3)."""
    turns = rng.choice([1, 1j, -1, -1j], (count, *shape))
    return turns * rng.choice([0.5**0.5, 3**0.5], turns.shape, p=[0.8, 0.2])


def ternary_masks(rng: np.random.Generator, count: int, shape: tuple[int, ...]) -> Array:
    """0 with chance 1/2, and otherwise 1 or -1."""
    return rng.choice([-1.0, 0.0, 1.0], (count, *shape), p=[0.25, 0.5, 0.25])


def binary_masks(rng: np.random.Generator, count: int, shape: tuple[int, ...]) -> Array:
    """0 or 1. The first is all ones, so that every pixel is lit."""
    masks = rng.choice([0.0, 1.0], (count, *shape))
    masks[0] = 1
    return masks


# All but the first are from Candès, Li and Soltanolkotabi, "Phase retrieval from coded diffraction
# patterns" (2015).
MODULATIONS = {
    "uniform": phase_masks,
    "octanary": octanary_masks,
    "ternary": ternary_masks,
    "binary": binary_masks,
}


def noise_deviation(b: Array, snr_db: float, measured: bool) -> float:
    """The deviation of MATLAB's awgn(b, snr), which takes b to have power 1 unless 'measured'."""
    power = np.mean(b**2) if measured else 1.0
    return float(np.sqrt(power * 10 ** (-snr_db / 10)))


def photon_counts(
    rng: np.random.Generator, b: Array, photons: float, read_noise: float = 0, dark: float = 0
) -> Array:
    """b as seen by counting `photons` photons a measurement on average, in the units of b."""
    gain = photons / b.mean()
    counts = rng.poisson(gain * b + dark)
    return (counts + read_noise * rng.standard_normal(b.shape) if read_noise else counts) / gain
