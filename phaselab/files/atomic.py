"""Writing a file whole or not at all."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import BinaryIO

from phaselab.files.text import to_cell


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete and on disk."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("w+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with replacing(path) as file:
        file.write(csv_line(header))
        file.writelines(map(csv_line, rows))


def csv_line(cells: Iterable[object]) -> bytes:
    """One row. Floats round-trip, None is empty, and text stays text in a spreadsheet."""
    line = io.StringIO()
    safe = [to_cell(cell) if isinstance(cell, str) else cell for cell in cells]
    csv.writer(line).writerow(safe)  # With its usual line end, it quotes a cell with either half.
    return line.getvalue()[:-2].encode(errors="backslashreplace") + b"\n"


def unused(path: Path, word: str) -> Path:
    """The first of path.word-1, path.word-2, ... that does not exist."""
    names = (path.with_name(f"{path.name}.{word}-{k}") for k in count(1))
    return next(name for name in names if not name.exists())
