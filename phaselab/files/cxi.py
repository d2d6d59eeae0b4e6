"""A scan in a CXI file (Maia, "The Coherent X-ray Imaging Data Bank", 2012), with its geometry.

It follows the specification at github.com/cxidb/CXI, and takes the other names of common writers.
The format looks along the beam: z is the beam, y is up and x is to the left.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from phaselab.errors import InputError
from phaselab.files import packed
from phaselab.files.arrays import Source
from phaselab.files.cxi_entry import STEADY, Entry
from phaselab.files.formats import blaming
from phaselab.files.hdf5 import attribute, open_file
from phaselab.files.limits import check_size
from phaselab.numerics.arrays import Array

CAMERA = "instrument_1/detector_1"
FRAMES = ("data_1/data", f"{CAMERA}/data", "image_1/data")
TRANSLATIONS = ("data_1/translation", f"{CAMERA}/translation", "sample_1/geometry_1/translation")
BEAMS = ("instrument_1/beam_1", "sample_1/beam_1", "beam_1")
WAVELENGTHS = ("instrument_1/source_1/wavelength", *(f"{one}/incident_wavelength" for one in BEAMS))
ENERGIES = (
    "instrument_1/source_1/energy",
    "instrument_1/monochromator_1/energy",
    *(f"{one}/incident_energy" for one in BEAMS),
)
UNUSED = {  # What would change x, and is not read.
    f"{CAMERA}/data_white": "the frame without the sample; pass it with --background or --flat",
    f"{CAMERA}/flatfield": "the response of the pixels; pass it with --flat",
    "instrument_1/detector_2/data": "a second camera",
}
# The bits of a mask. Invalid, saturated, hot, dead, shadowed, bad, missing and noisy pixels have
FAULTS = 0x1 | 0x2 | 0x4 | 0x8 | 0x10 | 0x80 | 0x200 | 0x400
HARMLESS = 0x1000 | 0x10000  # these; and those with signal, or inside a support, these.
PLANCK_TIMES_C = 1.986445857e-25  # Joule metres.
MAX_PHOTON = 1e-12  # Joules: 6 MeV. A larger energy is in another unit.
ON_AXIS = 0.999  # The cosine of 2.5 degrees. A camera that is turned less foreshortens nothing.


class Scan(NamedTuple):
    frames: Source
    positions: Array  # Of the probe on the sample, in metres along the camera's rows and columns.
    optics: dict[str, Any]  # Those of distance, wavelength and pixel that the file has.
    detector: dict[str, Array]  # The same, of valid and background.
    amplitudes: bool  # Whether the frames are the roots of intensities.


def read_scan(path: Path, note: Callable[[str], None] = lambda _: None) -> Scan | None:
    """None if the file holds no scan."""
    with blaming(path), open_file(path) as file:
        entry = Entry(path, file, note)
        name = next((name for name in FRAMES if entry.dataset(name) is not None), None)
        moves = entry.lengths(*TRANSLATIONS)
        if name is None or moves is None:
            return None
        frames = entry.dataset(name)
        check_size(f"{path}:entry_1/{name}", frames.size)
        directions, pixel = _camera(entry, frames)
        is_raw = _is_raw(entry, frames)
        optics = {
            "pixel": pixel,
            "distance": _distance(entry, directions),
            "wavelength": _wavelength(entry),
        }
        _note_what_is_unused(entry)
        return Scan(
            Source(path, f"entry_1/{name}"),
            _positions(entry, moves, directions),
            {key: value for key, value in optics.items() if value is not None},
            _detector(entry, frames.shape, is_raw),
            amplitudes=not is_raw and entry.text("image_1/data_type") == "unphased amplitude",
        )


def read_detector(source: Source, note: Callable[[str], None]) -> dict[str, Array] | None:
    """The mask and the dark frame of the frames that are read from a file; None if it is no CXI."""
    path = source.path
    if packed.suffix(path) != ".cxi":
        return None
    with blaming(path), open_file(path) as file:
        entry = Entry(path, file, note)
        named = (source.name or "").lstrip("/").removeprefix("entry_1/")
        frames = entry.dataset(named) if named.endswith("data") else None
        frames = entry.dataset(*FRAMES) if frames is None else frames
        if frames is None or frames.ndim < 2:
            return None
        _note_what_is_unused(entry)
        return _detector(entry, frames.shape, _is_raw(entry, frames))


def _camera(entry: Entry, frames: Any) -> tuple[Array, tuple[float, ...] | None]:
    """The directions from one row to the next and from one column; and the sizes of those steps."""
    axes = attribute(frames, "axes").split(":")
    if "module_identifier" in axes:
        raise InputError(f"{entry.path}: the camera is stored module by module; assemble it first")
    vectors = entry.lengths(f"{CAMERA}/basis_vectors")
    if vectors is not None:
        if vectors.shape[-2:] == (3, 2):
            vectors = vectors.swapaxes(-1, -2)
        basis = np.asarray(entry.steady("basis_vectors", vectors, (2, 3)))
        sizes = np.linalg.norm(basis, axis=1)
        if not sizes.all():
            raise InputError(f"{entry.path}: basis_vectors has a step of length 0; correct it")
        return basis / sizes[:, None], tuple(sizes.tolist())
    order = "xy" if axes[-2:] == ["x", "y"] else "yx"
    directions = np.array([{"x": (-1.0, 0, 0), "y": (0, -1.0, 0)}[axis] for axis in order])
    names = [f"{axis}_pixel_size" for axis in order]
    given = [entry.steady(name, entry.lengths(f"{CAMERA}/{name}")) for name in names]
    stated = [float(size) for size in given if size is not None]
    return directions, tuple(stated) if len(stated) == 2 else None


def _distance(entry: Entry, directions: Array) -> float | None:
    """From the sample to the plane of the camera."""
    normal = np.cross(*directions)
    if abs(normal[2]) < ON_AXIS:
        angle = np.degrees(np.arccos(abs(normal[2])))
        entry.note(f"the camera is turned by {angle:.0f} degrees, and x is seen from there")
    distance = entry.steady("distance", entry.lengths(f"{CAMERA}/distance"))
    if distance is not None:
        return float(distance)
    corner = entry.steady("corner_position", entry.lengths(f"{CAMERA}/corner_position"), (3,))
    return None if corner is None else abs(float(corner @ normal)) or None


def _wavelength(entry: Entry) -> float | None:
    wavelength = entry.steady("wavelength", entry.lengths(*WAVELENGTHS))
    if wavelength:
        return float(wavelength)
    energy = entry.steady("energy", entry.energies(*ENERGIES))
    if energy and not 0 < energy < MAX_PHOTON:
        entry.note(f"an energy of {energy:g} is not in joules, and has no unit; it was left out")
        return None
    return PLANCK_TIMES_C / float(energy) if energy else None


def _positions(entry: Entry, moves: Array, directions: Array) -> Array:
    if moves.ndim < 2 or 3 not in (moves.shape[0], moves.shape[-1]):
        raise InputError(
            f"{entry.path}: translation has shape {moves.shape}; it needs x, y and z for each frame"
        )
    moves = moves.reshape(-1, 3) if moves.shape[-1] == 3 else moves.reshape(3, -1).T
    # When the sample moves one way, the probe moves over it the other way.
    positions = -moves @ directions.T
    if np.ptp(moves @ np.cross(*directions)) > np.ptp(positions, axis=0).max():
        entry.note("the sample moves mostly towards the camera, and that part was left out")
    return positions


def _is_raw(entry: Entry, frames: Any) -> bool:
    """Whether these are the frames as the camera recorded them, and no processed image."""
    recorded = entry.file.get(f"entry_1/{CAMERA}/data")
    if recorded is None:
        return frames != entry.dataset("image_1/data")
    if recorded == frames:
        return True
    first = (0,) * (frames.ndim - 2)
    return recorded.shape == frames.shape and np.array_equal(recorded[first], frames[first], True)


def _detector(entry: Entry, shape: tuple[int, ...], is_raw: bool) -> dict[str, Array]:
    """Each for one frame, or for all of them."""
    count = int(np.prod(shape[:-2]))
    masks = ["data_1/mask", f"{CAMERA}/mask"]
    mask = entry.array(*masks[::-1]) if is_raw else entry.array("image_1/mask", *masks)
    dark = entry.array(f"{CAMERA}/data_dark", f"{CAMERA}/dark")
    if dark is not None and not is_raw:
        entry.note("the frames are processed ones, so the camera's dark frame was not taken off")
        dark = None
    found: dict[str, Any] = {}
    if mask is not None:
        good = _good_pixels(entry, _as_frames(entry, "mask", mask, shape))
        found["valid"] = good if len(good) == count else good.all(axis=0)
    if dark is not None:
        dark = _as_frames(entry, "the dark frame", dark, shape).astype(float)
        dark = dark if len(dark) == count else dark.mean(axis=0)
        found["background"] = np.where(np.isfinite(dark), dark, 0)
        if not np.isfinite(dark).all():
            found["valid"] = np.isfinite(dark) & found.get("valid", True)
    return found


def _as_frames(entry: Entry, what: str, values: Array, shape: tuple[int, ...]) -> Array:
    frame = shape[-2:]
    if values.size == 1:
        return np.full((1, *frame), values.item())
    if values.shape[-2:] != frame:
        raise InputError(
            f"{entry.path}: {what} has shape {values.shape}, and a frame {frame}; they must match"
        )
    return values.reshape(-1, *frame)


def _good_pixels(entry: Entry, mask: Array) -> Array:
    """A bit with no standard meaning is taken for a fault, unless most pixels have it."""
    bits = np.nan_to_num(mask, nan=1).astype(np.int64) & 0xFFFFFFFF
    private = int(np.bitwise_or.reduce(bits, axis=None)) & ~(FAULTS | HARMLESS)
    faults = FAULTS
    for bit in (1 << k for k in range(32) if private >> k & 1):
        is_rare = np.mean(bits & bit != 0) < 0.5
        if is_rare:
            faults |= bit
        fate = "its pixels were left out" if is_rare else "most pixels have it, so it was ignored"
        entry.note(f"the bit {bit:#x} of the mask has no standard meaning; {fate}")
    return bits & faults == 0


def _note_what_is_unused(entry: Entry) -> None:
    if "entry_2" in entry.file:
        entry.note("it has several entries, and only entry_1 was read")
    for name, what in UNUSED.items():
        if f"entry_1/{name}" in entry.file:
            entry.note(f"entry_1/{name} was not used. It is {what}")
    turns = entry.array("sample_1/geometry_1/orientation")
    if turns is not None and turns.shape[-1:] == (6,) and _varies(turns.reshape(-1, 6)):
        entry.note("the sample turns from frame to frame; that was ignored, so x mixes its views")
    for name in "instrument_1/attenuator_1/attenuator_transmission", f"{CAMERA}/count_time":
        exposures = entry.array(name)
        if exposures is not None and _varies(exposures.ravel()):
            entry.note(f"entry_1/{name} varies, and was not used; pass it with --gains")


def _varies(each_frames: Array) -> bool:
    return bool(np.ptp(each_frames, axis=0).max() > STEADY * np.abs(each_frames).max())
