"""Text files: the one place that decodes them, and that keeps text from acting as a formula."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import chardet

from phaselab.errors import InputError
from phaselab.files import packed

ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_RISKY = ("=", "+", "-", "@", "'")


def read_text(path: Path, limit: float) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    with packed.stream(path) as file:
        data = bytearray()
        too_large = path.stat().st_size > limit
        while not too_large and (piece := file.read(2**20)):  # A pipe reports no size.
            data += piece
            too_large = len(data) > limit
    if too_large:
        raise InputError(f"{path} is over the limit of {limit:,.0f} bytes; is it the right file?")
    found = chardet.detect(data, include_encodings=ENCODINGS, max_bytes=len(data) or 1)
    text = data.decode(found["encoding"] or "utf-8", errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def lines_of(text: str) -> Iterator[str]:
    """With their ends. Unlike `splitlines`, it splits at no character that a label may hold."""
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def as_path(text: str) -> str:
    """`text` as the name of a file: in UTF-8, where the locale cannot spell it."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode(errors="surrogateescape"))
    return text


def to_cell(text: str) -> str:
    """`text` as a CSV cell that a spreadsheet will not evaluate.

    >>> to_cell("=1+1"), from_cell(to_cell("=1+1"))
    ("'=1+1", '=1+1')
    """
    return "'" + text if text.startswith(_RISKY) else text


def from_cell(cell: str) -> str:
    """The inverse of `to_cell`."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_RISKY) else cell
