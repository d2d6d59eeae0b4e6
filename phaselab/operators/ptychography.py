"""A probe, scanned over the object: in the far field, the near field or a cone beam."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np
from pydantic import Field

from phaselab import machine
from phaselab.errors import InputError, SettingError
from phaselab.numerics.arrays import Array, abs2, as_numbers
from phaselab.numerics.blocks import threaded
from phaselab.numerics.sampling import phase_masks, smooth_field
from phaselab.operators import optics
from phaselab.operators.advice import Advice, Alternative
from phaselab.operators.camera import Camera
from phaselab.operators.guesses import Guesses
from phaselab.operators.instrument import Instrument
from phaselab.operators.optics import centroid, shift_gradient, shifting, tilt, tilting, transform
from phaselab.operators.parameters import CENTRED, DISTANCES, PIXEL, WAVELENGTH, Parameter
from phaselab.operators.patched import MAX_MOVE, Patched, paste
from phaselab.operators.propagation import SHIFT_STEP, distance_step, fitted_distances
from phaselab.operators.scan_geometry import Axes, as_positions, from_least, is_grid
from phaselab.operators.simulation import Kind, Simulation, Size
from phaselab.operators.symmetry import Symmetry

# The radii that a guess at the probe is defocused to, on each side, as shares of the frame.
RADII = (0.17, -0.17, 0.09, -0.09, 0.04, -0.04, 0)
ASTRAY = 4  # Times the median correction. Gaussian errors go further once in 65,000.
TORN = 1 / 3  # Of the probe's width. A frame that moves so far has left its neighbours.
GATHERED = 0.3  # Light that is spread more evenly than this has no centre to speak of.


def _aberrated(A: Any, rng: np.random.Generator, radians: float) -> dict[str, Any]:
    phase = radians * smooth_field(rng, A.probe.shape, max(A.probe.shape) / 8)
    probe = A.probe * np.exp(1j * phase)
    return {"probe": probe, "guess": probe}


def _shaken(A: Any, rng: np.random.Generator, pixels: float) -> dict[str, Any]:
    """No trace of the true positions may be left."""
    moves = pixels * rng.standard_normal(A.positions.shape)
    positions = A.positions + moves - moves.mean(axis=0)
    corners = positions.round().astype(int) % A.signal_shape
    return {"positions": positions, "recorded": positions, "corners": corners}


class Ptychography(Patched):
    """b = |fftn(probe * patch, norm="ortho")|^2, for the patch of x at each of `positions`.

    A position is the patch's first corner, in pixels, and may be fractional. x is as large as the
    scan, and starts at the least position if any is negative. With a `shape` it has that one, and
    patches wrap around its edges. In 1D, b is a spectrogram.

    A probe of None is found from the data, and needs the shape of a `frame`. With a `distance`, a
    `wavelength` and the camera's `pixel`, in metres, the camera is in the near field. If the sample
    is `focus` past a focus, x has smaller pixels than the camera: `pixel` has their size.

    >>> Ptychography(np.ones(4), [0, 2, 4]).signal_shape
    (8,)
    """

    per_frame = ("corners", "positions", "recorded")
    parameters: tuple[Parameter, ...] = (
        Parameter(
            "probe",
            "image",
            "A scan's probe, or a spectrogram's window.  [default: fitted]",
            fit_step=lambda A: 0.01 * float(np.sqrt(abs2(A.probe).mean())),
            error_key="probe_error",
            mistake=_aberrated,
        ),
        Parameter(
            "positions",
            "table",
            "A scan: the first corner of the probe for each frame.",
            unit="pixels",
            fit_step=lambda A: SHIFT_STEP,
            error_key="position_error",
            mistake=_shaken,
        ),
        Parameter(
            "position_unit",
            "text",
            "With --pixel.  [default: pixel]",
            words=("m", "mm", "um", "nm", "pixel"),
        ),
        Parameter(
            "axes", "text", "What the columns of the positions are.  [default: y,x]", metavar="x,-y"
        ),
        DISTANCES,
        WAVELENGTH,
        PIXEL,
        Parameter("focus", "length", "A cone beam: how far past its focus the sample is.", "m"),
        CENTRED,
    )
    pixel_of_camera: Any = None  # In metres, in the near field.
    axes = Axes()  # How a user's table of positions was read.

    def __init__(
        self,
        probe: Any,
        positions: Any,
        centred: bool = False,
        shape: Any = None,
        *,
        frame: Any = None,
        distance: float | None = None,
        wavelength: float | None = None,
        pixel: Any = None,
        focus: float | None = None,
    ) -> None:
        if probe is None and frame is None:
            raise InputError("without a probe, give the shape of a frame, as in frame=(128, 128)")
        given = np.ones(optics.as_shape(frame)) if probe is None else as_numbers(probe, "probe")
        self.probe = np.atleast_1d(given) + 0j
        self.centred = centred
        self.guess = None if probe is None else self.probe
        size = self.probe.shape
        if frame is not None and optics.as_shape(frame) != size:
            raise InputError(f"the probe has shape {size} and a frame {frame}; they must match")
        self.free = self.unknown = frozenset({"probe"}) if probe is None else frozenset()
        self.wraps = shape is not None
        self.positions = as_positions(positions, len(size))
        if self.positions.min() < 0 and not self.wraps:
            self.positions = from_least(self.positions)
        self.recorded = self.positions  # A fit leaves these as they are.
        scan = self.positions.max(axis=0).round() + size
        fix = "check the unit of the positions"
        machine.require_memory(400 * scan.prod(), f"a scan of {scan} pixels", fix)
        shape = optics.as_shape(scan if shape is None else shape)
        if len(shape) != len(size) or np.any(np.less(shape, size)):
            raise InputError(f"a probe of shape {size} does not fit in shape {shape}")
        super().__init__(shape, size, self.positions.round().astype(int) % shape)
        self._place_camera(distance, wavelength, pixel, focus)

    @property
    def camera(self) -> Camera:
        return Camera(self, pixel=self.pixel_of_camera, far_field=not (self.near or self.centred))

    @property
    def symmetry(self) -> Symmetry:
        return TradeWithProbe(self)

    @property
    def guesses(self) -> Guesses:
        return FlatOrTilted(self)

    @property
    def advice(self) -> Advice:
        return OfScan(self)

    def _place_camera(self, distance: Any, wavelength: Any, pixel: Any, focus: Any) -> None:
        self.pixel = None if pixel is None else optics.as_pixel(pixel, len(self.frame))
        self.near = distance is not None
        if not self.near:
            if wavelength is not None or focus is not None:
                raise InputError("the near field also needs the distance to the camera")
            return
        if wavelength is None or pixel is None or self.centred:
            raise InputError("the near field needs a wavelength and a pixel, and is never centred")
        distance = optics.as_length(distance, "distance")
        zoom = 1.0
        if focus is not None:  # Fresnel's scaling makes a cone beam a parallel one.
            zoom += distance / (optics.as_length(focus, "distance") or np.nan)
        if not zoom > 0:
            raise InputError("focus is how far the sample lies past the focus; it must be above 0")
        self.pixel_of_camera = self.pixel
        self.pixel = optics.as_pixel(np.divide(self.pixel, zoom), len(self.frame))
        self.wavelength = optics.as_length(wavelength, "wavelength")
        self.distances = np.array([distance / zoom])
        self._lag = optics.free_space(self.frame, self.wavelength, self.pixel)[0]
        fitted = DISTANCES._replace(fit_step=distance_step)
        self.parameters = tuple(fitted if one is DISTANCES else one for one in self.parameters)

    # A patch lies on whole pixels, and the probe is shifted by the rest. That leaves A* A diagonal.

    @cached_property
    def _rests(self) -> Array | None:
        half = np.divide(self.signal_shape, 2)
        rests = (self.positions - self.corners + half) % (2 * half) - half
        rests = rests.astype(self.positions.dtype)
        return rests if rests.any() or "positions" in self.free else None

    @cached_property
    def _centring(self) -> Array:
        return optics.centring(self.frame).ravel().astype(self.probe.dtype)

    @cached_property
    def _kernel(self) -> Array:
        return optics.phasors(self._lag * self.distances)

    def _transfer(self, frames: slice) -> Array:
        """In the near field a frame moves with the probe, so it is shifted back."""
        rests = self._rests
        if rests is None:
            return self._kernel
        return self._kernel * shifting(self.frame, -rests[frames])

    def spread(self, probe: Array, frames: slice) -> Array:
        if self._rests is not None:
            shifts = shifting(self.frame, self._rests[frames])
            spectra = transform(probe, self.frame, False, False) * shifts
            probe = transform(spectra, self.frame, True, True)
        return probe * self._centring if self.centred else probe

    def gathered(self, windows: Array, frames: slice) -> Array:
        if self._rests is None:
            return self._uncentred(windows.sum(axis=0))
        return transform(self._unshifted(windows, frames).sum(axis=0), self.frame, True, True)

    def _uncentred(self, windows: Array) -> Array:
        return windows * self._centring.conj() if self.centred else windows

    def _unshifted(self, windows: Array, frames: slice) -> Array:
        assert self._rests is not None
        spectra = transform(self._uncentred(windows), self.frame, False, True)
        spectra *= shifting(self.frame, -self._rests[frames])
        return spectra

    def to_camera(self, waves: Array, frames: slice) -> Array:
        spectra = transform(waves, self.frame, False, True)
        if not self.near:
            return spectra
        return transform(spectra * self._transfer(frames), self.frame, True, True)

    def from_camera(self, fields: Array, frames: slice) -> Array:
        if self.near:
            fields = transform(fields, self.frame, False, False) * self._transfer(frames).conj()
        return transform(fields, self.frame, True, self.near)

    def rounded(self) -> Self:
        corners = self.corners.astype(self.positions.dtype)
        return self.copied(positions=corners, free=self.free - {"positions"})

    def gradients(self, x: Array, slope: Array) -> dict[str, Array]:
        if not self.free - {"blur"}:
            return super().gradients(x, slope)
        spectrum = transform(self.probe.ravel(), self.frame, False, False)
        moves = np.zeros(self.positions.shape)
        along = np.zeros(self.frames)

        def differentiate(frames: slice) -> tuple[Array, Array, Array]:
            pixels = self.pixels(frames)
            windows = self.windows(frames)
            patches = x.take(pixels, mode="clip")
            waves = self.from_camera(slope.reshape(self.frames, -1)[frames], frames)
            if "positions" not in self.free:
                probe = self.gathered(patches.conj() * waves, frames)
            else:
                spectra = self._unshifted(patches.conj() * waves, frames)
                probe = transform(spectra.sum(axis=0), self.frame, True, True)
                moves[frames] = shift_gradient(self.frame, spectra.conj() * spectrum)
            if self.near and self.free != {"probe"}:
                back = transform(waves, self.frame, False, False)
                forth = transform(windows * patches, self.frame, False, False)
                products = back.conj() * forth
                moves[frames] -= shift_gradient(self.frame, products)
                along[frames] = -2 * np.pi * products.imag @ self._lag
            return pixels.ravel(), (windows.conj() * waves).ravel(), probe

        pulled = np.zeros_like(x, slope.dtype)
        probe = np.zeros(self.probe.size, slope.dtype)
        for pixels, values, part in threaded(differentiate, self.slices()):
            paste(pulled, pixels, values)
            probe += part
        moves -= moves.mean(axis=0)
        return {
            "x": pulled,
            "probe": probe.reshape(self.frame),
            "positions": moves,
            "distances": along.sum(keepdims=True),
        }

    def probes(self, amplitudes: Array) -> list[Array]:
        """With no guess: the root of the mean frame carried back, in the far field out of focus."""
        if self.guess is not None:
            return [self.probe]
        plain = self.rounded()
        mean = self._mean_frame(amplitudes)
        probe = plain.gathered(plain.from_camera(np.sqrt(mean)[None] + 0j, slice(1)), slice(1))
        if self.near:
            return [probe.reshape(self.frame)]
        spectrum = transform(probe, self.frame, False, False).reshape(self.frame)
        centre, gathering = centroid(abs2(spectrum))
        if np.all((np.abs(centre) > np.divide(self.frame, 4)) & (gathering > GATHERED)):
            where, fix = ("corner", "leave out") if self.centred else ("middle", "pass")
            raise InputError(f"the patterns have zero frequency in the {where}; {fix} --centred")
        axes = tuple(range(len(self.frame)))
        f2 = np.roll(optics.squared_frequencies(self.frame), centre.round().astype(int), axes)
        spread = np.sqrt(np.sum(f2 * abs2(spectrum)) / np.sum(abs2(spectrum))) or 1
        lenses = (optics.phasors(radius * min(self.frame) * f2 / (2 * spread)) for radius in RADII)
        return [np.fft.fftshift(np.fft.ifftn(spectrum * lens, norm="ortho")) for lens in lenses]

    def _mean_frame(self, amplitudes: Array) -> Array:
        frames = amplitudes.reshape(self.frames, -1)
        return np.einsum("ij,ij->j", frames, frames) / self.frames


def _is_smooth(image: Array) -> bool:
    """Whether neighbouring pixels are alike, so that the image has a tilt to speak of."""
    alike = [np.vdot(np.roll(image, 1, axis), image).real for axis in range(image.ndim)]
    return bool(min(alike) > GATHERED * np.vdot(image, image).real)


class OfScan(Advice):
    A: Ptychography

    def conventions(self, x: Array) -> Iterator[str]:
        A = self.A
        image = (x * A.lighting).reshape(A.signal_shape)
        if "probe" in A.free:
            yield (
                "the probe was fitted. b cannot tell a scale or a tilt of x from one of the probe, "
                "so x has the mean intensity 1 and no tilt"
            )
            place = "in the middle of the frame" if A.guess is None else "where its guess was"
            if not A.near:
                yield f"b cannot tell a shift of x from one of the probe, which was put {place}"
            if not A.near and A.guess is None:
                yield "with all positions reversed, conj(x) would fit upside down; yours were kept"
        elif not A.near:
            yield from optics.tilted(image, A.frame)
        if "positions" in A.free:
            yield (
                "the positions were fitted; their mean is as given, since b cannot tell a "
                "common shift"
            )
        if "distances" in A.free:
            yield fitted_distances(A.distances)

    def alternatives(self) -> Iterator[Alternative]:
        A = self.A
        yield from super().alternatives()
        for axes in Axes.every() if len(A.frame) == 2 and not A.wraps else ():
            if axes != A.axes:
                positions = from_least(axes.read(A.axes.written(A.positions)))
                other = A.copied(positions=positions, probe=A.probe if A.guess is None else A.guess)
                shape = optics.as_shape(positions.max(axis=0).round() + A.frame)
                Patched.__init__(other, shape, A.frame, positions.round().astype(int))
                yield Alternative(
                    f"the positions seem to follow other axes; pass --axes {axes}", other, True
                )

    def doubts(self, x: Array) -> Iterator[str]:
        A = self.A
        groups = A.groups()
        if groups > 1:
            yield (
                f"the scan falls into {groups} parts that do not overlap, and each has a phase of "
                "its own, so x is not determined; scan in smaller steps"
            )
        moves = np.linalg.norm(A.positions - A.recorded, axis=1)
        far = max(MAX_MOVE, min(ASTRAY * np.median(moves), TORN * A.width))
        lost = np.sum(moves > far)
        if lost and "positions" in A.free:
            yield (
                f"{lost} of the positions moved far, by up to "
                f"{moves.max():.0f} pixels, so the scan may have come apart; see them with --plot"
            )
        if "probe" in A.free and is_grid(A.positions):
            yield (
                "the positions lie on an exact grid, so a pattern with its period can move between "
                "x and the fitted probe; scan a little off the grid"
            )
        if not A.near:
            yield from optics.miscentred(x.reshape(A.signal_shape), A.centred)


class FlatOrTilted(Guesses):
    A: Ptychography

    def starts(self, amplitudes: Array) -> Iterator[Array]:
        """Flat; and tilted, if the frames lie off the probe's own far field."""
        A = self.A
        yield np.ones(A.n)
        if not A.near:
            own = abs2(A.to_camera(A.windows(slice(1)).ravel().copy(), slice(1)))
            seen, gathering = centroid(A._mean_frame(amplitudes).reshape(A.frame))
            usual, _ = centroid(own.reshape(A.frame))
            offset = np.where(gathering > GATHERED, (seen - usual).round(), 0) % A.frame
            if np.any(offset):
                yield tilting(A.signal_shape, offset / A.frame).ravel()


class TradeWithProbe(Symmetry):
    A: Ptychography

    def settled(self, x: Array, freely: bool = False) -> tuple[Ptychography, Array]:
        A = self.A
        moved = A
        image = x.reshape(A.signal_shape)
        lit = A.rounded().lighting.reshape(A.signal_shape)
        if freely and "positions" in A.free:
            corners = A.positions.round().astype(int)
            last = np.subtract(image.shape, A.frame)
            moved = A.copied(corners=corners % image.shape if A.wraps else corners.clip(0, last))
        if "probe" not in A.free or not np.any(lit * image):
            return moved, x
        size = np.sqrt(np.sum(lit * abs2(image)) / lit.sum())
        probe = A.probe * size
        image = image / size
        if freely and np.iscomplexobj(x) and _is_smooth(image * lit):
            slopes = tilt(image * lit)
            probe = probe * tilting(A.frame, slopes)
            image = image * tilting(image.shape, -slopes)
        centre, gathering = centroid(abs2(probe))
        axes = tuple(range(probe.ndim))
        if freely and not A.near and gathering.min() > GATHERED:
            home = np.divide(A.frame, 2) if A.guess is None else centroid(abs2(A.guess))[0]
            half = np.floor_divide(A.frame, 2)
            shift = ((home - centre).round().astype(int) + half) % A.frame - half
            probe = np.roll(probe, shift, axes)
            image = np.roll(np.where(image == 0, 1, image), shift, axes)
        return moved.copied(probe=probe), image.ravel()

    def aligned(self, x: Array, target: Array) -> Array:
        A = self.A
        if "probe" not in A.free:
            return super().aligned(x, target)
        ratio = (x.conj() * target * A.lighting).reshape(A.signal_shape)
        slopes = tilt(np.exp(1j * np.angle(ratio)) * np.abs(ratio) ** 0.5)
        x = x * tilting(A.signal_shape, slopes).ravel()
        return x * np.vdot(x * A.lighting, target) / (np.vdot(x * A.lighting, x).real or 1)


class Simulated(Simulation):
    """A square probe of random phase, `probe` pixels wide, on a raster that wraps around x."""

    probe: Size
    overlap: float = Field(ge=0, lt=1)

    def raster(self, shape: tuple[int, ...]) -> list[range]:
        return [range(0, size, max(round(self.probe * (1 - self.overlap)), 1)) for size in shape]

    def frames(self, shape: tuple[int, ...]) -> int:
        return math.prod(map(len, self.raster(shape)))

    def measurements(self, shape: tuple[int, ...]) -> int:
        return self.frames(shape) * self.probe ** len(shape)

    def check(self, shape: tuple[int, ...]) -> None:
        if self.probe > min(shape):
            raise SettingError("probe", f"must be no wider than x, which has {min(shape)} pixels")

    def for_errors(self, A: Instrument, rng: np.random.Generator) -> Instrument:
        """A pixel off the raster, whose period a fitted probe could not be told from."""
        assert isinstance(A, Ptychography)
        positions = A.positions + rng.integers(0, 2, A.positions.shape)
        return Ptychography(A.probe, positions, shape=A.signal_shape)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Instrument:
        probe = phase_masks(rng, 1, (self.probe,) * len(shape))[0]
        return Ptychography(probe, list(product(*self.raster(shape))), shape=shape)


KIND = Kind("ptychography", Ptychography, "positions", Simulated)
