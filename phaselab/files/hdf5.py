"""The datasets of an HDF5 file, named by their paths."""

from functools import partial
from pathlib import Path
from typing import Any

import h5py

from phaselab.files.containers import Variable


def list_hdf5(path: Path, wanted: str) -> dict[str, Variable]:
    def read(name: str) -> Any:
        with h5py.File(path, "r") as file:
            return numbers(file[name])

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            usable = item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag")
            found[name] = Variable(item.shape or (), partial(read, name) if usable else None)

    found: dict[str, Variable] = {}
    with h5py.File(path, "r") as file:
        add(wanted, file.get(wanted))  # It may be a link, which a visit does not follow.
        if not found:
            file.visititems(add)
    return found


def numbers(dataset: Any) -> Any:
    values = dataset[()]
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
