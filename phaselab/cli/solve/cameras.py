"""The mask and the dark frame that the files of b hold: each is used, or it is named."""

from typing import Any

import numpy as np

from phaselab.cli.solve.inputs import Reader
from phaselab.errors import InputError
from phaselab.files import packed
from phaselab.files.arrays import companions
from phaselab.numerics.arrays import Array, as_flags
from phaselab.operators.instrument import Apparatus

WORDS = {"valid": "mask", "background": "dark frame"}
CONTAINERS = (".npz", ".mat", ".h5", ".hdf5", ".nxs", ".nx", ".cxi")


def with_the_files_own(
    reader: Reader, A: Apparatus, given: dict[str, Any], flags: dict[str, Any]
) -> dict[str, Any]:
    """The keywords that flags have `given`, over those that the file of b has."""
    note = reader.reading.note
    known = reader.known or _of_a_cxi(reader, A, amplitudes=bool(flags["amplitudes"]))
    if known is None:
        _name_the_unused(reader, flags)
        return given
    if "background" in given and "background" in known:
        note(f"{reader.sources[0].path}: its dark frame was not used, since --background is given")
    if "valid" in given and "valid" in known:
        valid = as_flags(given["valid"], "valid")
        if valid.shape not in (A.data_shape, A.data_shape[1:]):
            raise InputError(f"valid must have shape {A.data_shape}, not {valid.shape}")
        given = given | {"valid": valid & known["valid"]}
    return known | given


def _of_a_cxi(reader: Reader, A: Apparatus, amplitudes: bool) -> dict[str, Array] | None:
    """None unless b is the frames of one such file, as they are stored."""
    if len(reader.sources) != 1 or packed.suffix(reader.sources[0].path) != ".cxi":
        return None
    from phaselab.files.cxi import read_detector

    known = read_detector(reader.sources[0], reader.reading.note)
    if known is None or amplitudes or reader.layout != "given":
        return None
    known = {key: np.squeeze(value) for key, value in known.items()}
    shapes = np.empty(A.data_shape, bool).squeeze().shape, A.data_shape[1:]
    return known if all(value.shape in shapes for value in known.values()) else None


def _name_the_unused(reader: Reader, flags: dict[str, Any]) -> None:
    named = " ".join(str(value) for value in flags.values() if isinstance(value, str))
    for source in reader.sources[:1]:
        is_container = packed.suffix(source.path) in CONTAINERS
        for other, keyword in companions(source) if is_container else ():
            is_used = str(other) in named or (flags[keyword] and other.name == keyword)
            if not is_used:
                reader.reading.note(
                    f"{other} was not used. If it is a {WORDS[keyword]} of b, pass it with "
                    f"--{keyword}" + (", true where b was measured" if keyword == "valid" else "")
                )
