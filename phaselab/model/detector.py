"""What a camera makes of light: b = gains |A x|^2 + background + noise, where it works."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, get_args

import numpy as np
from pydantic import Field

from phaselab.errors import InputError, suggest
from phaselab.model.noise import Noise, NoiseKind
from phaselab.model.photons import Photons
from phaselab.numerics.arrays import Array, as_flags, as_numbers, shaped
from phaselab.settings import Settings

FITTABLE = ("background", "gains")


class Counter(Settings):
    """b times `counts_per_unit` is a count, whose mean is that of x plus `dark_counts`."""

    counts_per_unit: float = Field(1.0, gt=0)
    dark_counts: float = Field(0.0, ge=0)


@dataclass(frozen=True)
class Detector:
    """What was given or has been found. None is not known, and a fit may yet find it."""

    valid: Array | None = None  # True where a value was measured.
    saturation: float | None = None  # Readings at or above this are lower bounds.
    background: float | Array | None = None
    gains: Array | None = None  # One for each frame.
    flat: Array | None = None  # The beam without the sample, for each raw value.
    marks: tuple[float, ...] = ()  # Values of b that stood for gaps.
    kind: NoiseKind = "auto"  # Of the noise.
    free: frozenset[str] = frozenset()  # Of "background" and "gains", those that a fit adjusts.
    outliers: Array | None = None  # True where a raw value is not to be believed.
    noise: Noise | None = None
    photons: Photons | None = None  # If the raw values are counts of a few.

    counter: Counter | None = None  # If b is known to be counts.
    ridge: float = 0.0  # The variance of b against which a fit shrinks the weak modes of a table.

    @classmethod
    def checked(cls, shape: tuple[int, ...], frames: int, given: Mapping[str, Any]) -> "Detector":
        """The detector that a caller's keywords describe, for data of this shape."""
        layout = _Layout(shape, frames)
        free = frozenset(name for name in FITTABLE if _asks_for_fit(name, given.get(name)))
        known = {key: one for key, one in given.items() if one is not None and key not in free}
        if "gains" in free and frames == 1 and "flat" not in known:
            raise InputError("b is one frame, whose gain only scales x; leave out gains")
        detector = cls(kind=_kind(known.get("noise", "auto")), free=free)
        scale = {name: known[name] for name in Counter.model_fields if name in known}
        if scale:
            detector = replace(detector, counter=Counter.parse(scale))
        if "valid" in known:
            valid = layout.spread(as_flags(known["valid"], "valid"), "valid")
            detector = replace(detector, valid=valid)
        if "background" in known:
            detector = replace(detector, background=layout.background(known["background"]))
        if "gains" in known:
            detector = replace(detector, gains=layout.gains(known["gains"]))
        if "saturation" in known:
            detector = replace(detector, saturation=_saturation(known["saturation"]))
        if "flat" in known:
            detector = detector.with_flat(layout.flat(known["flat"]))
        return detector

    def with_flat(self, raw_b: Array) -> "Detector":
        """Given what it reads of the bare beam. Where that is dark, b tells nothing."""
        flat = raw_b if self.background is None else raw_b - self.background
        bright = flat > 0
        if not bright.any():
            raise InputError(
                "flat is nowhere above the background; give the beam without the sample"
            )
        valid = self.valid
        if not bright.all():
            valid = bright if valid is None else bright & valid
        return replace(self, valid=valid, flat=np.where(bright, flat, flat[bright].mean()))

    def parameter_count(self, frames: int) -> int:
        """How many of its numbers are fitted. One of the gains belongs to x."""
        sizes = {"background": 1, "gains": frames - 1}
        return sum(sizes[name] for name in self.free)

    def seeing(self, raw_b: Array) -> "Detector":
        """This detector, with raw values that are no numbers taken as not measured."""
        finite = np.isfinite(raw_b)
        if finite.all():
            return self
        return replace(self, valid=finite if self.valid is None else finite & self.valid)

    def part(self, index: int | Array) -> "Detector":
        """The detector of one signal of a stack, or of some."""

        def take(value: Any) -> Any:
            if np.ndim(value) < 2:
                return value
            return value[index].item() if value[index].shape == (1,) else value[index]

        stacked = ("valid", "saturation", "background", "outliers")
        noise = self.noise and Noise(*map(take, self.noise))
        return replace(self, noise=noise, **{name: take(getattr(self, name)) for name in stacked})

    def some_frames(self, chosen: Array, frames: int) -> "Detector":
        """The detector of these frames alone."""
        arrays = {name: one for name, one in vars(self).items() if isinstance(one, np.ndarray)}
        parts: Any = {name: one.reshape(frames, -1)[chosen].ravel() for name, one in arrays.items()}
        if self.photons and np.ndim(self.photons.zero):
            zero = np.reshape(self.photons.zero, (frames, -1))[chosen].ravel()
            parts["photons"] = self.photons._replace(zero=zero)
        return replace(self, **parts)

    def response(self, m: int) -> float | Array:
        """The gain of each of m raw values."""
        gains = 1.0 if self.gains is None else np.repeat(self.gains, m // len(self.gains))
        return gains if self.flat is None else gains * self.flat

    def read(self, light: Array) -> Array:
        """The raw values that this light causes, but for noise and saturation."""
        raw_b = self.response(len(light)) * light
        return raw_b if self.background is None else raw_b + self.background

    def believed(self, raw_b: Array) -> Array:
        """True where a raw value was measured and is no outlier."""
        believed = np.broadcast_to(True if self.valid is None else self.valid, raw_b.shape)
        return believed if self.outliers is None else believed & ~self.outliers

    def clipped(self, raw_b: Array) -> Array:
        """True where a believed raw value is saturated."""
        level = np.inf if self.saturation is None else self.saturation
        return self.believed(raw_b) & (raw_b >= level)

    def corrected(self, raw_b: Array) -> tuple[Array, Array | None]:
        """|A x|^2 as these raw values give it, and where that is only a lower bound, if anywhere.

        Of a value that is not believed, all that is known is the bound 0.
        """
        b = raw_b if self.saturation is None else np.minimum(raw_b, self.saturation)
        if self.background is not None:
            b = b - self.background
        if self.gains is not None or self.flat is not None:
            b = b / self.response(b.shape[-1])
        if self.valid is None and self.outliers is None and self.saturation is None:
            return b, None
        believed = self.believed(raw_b)
        bounded = ~believed | self.clipped(raw_b)
        return (np.where(believed, b, 0), bounded) if bounded.any() else (b, None)


class _Layout(NamedTuple):
    """Checks what a caller says of the camera against the shape of b."""

    shape: tuple[int, ...]
    frames: int

    def spread(self, array: Array, name: str) -> Array:
        """One value for each raw value, from as many or from one frame's."""
        if self.frames > 1 and array.size * self.frames == math.prod(self.shape):
            return np.tile(shaped(array, self.shape[1:], name), self.frames)
        return shaped(array, self.shape, name)

    def background(self, value: Any) -> float | Array:
        dark = _real(value, "background")
        return dark.item() if dark.size == 1 else self.spread(dark, "background")

    def gains(self, value: Any) -> Array:
        """The rows of a matrix, which is one frame, may be cut into any number of equal parts."""
        gains = _real(value, "gains").ravel()
        fits_b = math.prod(self.shape) % len(gains) == 0 and self.frames in (1, len(gains))
        if gains.min() <= 0 or not fits_b:
            raise InputError(f"gains must be a positive number for each of {self.frames} frames")
        return gains

    def flat(self, value: Any) -> Array:
        """One value for each raw value, from one frame or from the mean of several."""
        has_frame_axis = len(self.shape) > 1 and self.shape[0] == self.frames
        frame = self.shape[1:] if has_frame_axis else self.shape
        beam = _real(value, "flat", gaps=True)
        if beam.size > math.prod(frame) and beam.shape[1:] == frame:
            beam = beam.mean(axis=0)
        return np.tile(shaped(beam, frame, "flat"), self.frames)


def _asks_for_fit(name: str, value: Any) -> bool:
    if isinstance(value, str) and value.lower() != "fit":
        raise InputError(f'{name} must be given as numbers, or be "fit", not {value!r}')
    return isinstance(value, str)


def _kind(noise: Any) -> NoiseKind:
    word = str(noise).lower()
    for kind in get_args(NoiseKind):
        if word == kind:
            return kind
    raise InputError(f"noise: unknown value {noise!r}; {suggest(word, get_args(NoiseKind))}")


def _saturation(value: Any) -> float:
    level = _real(value, "saturation", gaps=True)
    if level.size != 1 or not level.item() > 0:
        raise InputError("saturation must be one positive number, in the units of b")
    return level.item()


def _real(value: Any, name: str, gaps: bool = False) -> Array:
    array = as_numbers(value, name, gaps)
    if np.iscomplexobj(array):
        raise InputError(f"{name} is complex; give it in the units of b")
    return array
