"""A function of the user's, in a form that can be sent to a worker."""

import importlib
import inspect
import pickle
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from phaselab.errors import InputError, suggest
from phaselab.solvers.user import fingerprint
from phaselab.solvers.user.snapshot import UserCode, is_library

_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


@dataclass(frozen=True)
class UserFunction:
    """It comes from a snapshot, or from a pickle, or is `live`; or else it is imported as usual."""

    name: str  # "module:function".
    fingerprint: str = ""
    code: UserCode | None = None
    pickled: bytes | None = field(default=None, repr=False)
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
        code = UserCode.read(module, folders)
        return cls(name, code.meaning(function), code)

    @classmethod
    def captured(cls, function: Callable[..., Any]) -> "UserFunction":
        """A function of a script or a notebook, or any other object that can be called."""
        import cloudpickle

        def of_module(name: str) -> str:
            return "" if is_library(name.partition(".")[0]) else UserCode.read(name).meaning()

        module, _, word = (name := name_of(function)).partition(":")
        home = sys.modules.get(module)
        if module != "__main__" and getattr(home, word, None) is function:
            return cls.read(name, [])
        try:
            pickled = cloudpickle.dumps(function)
        except Exception as error:
            raise InputError(
                f"{name} cannot be sent to a worker ({error}); make what it uses inside it"
            ) from None
        parts = repr(list(fingerprint.parts(function, of_module, set())))
        return cls(name, fingerprint.digest(parts.encode()), pickled=pickled)

    def __getstate__(self) -> dict[str, Any]:
        """A worker loads the function again."""
        return {key: getattr(self, key) for key in self.__dataclass_fields__}

    @cached_property
    def function(self) -> Callable[..., Any]:
        if self.live or self.pickled:
            return self.live or pickle.loads(self.pickled or b"")
        module_name, _, function_name = self.name.partition(":")
        try:
            with self._scope():
                module = importlib.import_module(module_name)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"cannot import {module_name!r} ({type(error).__name__}: {error}); "
                "it must import cleanly, from beside the config or from the current folder"
            ) from None
        functions = dict(inspect.getmembers(module, callable))
        if function_name not in functions:
            hint = suggest(function_name, functions)
            raise InputError(f"{module_name} has no function {function_name!r}; {hint}")
        return functions[function_name]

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

    def takes(self, keyword: str) -> bool:
        kinds = [parameter.kind for parameter in self.signature.parameters.values()]
        return self.names(keyword) or inspect.Parameter.VAR_KEYWORD in kinds

    def call(self, *arguments: Any, **keywords: Any) -> Any:
        with self._scope():
            return self.function(*arguments, **keywords)

    def draw(self, rng: Any, *arguments: Any, **keywords: Any) -> Any:
        """Call it with `rng` after the arguments, if it wants one, and the keywords it takes."""
        keywords = {key: value for key, value in keywords.items() if self.takes(key)}
        rest = list(self.signature.parameters.values())[len(arguments) :]
        if self.names("rng"):
            keywords["rng"] = rng
        elif rest and rest[0].default is rest[0].empty and rest[0].name not in keywords:
            arguments += (rng,) * (rest[0].kind not in _VARIADIC)
        return self.call(*arguments, **keywords)

    def _scope(self) -> AbstractContextManager[None]:
        return self.code.active() if self.code else nullcontext()


def name_of(function: Callable[..., Any]) -> str:
    plain = getattr(function, "func", function)  # That of a partial.
    named = plain if hasattr(plain, "__name__") else type(plain)
    return f"{named.__module__}:{named.__name__}"


def search_in(*folders: Path) -> None:
    """Let modules be found in these folders too. Workers that start later inherit this."""
    sys.path.extend(path for f in folders if (path := str(f.resolve())) not in sys.path)
    importlib.invalidate_caches()
