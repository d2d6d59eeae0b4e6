"""The arrays and the functions that a config names. Rows know each by a hash."""

import hashlib
import zipfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from phaselab.errors import InputError, SettingError
from phaselab.experiments.config.cases import Case, as_source, hashes_of
from phaselab.experiments.config.kept import ARRAYS, Kept
from phaselab.experiments.config.setup import is_function
from phaselab.files.arrays import Source, read_array
from phaselab.files.reading import Decimal, Reading
from phaselab.files.text import as_path
from phaselab.numerics.arrays import Array, as_numbers
from phaselab.usercode.function import UserFunction


@dataclass(frozen=True)
class Inputs:
    arrays: dict[str, Array] = field(default_factory=dict)  # By tag.
    functions: dict[str, UserFunction] = field(default_factory=dict)  # By name.
    folder: str | None = None  # Where the functions are to run, if not in the current folder.

    def of(self, case: Case, metrics: Sequence[str] = ()) -> "Inputs":
        """Those that one case needs."""
        tags = (case.setup.matrix, case.setup.x)
        names = [*functions_of(case), *metrics]
        return Inputs(
            {tag: array for tag, array in self.arrays.items() if tag in tags},
            {name: one for name, one in self.functions.items() if name in names},
            self.folder if functions_of(case) else None,
        )

    def source(self, names: Iterable[str]) -> str | None:
        """What rows record of these functions."""
        return as_source(self.functions[name].fingerprint for name in names)

    def is_unedited(self, hashes: str | None, names: Sequence[str]) -> bool:
        """Whether rows that record these hashes were made by these functions as they are now."""
        recorded = hashes_of(hashes)
        if len(recorded) != len(names):
            return False
        return all(self.functions[name].has(one) for name, one in zip(names, recorded, strict=True))


def read_arrays(file: Path) -> dict[str, Array]:
    """The matrices and signals that a run has kept, by their tags."""
    damaged = EOFError, ValueError, zipfile.BadZipFile  # Then a sweep writes them again.
    with suppress(FileNotFoundError, *damaged), file.open("rb") as opened:
        return dict(np.load(opened, allow_pickle=False))
    return {}


def functions_of(case: Case) -> list[str]:
    return [*case.setup.functions, *case.variant.functions]


class Finder:
    """Gathers the inputs of one config, from its folder or else the current one."""

    def __init__(self, folder: Path) -> None:
        self.folders: Sequence[Path] = (folder, Path())
        self.inputs = Inputs()
        self.notes: list[str] = []
        self.stored: dict[str, str] = {}  # For each file whose array a run has kept, its tag.
        self.arrays_read: dict[str, str] = {}  # The same, of those that this config names.
        self._tags: dict[tuple[str, Decimal], str] = {}

    @classmethod
    def in_a_run(cls, kept: Kept) -> "Finder":
        """One that finds all in the run's folder, and nothing in the current one."""
        finder = cls(kept.folder)
        finder.folders = kept.folders
        functions = {name: kept.pickled(name) for name in kept.pickles}
        arrays = read_arrays(kept.folder / ARRAYS)
        finder.inputs = Inputs(arrays, functions, kept.working_folder)
        for tag in sorted({*kept.arrays.values()} - arrays.keys()):
            raise InputError(
                f"{kept.folder / ARRAYS} lacks {tag}; restore it, or sweep the original config"
            )
        finder.stored = kept.arrays
        return finder

    def function(self, name: str, key: str) -> UserFunction:
        if name not in self.inputs.functions:
            self.inputs.functions[name] = UserFunction.read(name, self.folders)
        try:
            _ = self.inputs.functions[name].signature
        except InputError as error:
            raise SettingError(key, str(error)) from None
        return self.inputs.functions[name]

    def capture(self, function: Callable[..., Any]) -> str:
        """Take in a function that a caller has passed, and give it a name of its own."""
        found = UserFunction.captured(function)
        known = self.inputs.functions
        name = found.name
        count = 1
        while name in known and known[name].fingerprint != found.fingerprint:
            count += 1
            name = f"{found.name}#{count}"
        known[name] = replace(found, name=name)
        return name

    def keep(self, name: str, values: Any) -> str:
        """Take in an array, and give its tag."""
        array = as_numbers(values, name)
        digest = hashlib.sha256(repr(array.shape).encode() + np.asarray(array, "<c16").tobytes())
        tag = f"{name}#{digest.hexdigest()[:10]}"
        self.inputs.arrays[tag] = array
        return tag

    def array(self, text: str, key: str, decimal: Decimal) -> str:
        """The tag of the array in a file."""
        self.arrays_read[text] = self.stored.get(text) or self._tag(text, key, decimal)
        return self.arrays_read[text]

    def _tag(self, text: str, key: str, decimal: Decimal) -> str:
        if text in self.inputs.arrays:
            return text
        if (text, decimal) not in self._tags:
            reading = Reading(decimal, self.notes.append, "`decimal: {}`")
            try:
                source = self._source(text)
                values = read_array(source, "A" if key == "matrix" else key, reading).values
            except InputError as error:
                raise SettingError(key, str(error)) from None
            self._tags[text, decimal] = self.keep(source.name or source.path.stem, values)
        return self._tags[text, decimal]

    def is_function(self, text: str) -> bool:
        """Whether this is module:function, and not file:variable."""
        if text in self.stored:
            return False
        file = as_path(text.rpartition(":")[0])
        return is_function(text) and not any((one / file).is_file() for one in self.folders)

    def _source(self, text: str) -> Source:
        try:
            return Source.parse(as_path(text), self.folders[0])
        except InputError:
            return Source.parse(as_path(text))
