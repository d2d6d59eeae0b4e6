"""Reading one array from `file` or `file:name`. Nothing is ever unpickled."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from scipy.sparse import issparse

from phaselab import machine
from phaselab.errors import InputError
from phaselab.files import containers
from phaselab.files.containers import Variable
from phaselab.files.table import Reading, read_table
from phaselab.model.arrays import Array, as_numbers, precision_of

MAX_ENTRIES = 250_000_000
USUAL = Reading()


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
    source: Source, role: str, reading: Reading = USUAL, alone: bool = True, sparse: bool = False
) -> Loaded:
    """The named variable; else the one called `role`; else, if `alone`, the file's only one.

    A sparse matrix is made dense, unless it may stay `sparse`.
    """
    path = source.path
    with blaming(path):
        variables = _list(path, source.name or role, reading)
        name = _choose(source, role, variables, alone)
        shape, read, is_sparse = variables[name]
        what = f"{path}:{name}" if name else str(path)
        if read is None:
            raise InputError(
                f"{what} holds text or objects, which are never loaded; "
                "save a plain array of numbers"
            )
        if (entries := (sum if is_sparse and sparse else math.prod)(shape)) > MAX_ENTRIES:
            raise InputError(
                f"{what} has {entries:,} entries, over the limit of {MAX_ENTRIES:,}; "
                "use a part of it"
            )
        machine.require_memory(48 * entries, what, "use a part of it")
        stored = read()
        if issparse(stored) and hasattr(stored, "check_format"):
            stored.check_format(full_check=True)
    precision = precision_of(stored)
    if sparse and issparse(stored):
        return Loaded(stored, precision)
    values = as_numbers(stored, what, reading.gaps)
    while values.ndim > 2 and values.shape[-1] == 1:
        values = values[..., 0]
    return Loaded(values, precision)


def _list(path: Path, wanted: str, reading: Reading) -> dict[str, Variable]:
    """The file's variables. Its first bytes say what it is, whatever its name."""
    with path.open("rb") as file:
        head = file.read(520)
    suffix = path.suffix.lower()
    if head.startswith(b"\x93NUMPY"):
        return containers.list_npy(path)
    if head.startswith(b"PK"):
        return containers.list_npz(path)
    if b"\0" in head and (variables := _list_binary(path, head, wanted)) is not None:
        return variables
    if head.startswith(b"# Created by Octave"):
        raise InputError(f"{path} is in Octave's own format; save it with -v7")
    if suffix in (".npy", ".npz"):
        raise InputError(f"{path} is not a NumPy file (pickles are never loaded); use numpy.save")
    table = read_table(path, reading)
    return {"": Variable(table.shape, lambda: table)}


def _list_binary(path: Path, head: bytes, wanted: str) -> dict[str, Variable] | None:
    from phaselab.files import hdf5, images, matlab  # Their libraries are slow to load.

    suffix = path.suffix.lower()
    if head.startswith(b"MATLAB 7.3") or (suffix == ".mat" and b"\x89HDF" in head):
        return matlab.list_mat73(path)
    if b"\x89HDF" in (head[:4], head[512:516]):
        return hdf5.list_hdf5(path, wanted)
    if head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        return images.list_tiff(path)
    if head.startswith(b"\x89PNG"):
        return images.list_png(path)
    if head.startswith(b"MATLAB 5") or (suffix == ".mat" and b"\0" in head):
        return matlab.list_mat(path, wanted)
    return None


def _choose(source: Source, role: str, variables: dict[str, Variable], alone: bool) -> str:
    wanted = source.name or role
    if wanted in variables:
        return wanted
    for own in str.lower, _field, lambda name: _field(name).lower():
        if len(alike := [name for name in variables if own(name) in (wanted, wanted.lower())]) == 1:
            return alike[0]
    within = [name for name in variables if name.startswith((f"{wanted}.", f"{wanted}/"))]
    if len(alike := [name for name in within if _field(name).lower() == role.lower()]) == 1:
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


def _field(name: str) -> str:
    """The last part of data.A or of entry/data."""
    return re.split(r"[./]", name)[-1]


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn whatever a reader raises on a damaged file into an InputError."""
    try:
        yield
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged or cut short ({error}); save it again") from None
