"""The arrays inside NumPy and MATLAB files, each listed with its shape before it is read."""

import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat

from phaselab.errors import InputError

_MATLAB_NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")


class Variable(NamedTuple):
    shape: tuple[int, ...]
    read: Callable[[], Any] | None  # None if it holds anything but numbers.


def list_npy(path: Path) -> dict[str, Variable]:
    with path.open("rb") as file:
        return {"": _numpy_variable(file, partial(np.load, path, allow_pickle=False))}


def list_npz(path: Path) -> dict[str, Variable]:
    def read(name: str) -> Any:
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]

    with zipfile.ZipFile(path) as archive:
        found = {
            member[:-4]: _numpy_variable(archive.open(member), partial(read, member[:-4]))
            for member in archive.namelist()
            if member.endswith(".npy")
        }
    if not found:
        raise InputError(f"{path} holds no NumPy arrays; save a spreadsheet as CSV first")
    if {"format", "shape", "data"} <= found.keys() and found["shape"].shape == (2,):
        return {"": Variable(tuple(map(int, read("shape"))), partial(sparse.load_npz, path))}
    return found


def list_mat(path: Path) -> dict[str, Variable]:
    """MATLAB's formats up to version 7."""

    def read(name: str) -> Any:
        return loadmat(path, variable_names=[name], appendmat=False)[name]

    return {
        name: Variable(shape, partial(read, name) if kind.startswith(_MATLAB_NUMBERS) else None)
        for name, shape, kind in whosmat(path, appendmat=False)
    }


def list_mat73(path: Path) -> dict[str, Variable]:
    """MATLAB 7.3: HDF5 with the axes reversed, and complex numbers as (real, imag) records."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path} is a MATLAB 7.3 file, which needs h5py; "
            "run `pip install h5py`, or save it with -v7"
        ) from None

    def numbers(dataset: Any) -> Any:
        values = dataset[()]
        return values["real"] + 1j * values["imag"] if values.dtype.names else values

    def read(name: str, shape: tuple[int, ...]) -> Any:
        with h5py.File(path, "r") as file:
            item = file[name]
            if "MATLAB_sparse" not in item.attrs:
                return numbers(item).T
            if "data" not in item:
                return np.zeros(shape)
            return sparse.csc_array((numbers(item["data"]), item["ir"], item["jc"]), shape=shape)

    found = {}
    with h5py.File(path, "r") as file:
        for name, item in file.items():
            kind = np.bytes_(item.attrs.get("MATLAB_class", b"double")).decode()
            if "MATLAB_sparse" in item.attrs:
                shape: tuple[int, ...] = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            else:
                shape = getattr(item, "shape", ())[::-1]
            usable = shape and kind.startswith(_MATLAB_NUMBERS) and "MATLAB_empty" not in item.attrs
            if not name.startswith("#"):
                found[name] = Variable(shape, partial(read, name, shape) if usable else None)
    return found


def _numpy_variable(file: IO[bytes], read: Callable[[], Any]) -> Variable:
    npy: Any = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return Variable(shape, read if dtype.kind in "biufc" else None)
