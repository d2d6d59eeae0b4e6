"""The source of a function that is already compiled, which no version of Python changes."""

import ast
import linecache
from collections.abc import Iterator
from types import CodeType

from phaselab.usercode import fingerprint

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


def source_of(code: CodeType) -> bytes | None:
    """None unless its file or notebook cell is at hand, and still compiles to this code."""
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename))
    try:
        compiled = compile(text, code.co_filename, "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return None
    if code not in _codes(compiled):
        return None
    found = [node for node in _definitions(text) if _defines(node, code)]
    return _essence(found[0]) if len(found) == 1 else None


def sources_in(text: bytes) -> list[bytes]:
    """That of each function in a file."""
    return list(map(_essence, _definitions(text))) if fingerprint.parsed(text) else []


def _definitions(text: str | bytes) -> list[Definition]:
    return [node for node in ast.walk(ast.parse(text)) if isinstance(node, Definition)]


def _essence(node: Definition) -> bytes:
    return fingerprint.essence(ast.unparse(node).encode(errors="backslashreplace"))


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _defines(node: Definition, code: CodeType) -> bool:
    if isinstance(node, ast.Lambda):  # Several may share a line.
        body = node.body
        place = body.lineno, body.end_lineno, body.col_offset, body.end_col_offset
        return code.co_name == "<lambda>" and place in code.co_positions()
    first_line = min(part.lineno for part in (node, *node.decorator_list))
    return (node.name, first_line) == (code.co_name, code.co_firstlineno)
