"""The arrays of a MATLAB file, named as MATLAB names them: A, data.A, runs(2).b or frames{3}."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat
from scipy.io.matlab import varmats_from_mat

from phaselab.files import packed
from phaselab.files.containers import Variable
from phaselab.files.hdf5 import numbers, open_file

_NUMBERS = ("double", "single", "int", "uint", "logical", "sparse")
MAX_DEPTH = 20
Listing = Iterator[tuple[str, Variable]]


def list_mat(path: Path, wanted: str) -> dict[str, Variable]:
    """Versions up to 7. A struct or a cell has to be read to be listed, so only if need be."""

    def read(name: str) -> Any:
        source = packed.whole(path)
        return loadmat(source, variable_names=[name], appendmat=False, spmatrix=False)[name]

    def walk(name: str, value: Any) -> Listing:
        if sparse.issparse(value) or value.dtype.kind in "biufc":
            yield name, Variable(value.shape, lambda: value, sparse.issparse(value))
        elif type(value) is np.ndarray and value.dtype.kind in "OV":
            for k, item in enumerate(value.ravel("F"), 1):
                for field in value.dtype.names or ():
                    yield from walk(_member(name, k, value.size, field), item[field])
                if value.dtype.kind == "O" and item is not None:
                    yield from walk(f"{name}{{{k}}}", item)
        else:
            yield name, Variable(value.shape, None)

    found: dict[str, Variable] = {}
    listed = _whos(path)
    plain = any(name == wanted and kind.startswith(_NUMBERS) for name, _, kind in listed)
    for name, shape, kind in listed:
        if kind in ("struct", "cell") and not plain:
            found.update(walk(name, read(name)))
        else:
            usable = kind.startswith(_NUMBERS)
            reader = partial(read, name) if usable else None
            found[name] = Variable(shape, reader, kind in ("sparse", "logical"))
    return found


def _whos(path: Path) -> list[tuple[str, tuple[int, ...], str]]:
    """SciPy cannot list a file that holds a string, a date or a table; so those are set apart."""
    try:
        listed = whosmat(packed.whole(path), appendmat=False)
    except TypeError:
        source = packed.whole(path)
        with source.open("rb") if isinstance(source, Path) else source as file:
            parts = varmats_from_mat(file)
        listed = [_entry(name, part) for name, part in parts]
    return [entry for entry in listed if not entry[0].startswith("__")]


def _entry(name: str, part: Any) -> tuple[str, tuple[int, ...], str]:
    if name == "None":  # An older SciPy leaves the name of an object inside it.
        return loadmat(part)["None"][0][0].decode(), (1, 1), "object"
    try:
        return whosmat(part)[0]
    except TypeError:
        return name, (1, 1), "object"


def list_mat73(path: Path) -> dict[str, Variable]:
    """Version 7.3: HDF5 with the axes reversed, and with references for the entries of a cell."""

    def read(address: str, shape: tuple[int, ...]) -> Any:
        with open_file(path) as file:
            item = file[address]
            if "MATLAB_sparse" not in item.attrs:
                return numbers(path, item).T
            if "data" not in item:
                return np.zeros(shape)
            entries = numbers(path, item["data"])
            return sparse.csc_array((entries, item["ir"], item["jc"]), shape=shape)

    def targets(item: Any) -> list[Any]:
        refers = isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype)
        return [item.file[reference] for reference in item[()].ravel()] if refers else []

    def walk(name: str, item: Any, depth: int) -> Listing:
        kind = np.bytes_(item.attrs.get("MATLAB_class", b"double")).decode()
        if "MATLAB_sparse" in item.attrs:
            size = (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            yield name, Variable(size, partial(read, item.name, size), sparse=True)
        elif isinstance(item, h5py.Group) and depth < MAX_DEPTH:
            for field, member in item.items():
                # The fields of an array of structs are lists of references, and have no class.
                members = [] if "MATLAB_class" in member.attrs else targets(member)
                for k, one in enumerate(members or [member], 1):
                    yield from walk(_member(name, k, len(members), field), one, depth + 1)
        elif targets(item) and depth < MAX_DEPTH:
            for k, entry in enumerate(targets(item), 1):
                yield from walk(f"{name}{{{k}}}", entry, depth + 1)
        else:
            shape = getattr(item, "shape", ())[::-1]
            usable = shape and kind.startswith(_NUMBERS) and "MATLAB_empty" not in item.attrs
            yield name, Variable(shape, partial(read, item.name, shape) if usable else None)

    with open_file(path) as file:
        top = [(name, item) for name, item in file.items() if not name.startswith("#")]
        return dict(entry for name, item in top for entry in walk(name, item, 0))


def _member(name: str, k: int, count: int, field: str) -> str:
    return f"{name}({k}).{field}" if count > 1 else f"{name}.{field}"
