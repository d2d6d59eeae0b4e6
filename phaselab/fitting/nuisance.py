"""The residuals of a fit, with any free background and gains projected out.

For given fields the raw values are linear in both, so neither needs a place among the unknowns:
Kaufman, "A variable projection method for solving separable nonlinear least squares problems"
(1975).
"""

import numpy as np

from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, abs2, dot, to_single
from phaselab.numerics.blocks import blockwise


class Nuisance:
    def __init__(self, problem: Problem, weights: Array | None, amplitudes: bool) -> None:
        self.problem = problem
        self.amplitudes = amplitudes
        self._given = weights
        self.free = frozenset() if amplitudes else problem.detector.free
        weighted = self._target if weights is None else self._target * weights
        self.size = np.sqrt(dot(weighted, weighted))
        self._first = problem.response

    @property
    def _target(self) -> Array:
        return self.problem.amplitudes if self.amplitudes else self.problem.b

    def of_fields(self, z: Array) -> Array:
        """What is fitted: the amplitudes of these fields, or their intensities."""
        return np.abs(z) if self.amplitudes else abs2(z)

    def residuals(self, fitted: Array) -> Array:
        """Weighted, under the background and gains that suit them. `fitted` may be overwritten."""
        weights = self._weights(fitted)
        if self.free:
            return _Directions(self, fitted, weights).split(weights * (fitted - self._target))[0]
        fitted -= self._target
        return fitted if weights is None else weights * fitted

    def problem_at(self, fitted: Array) -> Problem:
        """The problem with that background and those gains."""
        if not self.free:
            return self.problem
        problem = self.problem
        detector = problem.detector
        weights = self._weights(fitted)
        _, offset, change = _Directions(self, fitted, weights).split(weights * (fitted - problem.b))
        found = {}
        if "background" in self.free:
            level = -offset + (0 if detector.background is None else detector.background)
            found["background"] = level.item() if level.shape == (1,) else level
        if "gains" in self.free:
            gains = 1 if detector.gains is None else detector.gains
            found["gains"] = gains * np.clip(1 - change, 0.1, 10)
        return problem.with_detector(**found)

    def move_to(self, fitted: Array) -> Array | None:
        """Take the background and gains that suit these values, and give their weights."""
        self.problem = self.problem_at(fitted)
        weights = self._weights(fitted)
        if self.free:
            self._directions = _Directions(self, fitted, weights)
        return weights

    def linearise(self, z: Array, single: bool) -> Array:
        """Move to the fields z, and give the slope of each residual: dr = Re(conj(slope) dz).

        In `single` precision it is divided by its root mean square, `steepness`.
        """
        is_plain = not self.free and self.problem.bounded is None
        weights = self._given if is_plain else self.move_to(self.of_fields(z))
        self.steepness = np.ones(1)
        if single and (weights is not None or not self.amplitudes):
            size = (1 if self.amplitudes else 2 * np.abs(z)) * (1 if weights is None else weights)
            self.steepness = np.sqrt(np.mean(size**2, axis=-1, keepdims=True)) + 1e-300
        slope = np.empty(z.shape, to_single(z[..., :1]).dtype if single else z.dtype)

        def scale(z: Array, slope: Array, weights: Array | float = 1.0) -> None:
            factor = 1 / (np.abs(z) + 1e-300) if self.amplitudes else 2.0
            slope[...] = z * (factor * weights / self.steepness)

        if weights is None:
            blockwise(scale, z, slope)
        else:
            blockwise(scale, z, slope, weights)
        return slope

    def deflated(self, v: Array) -> Array:
        """What no change of background and gains can cancel in v, at the last `move_to`."""
        return self._directions.split(v)[0] if self.free else v

    def _weights(self, fitted: Array) -> Array | None:
        """The caller's weights, but 0 where a bound is kept. They go with b as the gains change."""
        problem = self.problem
        weights = self._given
        if self.free:
            change = problem.response / self._first
            weights = np.broadcast_to(change * (1 if weights is None else weights), fitted.shape)
        if problem.bounded is None:
            return weights
        return problem.binds(fitted, self._target) * (1.0 if weights is None else weights)


class _Directions:
    """How the residuals change with the background, and with each gain but the first."""

    def __init__(self, data: Nuisance, fitted: Array, weights: Array | None) -> None:
        problem = data.problem
        self.free = data.free
        assert weights is not None
        if "gains" in self.free:
            self.frames = (weights * fitted).reshape(problem.A.frames, -1)
            self.frames[0] = 0
        if "background" in self.free:
            level = weights * (problem.row_weights / problem.response)
            self.level, self.level_in_frames = self._off_frames(level)

    def split(self, v: Array) -> tuple[Array, Array, Array]:
        """The rest of v, and its coefficients along the background and along each frame."""
        v, in_frames = self._off_frames(v)
        if "background" not in self.free:
            return v, np.zeros(1), in_frames
        offset = dot(self.level, v) / (dot(self.level, self.level) + 1e-300)
        return v - offset * self.level, offset, in_frames - offset * self.level_in_frames

    def _off_frames(self, v: Array) -> tuple[Array, Array]:
        if "gains" not in self.free:
            return v, np.zeros(1)
        rows = v.reshape(*v.shape[:-1], *self.frames.shape)
        shares = dot(self.frames, rows) / (dot(self.frames, self.frames) + 1e-300)
        return (rows - shares * self.frames).reshape(v.shape), shares[..., 0]
