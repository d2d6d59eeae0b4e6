"""A snapshot of a user's code: what is hashed is what runs, on whichever worker."""

import ast
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

from phaselab.usercode import program, sources
from phaselab.usercode.fingerprint import EARLIER_DIGITS, WHOLE, digest, essence, is_plain, parsed
from phaselab.usercode.pickling import Pickled
from phaselab.usercode.program import Program
from phaselab.usercode.sources import Source


@dataclass(frozen=True, eq=False, repr=False)
class Snapshot:
    """The module `entry` or a `pickled` function, with the user's own files that it leads to."""

    entry: str
    folders: list[str]  # Where modules are sought, before the rest of the path.
    modules: dict[str, Source] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)  # Those that it loads by their paths.
    pickled: Pickled | None = None
    installed: bool = False  # Then it is hashed but not sent: each worker needs its own copy.

    @classmethod
    def of_module(cls, entry: str, folders: Sequence[Path] = ()) -> "Snapshot":
        """Look among the installed packages, then in `folders`, then along the rest of the path."""
        top = entry.partition(".")[0]
        if sources.is_library(top):
            return cls(entry, [], _installed_modules(top), installed=True)
        snapshot = cls(entry, [str(folder.resolve()) for folder in folders])
        snapshot._gather([top], snapshot.folders)
        snapshot._gather_by_loading()
        return snapshot

    @classmethod
    def of_pickle(cls, pickled: Pickled) -> "Snapshot":
        snapshot = cls("", [], pickled=pickled)
        script = Path(getattr(sys.modules["__main__"], "__file__", "notebook"))
        snapshot._follow(pickled.modules, pickled.literals, script.parent, [])
        return snapshot

    @cached_property
    def to_the_letter(self) -> str:
        """A hash of the modules as they are written, which rows of formats 1 and 2 record."""
        digests = {
            name: digest(source.text, EARLIER_DIGITS)
            for name, source in sorted(self.modules.items())
        }
        if len(digests) == 1:
            (source,) = self.modules.values()
            return digest(source.text)
        return digest(repr(digests).encode())

    @cached_property
    def identity(self) -> str:
        """Alike for two snapshots that one loaded program can serve."""
        data = self.pickled and self.pickled.data
        return digest(repr([self.entry, self.modules, self.files, data]).encode())

    def meaning(self, function: str | None = None) -> str:
        """A hash of what the code does when this function of the entry is called."""
        if self.installed and len(self.modules) > 1:
            return self.to_the_letter
        part = self.part(function)
        texts = self._texts(essence, part)
        if self.pickled:
            texts.append(self.pickled.essence)
        is_whole = part is None and self._only_way_in(function)
        return digest(WHOLE * bool(is_whole) + b"\0".join(texts))

    def part(self, function: str | None) -> str | None:
        """The function, if the entry's functions that it does not name cannot run; else None."""
        function = self._only_way_in(function)
        plain = (
            is_plain(source.text, function if name == self.entry else None, self.modules)
            for name, source in self.modules.items()
        )
        return function if function and all(plain) else None

    def hashes(self, function: str | None) -> Iterator[str]:
        """Each hash that some release may have given this very code."""

        def as_in_1_3(text: bytes, entry: str | None) -> bytes:
            tree = parsed(text, entry)
            return text if tree is None else ast.unparse(tree).encode(errors="backslashreplace")

        yield self.meaning(function)
        ending = [self.pickled.by_instructions] if self.pickled else []
        for part in self._only_way_in(function), None:
            yield digest(b"\0".join(self._texts(as_in_1_3, part) + ending))
        if not (self.pickled or self.files):
            yield self.to_the_letter

    def _only_way_in(self, function: str | None) -> str | None:
        """None if another file can call into the entry."""
        others = [source.text for name, source in self.modules.items() if name != self.entry]
        imported = any(self.entry in sources.imports(text) for text in others)
        return None if imported or self.files or "." in self.entry else function

    def _texts(self, form: Callable[[bytes, str | None], bytes], part: str | None) -> list[bytes]:
        texts = [
            form(source.text, part if name == self.entry else None)
            for name, source in sorted(self.modules.items())
        ]
        return texts + sorted(form(text, None) for text in self.files.values())

    @property
    def program(self) -> Program:
        """This code as it is loaded in this process."""
        if self.installed and _installed_letters(self.entry) != self.to_the_letter:
            raise RuntimeError(f"this worker has another version of {self.entry} installed")
        return program.loaded(self.identity, self._new_program)

    def _new_program(self) -> Program:
        modules = {} if self.installed else self.modules
        data = self.pickled.data if self.pickled else None
        return Program(self.entry, data, modules, self.files, self.folders)

    def _gather(self, names: Iterable[str], folders: list[str]) -> None:
        """Take in the user's modules of these names, and all that they lead to."""
        for name in names:
            if name in self.modules or sources.is_library(name):
                continue
            found = dict(sources.of_package(name, [*folders, *sys.path]))
            self.modules.update(found)
            for source in found.values():
                self._follow_text(source.text, Path(source.path), folders)

    def _gather_file(self, file: Path, folders: list[str]) -> None:
        modules = {Path(source.path).resolve() for source in self.modules.values()}
        if str(file) not in self.files and file not in modules and sources.is_own_file(str(file)):
            self.files[str(file)] = file.read_bytes()
            self._follow_text(self.files[str(file)], file, folders)

    def _follow_text(self, text: bytes, file: Path, folders: list[str]) -> None:
        imports = [*sources.imports(text), *sources.computed_imports(text, file.parent)]
        self._follow(imports, sources.literals(text), file.parent, folders)

    def _follow(
        self, imports: Iterable[str], literals: Iterable[str], home: Path, folders: list[str]
    ) -> None:
        """Take in what some code imports, and the files that its strings name. A folder that a
        string names may be one that the code adds to the path.
        """
        places = sources.places(sorted(literals), home)
        named_folders = [str(place) for place in places if place.is_dir()]
        for name in sorted(set(imports)):
            self._gather([name], folders)
            self._gather([name], [*named_folders, *folders])
        for place in places:
            if place.is_file():
                self._gather_file(place, folders)

    def _gather_by_loading(self) -> None:
        """Take in what the code is seen to load, under names or from paths that it computes."""
        attempt = self._new_program()
        with suppress(Exception, SystemExit):  # Reported when it is used.
            attempt.load()
        texts = [source.text for source in self.modules.values()]
        named = {name for text in texts for name in sources.imports(text)}
        loaded = {name.partition(".")[0] for name in attempt.modules}
        self._gather(sorted(named | loaded), attempt.folders)
        for file in sorted(attempt.executed):
            self._gather_file(Path(file), attempt.folders)


def _installed_modules(top: str) -> dict[str, Source]:
    """Of a package, a digest stands for the text of each file, so that a trial stays small."""
    modules = dict(sources.of_package(top, sys.path))
    if len(modules) == 1:
        return modules
    return {
        name: source._replace(text=digest(source.text, EARLIER_DIGITS).encode())
        for name, source in modules.items()
    }


@cache
def _installed_letters(entry: str) -> str:
    return Snapshot.of_module(entry).to_the_letter
