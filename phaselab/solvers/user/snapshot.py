"""A snapshot of a user's modules: what is hashed is what runs, on whichever worker.

Python knows a module by its name alone, and two sweeps may each have a `mine`. So a snapshot's
modules are in `sys.modules` only while it is `active`.
"""

import ast
import importlib.abc
import importlib.metadata
import importlib.util
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from phaselab.solvers.user.fingerprint import digest, essence

_LOCK = threading.RLock()
_loaded: dict[tuple[str, str], dict[str, ModuleType]] = {}  # By entry module and hash.


class Source(NamedTuple):
    path: str
    text: bytes
    package: bool


@dataclass(frozen=True)
class UserCode(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """The module `entry`, and the modules of the user's own that it imports.

    An `installed` package is hashed, but stays where it is: each worker needs its own copy.
    """

    entry: str
    sources: dict[str, Source] = field(hash=False, repr=False)
    folders: tuple[str, ...]
    installed: bool

    @classmethod
    def read(cls, entry: str, folders: Sequence[Path] = ()) -> "UserCode":
        """Look among the installed packages, then in `folders`, then along the rest of the path."""
        own = tuple(str(folder.resolve()) for folder in folders)
        top = entry.partition(".")[0]
        if is_library(top):
            sources = dict(_package(top, sys.path))
            if len(sources) > 1:  # Digests, so that a trial stays small.
                sources = {
                    name: s._replace(text=digest(s.text).encode()) for name, s in sources.items()
                }
            return cls(entry, sources, own, installed=True)
        code, waiting, seen = cls(entry, {}, own, installed=False), [top], set[str]()
        while waiting:
            if (name := waiting.pop()) not in seen and not is_library(name):
                seen.add(name)
                found = dict(_package(name, [*own, *sys.path]))
                code.sources.update(found)
                waiting += [word for source in found.values() for word in _imports(source.text)]
            if not waiting:  # Importing may lead further, by a path that the code itself adds.
                waiting = sorted(code._imported_elsewhere() - seen)
        return code

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the sources to the letter, which is what rows of formats 1 and 2 record."""
        digests = {name: digest(source.text) for name, source in sorted(self.sources.items())}
        return digest(repr(digests).encode()) if len(digests) != 1 else digests.popitem()[1]

    def meaning(self, function: str | None = None) -> str:
        """A hash of what the code does or, if no other file can call into the entry, of what its
        `function` does.
        """
        if self.installed and len(self.sources) > 1:
            return self.fingerprint
        others = (source for name, source in self.sources.items() if name != self.entry)
        alone = "." not in self.entry and all(self.entry not in _imports(s.text) for s in others)
        texts = [
            essence(source.text, function if alone and name == self.entry else None)
            for name, source in sorted(self.sources.items())
        ]
        return digest(b"\0".join(texts))

    @contextmanager
    def active(self) -> Iterator[None]:
        """Let imports find this code, and no other of the same names."""
        if self.installed:
            if _installed_fingerprint(self.entry) != self.fingerprint:
                raise RuntimeError(f"this worker has another version of {self.entry} installed")
            yield
            return
        with self._swapped(_loaded.setdefault((self.entry, self.fingerprint), {})) as strays:
            yield
        if strays:
            raise RuntimeError(
                f"{self.entry} loaded {min(strays)} by a name that it computed, so rows could not "
                "record that code; name it in an import statement"
            )

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if (source := self.sources.get(name)) is None:
            return None
        folders = [str(Path(source.path).parent)] if source.package else None
        return importlib.util.spec_from_file_location(
            name, source.path, loader=self, submodule_search_locations=folders
        )

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))

    def _imported_elsewhere(self) -> set[str]:
        """The user's modules that importing the entry loads from outside this snapshot."""
        with self._swapped({}) as strays, suppress(Exception, SystemExit):  # Reported when used.
            importlib.import_module(self.entry)
        return {name.partition(".")[0] for name in strays}

    @contextmanager
    def _swapped(self, own: dict[str, ModuleType]) -> Iterator[set[str]]:
        """Put the modules `own` in place. Afterwards the set holds any others of the user's that
        were imported meanwhile.
        """
        with _LOCK:
            others = {name: sys.modules.pop(name) for name in self.sources if name in sys.modules}
            sys.modules.update(own)
            before, strays = set(sys.modules), set[str]()
            added = [folder for folder in self.folders if folder not in sys.path]
            sys.path += added
            sys.meta_path.insert(0, self)
            try:
                yield strays
            finally:
                sys.meta_path.remove(self)
                sys.path[:] = [folder for folder in sys.path if folder not in added]
                own |= {name: sys.modules.pop(name) for name in self.sources if name in sys.modules}
                for name in sorted(sys.modules.keys() - before, reverse=True):
                    file = str(getattr(sys.modules[name], "__file__", ""))
                    if file.endswith(".py") and not is_library(name.partition(".")[0]):
                        strays.add(name)
                        del sys.modules[name]
                sys.modules.update(others)


def _package(name: str, path: Sequence[str]) -> Iterator[tuple[str, Source]]:
    """The Python files of the module or package of this name."""
    importlib.invalidate_caches()
    spec = PathFinder.find_spec(name, path)
    if spec is None:
        with suppress(ImportError, ValueError):
            spec = importlib.util.find_spec(name)  # Such as an editable install.
    if spec is None:
        return
    if spec.submodule_search_locations is None and str(spec.origin).endswith(".py"):
        yield name, Source(str(spec.origin), Path(str(spec.origin)).read_bytes(), False)
    for folder in map(Path, list(spec.submodule_search_locations or [])[:1]):
        for file in sorted(folder.rglob("*.py")):
            parts = (name, *file.relative_to(folder).with_suffix("").parts)
            if all(part.isidentifier() for part in parts):
                package = parts[-1] == "__init__"
                yield (
                    ".".join(parts[: len(parts) - package]),
                    Source(str(file), file.read_bytes(), package),
                )
                for depth in range(1, len(parts) - package):  # A folder needs no __init__.py.
                    if not (init := folder.joinpath(*parts[1:depth], "__init__.py")).exists():
                        yield ".".join(parts[:depth]), Source(str(init), b"", True)


def _imports(text: bytes) -> Iterator[str]:
    """The top-level names that a source imports anywhere, by a statement or by a literal."""
    with suppress(SyntaxError, ValueError):  # Reported when it is imported.
        for node in ast.walk(ast.parse(text)):
            names: list[Any] = []
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names = [node.module]
            elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func):
                names = [arg.value for arg in node.args[:1] if isinstance(arg, ast.Constant)]
            yield from filter(str.isidentifier, (str(name).partition(".")[0] for name in names))


def is_library(name: str) -> bool:
    """Whether the top-level module of this name is installed, and not the user's work in hand."""
    if name in sys.stdlib_module_names or name == "phaselab":
        return True
    spec = PathFinder.find_spec(name) or getattr(sys.modules.get(name), "__spec__", None)
    if spec is None:
        return False
    place = next(iter(spec.submodule_search_locations or []), spec.origin)
    return _is_installed_at(Path(str(place)).absolute())


@cache
def _is_installed_at(place: Path) -> bool:
    """A cluster's environment modules put libraries on PYTHONPATH. Those are known by the record
    of their installer, or by their compiled parts, which no snapshot could hold.
    """
    homes = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    homes += [*site.getsitepackages(), site.getusersitepackages()]
    if any(place.resolve().is_relative_to(Path(home).resolve()) for home in homes):
        return True
    records = importlib.metadata.distributions(path=[str(place.parent)])
    lines = (line for record in records for line in (record.read_text("RECORD") or "").split())
    if any(line.startswith((f"{place.name}/", f"{place.name},")) for line in lines):
        return True
    return any(file.name.endswith(EXTENSION_SUFFIXES[0]) for file in place.rglob("*"))


@cache
def _installed_fingerprint(entry: str) -> str:
    return UserCode.read(entry).fingerprint
