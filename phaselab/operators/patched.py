"""An instrument whose frames each see one patch of x, through a window and a unitary transform."""

from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
import scipy
from scipy import sparse

from phaselab.numerics.arrays import Array, abs2
from phaselab.numerics.blocks import BLOCK, threaded
from phaselab.operators.camera import Camera
from phaselab.operators.instrument import IMAGING, Apparatus, Instrument

UNSEEN = 1e-3  # Of the peak amplitude: a millionth of the light, which no camera sees beside it.

MAX_MOVE = 3  # Pixels. A position that is further off is seldom found.


def paste(x: Array, pixels: Array, values: Array) -> None:
    """x[pixels] += values, where pixels repeat. Unless the two share the very same dtype object,
    NumPy takes a path that is thirty times slower.
    """
    np.add.at(x, pixels, values.astype(x.dtype, copy=False).view(x.dtype))


class Patched(Instrument):
    """Frame j is to_camera(window_j * patch_j), and each window is made from one `probe`.

    Frames are taken a slice at a time, so that the work stays in cache and memory grows as b does.
    """

    scene = IMAGING
    is_scan = True
    per_frame: tuple[str, ...] = ("corners",)  # The attributes that have a row for each frame.
    probe: Array

    def __init__(self, shape: tuple[int, ...], frame: tuple[int, ...], corners: Array) -> None:
        super().__init__(shape, (len(corners), *frame))
        self.frames = len(corners)
        self.frame = frame
        self.corners = corners

    @property
    def camera(self) -> Camera:
        return Camera(self)

    @abstractmethod
    def spread(self, probe: Array, frames: slice) -> Array:
        """From a flat probe, a flat window for each of these frames, or one for all."""

    @abstractmethod
    def gathered(self, windows: Array, frames: slice) -> Array:
        """The adjoint of `spread`."""

    @abstractmethod
    def to_camera(self, waves: Array, frames: slice) -> Array:
        """The fields on the camera. `waves` may be overwritten."""

    @abstractmethod
    def from_camera(self, fields: Array, frames: slice) -> Array:
        """The inverse of `to_camera`."""

    @property
    def width(self) -> float:
        """Of the part of the probe that is lit, in pixels."""
        light = abs2(self.probe)
        return float(light.sum() ** 2 / (np.sum(light**2) + 1e-300)) ** (1 / len(self.frame))

    def rounded(self) -> Self:
        """A cheaper instrument that is nearly the same."""
        return self

    def probes(self, amplitudes: Array) -> list[Array]:
        """First guesses at a probe that is to be fitted."""
        return [self.probe]

    def windows(self, frames: slice) -> Array:
        return self._windows[frames] if self._windows.ndim > 1 else self._windows

    def pixels(self, frames: slice) -> Array:
        """The index in x of each pixel of these patches, which wrap around its edges."""
        first, offsets, wrapped = self._layout
        pixels = first[frames, None] + offsets
        return pixels if wrapped is None else wrapped[pixels]

    def slices(self) -> list[slice]:
        count = max(BLOCK * self.frames // self.m, 1)
        return [slice(k, k + count) for k in range(0, self.frames, count)]

    def forward(self, x: Array) -> Array:
        kind = np.result_type(x, self.windows(slice(1)), np.complex64)
        z = np.empty((*x.shape[:-1], self.frames, self.m // self.frames), kind)

        def expose(frames: slice) -> None:
            waves = x.take(self.pixels(frames), axis=-1, mode="clip") * self.windows(frames)
            z[..., frames, :] = self.to_camera(waves, frames)

        list(threaded(expose, self.slices()))
        return z.reshape(*x.shape[:-1], -1)

    def adjoint(self, z: Array) -> Array:
        fields = z.reshape(-1, self.frames, self.m // self.frames)
        x = np.zeros(len(fields) * self.n, np.result_type(z, self.windows(slice(1)), np.complex64))
        rows = self.n * np.arange(len(fields))[:, None, None]

        def patches(frames: slice) -> tuple[Array, Array]:
            waves = self.from_camera(fields[:, frames], frames) * self.windows(frames).conj()
            return (rows + self.pixels(frames)).ravel(), waves.ravel()

        for pixels, values in threaded(patches, self.slices()):
            paste(x, pixels, values)
        return x.reshape(*z.shape[:-1], -1)

    def row_norms(self) -> Array:
        return np.broadcast_to(np.sqrt(abs2(self.probe).mean()), self.m)

    def diagonal(self) -> Array:
        return self._light

    def nearest(self, place: Array) -> Array:
        """The frames, from the nearest to this place in x to the farthest."""
        return np.argsort(np.linalg.norm(self.corners - place, axis=1), kind="stable")

    def some_frames(self, chosen: Array) -> Self:
        """The instrument that takes only these frames, of the same x."""
        twin = self.copied(**{name: getattr(self, name)[chosen] for name in self.per_frame})
        Patched.__init__(twin, self.signal_shape, self.frame, twin.corners)
        return twin

    def groups(self) -> int:
        """How many sets of frames there are that share no lit pixel with each other."""
        size = np.abs(self.windows(slice(1))).ravel()
        bright = size > UNSEEN * size.max()
        owners = np.full(self.n, -1)
        links: list[Array] = []
        for frame in range(self.frames):
            pixels = self.pixels(slice(frame, frame + 1))[0, bright]
            earlier = owners[pixels]
            owners[pixels] = frame
            links.append(np.flatnonzero(np.bincount(earlier + 1)[1:]))
        starts = np.cumsum([0, *map(len, links)])
        entries = np.ones(starts[-1]), np.concatenate(links), starts
        graph = sparse.csr_array(entries, (self.frames,) * 2)
        return int(sparse.csgraph.connected_components(graph, directed=False)[0])

    @cached_property
    def lit(self) -> Array:
        """A fit of the optics may bring light to any pixel in or beside a patch."""
        if not self.free - {"blur"}:
            return super().lit
        covered = np.zeros(self.n, bool)
        for frames in self.slices():
            covered[self.pixels(frames)] = True
        reach = 2 * MAX_MOVE + 1 if "positions" in self.free else 1
        return scipy.ndimage.maximum_filter(covered.reshape(self.signal_shape), reach).ravel()

    @cached_property
    def _windows(self) -> Array:
        probe = self.probe.ravel()
        first = self.spread(probe, slice(1))
        if first.ndim == 1:
            return first
        windows = np.empty((self.frames, probe.size), first.dtype)

        def fill(frames: slice) -> None:
            windows[frames] = self.spread(probe, frames)

        list(threaded(fill, self.slices()))
        return windows

    @cached_property
    def _light(self) -> Array:
        light = np.zeros(self.n)
        for frames in self.slices():
            power = np.abs(self.windows(frames)) ** 2
            pixels, power = np.broadcast_arrays(self.pixels(frames), power)
            paste(light, pixels.ravel(), power.ravel())
        return light

    @cached_property
    def _layout(self) -> tuple[Array, Array, Array | None]:
        """Flat indices on a grid that holds every patch, and the way from that grid into x."""
        shape = self.signal_shape
        grid = tuple(np.maximum(shape, self.corners.max(axis=0) + self.frame))
        first = np.ravel_multi_index(tuple(self.corners.T), grid)
        offsets = np.ravel_multi_index(tuple(np.indices(self.frame)), grid).ravel()
        if grid == shape:
            return first, offsets, None
        return first, offsets, np.ravel_multi_index(tuple(np.indices(grid)), shape, "wrap").ravel()


def as_scan(A: Apparatus) -> Patched:
    """An operator that says it `is_scan`, with the methods of one."""
    assert isinstance(A, Patched)
    return A
