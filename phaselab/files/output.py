"""Writing an array, in the format that the name of the file asks for."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy

from phaselab.files.atomic import replacing, write_csv
from phaselab.model.arrays import Array

OUTPUTS = ("npy", "mat", "csv", "h5", "hdf5", "tif", "tiff")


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

            tifffile.imwrite(file, np.atleast_2d(x), photometric="minisblack")
        else:
            import h5py

            with h5py.File(file, "w") as container:
                container.update({name: x} | more)
