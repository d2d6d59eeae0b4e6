"""Hashes of what a source file does. Comments, layout and the version of Python change none.

The whole file counts, unless it is plain: then a function that nothing names cannot run, and is
left out. Stored rows hold these hashes, so a change to them needs an alias in `Snapshot.hashes`.
"""

import ast
import builtins
import hashlib
from collections.abc import Collection, Iterable

HASH_DIGITS = 16
EARLIER_DIGITS = 12  # Releases up to 1.2 wrote so many, of a hash that could miss an edit.
WHOLE = b"# whole\n"  # It keeps the hash of a whole file from being taken for that of a part.

# All that a plain file may import, beside the user's own plain files.
PLAIN_MODULES = {
    *("__future__", "cmath", "collections", "dataclasses", "functools", "itertools", "math"),
    *("random", "time", "typing", "warnings", "numpy", "scipy", "cvxpy", "phaselab"),
}
# All the built-in functions that it may use, beside exceptions. None finds an object by its name.
PLAIN_BUILTINS = {
    *("abs", "all", "any", "bool", "callable", "classmethod", "complex", "dict", "divmod"),
    *("enumerate", "filter", "float", "format", "frozenset", "int", "isinstance", "iter", "len"),
    *("list", "map", "max", "min", "next", "object", "open", "pow", "print", "property", "range"),
    *("repr", "reversed", "round", "set", "slice", "sorted", "staticmethod", "str", "sum"),
    *("super", "tuple", "type", "zip", "id", "input", "bin", "hash", "hasattr", "__init__"),
}
_FRAME_NAMESPACES = {"f_globals", "f_locals"}


def digest(text: bytes, digits: int = HASH_DIGITS) -> str:
    return hashlib.sha256(text.replace(b"\r\n", b"\n")).hexdigest()[:digits]


def is_earlier(hashes: str) -> bool:
    """Whether these hashes, joined by plus signs, are those of a release up to 1.2."""
    return len(hashes.partition("+")[0]) == EARLIER_DIGITS


def essence(text: bytes, entry: str | None = None) -> bytes:
    """A module's source in one layout; with an `entry`, less the functions that nothing names.

    >>> essence(b"def f():\\n  'Why.'\\n  return (1)  # One.\\ndef g(): pass", "f")
    b'def f():\\n    return 1'
    """
    tree = parsed(text, entry)
    return text if tree is None else unparsed(tree)


def parsed(text: bytes, entry: str | None = None) -> ast.Module | None:
    """None for a source with a mistake, which is reported when it is imported."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return None
    for node in ast.walk(tree):
        body = getattr(node, "body", None)
        if isinstance(body, list):
            body[:] = [statement for statement in body if not _is_idle(statement)]
    if entry:
        tree.body = _named(tree.body, entry)
    return tree


def unparsed(node: ast.AST) -> bytes:
    return ast.unparse(_WithoutFStrings().visit(node)).encode(errors="backslashreplace")


def is_plain(text: bytes, entry: str | None, own_modules: Collection[str]) -> bool:
    """Whether the code that `entry` names can reach a function only by spelling its name.

    >>> is_plain(b"import numpy\\nf = abs", "f", ()), is_plain(b"f = locals()['g']", "f", ())
    (True, False)
    """
    tree = parsed(text, entry)
    if tree is None:
        return False
    for node in ast.walk(tree):
        if not all(name in PLAIN_MODULES or name in own_modules for name in _imported(node)):
            return False
        if isinstance(node, ast.Name) and not _is_plain_name(node.id):
            return False
        if isinstance(node, ast.Attribute) and not _is_plain_attribute(node.attr):
            return False
    return True


def _is_plain_name(name: str) -> bool:
    if name in PLAIN_BUILTINS or name[0].isupper():
        return True
    return not (hasattr(builtins, name) or name.startswith("__"))


def _is_plain_attribute(name: str) -> bool:
    return name in PLAIN_BUILTINS or not (name.startswith("__") or name in _FRAME_NAMESPACES)


def _imported(node: ast.AST) -> Iterable[str]:
    if isinstance(node, ast.Import):
        return [alias.name.partition(".")[0] for alias in node.names]
    if isinstance(node, ast.ImportFrom):
        return [(node.module or "").partition(".")[0]]
    return []


class _WithoutFStrings(ast.NodeTransformer):
    """Each version of Python quotes an f-string in its own way, so it is written as a call."""

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        parts = [part for part in node.values if getattr(part, "value", None) != ""]
        return ast.Call(ast.Name("<joined>"), list(map(self.visit, parts)), [])

    def visit_FormattedValue(self, node: ast.FormattedValue) -> ast.AST:
        parts = node.value, ast.Constant(node.conversion), node.format_spec or ast.Constant(None)
        return ast.Call(ast.Name("<formatted>"), list(map(self.visit, parts)), [])


def _is_idle(statement: ast.stmt) -> bool:
    """Whether this is a docstring, or what runs only when the file is a script."""
    if isinstance(statement, ast.If):
        return ast.unparse(statement.test) == "__name__ == '__main__'" and not statement.orelse
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _named(body: list[ast.stmt], entry: str) -> list[ast.stmt]:
    """All but the undecorated functions that nothing names. To define a class or to decorate a
    function runs code, which may register it, so those are always kept.
    """
    words = {entry}

    def is_kept(statement: ast.stmt) -> bool:
        if not isinstance(statement, ast.FunctionDef | ast.AsyncFunctionDef):
            return True
        return bool(statement.decorator_list or statement.name in words)

    known = 0
    while len(words) > known:
        known = len(words)
        for statement in list(filter(is_kept, body)):
            words |= _words(statement)
    return list(filter(is_kept, body))


def _words(statement: ast.stmt) -> set[str]:
    """Its names, attributes and constants, any of which may be the name of a function."""
    words = set()
    for node in ast.walk(statement):
        if isinstance(node, ast.Name):
            words.add(node.id)
        elif isinstance(node, ast.Attribute):
            words.add(node.attr)
        elif isinstance(node, ast.Constant):
            words.add(str(node.value))
    return words
