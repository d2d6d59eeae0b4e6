"""The noises of a simulation. Each is one object, with its draw and its variance.

Its fields are keys under `problem`, and the first of them asks for it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from phaselab.model import bounds
from phaselab.model.detector import Counter
from phaselab.numerics import sampling
from phaselab.numerics.arrays import Array


@dataclass(frozen=True)
class Noise(ABC):
    @abstractmethod
    def draw(self, rng: np.random.Generator, clean: Array) -> Array:
        """b, from its values without noise."""

    @abstractmethod
    def deviations(self, clean: Array) -> Array | float:
        """Of Gaussian noise that leaves as much Fisher information in each value."""

    def counter(self, clean: Array) -> Counter | None:
        """What a method may know of the scale of b, if b holds counts."""
        return None


@dataclass(frozen=True)
class Gaussian(Noise):
    snr_db: float
    signal_power: str

    def draw(self, rng: np.random.Generator, clean: Array) -> Array:
        return clean + self.deviations(clean) * rng.standard_normal(len(clean))

    def deviations(self, clean: Array) -> float:
        return sampling.noise_deviation(clean, self.snr_db, self.signal_power == "measured")


@dataclass(frozen=True)
class Poisson(Noise):
    photons: float
    read_noise: float | None
    dark_counts: float | None

    def draw(self, rng: np.random.Generator, clean: Array) -> Array:
        more = self.read_noise or 0, self.dark_counts or 0
        return sampling.photon_counts(rng, clean, self.photons, *more)

    def deviations(self, clean: Array) -> Array:
        gain = self.photons / clean.mean()
        means = gain * clean + (self.dark_counts or 1e-300)
        return bounds.counting_deviation(means, self.read_noise or 0) / gain

    def counter(self, clean: Array) -> Counter:
        gain = float(self.photons / clean.mean())
        return Counter.model_construct(counts_per_unit=gain, dark_counts=self.dark_counts or 0.0)


@dataclass(frozen=True)
class Shots(Noise):
    """b is the share of each outcome among the shots of its basis."""

    shots: int
    qubits: int

    def draw(self, rng: np.random.Generator, clean: Array) -> Array:
        chances = clean.reshape(-1, 2**self.qubits)
        counts = rng.multinomial(self.shots, chances / chances.sum(axis=1, keepdims=True))
        return counts.ravel() / self.shots

    def deviations(self, clean: Array) -> Array:
        return np.sqrt((clean + 1e-300) / self.shots)


NOISES: tuple[type[Noise], ...] = (Gaussian, Poisson, Shots)


def asked_for(settings: dict[str, Any]) -> dict[str, Noise]:
    """The noises that these settings ask for, each by the key that does."""
    found = {}
    for kind in NOISES:
        keys = [field.name for field in fields(kind)]
        if settings[keys[0]] is not None:
            found[keys[0]] = kind(**{key: settings[key] for key in keys})
    return found
