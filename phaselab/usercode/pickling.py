"""A function without a file of its own, from a script or a notebook, as workers are sent it.

Its hash is that of the same pickle, less what differs between two runs of one program: lines,
docstrings, the order of sets, and the random tag that cloudpickle gives a class. Code is hashed by
its source, or by its instructions where the source cannot be had.
"""

import dis
import functools
import hashlib
import io
import pickle
import sys
from collections.abc import Callable
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle

from phaselab.usercode import definitions

_CACHED = type(functools.cache(len))
_LAYOUT_STEPS = {"NOP", "EXTENDED_ARG"}  # Line breaks and docstrings add or remove these.
# Python 3.13 joins two of these into one instruction, but only if they stand on one line.
_JOINED_STEPS = {
    "LOAD_FAST_LOAD_FAST": ("LOAD_FAST", "LOAD_FAST"),
    "STORE_FAST_LOAD_FAST": ("STORE_FAST", "LOAD_FAST"),
    "STORE_FAST_STORE_FAST": ("STORE_FAST", "STORE_FAST"),
}
_LAYOUT_KEYS = {"__doc__", "__file__", "__firstlineno__"}
_VERSION_KEYS = {"__static_attributes__", "__type_params__"}  # Later Pythons add these.


class Pickled(NamedTuple):
    data: bytes
    essence: bytes  # A hash of what it does.
    by_instructions: bytes  # The same, as release 1.3 took it.
    sources: set[tuple[str, bytes]]  # Of its functions, each after the name of its file.
    modules: set[str]  # The top-level modules that it refers to by name, or imports.
    literals: set[str]  # The strings in its code.


def pickled(function: Callable[..., Any]) -> Pickled:
    sent = io.BytesIO()
    _Sender(sent).dump(function)
    by_source = _Hasher(by_source=True)
    essence = by_source.digest(function)
    hasher = _Hasher(by_source=False)
    by_instructions = hasher.digest(function)
    modules = {name.partition(".")[0] for name in hasher.modules}
    modules -= {"__main__", ""}
    return Pickled(
        sent.getvalue(), essence, by_instructions, by_source.sources, modules, hasher.literals
    )


class _Sender(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle, which also sends what `functools` has wrapped in a cache, with that empty."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, functools.cached_property):
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, _CACHED) and not _is_importable(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _is_importable(value: Any) -> bool:
    module = sys.modules.get(value.__module__)
    return value.__module__ != "__main__" and getattr(module, value.__name__, None) is value


class _Hasher(_Sender):
    """Writes the pickle that is hashed, and notes the modules and strings that it meets."""

    def __init__(self, by_source: bool) -> None:
        self.by_source = by_source
        self.sources: set[tuple[str, bytes]] = set()
        self.file = io.BytesIO()
        super().__init__(self.file, protocol=pickle.DEFAULT_PROTOCOL)
        self.modules: set[str] = set()
        self.literals: set[str] = set()

    def digest(self, value: Any) -> bytes:
        self.dump(value)
        return hashlib.sha256(self.file.getvalue()).hexdigest().encode()

    def persistent_id(self, value: Any) -> Any:
        """What is written in place of a value, or None for the value itself."""
        if type(value) is str:  # A pickle would tell apart equal strings that are two objects.
            return value.encode(errors="backslashreplace")
        if type(value) in (set, frozenset):
            return sorted(map(self._digest_apart, value))
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            source = definitions.source_of(value) if self.by_source else None
            if source:
                self.sources.add((value.co_filename, source))
            return str, (source or self._steps(value),)
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
        elif isinstance(value, FunctionType | type | _CACHED):
            self.modules.add(value.__module__ or "")
        recipe = super().reducer_override(value)
        by_value = recipe is not NotImplemented and len(recipe) > 2  # The third part is its state.
        if not (by_value and isinstance(value, FunctionType | type)):
            return recipe
        ignored = _LAYOUT_KEYS | _VERSION_KEYS if self.by_source else _LAYOUT_KEYS
        state = [_without(ignored, part) for part in recipe[2]]
        if isinstance(value, type):
            return str, (value.__name__, value.__bases__, type(value)), state
        return str, (value.__code__,), state

    def _digest_apart(self, value: Any) -> bytes:
        inner = _Hasher(self.by_source)
        inner.sources = self.sources
        inner.modules = self.modules
        inner.literals = self.literals
        return inner.digest(value)

    def _steps(self, code: CodeType) -> list[Any]:
        """The signature and the instructions, with the targets of jumps counted in those."""
        bytecode: Any = dis.Bytecode(code)
        steps = [step for step in bytecode if step.opname not in _LAYOUT_STEPS]
        if self.by_source:  # Release 1.3 left them joined.
            steps = [single for step in steps for single in _taken_apart(step)]

        def index(offset: int) -> int:
            return sum(step.offset < offset for step in steps)

        found: list[Any] = [code.co_varnames, code.co_argcount, code.co_kwonlyargcount]
        for step in steps:
            argument = step.argval
            if step.opcode in dis.hasjrel:
                argument = index(argument)
            elif step.opcode in dis.hasconst:
                argument = code.co_consts[step.arg]
                self.literals.add(str(argument))
            elif step.opname == "IMPORT_NAME":
                self.modules.add(argument)
            found.append([step.opname, argument])
        for handler in bytecode.exception_entries:
            found.append([index(handler.start), index(handler.end), index(handler.target)])
        return found


def _taken_apart(step: dis.Instruction) -> list[dis.Instruction]:
    if step.opname not in _JOINED_STEPS:
        return [step]
    pairs = zip(_JOINED_STEPS[step.opname], step.argval, strict=True)
    return [step._replace(opname=name, argval=variable) for name, variable in pairs]


def _without(ignored: set[str], state: dict[str, Any]) -> dict[str, Any]:
    """One of the two dicts in which cloudpickle holds the state of a function or a class."""
    kept = {key: state[key] for key in sorted(state) if key not in ignored}
    kept.pop("_cloudpickle_submodules", None)  # Whichever happen to be loaded.
    if "__globals__" in kept:
        kept["__globals__"] = _without(ignored, kept["__globals__"])
    return kept
