"""From the flags of `phaselab solve` to A, b and the keywords of `solve`."""

import inspect
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from phaselab.cli.solve import cameras, forms, scans
from phaselab.cli.solve.inputs import Reader
from phaselab.errors import InputError
from phaselab.files import packed
from phaselab.files.arrays import MissingVariableError, Source
from phaselab.files.numbered import frame_order
from phaselab.keywords import KEYWORDS, Keyword
from phaselab.numerics import units
from phaselab.numerics.arrays import Array
from phaselab.operators.instrument import Apparatus
from phaselab.operators.instruments import INSTRUMENTS
from phaselab.operators.parameters import Parameter
from phaselab.operators.simulation import Kind

_SCAN = INSTRUMENTS["ptychography"]
_KINDS = {kind.flag: kind for kind in INSTRUMENTS.values()} | {_SCAN.flag: _SCAN}
_PARAMETERS = {
    one.name: one for kind in _KINDS.values() for one in kind.instrument.parameters if one.form
}


def measurements(
    reader: Reader, files: Sequence[str], flags: dict[str, Any]
) -> tuple[Apparatus, Array]:
    """A, and b with a column for each signal, from whichever files were named for them."""
    pixels = flags["pixel"]
    if pixels and len(pixels) > 1:
        raise InputError("--pixel is given twice; for oblong pixels write --pixel 2um,2.5um")
    if flags["column"] and not flags["qubits"]:
        raise InputError("--column chooses the counts of --qubits; leave it out")
    kinds = [f"--{kind}" for kind in forms.KINDS if flags[kind]]
    if len(kinds) > 1:
        raise InputError(f"{kinds[0]} and {kinds[1]} are two kinds of A; keep one")
    if kinds:
        if _instrument(flags)[0]:
            raise InputError(f"{kinds[0]} takes the place of an instrument; keep one")
        return forms.measurements(reader, files, flags)
    if len(files) == 1 and packed.suffix(Path(files[0])) == ".cxi" and not flags["positions"]:
        from phaselab.files.cxi import read_scan

        scan = read_scan(Source.parse(files[0]).path, reader.reading.note)
        if scan:
            return _of_cxi(reader, scan, flags)
    instrument, optics = _instrument(flags)
    named = [flags["intensities"], flags["amplitudes"], files if instrument else ()]
    if sum(map(bool, named)) > 1:
        raise InputError("b is given twice; name one file of intensities or amplitudes")
    data = [Source.parse(text) for texts in named for text in texts]
    amplitudes = bool(named[1])
    if instrument:
        return _of_instrument(reader, instrument, optics, data, amplitudes)
    if len(files) != 1 or len(data) > 1:
        raise InputError(
            "name one file that holds A, as in `phaselab solve data.npz`, or describe an "
            "instrument; see `phaselab solve --help`"
        )
    source = Source.parse(files[0])
    A = reader.matrix(source, alone=not data or _is_apart(source, data))
    b = _intensities(reader, data, source, amplitudes, A.m)
    return A, reader.columns(b, A, [*data, source][0].path)


def _of_cxi(reader: Reader, scan: Any, flags: dict[str, Any]) -> tuple[Apparatus, Array]:
    if flags["intensities"] or flags["amplitudes"]:
        raise InputError("b is given twice; a CXI file holds its own frames")
    optics = _instrument(flags | {"positions": True, "fourier": False})[1]
    values = {key: _value(reader, key, optics[key], True) for key in optics if key != "positions"}
    b = reader.data([scan.frames], scan.amplitudes, True, None)
    A, b = scans.of_cxi(reader, b, scan, values, far=bool(flags["fourier"]))
    reader.known = scan.detector
    return A, reader.columns(b, A, scan.frames.path)


def _of_instrument(
    reader: Reader, kind: Kind, optics: dict[str, Any], data: list[Source], amplitudes: bool
) -> tuple[Apparatus, Array]:
    arrays = [key for key in optics if _PARAMETERS[key].form in ("stack", "image")]
    text = optics[arrays[0]] if arrays else None  # That file may hold b too.
    if not (text or data):
        raise InputError("name the file that holds the patterns, or pass --amplitudes FILE")
    holder = Source.parse(text) if text else None
    alone = _is_apart(holder, data)
    values = {key: _value(reader, key, given, alone) for key, given in optics.items()}
    distances = values.get("distances", [])
    if sorted(distances) in (distances, distances[::-1]):  # Or else they follow the files' order.
        data = [data[k] for k in frame_order(list(map(str, data)), reader.reading.note)]
    b = _intensities(reader, data, holder, amplitudes, None)
    path = (holder if holder and not data else data[0]).path
    one_stack = len(data) <= 1 and kind.flag != "fourier"
    if one_stack and b.ndim == values.get("masks", b).ndim:
        b = reader.frames_first(b)
    if kind is _SCAN:
        scan, b = scans.of_flags(reader, b, values, optics["positions"])
        return scan, reader.columns(b, scan, path)
    if "shape" in inspect.signature(kind.instrument).parameters:
        values["shape"] = _signal_shape(kind, b, values, len(data))
    A = kind.instrument(**values)
    return A, reader.columns(b, A, path)


def _intensities(
    reader: Reader, data: list[Source], holder: Source | None, amplitudes: bool, rows: int | None
) -> Array:
    """b from the files of `data` or, if there are none, from the file that holds the optics."""
    if data or holder is None:
        return reader.data(data, amplitudes, _is_apart(holder, data), rows)
    try:
        return reader.data([Source(holder.path)], amplitudes, False, rows)
    except MissingVariableError as error:
        raise InputError(f"{error}, after --intensities or --amplitudes") from None


def _is_apart(holder: Source | None, data: list[Source]) -> bool:
    """Whether b has a file of its own, so that each file's only array needs no name."""
    return holder is None or (bool(data) and not holder.path.samefile(data[0].path))


def keywords(reader: Reader, A: Apparatus, flags: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `solve` that the flags give, over those that the file of b has."""
    given = {}
    for keyword in KEYWORDS:
        if not keyword.form or flags[keyword.name] in (None, ()):
            continue
        value = _keyword_value(reader, A, keyword, flags[keyword.name])
        if keyword.is_light and flags["amplitudes"]:
            value = value * np.abs(value)  # A sign is kept, so that it can be refused.
        given[keyword.name] = value
    return cameras.with_the_files_own(reader, A, given, flags)


def _keyword_value(reader: Reader, A: Apparatus, keyword: Keyword, given: Any) -> Any:
    """A flag holds a word, numbers or the name of a file."""
    if keyword.form not in ("array", "frames"):
        return given
    if given.lower() in keyword.words:
        return given.lower()
    with suppress(ValueError):
        if keyword.inline:
            return list(map(float, given.split(","))) if keyword.form == "array" else float(given)
    array = reader.array(given, keyword.name)
    if keyword.form != "frames":
        return array
    is_like_b = array.shape == reader.shape and keyword.name != "flat"
    array = reader.frames_first(array) if array.ndim > 2 else array
    return reader.like_b(array, A) if is_like_b else array


def _instrument(flags: dict[str, Any]) -> tuple[Kind | None, dict[str, Any]]:
    """The instrument that the flags describe, and those flags."""
    given = {key: flags[key] for key in (*_KINDS, *_PARAMETERS) if _is_given(flags.get(key))}
    asked = [kind for flag, kind in _KINDS.items() if flag in given]
    if not asked:
        for key in given:
            owners = [_flag(flag) for flag, kind in _KINDS.items() if key in _flags_of(kind)]
            raise InputError(
                f"{_flag(key)} describes an instrument, and needs {' or '.join(owners)}"
            )
        return None, {}
    # --distance asks for planes, unless it stands beside the flag of an instrument that takes it.
    kind = max(reversed(asked), key=lambda one: sum(k.flag in _flags_of(one) for k in asked))
    for key in given:
        if key not in _flags_of(kind):
            raise InputError(f"{_flag(key)} does not go with {_flag(kind.flag)}; leave one out")
    lacking = [key for key in _needed(kind) if key not in given]
    if lacking:
        raise InputError(f"{_flag(kind.flag)} also needs {', '.join(map(_flag, lacking))}")
    return kind, {key: value for key, value in given.items() if key in _PARAMETERS}


def _flags_of(kind: Kind) -> list[str]:
    return [kind.flag, *(one.name for one in kind.instrument.parameters if one.form)]


def _needed(kind: Kind) -> list[str]:
    """The flags for which the instrument has no default. A scan's probe can be fitted."""
    if kind is _SCAN:
        return []
    arguments = inspect.signature(kind.instrument).parameters.values()
    return [one.name for one in arguments if one.default is one.empty and one.name != "shape"]


def _is_given(value: Any) -> bool:
    return value not in (None, ()) and value is not False


def _value(reader: Reader, key: str, given: Any, apart: bool) -> Any:
    """What the text of an instrument's flag stands for."""
    form = _PARAMETERS[key].form
    if form in ("stack", "image"):
        array = reader.optics(Source.parse(given), key, alone=apart, has_frames=form == "stack")
        return array.squeeze() if form == "image" else array
    if form == "table":
        return reader.array(given, key, numbered=False)
    try:
        if form == "lengths":
            return [length for text in given for length in units.lengths(text)]
        if form == "pixel":
            return [units.metres(text) for text in _parts(given[0])]
        return units.metres(given) if form == "length" else given
    except InputError as error:
        raise InputError(f"{_flag(key)}: {error}") from None


def _parts(text: str) -> list[str]:
    """The lengths in `2um,2.5um`. In `2,5um` the comma is a decimal one, which is an error."""
    parts = text.split(",")
    return parts if len({part.strip()[-1:].isalpha() for part in parts}) == 1 else [text]


def _signal_shape(kind: Kind, b: Array, values: dict[str, Any], files: int) -> tuple[int, ...]:
    """x has the shape of a frame."""
    if kind.flag == "fourier" or "distances" in values:
        return _frame_shape(b, values.get("distances"), files)
    shape = b.squeeze().shape
    of_a_stack: dict[str, Any] = values | {"shape": shape[1:]}
    is_stack = len(shape) > 1 and kind.instrument(**of_a_stack).m == b.size
    return shape[1:] if is_stack else shape


def _frame_shape(b: Array, distances: list[float] | None, files: int) -> tuple[int, ...]:
    shape = b.squeeze().shape
    frames = len(distances or [0])
    if frames == files == 1:
        if len(shape) <= 2 or distances is None:
            return shape or (1,)
    elif len(shape) > 1 and shape[0] == frames:
        return shape[1:]
    if distances is None:
        raise InputError(f"--fourier takes one pattern, not {files} files; solve each by itself")
    found = shape[0] if len(shape) > 2 or files > 1 else 1
    message = f"b has shape {b.shape}: {found} frames for {frames} distances; give one for each"
    if shape[-1:] == (frames,):
        message += ", or pass --layout transpose"
    raise InputError(message)


def _flag(key: str) -> str:
    return _PARAMETERS.get(key, Parameter(key)).spellings[0]
