"""Whether a user's files still hold the code that made a run. It is read, and never run."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from phaselab.usercode import definitions
from phaselab.usercode.fingerprint import digest, essence
from phaselab.usercode.function import UserFunction


class Mark(NamedTuple):
    """The hash of a file's code, or of one function that it defined."""

    file: str
    hash: str
    part: str | None = None  # If so, the hash covers only what this function names.
    is_definition: bool = False

    def has_changed(self, folder: Path) -> bool:
        """A file that is gone, as on another machine, tells nothing."""
        with suppress(OSError):
            text = (folder / self.file).read_bytes()
            if self.is_definition:
                return self.hash not in map(digest, definitions.sources_in(text))
            return self.hash != digest(essence(text, self.part))
        return False


def marks(function: UserFunction) -> Iterator[Mark]:
    code = function.code
    if code is None or code.installed:
        return
    for name, source in code.modules.items():
        part = code.part(function.entry) if name == code.entry else None
        if source.text or Path(source.path).exists():  # A package needs no __init__.py.
            yield Mark(source.path, digest(essence(source.text, part)), part)
    for file, text in code.files.items():
        yield Mark(file, digest(essence(text)))
    for file, text in sorted(code.pickled.sources) if code.pickled else ():
        if Path(file).is_file():
            yield Mark(file, digest(text), is_definition=True)
