"""The arrays inside NumPy files, each listed with its shape before it is read."""

import zipfile
from collections.abc import Callable, Hashable
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from scipy import sparse

from phaselab.errors import InputError
from phaselab.files import packed


class Variable(NamedTuple):
    shape: tuple[int, ...]
    read: Callable[[], Any] | None  # None if it holds anything but numbers.
    sparse: bool = False  # Whether it may be.
    identity: Hashable = None  # Alike for several names of one array.
    main: bool = False  # Whether the file says that this is its data.


def list_npy(path: Path) -> dict[str, Variable]:
    with packed.stream(path) as file:
        return {"": _numpy_variable(file, lambda: np.load(packed.whole(path), allow_pickle=False))}


def list_npz(path: Path) -> dict[str, Variable]:
    def read(name: str) -> Any:
        with np.load(packed.whole(path), allow_pickle=False) as archive:
            return archive[name]

    with zipfile.ZipFile(packed.whole(path)) as archive:
        names = [member[:-4] for member in archive.namelist() if member.endswith(".npy")]
        found = {k: _numpy_variable(archive.open(f"{k}.npy"), partial(read, k)) for k in names}
    if not found:
        raise InputError(
            f"{path} holds no NumPy arrays; unpack an archive, or save a spreadsheet as CSV"
        )
    if {"format", "shape", "data"} <= found.keys() and found["shape"].shape == (2,):
        shape = tuple(map(int, read("shape")))
        return {"": Variable(shape, lambda: sparse.load_npz(packed.whole(path)), sparse=True)}
    return found


def _numpy_variable(file: IO[bytes], read: Callable[[], Any]) -> Variable:
    npy: Any = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return Variable(shape, read if dtype.kind in "biufc" else None)
