"""Measured matrices that stand in for random ones."""

import hashlib
from pathlib import Path
from typing import Any, Literal

import numpy as np

from phaselab.errors import InputError, SettingError
from phaselab.experiments.config.document import Node
from phaselab.experiments.config.setup import Setup
from phaselab.files.arrays import Source, read_array
from phaselab.files.table import Decimal, Reading
from phaselab.files.text import as_path
from phaselab.model.arrays import Array
from phaselab.settings import Settings


class Mark(Settings):
    decimal: Literal["point", "comma"]


class Matrices:
    """The matrices that a config names. Each is read once, and known by a hash of its entries."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.by_tag: dict[str, Array] = {}
        self.notes: list[str] = []
        self._tags: dict[tuple[str, Decimal], str] = {}

    def setup(self, point: dict[str, Any], decimal: Node | None) -> Setup:
        """The setup for a grid point with a `matrix`. By default it uses the whole matrix."""
        mark = Mark.parse({"decimal": decimal.text()}).decimal if decimal else None
        tag = self._tag(str(point["matrix"]), mark)
        rows, columns = self.by_tag[tag].shape
        whole = {"measurement": "measured", "n": columns}
        if "oversampling" not in point:
            whole["m"] = rows
        setup = Setup.parse(whole | point | {"matrix": tag})
        if setup.unknowns > columns:
            raise SettingError("n", f"the matrix has only {columns} columns; lower n")
        if setup.measurements > rows:
            key = "m" if setup.m else "oversampling"
            raise SettingError(key, f"the matrix has only {rows} rows; lower {key}")
        return setup

    def _tag(self, text: str, decimal: Decimal) -> str:
        if (key := (text, decimal)) not in self._tags:
            try:
                source = self._source(text)
                A = read_array(
                    source, "A", Reading(decimal, self.notes.append, "`decimal: {}`")
                ).values
            except InputError as error:
                raise SettingError("matrix", str(error)) from None
            if A.ndim != 2:
                raise SettingError("matrix", f"must be m x n, not of shape {A.shape}")
            digest = hashlib.sha256(repr(A.shape).encode() + np.asarray(A, "<c16").tobytes())
            self._tags[key] = f"{source.name or source.path.stem}#{digest.hexdigest()[:10]}"
            self.by_tag[self._tags[key]] = A
        return self._tags[key]

    def _source(self, text: str) -> Source:
        """The file beside the config or, failing that, in the current folder."""
        text = as_path(text)
        try:
            return Source.parse(text, self.folder)
        except InputError:
            return Source.parse(text)
