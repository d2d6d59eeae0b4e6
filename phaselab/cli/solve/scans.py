"""From the flags of a scan, or from a CXI file, to its instrument and its frames."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy

from phaselab.cli.solve.inputs import Reader
from phaselab.errors import InputError
from phaselab.files.arrays import Source
from phaselab.files.positions import Column, read_header
from phaselab.model.gaps import LARGEST
from phaselab.numerics import units
from phaselab.numerics.arrays import Array
from phaselab.operators.optics import centroid
from phaselab.operators.ptychography import Ptychography
from phaselab.operators.scan_geometry import Axes, from_least

FAR_OUT = 4  # A stage's zero that is so many widths of the scan away is no part of x.


def of_flags(
    reader: Reader, b: Array, values: dict[str, Any], text: str
) -> tuple[Ptychography, Array]:
    """`values` are those of FLAGS, and `text` names the file of the positions."""
    table = values["positions"]
    if table.ndim > 2:
        table = table.reshape(-1, table.shape[-1])
    if table.ndim == 2 and len(table) == 2 < table.shape[1]:
        table = table.T
    columns = _named_columns(reader, Source.parse(text).path, table, values)
    if columns:
        table = table[:, [column.place for column in columns]]
    elif table.shape[1:] == (3,) and values.get("probe", b[0]).ndim == 2:
        raise InputError(
            f"{text} has three columns; keep two, or name them in a header such as x,y,z"
        )
    axes = values.get("axes") or ",".join(column.axis for column in columns)
    if axes and table.shape[1:] != (2,):
        raise InputError(
            f"--axes is for positions in two columns, and these have shape {table.shape}"
        )
    metres = _metres(text, values, columns)
    if metres is not None:
        table = table * metres
    return _scan(reader, b, Axes.parse(axes or "y,x"), table, metres is not None, values)


def _named_columns(
    reader: Reader, path: Path, table: Array, values: dict[str, Any]
) -> list[Column]:
    if table.ndim < 2 or table.shape[1] < 2:
        return []
    note = reader.reading.note
    columns, is_unclear = read_header(path, table.shape[1])
    if columns and "axes" not in values:
        named = (f"{one.axis} in {one.unit}" if one.unit else one.axis for one in columns)
        note(f"{path}: its header says that the columns are {' and '.join(named)}")
    if columns and table.shape[1] > 2:
        note(f"{path}: the columns other than x and y were left out")
    if is_unclear and "axes" not in values:
        note(f"{path}: its columns were read as y and x; if they are x and y, pass --axes x,y")
    return columns


def _metres(text: str, values: dict[str, Any], columns: list[Column]) -> Array | None:
    """The unit of the positions, or of each column; None for pixels. A flag overrules a header."""
    if "position_unit" in values:
        names = [values["position_unit"]]
    else:
        names = [column.unit for column in columns if column.unit]
    sizes = [units.metres_in(name) for name in names]
    if not any(sizes):
        return None
    if not all(sizes):
        raise InputError(f"{text} has one column in pixels and one not; pass --position-unit")
    if "pixel" not in values:
        raise InputError(
            f"positions in {names[0]} also need --pixel; or pass --position-unit pixel"
        )
    return np.array(sizes, float)


def of_cxi(
    reader: Reader, b: Array, scan: Any, values: dict[str, Any], far: bool
) -> tuple[Ptychography, Array]:
    """Flags take the place of what the file says. `far` is whether --fourier was given."""
    if "position_unit" in values:
        raise InputError("a CXI file states the unit of its positions; leave out --position-unit")
    own = dict(scan.optics)
    if "distance" in own:
        own["distances"] = [own.pop("distance")]
    known = own | values
    fixes = {
        "pixel": "the size of a pixel; pass --pixel",
        "wavelength": "the wavelength and a photon energy; pass --wavelength",
        "distances": "the distance; pass --distance, with --fourier for the far field",
    }
    for key, fix in fixes.items():
        if key not in known:
            raise InputError(f"{scan.frames.path} lacks {fix}")
    if far and "focus" in values:
        raise InputError("--fourier is the far field and --focus the near field; leave one out")
    spans_pixels = np.ptp(scan.positions, axis=0).max() > np.max(known["pixel"])
    is_near = "focus" in values or ("distances" in values and spans_pixels and not far)
    if not is_near:
        width = np.multiply(known["pixel"], b.shape[-2:])
        known["pixel"] = known.pop("wavelength") * known.pop("distances")[0] / width
        known["centred"] = values.get("centred") or _is_centred(b, scan.detector)
    if not (is_near or far):
        reader.reading.note(
            "the frames are taken to be in the far field; for the near field, pass --focus or "
            "--distance"
        )
    return _scan(reader, b, Axes.parse(values.get("axes", "y,x")), scan.positions, True, known)


def _is_centred(b: Array, detector: dict[str, Array]) -> bool:
    """Whether the light lies nearer the middle than the corner. Faulty pixels have no say."""
    frames = b.reshape(-1, *b.shape[-2:])
    counted = detector.get("valid", True) & np.isfinite(frames) & ~np.isin(frames, LARGEST)
    light = np.sum(frames - detector.get("background", 0), axis=0, where=counted)
    centre, _ = centroid(scipy.ndimage.median_filter(light, 3, mode="wrap").clip(0))
    return bool(np.abs(centre).max() > min(b.shape[-2:]) / 4)


def _scan(
    reader: Reader, b: Array, axes: Axes, table: Array, in_metres: bool, values: dict[str, Any]
) -> tuple[Ptychography, Array]:
    positions = axes.read(table) if table.shape[1:] == (2,) else table
    distance, *others = values.get("distances", [None])
    if others:
        raise InputError("a scan has one --distance, from the sample to the camera")
    dimensions = 1 if positions.size == max(positions.shape, default=1) else positions.shape[-1]
    probe = values.get("probe")
    frame = b.shape[-dimensions:] if probe is None else probe.shape
    optics: dict[str, Any] = {key: values.get(key) for key in ("wavelength", "pixel", "focus")}
    optics["distance"] = distance
    if in_metres:
        pixel = Ptychography(None, np.zeros((1, len(frame))), frame=frame, **optics).pixel
        positions = positions / pixel
        if np.any(positions.min(axis=0) > FAR_OUT * (np.ptp(positions, axis=0) + frame)):
            positions = from_least(positions)
    A = Ptychography(probe, positions, bool(values.get("centred")), frame=frame, **optics)
    A.axes = axes
    if len(frame) == 1:
        b = _two_sided(reader, b, A)
    cube = b.size == A.m and b.shape[-len(frame) :] == frame
    return A, b.reshape(A.data_shape) if cube else b


def _two_sided(reader: Reader, b: Array, A: Ptychography) -> Array:
    """A one-sided spectrogram, as of a real signal, with its negative frequencies not measured."""
    frames, length = A.data_shape
    kept = length // 2 + 1
    if kept == length or b.shape not in ((frames, kept), (kept, frames)):
        return b
    if b.shape != (frames, kept):
        raise InputError(
            "b seems to be a one-sided spectrogram with a column for each window; pass --layout "
            "transpose"
        )
    reader.reading.note(
        f"b has {kept} of the {length} frequencies, so it is taken to be one-sided, as from rfft; "
        "that needs --signal real, and no doubling of the inner frequencies"
    )
    return np.pad(b, [(0, 0), (0, length - kept)], constant_values=np.nan)
