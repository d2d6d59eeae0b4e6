"""The mappings under `problem`, expanded into setups."""

import re
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from phaselab.errors import SettingError, suggest
from phaselab.experiments.config.document import Node
from phaselab.experiments.config.grid import blaming, grid
from phaselab.experiments.config.inputs import Finder
from phaselab.experiments.config.setup import (
    FIELDLESS,
    FUNCTION_KEYS,
    INTERNAL,
    OF_INSTRUMENT,
    OF_PAULI,
    Setup,
)
from phaselab.experiments.config.values import MAX_CASES, as_json, several
from phaselab.files.reading import Decimal
from phaselab.operators.instruments import INSTRUMENTS
from phaselab.settings import Settings, respell
from phaselab.usercode.function import UserFunction

FIELDS = tuple(key for key in Setup.model_fields if key not in INTERNAL)
KEYS = (*FIELDS, *FIELDLESS)
# No function of the user's can claim these.
ALWAYS_OURS = (*FUNCTION_KEYS, "n", "m", "oversampling", "shape", "signal", "matrix")


# These go also to a function that takes just any key, since configs rely on that.
LATER_FIELDS = ("dark_counts", "signal_rank", "condition", *OF_PAULI)
# What is left undone if a function takes one of these.
UNAPPLIED = {
    "signal_rank": "x has one mode; for several, rename the function's parameter",
    "condition": "it does not set the strengths of the modes",
    "sparsity": "x is not made sparse, and no method is told of it",
}


class Mark(Settings):
    decimal: Literal["point", "comma"]


def setups(problems: list[Node], finder: Finder, decimal: Node | None) -> Iterator[Setup]:
    room = MAX_CASES
    for problem in problems:
        nodes = problem.entries((*KEYS, "decimal"), only=False)
        mark = nodes.pop("decimal", decimal)
        with blaming(problem, nodes):
            words = [(k, word) for k in FUNCTION_KEYS if k in nodes for word in several(nodes[k])]
            words = [(key, word) for key, word in words if finder.is_function(str(word))]
            functions = {word: finder.function(word, key) for key, word in words}
            for key in nodes:
                if key not in KEYS and not any(one.takes(key) for one in functions.values()):
                    named = [name for f in functions.values() for name in f.signature.parameters]
                    raise SettingError(key, f"unknown key; {suggest(key, [*KEYS, *named])}")
            comma = Mark.parse({"decimal": mark.text()}).decimal if mark else None
            for point in grid(problem, nodes, room):
                names = (str(point.get(key)) for key in FUNCTION_KEYS)
                used = [functions[name] for name in names if name in functions]
                yield _setup(_with_parameters(point, used, finder), finder, comma)
                room -= 1


def _with_parameters(
    point: dict[str, Any], functions: list[UserFunction], finder: Finder
) -> dict[str, Any]:
    """A key that one of the user's functions names is the function's, even if we know it too."""

    def is_theirs(key: str) -> bool:
        if key in FIELDS and key not in LATER_FIELDS:
            return key not in ALWAYS_OURS and any(one.names(key) for one in functions)
        return any(one.takes(key) for one in functions)

    own = {key: value for key, value in point.items() if is_theirs(key)}
    for key in own.keys() & UNAPPLIED.keys():
        taker = next(one.name for one in functions if one.takes(key))
        note = f"{taker} takes `{key}`, so that key is the function's own, and {UNAPPLIED[key]}"
        finder.notes += [note] if note not in finder.notes else []
    given = filter(point.__contains__, FIELDLESS)
    of_instrument = {key: point[key] for key in given if _is_instruments(key, point, functions)}
    fields = {key: value for key, value in point.items() if key in FIELDS and key not in own}
    if of_instrument:
        own[OF_INSTRUMENT] = of_instrument
    source = finder.inputs.source(one.name for one in functions)
    return fields | {"parameters": as_json(own) if own else None, "source": source}


def _is_instruments(key: str, point: dict[str, Any], functions: list[UserFunction]) -> bool:
    """A key that a function takes goes to the instrument too if that needs it, or if it has such a
    key and the function takes just any.
    """
    if not any(one.takes(key) for one in functions):
        return True
    instrument = INSTRUMENTS.get(respell(str(point.get("measurement")), INSTRUMENTS))
    field = instrument.settings.model_fields.get(key) if instrument else None
    if field is None:
        return False
    return field.is_required() or not any(one.names(key) for one in functions)


def _setup(point: dict[str, Any], finder: Finder, decimal: Decimal) -> Setup:
    if point.get("shape") is not None:
        point["shape"] = re.sub(r"\s*[X*\u00d7x]\s*", "x", str(point["shape"]))
    x = respell(str(point.pop("x", None) or "gaussian"), ("gaussian", "smooth"))
    if x == "smooth" or finder.is_function(x):
        point["x"] = x
    elif x != "gaussian":
        point = _with_signal(point, finder.array(x, "x", decimal), finder)
    if not point.get("matrix"):
        return Setup.parse(point)
    tag = finder.array(str(point["matrix"]), "matrix", decimal)
    A = finder.inputs.arrays[tag]
    if A.ndim != 2:
        raise SettingError("matrix", f"must be m x n, not of shape {A.shape}")
    rows, columns = A.shape
    whole = {"measurement": "measured", "n": columns}  # By default it uses the whole matrix.
    if "oversampling" not in point:
        whole["m"] = rows
    setup = Setup.parse(whole | point | {"matrix": tag})
    if setup.unknowns > columns:
        raise SettingError("n", f"the matrix has only {columns} columns; lower n")
    if setup.measurements > rows:
        key = "m" if setup.m else "oversampling"
        raise SettingError(key, f"the matrix has only {rows} rows; lower {key}")
    return setup


def _with_signal(point: dict[str, Any], tag: str, finder: Finder) -> dict[str, Any]:
    """The point with x from a file, which also gives its size."""
    x = finder.inputs.arrays[tag].squeeze()
    kind = str(point.get("signal", "complex")).lower()
    if not x.any():
        raise SettingError("x", "is zero everywhere; name another file")
    if kind != "complex" and (np.any(x.imag) or (kind == "nonnegative" and x.real.min() < 0)):
        raise SettingError("x", f"is not {kind}; leave out `signal`")
    rank = point.get("signal_rank")
    if rank not in (None, 1) and (x.ndim < 2 or x.shape[-1] != rank):
        raise SettingError("x", f"has the shape {x.shape}; its last axis must count {rank} modes")
    x = x if rank in (None, 1) else x[..., 0]
    imaged = respell(str(point.get("measurement")), INSTRUMENTS) in INSTRUMENTS or "shape" in point
    key, size = ("shape", "x".join(map(str, x.shape))) if imaged else ("n", x.size)
    if point.get(key, size) != size:
        raise SettingError(key, f"the file of x makes it {size}; leave it out")
    return point | {"x": tag, key: size}
