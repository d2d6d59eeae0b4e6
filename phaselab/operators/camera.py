"""The part of an instrument that turns fields into frames."""

from dataclasses import dataclass
from typing import Any

from phaselab.numerics.arrays import Array
from phaselab.operators.blur import blurred


@dataclass(frozen=True)
class Camera:
    A: Any  # The instrument.
    takes_frames: bool = True  # Whether b is made of frames, whose neighbours a blur can mix.
    pixel: Any = None  # The spacing of b in metres, if it is known.
    far_field: bool = False  # Whether zero frequency is in the corner of each frame.

    @property
    def frame_shape(self) -> tuple[int, ...]:
        return self.A.data_shape[-len(self.A.signal_shape) :]

    def seen(self, light: Array) -> Array:
        """Flat intensities under the blur, if there is one."""
        blur = self.A.blur
        return light if blur is None else blurred(light, self.frame_shape, blur.item())
