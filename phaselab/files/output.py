"""Writing an array, in the format that the name of the file asks for."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy

from phaselab.files.atomic import replacing, write_csv
from phaselab.numerics.arrays import Array

OUTPUTS = ("npy", "mat", "csv", "h5", "hdf5", "tif", "tiff")
CHANNELS = ["amplitude", "phase"]


def write_array(path: Path, x: Array, name: str = "x", **more: Any) -> None:
    """Write x in the format that the suffix names. Complex CSV has real and imag columns.

    HDF5 also holds the arrays `more`.
    """
    suffix = path.suffix.lower()
    if suffix == ".csv":
        table = np.ascontiguousarray(x.reshape(len(x), -1))
        parts = ("real", "imag") if np.iscomplexobj(x) else (name,)
        tags = [f"_{k + 1}" for k in range(table.shape[1])] if table.shape[1] > 1 else [""]
        write_csv(path, [part + tag for tag in tags for part in parts], table.view(float).tolist())
        return
    with replacing(path) as file:
        if suffix == ".npy":
            np.save(file, x)
        elif suffix == ".mat":
            scipy.io.savemat(file, {name: x}, oned_as="column")
        elif suffix in (".tif", ".tiff"):
            import tifffile

            tifffile.imwrite(file, np.atleast_2d(x), photometric="minisblack", ome=is_ome(path))
        else:
            import h5py

            with h5py.File(file, "w") as container:
                container.update({name: x} | more)


def is_ome(path: Path) -> bool:
    return path.name.lower().endswith((".ome.tif", ".ome.tiff"))


def write_ome(path: Path, signals: Array, pixel: Any, remark: str) -> None:
    """Amplitude and phase, in radians, as two channels. Many signals are the steps of a series.

    `signals` has one along its first axis, and `pixel` is in metres along each of theirs, or None.
    """
    import tifffile

    volumes = signals.reshape(len(signals), -1, *(1, *signals.shape[1:])[-2:])
    channels = np.stack([np.abs(volumes), np.angle(volumes)], axis=2)
    single = np.finfo(np.float32)
    peak = np.nanmax(np.abs(volumes), initial=0)
    if not peak or single.tiny / single.eps < peak < single.max:  # More viewers open these.
        channels = channels.astype(np.float32)
    metadata: dict[str, Any] = {
        "axes": "TZCYX",
        "Channel": {"Name": CHANNELS},
        "Description": remark,
    }
    tags: dict[str, Any] = {}
    if pixel is not None:
        height, width = (1e6 * np.resize(pixel, 2)).tolist()
        metadata |= {"PhysicalSizeY": height, "PhysicalSizeX": width}  # OME's unit is the micron.
        tags = {"resolution": (1e4 / width, 1e4 / height), "resolutionunit": "CENTIMETER"}
    with replacing(path) as file:
        tags |= {"ome": True, "photometric": "minisblack", "metadata": metadata}
        tifffile.imwrite(file, channels, **tags)
