"""Reading one array from `file` or `file:name`. Nothing is ever unpickled."""

import math
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from scipy.sparse import issparse

from phaselab.errors import InputError
from phaselab.files.containers import Variable
from phaselab.files.formats import blaming, list_variables
from phaselab.files.limits import check_size
from phaselab.files.reading import Reading
from phaselab.numerics.arrays import Array, as_numbers, precision_of, stacked

PLAIN_READING = Reading()
COMPANIONS = {
    "valid": r"(pixel_?|bad_?|detector_)?mask|valid|bad(_?pixels)?",
    "background": r"(data_)?dark(_?(frames?|field|image))?|background",
}


class MissingVariableError(InputError):
    """A file lacks the array that was sought in it."""


class Source(NamedTuple):
    """A file and, if it was named, a variable in it."""

    path: Path
    name: str | None = None

    def __str__(self) -> str:
        return f"{self.path}:{self.name}" if self.name else str(self.path)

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
    reading: Reading = PLAIN_READING,
    alone: bool = True,
    sparse: bool = False,
) -> Loaded:
    """The named variable; else the one called `role`; else, if `alone`, the file's only one.

    A sparse matrix is made dense, unless it may stay `sparse`.
    """
    path = source.path
    with blaming(path):
        variables = list_variables(path, source.name or role, reading)
        variables |= _cells(variables)
        name = _choose(source, role, variables, alone, reading)
        reading.taken(Source(path, name))
        shape, read, is_sparse, *_ = variables[name]
        what = str(Source(path, name))
        if read is None:
            raise InputError(
                f"{what} holds text or objects, which are never loaded; "
                "save a plain array of numbers"
            )
        check_size(what, sum(shape) if is_sparse and sparse else math.prod(shape))
        stored = read()
        if not issparse(stored):
            check_size(what, stored.size)
        if issparse(stored) and hasattr(stored, "check_format"):
            stored.check_format(full_check=True)
    precision = precision_of(stored)
    if sparse and issparse(stored):
        return Loaded(stored, precision)
    values = as_numbers(stored, what, reading.gaps)
    while values.ndim > 2 and values.shape[-1] == 1:
        values = values[..., 0]
    return Loaded(values, precision)


def companions(source: Source) -> Iterator[tuple[Source, str]]:
    """The arrays of a file that seem, by their names, to be a mask or a dark frame of its data;
    each with the keyword that would take it.
    """
    with blaming(source.path):
        variables = list_variables(source.path, source.name or "b", PLAIN_READING)
    for name, variable in variables.items():
        for keyword, pattern in COMPANIONS.items():
            if variable.read and re.fullmatch(pattern, _field(name), re.IGNORECASE):
                yield Source(source.path, name), keyword


def _choose(
    source: Source, role: str, variables: dict[str, Variable], alone: bool, reading: Reading
) -> str:
    def only(names: Iterable[str]) -> str | None:
        """The name of the one array among these."""
        arrays = {variables[name].identity or name: name for name in names}
        return arrays.popitem()[1] if len(arrays) == 1 else None

    wanted = source.name or role
    words = [wanted] if source.name else [wanted, *filter(None, [reading.alias])]
    if not source.name:
        taken = [name for name in variables if name and Source(source.path, name) in reading.others]
        variables = {name: one for name, one in variables.items() if name not in taken}
    for spelling, word in product((str, str.lower, _field, _bare), words):
        spellings = (word,) if spelling is str else (word, word.lower())
        found = only(name for name in variables if spelling(name) in spellings)
        if found:
            rivals = [n for n in variables if n != found and n.lower() in map(str.lower, words)]
            if not source.name and (found != wanted or rivals):
                beside = f", and not from {' or '.join(rivals)}" if rivals else ""
                reading.note(f"{source.path}: {role} is taken from {found}{beside}")
            return found
    openings = f"{wanted}.", f"{wanted.rstrip('/')}/"
    within = [name for name in variables if name.startswith(openings)]
    found = only(name for name in within if _field(name).lower() == role.lower())
    if found:
        return found
    whole = [name for name in variables if name.partition("{")[0] not in variables.keys() - {name}]
    free = whole if alone and source.name is None else []
    found = only(free)
    if found is not None:
        return found
    if source.name:
        offered = within
    elif role == "b":
        offered = list(variables)
    else:
        offered = free
    for why, names in {
        "which it names as its signal": (name for name in offered if variables[name].main),
        "its only array of numbers": (name for name in free if variables[name].read),
    }.items():
        found = only(names)
        if found:
            reading.note(f"{source.path}: {role} is taken from {found}, {why}")
            return found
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


def _bare(name: str) -> str:
    return _field(name).lower()


def _cells(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Each MATLAB cell of arrays as one variable: their stack, along a new first axis."""
    cells: dict[str, list[Variable]] = {}
    for name, variable in variables.items():
        entry = re.fullmatch(r"(.*)\{\d+\}", name)
        if entry:
            cells.setdefault(entry[1], []).append(variable)

    def read(name: str) -> Any:
        stack = stacked([one.read() for one in cells[name] if one.read], name)
        return stack[0] if stack.shape[0] == 1 and not issparse(stack) else stack

    return {
        name: Variable((len(every), *every[0].shape), partial(read, name), every[0].sparse)
        for name, every in cells.items()
        if all(one.read for one in every)
    }
