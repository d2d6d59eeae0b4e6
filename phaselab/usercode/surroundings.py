"""What a user's code can change in the process around it, and so pass on to the next trial."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np


class Surroundings(NamedTuple):
    folder: Path
    variables: dict[str, str]
    filters: list[Any]  # Of warnings.

    @classmethod
    def now(cls) -> "Surroundings":
        return cls(Path.cwd(), os.environ.copy(), list(warnings.filters))

    def change_to(self, other: "Surroundings") -> None:
        """Make the changes that lead from these to the other, and no more."""
        if other.folder != self.folder:
            os.chdir(other.folder)
        for name in self.variables.keys() - other.variables.keys():
            os.environ.pop(name, None)
        os.environ.update(other.variables.items() - self.variables.items())
        if other.filters != self.filters:
            warnings.resetwarnings()
            warnings.filters.extend(other.filters)  # type: ignore[attr-defined]


@contextmanager
def restored() -> Iterator[None]:
    before = Surroundings.now()
    try:
        with np.errstate():
            yield
    finally:
        Surroundings.now().change_to(before)
