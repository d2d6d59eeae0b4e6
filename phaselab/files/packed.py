"""Files that are packed with gzip, bzip2 or xz. They are unpacked into memory."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from typing import IO, Any

from phaselab import machine
from phaselab.errors import InputError

MAX_ARRAY_BYTES = 4e9  # The largest array that is read, if it is complex.
PIECE = 2**24
_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}


def stream(path: Path) -> IO[bytes]:
    """What the file holds, to be read from the start."""
    opener = _opener(path)
    return opener(path) if opener else path.open("rb")


def whole(path: Path) -> Any:
    """What the file holds, for a library that seeks in it: its path, or its bytes unpacked."""
    if not _opener(path):
        return path
    return BytesIO(_unpacked(path.resolve(), path.stat().st_size, path.stat().st_ctime_ns))


def suffix(path: Path) -> str:
    """
    >>> suffix(Path("scan.CXI.gz"))
    '.cxi'
    """
    return Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name.lower())).suffix


def _opener(path: Path) -> Callable[[Path], Any] | None:
    if not path.is_file():  # A pipe cannot be read twice.
        return None
    with path.open("rb") as file:
        head = file.read(10)
    return next((opener for mark, opener in _OPENERS.items() if re.match(mark, head)), None)


@lru_cache(1)  # One file often holds several inputs, and bzip2 is slow.
def _unpacked(path: Path, *version: Any) -> bytes:
    data = BytesIO()
    with stream(path) as file:
        while data.write(file.read(PIECE)):
            if data.tell() > MAX_ARRAY_BYTES:
                raise InputError(
                    f"{path} unpacks to over the limit of {MAX_ARRAY_BYTES:,.0f} bytes; "
                    "use a part of it"
                )
            machine.require_memory(4 * data.tell(), f"unpacking {path}", "use a part of it")
    return data.getvalue()
