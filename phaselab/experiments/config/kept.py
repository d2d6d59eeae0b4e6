"""What a run's folder keeps of its config and of the user's code, as run.json lists it."""

import hashlib
import json
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from phaselab.errors import InputError
from phaselab.usercode.function import UserFunction

CONFIG = "config.yaml"
CODE = "code"
ARRAYS = "inputs.npz"
ENTRY = "kept"  # In run.json.


def content_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


class Kept(NamedTuple):
    """Its paths are relative to the run's `folder`, so that the folder can go anywhere."""

    folder: Path
    name: str
    overrides: list[str]  # Those of --set and --trials.
    hashes: dict[str, str]  # Of each file as it was written.
    roots: list[str]  # The folders in which modules are sought; that of the config first.
    cwd: str | None  # What stands for the current folder, if the config names files.
    arrays: dict[str, str]  # For each file that the config reads as an array, its tag.
    pickles: dict[str, str]  # For each function that has no file, where it is pickled.
    shard: str | None = None

    @classmethod
    def of(cls, folder: Path) -> "Kept | None":
        with suppress(OSError, ValueError, KeyError, TypeError):
            return cls(folder, **json.loads((folder / "run.json").read_bytes())[ENTRY])
        return None

    def record(self) -> dict[str, Any]:
        return {key: value for key, value in self._asdict().items() if key != "folder"}

    @property
    def folders(self) -> list[Path]:
        return [self.folder / root for root in self.roots]

    @property
    def working_folder(self) -> str | None:
        return self.cwd and str((self.folder / self.cwd).resolve())

    def check(self) -> None:
        lost = [name for name in self.hashes if not (self.folder / name).is_file()]
        if lost:
            raise InputError(
                f"{self.folder / lost[0]} is missing, and the run needs it; restore it, or sweep "
                "the original config, which writes it again"
            )

    @property
    def edited(self) -> list[str]:
        """The files that are no longer as the sweep wrote them."""
        files = {name: self.folder / name for name in self.hashes}
        now = {name: content_hash(f.read_bytes()) for name, f in files.items() if f.is_file()}
        return [name for name in now if now[name] != self.hashes[name]]

    def pickled(self, name: str) -> UserFunction:
        """This runs stored code."""
        file = self.folder / self.pickles[name]
        try:
            return pickle.loads(file.read_bytes())
        except Exception as error:
            raise InputError(
                f"{file} cannot be loaded ({error}); sweep the original script again"
            ) from None
