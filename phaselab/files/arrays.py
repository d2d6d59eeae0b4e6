"""Reading one array from `file` or `file:name`, and writing one. Nothing is ever unpickled."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import savemat
from scipy.sparse import issparse

from phaselab import machine
from phaselab.errors import InputError
from phaselab.files import containers
from phaselab.files.atomic import replacing, write_csv
from phaselab.files.containers import Variable
from phaselab.files.table import Decimal, read_table
from phaselab.model.arrays import Array, as_numbers

MAX_ENTRIES = 250_000_000


class MissingVariableError(InputError):
    """A file lacks the array that was sought in it."""


class Source(NamedTuple):
    """A file and, if it was named, a variable in it."""

    path: Path
    name: str | None = None

    @classmethod
    def parse(cls, text: str, folder: Path = Path()) -> "Source":
        file, colon, name = text.rpartition(":")
        whole, part = (folder / Path(words).expanduser() for words in (text, file))
        source = cls(part, name) if colon and not whole.exists() and part.exists() else cls(whole)
        if not source.path.is_file():
            raise InputError(f"there is no file {source.path}; check the path")
        return source


class Loaded(NamedTuple):
    values: Array
    precision: float  # The relative rounding of the type that they were stored in.


def read_array(
    source: Source,
    role: str,
    decimal: Decimal = None,
    note: Callable[[str], None] = lambda _: None,
    alone: bool = True,
) -> Loaded:
    """The named variable; else the one called `role`; else, if `alone`, the file's only one."""
    path = source.path
    with _blaming(path):
        variables = _list(path, decimal, note)
        name = _choose(source, role, variables, alone)
        shape, read = variables[name]
        what = f"{path}:{name}" if name else str(path)
        if read is None:
            raise InputError(
                f"{what} holds text, a cell, a struct or pickled objects, which are never "
                "loaded; save a plain array of numbers"
            )
        if (entries := math.prod(shape)) > MAX_ENTRIES:
            raise InputError(
                f"{what} has {entries:,} entries, over the limit of {MAX_ENTRIES:,}; "
                "use a part of it"
            )
        machine.require_memory(48 * entries, what, "use a part of it")
        stored = read()
        if issparse(stored) and hasattr(stored, "check_format"):
            stored.check_format(full_check=True)
    precision = np.finfo(stored.dtype if stored.dtype.kind in "fc" else float).eps
    return Loaded(as_numbers(stored, what), float(precision))


def write_array(path: Path, x: Array) -> None:
    """Write x in the format that the suffix names. Complex CSV has real and imag columns."""
    suffix = path.suffix.lower()
    if suffix == ".csv":
        table = np.ascontiguousarray(x.reshape(len(x), -1))
        parts = ("real", "imag") if np.iscomplexobj(x) else ("x",)
        tags = [f"_{k + 1}" for k in range(table.shape[1])] if table.shape[1] > 1 else [""]
        write_csv(path, [part + tag for tag in tags for part in parts], table.view(float).tolist())
        return
    with replacing(path) as file:
        if suffix == ".npy":
            np.save(file, x)
        else:
            savemat(file, {"x": x}, oned_as="column")


def _list(path: Path, decimal: Decimal, note: Callable[[str], None]) -> dict[str, Variable]:
    """The file's variables. Its first bytes say what it is, whatever its name."""
    with path.open("rb") as file:
        head = file.read(520)
    suffix = path.suffix.lower()
    if head.startswith(b"\x93NUMPY"):
        return containers.list_npy(path)
    if head.startswith(b"PK"):
        return containers.list_npz(path)
    if head.startswith(b"MATLAB 7.3") or (suffix == ".mat" and b"\x89HDF" in head):
        return containers.list_mat73(path)
    if head.startswith(b"MATLAB 5") or (suffix == ".mat" and b"\0" in head):
        return containers.list_mat(path)
    if head.startswith(b"# Created by Octave"):
        raise InputError(f"{path} is in Octave's own format; save it with -v7")
    if suffix in (".npy", ".npz"):
        raise InputError(f"{path} is not a NumPy file (pickles are never loaded); use numpy.save")
    table = read_table(path, decimal, note)
    return {"": Variable(table.shape, lambda: table)}


def _choose(source: Source, role: str, variables: dict[str, Variable], alone: bool) -> str:
    wanted = source.name or role
    alike = [name for name in variables if name.lower() == wanted.lower()]
    if wanted in variables:
        return wanted
    if len(alike) == 1:
        return alike[0]
    if alone and source.name is None and len(variables) == 1:
        return next(iter(variables))
    if "" in variables:
        raise MissingVariableError(
            f"{source.path} holds one unnamed array and no variable {wanted!r}; "
            f"name the file that has {role}"
        )
    listing = [f"{name} ({' x '.join(map(str, v.shape))})" for name, v in variables.items()]
    raise MissingVariableError(
        f"{source.path} has no variable {wanted!r}; it holds {', '.join(listing[:30]) or 'none'}. "
        f"Name the one that is {role} as {source.path}:NAME"
    )


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Turn whatever a reader raises on a damaged file into an InputError."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged or cut short ({error}); save it again") from None
