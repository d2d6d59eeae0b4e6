"""A snapshot of a user's code, loaded in this process.

Python knows a module by its name alone, and two sweeps may each have a `mine`. So a program's
modules are in `sys.modules` only while it is `active`.
"""

import gc
import importlib.abc
import importlib.util
import os
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from phaselab import machine
from phaselab.usercode import state, surroundings
from phaselab.usercode.fingerprint import essence
from phaselab.usercode.sources import Source, is_library, is_own_file
from phaselab.usercode.surroundings import Surroundings

LOCK = threading.RLock()  # Modules and global generators belong to the whole process.
_programs: dict[str, "Program"] = {}
_listeners: list[Callable[[str], None]] = []  # The last is told of every file that is executed.


def loaded(identity: str, new: Callable[[], "Program"]) -> "Program":
    if identity not in _programs:
        _programs[identity] = new()
    return _programs[identity]


class Program(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    def __init__(
        self,
        entry: str,
        pickled: bytes | None,
        sources: dict[str, Source],
        files: dict[str, bytes],
        folders: list[str],
    ) -> None:
        self.entry = entry
        self.pickled = pickled
        self.sources = sources
        self.files = files
        self.folders = list(folders)  # Those that the code adds to the path join these.
        self.modules: dict[str, ModuleType] = {}
        self.executed: set[str] = set()  # The user's files that were run from the disk.
        self._root: Any = None
        self._as_loaded = state.Survey([], ())
        self._settle: Callable[[], None] = lambda: None  # Changes what its import changed.

    def load(self) -> Any:
        """The entry module, or the function that was pickled."""
        if self._root is None:
            with state.seeded(0), self.active():  # It may draw constants as it loads.
                before = Surroundings.now()
                if self.pickled:
                    root = pickle.loads(self.pickled)
                else:
                    root = importlib.import_module(self.entry)
                self._settle = partial(before.change_to, Surroundings.now())
            self._root = root
            self._as_loaded = self._survey()
        return self._root

    def restore(self, always: bool = False) -> None:
        """Load the code again if it has changed itself since it was loaded, or `always`."""
        if always or self._survey() != self._as_loaded:
            self._forget()
        self.load()

    def _forget(self) -> None:
        """A module and its functions refer to each other, so only a collection frees them."""
        was_loaded = self._root is not None
        self._root = None
        self.modules = {}
        self._as_loaded = state.Survey([], ())
        self._settle = lambda: None
        if was_loaded:
            gc.collect()
        elif machine.is_worker() and not gc.get_freeze_count():
            gc.freeze()  # Collections are then quick, since they pass over the libraries.

    @property
    def generators(self) -> list[Any]:
        """The random generators that it made as it loaded."""
        return self._as_loaded.generators

    def _survey(self) -> state.Survey:
        return state.Survey([self._root, *self.modules.values()], self.modules.keys())

    @contextmanager
    def active(self) -> Iterator[None]:
        """Let imports find this code, and no other of the same names."""
        process = os.getpid()
        files: set[str] = set()

        def hear(file: str) -> None:
            files.add(file)
            is_forked = os.getpid() != process  # Then it will not come to the check below.
            if is_forked and is_own_file(file) and not is_library(Path(file).stem):
                self._check_all({file})

        with LOCK, _listening(hear), self._in_place() as libraries, surroundings.restored():
            self._settle()
            yield
        self._check_all(files - libraries)

    def _check_all(self, files: set[str]) -> None:
        own = set(filter(is_own_file, files))
        own -= {source.path for source in self.sources.values()}
        on_disk = {str(Path(file).resolve()) for file in own if Path(file).is_file()}
        self.executed |= on_disk
        for file in sorted(on_disk):
            self._check(file)

    def _check(self, file: str) -> None:
        """A file that was run from the disk must be the one that the rows record."""
        if file not in self.files:
            raise RuntimeError(
                f"{Path(file).name} was loaded by a name computed during a trial, so rows could "
                "not record that code; load it at the top of your module"
            )
        text = Path(file).read_bytes()
        if text != self.files[file] and essence(text) != essence(self.files[file]):
            raise RuntimeError(f"{Path(file).name} was edited during the sweep; sweep again")

    @contextmanager
    def _in_place(self) -> Iterator[set[str]]:
        """Swap its modules and folders in. The set gets the files of libraries that it imports."""
        names = {*self.sources, *self.modules}
        hidden = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        known = set(sys.modules)
        sys.modules.update(self.modules)
        path = list(sys.path)
        sys.path += [folder for folder in self.folders if folder not in path]
        sys.meta_path.insert(0, self)
        libraries: set[str] = set()
        try:
            yield libraries
        finally:
            sys.meta_path.remove(self)
            for name in sorted(sys.modules.keys() - known, reverse=True):
                file = str(getattr(sys.modules[name], "__file__", ""))
                if name in names or (is_own_file(file) and not is_library(name)):
                    self.modules[name] = sys.modules.pop(name)
                else:
                    libraries.add(file)
            sys.modules.update(hidden)
            added = [str(one) for one in sys.path if one not in (*path, *self.folders)]
            self.folders = added + self.folders
            sys.path[:] = path

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.sources:
            return None
        source = self.sources[name]
        folders = [str(Path(source.path).parent)] if source.package else None
        return importlib.util.spec_from_file_location(
            name, source.path, loader=self, submodule_search_locations=folders
        )

    def exec_module(self, module: ModuleType) -> None:
        source = self.sources[module.__name__]
        exec(compile(source.text, source.path, "exec", dont_inherit=True), vars(module))


@contextmanager
def _listening(hear: Callable[[str], None]) -> Iterator[None]:
    """`hear` of each file whose code is run meanwhile, by an import, `runpy`, or any other way."""
    _listen()
    _listeners.append(hear)
    try:
        yield
    finally:
        _listeners.pop()


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "exec" and _listeners:
            _listeners[-1](getattr(arguments[0], "co_filename", ""))

    sys.addaudithook(hear)
