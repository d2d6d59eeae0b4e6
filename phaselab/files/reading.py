"""What a command tells the reader of a file."""

from collections.abc import Callable, Container
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from phaselab.errors import InputError
from phaselab.numerics.arrays import Array

Decimal = Literal["point", "comma"] | None


class Reading(NamedTuple):
    """How a command reads an array."""

    decimal: Decimal = None
    note: Callable[[str], None] = lambda _: None
    option: str = "--decimal {}"  # How its user names the decimal mark.
    gaps: bool = False  # Whether values may be missing. They become NaN.
    rows: int | None = None  # How many are expected. That tells an empty cell from a blank line.
    numbered: bool = True  # Whether a column that counts the rows is no part of the data.
    one_of_many: bool = False  # Whether the user has named the other files of its stack too.
    alias: str | None = None  # Another name that the array may have.
    others: Container[Any] = ()  # The sources that were taken for other roles,
    taken: Callable[[Any], None] = lambda _: None  # and who is told of the one for this.
    opened: Callable[[Path], None] = lambda _: None  # Told of each file that this one refers to.

    def without(self, path: Path, values: Array, missing: Array, cause: str) -> Array:
        """`values`, with NaN where the file only pretends to have one."""
        if not missing.any():
            return values
        words = (
            f"{path}: {missing.sum():,} of its {missing.size:,} values are missing, since {cause}"
        )
        if not self.gaps or missing.all():
            raise InputError(f"{words}; put the files of the set together")
        self.note(f"{words}; they count as not measured")
        return np.where(missing, np.nan, values)
