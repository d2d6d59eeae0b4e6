"""Hashes of what a user's function does, which comments, docstrings and layout do not change."""

import ast
import dis
import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef
_REFLECTION = {"globals", "vars", "eval", "exec", "modules", "__subclasses__"}  # Reach any name.


def digest(text: bytes) -> str:
    return hashlib.sha256(text.replace(b"\r\n", b"\n")).hexdigest()[:12]


def essence(text: bytes, entry: str | None = None) -> bytes:
    """A module's source in one layout; with an `entry`, less the definitions that it cannot reach.

    >>> essence(b"def f():\\n  'Why.'\\n  return (1)  # One.\\ndef g(): pass", "f")
    b'def f():\\n    return 1'
    """
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):  # Reported when it is imported.
        return text
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [statement for statement in body if not _is_idle(statement)]
    if entry:
        tree.body = _reachable(tree.body, entry)
    return ast.unparse(tree).encode(errors="backslashreplace")


def parts(value: Any, of_module: Callable[[str], str], seen: set[int]) -> Iterator[Any]:
    """What a live object does, for one that has no file: its bytecode and the values it uses."""
    inner = partial(parts, of_module=of_module, seen=seen)
    if isinstance(value, FunctionType | type) and value.__module__ != "__main__":
        yield value.__qualname__, of_module(value.__module__)
        if "<" not in value.__qualname__:
            return
    if isinstance(value, FunctionType | type):
        if id(value) in seen:
            return
        seen.add(id(value))
    if isinstance(value, FunctionType):
        used = [value.__globals__.get(name) for name in _names(value.__code__)]
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        yield from inner([value.__code__, value.__defaults__, value.__kwdefaults__, cells, used])
    elif isinstance(value, type):
        members = {k: v for k, v in vars(value).items() if k[:2] != "__" or inspect.isfunction(v)}
        yield from inner(members)
    elif isinstance(value, CodeType):
        for step in dis.get_instructions(value):
            yield from inner((step.opname, step.argval))
    elif isinstance(value, partial):
        yield from inner([value.func, value.args, value.keywords])
    elif isinstance(value, ModuleType):
        yield value.__name__, of_module(value.__name__)
    elif isinstance(value, list | tuple | dict):
        for item in value.items() if isinstance(value, dict) else value:
            yield from inner(item)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif type(value).__module__ == "__main__":
        yield from inner([type(value), getattr(value, "__dict__", None)])
    else:
        with suppress(Exception):  # What cannot be pickled is reported when it is sent.
            yield hashlib.sha256(pickle.dumps(value, 4)).hexdigest()


def _is_idle(statement: ast.stmt) -> bool:
    """Whether this is a docstring, or what runs only when the file is a script."""
    if isinstance(statement, ast.If):
        return ast.unparse(statement.test) == "__name__ == '__main__'" and not statement.orelse
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _reachable(body: list[ast.stmt], entry: str) -> list[ast.stmt]:
    def is_kept(statement: ast.stmt) -> bool:
        plain = isinstance(statement, Definition) and not statement.decorator_list
        return not plain or getattr(statement, "name", "") in words or bool(words & _REFLECTION)

    words, count = {entry}, 0
    while len(words) > count:
        count = len(words)
        for node in (node for kept in filter(is_kept, body) for node in ast.walk(kept)):
            words |= {str(getattr(node, key, "")) for key in ("id", "attr")}
            words |= {str(node.value)} if isinstance(node, ast.Constant) else set()
    return list(filter(is_kept, body))


def _names(code: CodeType) -> Iterator[str]:
    """The globals that this code reads."""
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            yield step.argval
        elif isinstance(step.argval, CodeType):
            yield from _names(step.argval)
