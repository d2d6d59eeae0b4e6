"""What the fit of an image adjusts. Each unknown moves the model, and has a gradient.

Its numbers start at 0, and are scaled so that the misfit has about the curvature 1 along each.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import fft

from phaselab.diagnostics.structure import is_noise, structure
from phaselab.model.excerpts import sampled_frames
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, abs2, dot, real_size, to_single
from phaselab.operators import blur
from phaselab.operators.instrument import Instrument
from phaselab.operators.optics import squared_frequencies
from phaselab.operators.patched import Patched, as_scan, paste

RIM = 3e-3  # Pixels with less than this share of the most light move slowly, and fit no noise.
MAX_BOOST = 1e4  # Single precision cannot follow a phase that b shows more weakly than this.
HARMLESS = 0.03  # A boosted phase also soaks up a misfit that is not noise: by this MSE at most.


@dataclass
class State:
    """The model at one point, in units that give b the mean 1; and what a gradient needs."""

    A: Instrument
    x: Array
    unit: float
    gains: Array | None = None  # Factors of each frame's fields.
    offset: Array | None = None  # Added to the intensities.
    blur: float | None = None  # The width of the camera's blur.
    turn: Array | float = 1.0  # The factor that the smooth phase has put on x.
    wants_slopes: bool = False
    slopes: Array | None = None  # Twice the derivative in each intensity.
    light: Array | None = None
    gradients: dict[str, Array] = field(default_factory=dict)  # In x, and in the optics.


class Unknown(ABC):
    size: int

    @abstractmethod
    def move(self, state: State, v: Array) -> None: ...

    @abstractmethod
    def gradient(self, state: State) -> Array: ...

    def kept(self, problem: Problem, v: Array) -> Problem:
        """The problem with this value of the unknown."""
        return problem


def unknowns(start: Fit, first: State, weights: Array | None) -> list[Unknown]:
    """`weights` are those of a fit of intensities; one of amplitudes leaves a background alone."""
    problem = start.problem
    found: list[Unknown] = [Pixels(problem)]
    noise = is_noise(structure(start))
    if not problem.real:
        harmless = np.clip(HARMLESS / (start.amplitude_misfit**2 + 1e-30), 1, MAX_BOOST)
        most = MAX_BOOST if noise else harmless
        found.append(SmoothPhase(problem, first, float(most)))
    if "gains" in problem.detector.free:
        found.append(GainUnknowns(problem))
        if first.A.is_scan and not first.A.free - {"blur"}:
            found.append(Shading(as_scan(first.A), first.x))
    if "background" in problem.detector.free and weights is not None:
        found.append(BackgroundUnknown(problem, first, weights))
    if "blur" in first.A.free:
        found.append(Blur(first))
    return found + [Optic(name, first) for name in sorted(first.A.free - {"blur"})]


class Pixels(Unknown):
    """x itself. Each pixel moves in proportion to the light that it lacks."""

    def __init__(self, problem: Problem) -> None:
        light = problem.instrument.column_norms() ** 2
        free = problem.expand(np.ones(problem.A.n))
        self.scale = to_single(free / np.sqrt(light + RIM * light.max()))
        self.real = problem.real
        self.size = len(light) * (1 if self.real else 2)

    def move(self, state: State, v: Array) -> None:
        state.x = state.x + self.scale * (v if self.real else v.view(np.complex64))

    def gradient(self, state: State) -> Array:
        gradient = self.scale * np.conj(state.turn) * state.gradients["x"]
        return gradient.real if self.real else to_single(gradient).view(np.float32)


class SmoothPhase(Unknown):
    """A phase over all of x, filtered to make up for how little a slow wave of it changes b.

    The pixels could follow such a wave too, but would take thousands of steps.
    """

    def __init__(self, problem: Problem, first: State, most: float) -> None:
        self.shape = first.A.signal_shape
        self.size = first.A.n
        A = first.A
        light = problem.instrument.column_norms() ** 2 * abs2(first.x)
        count = sampled_frames(problem)
        if count:
            A = as_scan(A).some_frames(np.linspace(0, A.frames - 1, count).astype(int))
        z = A.forward(first.x)
        length = max(self.shape)
        frequencies = 4.0 ** np.arange(max(np.log(length / 2) // np.log(4), 0) + 1) / length
        boosts = []
        for frequency in frequencies:
            waves = [np.cos(2 * np.pi * frequency * np.arange(size) + 1) for size in self.shape]
            change = A.forward(first.x * to_single(1 + 1j * sum(np.ix_(*waves))).ravel()) - z
            shown = 2 * _squared_amplitude_change(z, change) + 1e-30
            boosts.append(dot(change, change).item() / shown)
        falling = np.minimum.accumulate(np.clip(boosts, 1, most))
        f2 = squared_frequencies(self.shape)[..., : self.shape[-1] // 2 + 1]
        boost = np.exp(np.interp(np.log(f2 + 1e-30), 2 * np.log(frequencies), np.log(falling)))
        typical = light @ light / (light.sum() + 1e-300) + 1e-300
        self.filter = to_single(np.sqrt((boost - boost.min()) / typical) * (f2 > 0))

    def move(self, state: State, v: Array) -> None:
        phase = _filtered(v, self.filter, self.shape)
        state.turn = np.cos(phase) + 1j * np.sin(phase)
        state.x = state.x * state.turn

    def gradient(self, state: State) -> Array:
        return _filtered((state.x.conj() * state.gradients["x"]).imag, self.filter, self.shape)


class GainUnknowns(Unknown):
    """The exposure of each frame. Their common factor belongs to x."""

    def __init__(self, problem: Problem) -> None:
        self.size = problem.A.frames
        read = problem.amplitudes**2 * problem.response
        light = read.reshape(self.size, -1).sum(axis=1) + 1e-300
        shares = np.maximum(light / light.sum(), RIM / self.size)
        self.scale = to_single((problem.A.m * shares) ** -0.5)
        self.scale[light.argmax()] = 0

    def move(self, state: State, v: Array) -> None:
        state.gains = np.exp(self.scale * v)
        state.wants_slopes = True

    def gradient(self, state: State) -> Array:
        return self.scale * _gain_gradient(state)

    def kept(self, problem: Problem, v: Array) -> Problem:
        return _exposed(problem, self.scale * v)


class Shading(Unknown):
    """A smooth factor on the x of a scan, with the gains that undo it in each frame's total.

    b shows it only by its slope under the probe, so x and the gains alone would follow it slowly.
    """

    def __init__(self, A: Patched, x: Array) -> None:
        self.shape = A.signal_shape
        self.size = A.n
        self.pixels = A.pixels(slice(None))
        light = abs2(A.windows(slice(None)) * x.take(self.pixels, mode="clip"))
        self.shares = light / (light.sum(axis=1, keepdims=True) + 1e-30)
        f2 = squared_frequencies(self.shape)[..., : self.shape[-1] // 2 + 1]
        boost = 1 / (np.maximum(f2, 1e-30) * A.width**2)
        self.filter = to_single(np.sqrt(boost * A.n / light.sum()) * (f2 > 0) * (boost > 1))

    def _mean(self, shade: Array) -> Array:
        return np.vecdot(self.shares, shade.take(self.pixels, mode="clip"))

    def move(self, state: State, v: Array) -> None:
        shade = _filtered(v, self.filter, self.shape)
        factor = np.exp(shade)
        state.x = state.x * factor
        state.turn = state.turn * factor
        state.gains = state.gains * np.exp(-self._mean(shade))

    def gradient(self, state: State) -> Array:
        pull = (state.x.conj() * state.gradients["x"]).real.copy()
        paste(pull, self.pixels.ravel(), (self.shares * -_gain_gradient(state)[:, None]).ravel())
        return _filtered(pull, self.filter, self.shape)

    def kept(self, problem: Problem, v: Array) -> Problem:
        return _exposed(problem, -self._mean(_filtered(v, self.filter, self.shape)))


class BackgroundUnknown(Unknown):
    """One dark level."""

    size = 1

    def __init__(self, problem: Problem, first: State, weights: Array) -> None:
        level = np.broadcast_to(1 / problem.response, weights.shape)
        self.scale = 1 / np.linalg.norm(level * weights * problem.used)
        self.unit = first.unit
        self.level = to_single(level * self.scale)

    def move(self, state: State, v: Array) -> None:
        state.offset = self.level * v
        state.wants_slopes = True

    def gradient(self, state: State) -> Array:
        return np.atleast_1d(self.level @ state.slopes / 2)

    def kept(self, problem: Problem, v: Array) -> Problem:
        level = (problem.detector.background or 0) + v.item() * self.scale * self.unit**2
        return problem.with_detector(background=float(level))


class Blur(Unknown):
    """The width of the blur. Its sign means nothing."""

    size = 1

    def __init__(self, first: State) -> None:
        assert first.blur is not None
        self.width = first.blur
        light = abs2(first.A.forward(first.x))
        shape = first.A.camera.frame_shape
        width = max(self.width, blur.FIRST_WIDTH)
        amplitudes = np.sqrt(blur.blurred(light, shape, width))
        change = blur.slope_in_width(light, shape, width) / (2 * amplitudes + 1e-20)
        self.scale = 1 / max(float(np.linalg.norm(change)), 1)

    def move(self, state: State, v: Array) -> None:
        state.blur = self.width + self.scale * v.item()

    def gradient(self, state: State) -> Array:
        return self.scale * state.gradients["blur"]

    def kept(self, problem: Problem, v: Array) -> Problem:
        width = abs(self.width + self.scale * v.item())
        return problem.with_instrument(problem.instrument.copied(blur=np.array([width])))


class Optic(Unknown):
    """A parameter of the instrument, such as its probe or its distances."""

    def __init__(self, name: str, first: State) -> None:
        A = first.A
        value = to_single(np.asarray(A.optics.values()[name]))
        self.name = name
        self.shape = value.shape
        self.kind = value.dtype
        self.size = real_size(value)
        signs = np.random.default_rng(0).choice(np.array([-1, 1], np.float32), self.size)
        self.scale = float(A.optics.fit_step(name))
        z = A.forward(first.x)
        change = self._moved(A, signs).forward(first.x) - z
        self.scale *= float(np.sqrt(self.size / (2 * _squared_amplitude_change(z, change) + 1e-6)))

    def _moved(self, A: Any, v: Array) -> Instrument:
        change = self.scale * v.view(self.kind).reshape(self.shape)
        return A.copied(**{self.name: A.optics.values()[self.name] + change})

    def move(self, state: State, v: Array) -> None:
        state.A = self._moved(state.A, v)

    def gradient(self, state: State) -> Array:
        return (self.scale * state.gradients[self.name]).astype(self.kind).ravel().view(np.float32)

    def kept(self, problem: Problem, v: Array) -> Problem:
        return problem.with_instrument(self._moved(problem.instrument, v))


def _filtered(v: Array, response: Array, shape: tuple[int, ...]) -> Array:
    return fft.irfftn(fft.rfftn(v.reshape(shape)) * response, shape).ravel()


def _gain_gradient(state: State) -> Array:
    """In the logarithm of the factor on each frame's fields."""
    assert state.slopes is not None and state.light is not None
    return np.vecdot(*(one.reshape(state.A.frames, -1) for one in (state.slopes, state.light)))


def _exposed(problem: Problem, logarithms: Array) -> Problem:
    before = 1 if problem.detector.gains is None else problem.detector.gains
    return problem.with_detector(gains=before * np.exp(2.0 * logarithms, dtype=float))


def _squared_amplitude_change(z: Array, change: Array) -> float:
    """The square of what a small change of the fields does to their amplitudes."""
    radial = (z.conj() * change).real / (np.abs(z) + 1e-20)
    return float(radial @ radial)
