"""Which Python files are the user's own, and which others each of them leads to."""

import ast
import importlib.metadata
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from pathlib import Path
from typing import NamedTuple


class Source(NamedTuple):
    path: str
    text: bytes
    package: bool


def of_package(name: str, path: Sequence[str]) -> Iterator[tuple[str, Source]]:
    """The Python files of the module or package of this name, each under its dotted name."""
    importlib.invalidate_caches()
    spec = PathFinder.find_spec(name, path)
    if spec is None:
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(name)  # Such as an editable install.
    if spec is None:
        return
    if spec.submodule_search_locations:
        yield from _of_folder(name, Path(next(iter(spec.submodule_search_locations))))
    elif str(spec.origin).endswith(".py"):
        file = Path(str(spec.origin))
        yield name, Source(str(file), file.read_bytes(), package=False)


def _of_folder(name: str, folder: Path) -> Iterator[tuple[str, Source]]:
    for file in sorted(folder.rglob("*.py")):
        parts = [name, *file.relative_to(folder).with_suffix("").parts]
        if not all(part.isidentifier() for part in parts):
            continue
        package = parts[-1] == "__init__"
        if package:
            parts.pop()
        yield ".".join(parts), Source(str(file), file.read_bytes(), package)
        for depth in range(1, len(parts)):
            init = folder.joinpath(*parts[1:depth], "__init__.py")
            if not init.exists():  # A folder is a package without one too.
                yield ".".join(parts[:depth]), Source(str(init), b"", package=True)


def imports(text: bytes) -> Iterator[str]:
    """The top-level names that a source imports anywhere, by a statement or by a literal.

    >>> list(imports(b"import a.b\\ndef f(): importlib.import_module('c')"))
    ['a', 'c']
    """
    for node in _nodes(text):
        names: list[object] = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            names = [node.module]
        elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func):
            names = [first.value for first in node.args[:1] if isinstance(first, ast.Constant)]
        yield from filter(str.isidentifier, (str(name).partition(".")[0] for name in names))


def computed_imports(text: bytes, folder: Path) -> list[str]:
    """The modules in `folder` that a call such as import_module("steps_" + kind) may mean."""
    starts = []
    for node in _nodes(text):
        if isinstance(node, ast.Call) and node.args and "import" in ast.unparse(node.func):
            name = node.args[0]
            if isinstance(name, ast.BinOp | ast.JoinedStr):
                first = name.left if isinstance(name, ast.BinOp) else name.values[0]
                starts += [str(first.value)] if isinstance(first, ast.Constant) else []
    return [file.stem for file in folder.glob("*.py") if file.stem.startswith(tuple(starts))]


def literals(text: bytes) -> list[str]:
    """The strings in a source."""
    constants = (node.value for node in _nodes(text) if isinstance(node, ast.Constant))
    return [value for value in constants if isinstance(value, str)]


def places(words: Iterable[str], folder: Path) -> list[Path]:
    """The folders and Python files that these strings may name, from code in `folder`.

    A path is often joined from several strings, so a file is also sought in the folders named.
    """
    words = [word for word in words if word.strip("./")]
    bases = [folder, folder.parent, Path()]
    folders = [place for place in _existing(bases, words) if place.is_dir()]
    scripts = [word for word in words if word.endswith(".py")]
    return folders + [place for place in _existing(bases + folders, scripts) if place.is_file()]


def _existing(bases: list[Path], words: list[str]) -> Iterator[Path]:
    for base in bases:
        for word in words:
            with suppress(OSError, ValueError):  # Most strings are no paths.
                yield (base / word).resolve(strict=True)


def _nodes(text: bytes) -> Iterator[ast.AST]:
    with suppress(SyntaxError, ValueError):  # Reported when it is imported.
        yield from ast.walk(ast.parse(text))


def is_library(name: str) -> bool:
    """Whether the module of this name is installed, and not the user's work in hand."""
    top = name.partition(".")[0]
    if top in sys.stdlib_module_names or top == "phaselab":
        return True
    spec = PathFinder.find_spec(top) or getattr(sys.modules.get(top), "__spec__", None)
    if spec is None:
        return False
    place = next(iter(spec.submodule_search_locations or []), spec.origin)
    return _is_installed_at(Path(str(place)).absolute())


@cache
def is_own_file(file: str) -> bool:
    """Whether this is a Python file outside phaselab, Python's library and its site-packages."""
    return file.endswith(".py") and not _is_in_a_home(Path(file))


def _is_in_a_home(place: Path) -> bool:
    homes = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    homes += [*site.getsitepackages(), site.getusersitepackages()]
    homes += sys.modules["phaselab"].__path__
    return any(place.resolve().is_relative_to(Path(home).resolve()) for home in homes)


@cache
def _is_installed_at(place: Path) -> bool:
    """A cluster's environment modules put libraries on PYTHONPATH. Those are known by the record
    of their installer, or by their compiled parts, which no snapshot could hold.
    """
    if _is_in_a_home(place):
        return True
    records = importlib.metadata.distributions(path=[str(place.parent)])
    lines = (line for record in records for line in (record.read_text("RECORD") or "").split())
    if any(line.startswith((f"{place.name}/", f"{place.name},")) for line in lines):
        return True
    return any(file.name.endswith(EXTENSION_SUFFIXES[0]) for file in place.rglob("*"))
