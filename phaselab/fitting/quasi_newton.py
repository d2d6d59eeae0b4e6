"""The least-squares fit of an image: L-BFGS in single precision, over all the unknowns at once."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from phaselab.diagnostics.residuals import DARK
from phaselab.fitting.unknowns import State, Unknown, unknowns
from phaselab.model import watch
from phaselab.model.fit import Fit
from phaselab.numerics.arrays import Array, abs2, to_single
from phaselab.numerics.blocks import blockwise
from phaselab.numerics.lbfgs import iterates
from phaselab.operators import blur, products
from phaselab.operators.base import CHEAP_PRODUCT

STEP = 5  # Iterations that count as one step of Newton's method.
MIN_CAP = 25  # Bounds on the cap of iterations.
MAX_CAP = 500
# Noise leaves one unit of chi-squared for each unknown, so to gain far less changes no prediction.
NEGLIGIBLE_GAIN = 2e-3
DEAREST = 20  # A step must gain more as products get dear, but at most so many times more.
POOR_MISFIT = 0.07  # So must a step at a larger misfit, since a poor fit is not worth polishing.
VALLEY = 3  # Optics and x can trade along a valley, whose floor takes so many steps to find.


def descend(start: Fit, weights: Array | None, amplitudes: bool, tol: float, steps: int) -> Fit:
    problem = start.problem
    misfit = Misfit(start, weights, amplitudes)
    if problem.instrument.free:
        products.give_up()  # A gradient in the optics is no product.
    gain = _least_gain(start, tol)
    window = STEP
    if problem.instrument.free and problem.A.cost < CHEAP_PRODUCT:
        window = VALLEY * STEP
    cap = watch.left(min(max(STEP * steps, MIN_CAP), MAX_CAP))
    norms = []
    for value, v in islice(iterates(misfit, np.zeros(misfit.ends[-1], np.float32)), cap):
        norms.append(np.sqrt(2 * value / problem.A.m))
        watch.offer(problem, partial(misfit.signal, v))
        if has_stalled(norms, window, gain) or norms[-1] < problem.tol / 5:
            break
    for unknown, part in misfit.parts(v):
        problem = unknown.kept(problem, part)
    return Fit(problem, misfit.signal(v), len(norms) < cap, start.work + misfit.evaluations)


def _least_gain(start: Fit, tol: float) -> float:
    """The share of the misfit that is worth a step: `tol`, unless that is dear or negligible."""
    problem = start.problem
    tol *= np.clip(problem.A.cost / CHEAP_PRODUCT, 1, DEAREST)
    if "distances" in problem.instrument.free:  # That one number scales the whole phase.
        return tol
    light = start.sample.intensities
    lit_values = problem.A.m * np.mean(light >= DARK * light.mean())  # The dark adds no misfit.
    return max(tol, NEGLIGIBLE_GAIN * min(problem.parameter_count() / lit_values, 1))


def has_stalled(misfits: list[float], window: int, gain: float) -> bool:
    """Whether the last `window` iterations have removed less than this share of the misfit."""
    if len(misfits) <= window:
        return False
    needed = min(gain * max(misfits[-1] / POOR_MISFIT, 1) ** 2, 0.5)
    return misfits[-1] > (1 - needed) * misfits[-1 - window]


class Misfit:
    """Half the squared misfit, as a function of the change in every unknown. b has the mean 1."""

    def __init__(self, start: Fit, weights: Array | None, amplitudes: bool) -> None:
        problem = start.problem
        sample = start.sample
        self.problem = problem
        self.amplitudes = amplitudes
        self.evaluations = 0
        self.unit = float(np.sqrt(np.mean(sample.problem.amplitudes**2))) or 1.0
        target = problem.amplitudes / self.unit if amplitudes else problem.b / self.unit**2
        self.data = {"target": to_single(target)}
        if not amplitudes or weights is not None:  # Scaled to the slope of an amplitude.
            weights = np.ones(problem.A.m) if weights is None else weights
            light = target.clip(0)
            slopes = weights**2 if amplitudes else 4 * weights**2 * light
            self.data["weights"] = to_single(weights * np.sqrt(light.sum() / (slopes @ light)))
        if problem.bounded is not None:
            self.data["bounded"] = problem.bounded
        x = problem.expand(start.x.real if problem.real else start.x.astype(complex))
        self.first = State(problem.whole_A.in_single, to_single(x / self.unit), self.unit)
        if problem.instrument.blur is not None:
            self.first.blur = problem.instrument.blur.item()
        self.unknowns = unknowns(start, self.first, None if amplitudes else self.data["weights"])
        self.ends = np.cumsum([unknown.size for unknown in self.unknowns])

    def parts(self, v: Array) -> list[tuple[Unknown, Array]]:
        return list(zip(self.unknowns, np.split(v, self.ends[:-1]), strict=True))

    def state(self, v: Array) -> State:
        state = replace(self.first, gradients={})
        for unknown, part in self.parts(v):
            unknown.move(state, part)
        return state

    def signal(self, v: Array) -> Array:
        x = self.problem.contract(self.state(v).x)
        return self.unit * x.astype(float if self.problem.real else complex)

    def __call__(self, v: Array) -> tuple[float, Array]:
        state = self.state(v)
        self.evaluations = self.evaluations + 1
        z = state.A.forward(state.x)
        if state.gains is not None:
            z.reshape(len(state.gains), -1)[:] *= state.gains[:, None]
            state.light = abs2(z)
        value = self._of_fields(z, state) if state.blur is None else self._under_blur(z, state)
        if state.gains is not None:
            z.reshape(len(state.gains), -1)[:] *= state.gains[:, None]
        state.gradients |= state.A.gradients(state.x, z)
        return value, np.concatenate([one.gradient(state) for one in self.unknowns], dtype="f4")

    def _of_fields(self, z: Array, state: State) -> float:
        """The misfit. z is overwritten by its gradient."""
        data = dict(self.data)
        if state.offset is not None:
            data["offset"] = state.offset
        if state.wants_slopes:
            state.slopes = data["slopes"] = np.empty(len(z), np.float32)

        def kernel(z: Array, *arrays: Array) -> float:
            return self._differentiate(z, **dict(zip(data, arrays, strict=True)))

        return blockwise(kernel, z, *data.values())

    def _under_blur(self, z: Array, state: State) -> float:
        """The same for the root of the blurred intensities, whose slopes the blur carries back."""
        assert state.blur is not None
        frame = state.A.camera.frame_shape
        sharp = abs2(z)
        state.light = blur.blurred(sharp, frame, state.blur)
        state.wants_slopes = True
        value = self._of_fields(np.sqrt(state.light), state)
        assert state.slopes is not None
        z *= blur.blurred(state.slopes, frame, state.blur)
        if "blur" in state.A.free:
            along = state.slopes @ blur.slope_in_width(sharp, frame, state.blur) / 2
            state.gradients["blur"] = np.atleast_1d(along)
        return value

    def _differentiate(
        self,
        z: Array,
        target: Array,
        weights: Array | None = None,
        bounded: Array | None = None,
        offset: Array | None = None,
        slopes: Array | None = None,
    ) -> float:
        """The misfit of these fields. They are overwritten by its gradient, which is slopes * z."""
        size = np.abs(z)
        r = (size if self.amplitudes else size * size) - target
        if offset is not None:
            r += offset
        if bounded is not None:
            r *= ~bounded | (r < 0)
        pull = r if weights is None else r * weights**2
        value = float(r @ pull) / 2
        pull = pull / (size + 1e-20) if self.amplitudes else 2 * pull
        z *= pull
        if slopes is not None:
            slopes[:] = pull
        return value
