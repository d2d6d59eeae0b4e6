"""A function of the user's, in a form that can be sent to a worker."""

import copy
import importlib
import inspect
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from phaselab.errors import InputError, suggest
from phaselab.usercode import program, state
from phaselab.usercode.pickling import pickled
from phaselab.usercode.snapshot import Snapshot

_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


@dataclass(frozen=True)
class UserFunction:
    """It comes from a snapshot, or is `live`; or else it is imported as usual."""

    name: str  # "module:function".
    fingerprint: str = ""  # What rows record of it.
    code: Snapshot | None = field(default=None, compare=False)
    identity: str = ""  # That of its snapshot.
    live: Callable[..., Any] | None = None

    @classmethod
    def of(cls, given: "str | Callable[..., Any] | UserFunction") -> "UserFunction":
        """For a call in this process."""
        if isinstance(given, UserFunction):
            return given
        return cls(name_of(given), live=given) if callable(given) else cls(given)

    @classmethod
    def read(cls, name: str, folders: Sequence[Path]) -> "UserFunction":
        """The function of this name, as its files are now."""
        module, _, function = name.partition(":")
        if module == "__main__" and hasattr(sys.modules[module], function):
            return cls.captured(getattr(sys.modules[module], function))
        code = Snapshot.of_module(module, folders)
        return cls(name, code.meaning(function), code, code.identity)

    @classmethod
    def captured(cls, function: Callable[..., Any]) -> "UserFunction":
        """A function of a script or a notebook, or any other object that can be called."""
        name = name_of(function)
        module, _, word = name.partition(":")
        if module != "__main__" and getattr(sys.modules.get(module), word, None) is function:
            return cls.read(name, [])
        try:
            code = Snapshot.of_pickle(pickled(function))
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to a worker ({error}); make what it uses inside it"
            ) from None
        return cls(name, code.meaning(), code, code.identity)

    def __getstate__(self) -> dict[str, Any]:
        """A worker loads the function again."""
        return {key: getattr(self, key) for key in self.__dataclass_fields__}

    @property
    def is_pickled(self) -> bool:
        return bool(self.code and self.code.pickled)

    def has(self, recorded: str) -> bool:
        """Whether a hash in a row is of this code. Up to release 1.2, rows hold only its start."""
        return any(known.startswith(recorded) for known in self._hashes)

    @cached_property
    def _hashes(self) -> list[str]:
        return [self.fingerprint, *(self.code.hashes(self.entry) if self.code else ())]

    @property
    def entry(self) -> str | None:
        """Its name in its module, unless it was pickled."""
        return None if self.is_pickled else self.name.partition(":")[2]

    @property
    def function(self) -> Callable[..., Any]:
        if self.live is not None:
            return self.live
        module_name, _, function_name = self.name.partition(":")
        try:
            loaded = self.code.program.load() if self.code else importlib.import_module(module_name)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"cannot import {module_name!r} ({type(error).__name__}: {error}); "
                "it must import cleanly, from beside the config or from the current folder"
            ) from None
        function = loaded if self.is_pickled else getattr(loaded, function_name, None)
        if not callable(function):
            hint = suggest(function_name, dict(inspect.getmembers(loaded, callable)))
            raise InputError(f"{module_name} has no function {function_name!r}; {hint}")
        return function

    @cached_property
    def signature(self) -> inspect.Signature:
        function = self.function
        try:
            return inspect.signature(function)
        except (TypeError, ValueError):
            raise InputError(f"{self.name} is in no Python file; wrap it in one") from None

    def names(self, keyword: str) -> bool:
        """Whether it has a parameter of this name."""
        found = self.signature.parameters.get(keyword)
        return found is not None and found.kind not in _VARIADIC

    def requires(self, keyword: str) -> bool:
        """Whether that parameter has no default."""
        if not self.names(keyword):
            return False
        return self.signature.parameters[keyword].default is inspect.Parameter.empty

    def takes(self, keyword: str) -> bool:
        kinds = [parameter.kind for parameter in self.signature.parameters.values()]
        return self.names(keyword) or inspect.Parameter.VAR_KEYWORD in kinds

    def arguments(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """These options as its parameters want them. Lists and dicts are its own to alter."""
        parameters = self.signature.parameters
        return {key: _as_wanted(value, parameters.get(key)) for key, value in options.items()}

    def call(self, *arguments: Any, **keywords: Any) -> Any:
        function = self.function
        with self.code.program.active() if self.code else nullcontext():
            return function(*arguments, **keywords)

    def draw(self, rng: Any, *arguments: Any, **options: Any) -> Any:
        """Call it with `rng` after the arguments, if it wants one, and the options it takes."""
        keywords = self.arguments({key: options[key] for key in options if self.takes(key)})
        following = list(self.signature.parameters)[len(arguments) :]
        if self.names("rng"):
            keywords["rng"] = rng
        elif following and self.requires(following[0]) and following[0] not in keywords:
            arguments += (rng,)
        return self.call(*arguments, **keywords)


def _as_wanted(value: Any, parameter: inspect.Parameter | None) -> Any:
    """A config reads 1e3 as a float and inf as a word. A parameter's type says what was meant."""
    if type(value) in (list, dict):
        return copy.deepcopy(value)
    if parameter is None:
        return value
    if parameter.annotation is parameter.empty:
        kinds = {type(parameter.default).__name__}
    else:
        kinds = set(re.findall(r"\w+", str(parameter.annotation)))
    if type(value) is float and value.is_integer() and "int" in kinds and "float" not in kinds:
        return int(value)
    if type(value) is str and kinds & {"int", "float"} and re.fullmatch(r"-?\.?inf", value):
        return float(value.replace(".", ""))
    return value


@contextmanager
def as_loaded(functions: Iterable[UserFunction], reload: bool = False) -> Iterator[None]:
    """Hold these functions for one trial, rid of whatever earlier trials left in them."""
    snapshots = {function.identity: function.code for function in functions if function.code}
    with program.LOCK if snapshots else nullcontext():
        for code in snapshots.values():
            code.program.restore(always=reload)
        yield


@contextmanager
def seeded(functions: Iterable[UserFunction], seed: int) -> Iterator[None]:
    """Seed each generator that these functions may draw from without being handed it."""
    snapshots = {function.identity: function.code for function in functions if function.code}
    generators = [one for code in snapshots.values() for one in code.program.generators]
    with state.seeded(seed, generators) if snapshots else nullcontext():
        yield


def name_of(function: Callable[..., Any]) -> str:
    plain = getattr(function, "func", function)  # That of a partial.
    named = plain if hasattr(plain, "__name__") else type(plain)
    return f"{named.__module__}:{named.__name__}"


def search_in(*folders: Path) -> None:
    """Let modules be found in these folders too. Workers that start later inherit this."""
    for folder in folders:
        if str(folder.resolve()) not in sys.path:
            sys.path.append(str(folder.resolve()))
    importlib.invalidate_caches()
