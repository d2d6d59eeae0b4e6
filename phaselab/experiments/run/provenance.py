"""What run.json records of the user's files, so that a later change to one is noticed."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from phaselab.errors import InputError
from phaselab.experiments.config.cases import Case
from phaselab.experiments.config.inputs import functions_of
from phaselab.experiments.config.loading import Config
from phaselab.files.text import as_path
from phaselab.usercode import edits
from phaselab.usercode.fingerprint import HASH_DIGITS


def path_from(folder: Path, path: Path | str) -> str:
    """Relative, so that both can move together; unless Windows has them on two drives."""
    try:
        return os.path.relpath(path, folder)
    except ValueError:
        return str(Path(path).absolute())


def code_marks(config: Config, folder: Path) -> dict[str, list[edits.Mark]]:
    return {
        name: [mark._replace(file=path_from(folder, mark.file)) for mark in edits.marks(function)]
        for name, function in config.inputs.functions.items()
    }


def marks_of(record: dict[str, Any]) -> dict[str, list[edits.Mark]]:
    with suppress(KeyError, TypeError, AttributeError):
        return {name: [edits.Mark(*m) for m in marks] for name, marks in record["marks"].items()}
    return {}


def moved_marks(record: dict[str, Any], old: Path, new: Path) -> dict[str, list[edits.Mark]]:
    return {
        name: [mark._replace(file=path_from(new, old / mark.file)) for mark in marks]
        for name, marks in marks_of(record).items()
    }


def files_are_here(record: dict[str, Any], folder: Path) -> bool:
    """Whether the user's files are still where the sweep found them."""
    every = [mark for marks in marks_of(record).values() for mark in marks]
    return all((folder / mark.file).is_file() for mark in every)


def edited_files(record: dict[str, Any], folder: Path) -> list[str]:
    """The names of the user's files that have changed since this run was swept."""
    every = (mark for marks in marks_of(record).values() for mark in marks)
    return sorted({Path(mark.file).name for mark in every if mark.has_changed(folder)})


def named_files(config: Config) -> dict[str, Path]:
    """The files that the values for the user's functions name, such as a model's weights."""
    found = {}
    for word in _words(config.cases):
        for folder in config.home, Path(config.inputs.folder or ""):
            with suppress(OSError, ValueError):  # Most words are no paths.
                if (folder / as_path(word)).is_file():
                    found[word] = folder / as_path(word)
    return found


def file_hashes(config: Config) -> dict[str, str]:
    return {word: _hash(path) for word, path in named_files(config).items()}


def other_files(record: dict[str, Any], folder: Path) -> list[str]:
    """The named files that, seen from this folder, are lost or are not those of the rows."""
    paths = {word: folder / as_path(word) for word in record.get("files", {})}
    hashes = {word: _hash(path) for word, path in paths.items() if path.is_file()}
    return [word for word in paths if hashes.get(word) != record["files"][word]]


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:HASH_DIGITS]


def check_files(record: dict[str, Any], now: dict[str, str], begun: Iterable[Case]) -> None:
    """Refuse to add to rows that were made with another content of a file."""
    before = record.get("files", {})
    for word in sorted(_words(begun) & now.keys()):
        if before.get(word, now[word]) != now[word]:
            raise InputError(
                f"{word} has changed since the stored rows were made. Compute its method again "
                "with `sweep --redo LABEL`, move all aside with `--fresh`, or give the new file "
                "another name"
            )


def _words(cases: Iterable[Case]) -> set[str]:
    own = [case for case in cases if functions_of(case)]
    variants = {case.variant for case in own if case.variant.functions}
    owners = {case.setup for case in own} | {one for v in variants for one in v.candidates}
    return {word for owner in owners for word in _strings(owner.arguments)}


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)
