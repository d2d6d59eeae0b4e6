"""From the files of --quadratic or --bilinear to A and b."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from phaselab.cli.solve.inputs import Reader
from phaselab.errors import InputError
from phaselab.files.arrays import Source
from phaselab.numerics.arrays import Array
from phaselab.operators.bilinear import Bilinear
from phaselab.operators.instrument import Apparatus
from phaselab.operators.quadratic import Quadratic


def measurements(
    reader: Reader, files: Sequence[str], flags: dict[str, Any]
) -> tuple[Apparatus, Array]:
    """A, and b with a column for each signal."""
    if flags["quadratic"] and flags["bilinear"]:
        raise InputError("--quadratic and --bilinear are two kinds of A; keep one")
    if flags["amplitudes"]:
        raise InputError("this b has signs, and no amplitudes; name its file after --intensities")
    most = 2 if flags["bilinear"] else 1
    if not 1 <= len(files) <= most or len(flags["intensities"]) > 1:
        holds = "B and C, or one file for each" if flags["bilinear"] else "A"
        raise InputError(f"name one file that holds {holds}; b may be there too, or --intensities")
    sources = [Source.parse(text) for text in files]
    of_b = Source.parse(flags["intensities"][0]) if flags["intensities"] else None
    b_is_apart = of_b is not None and not any(of_b.path.samefile(one.path) for one in sources)
    of_b = of_b or Source(sources[0].path)
    A: Apparatus
    if flags["bilinear"]:
        alone = b_is_apart and len(sources) == 2
        A = Bilinear(reader.optics(sources[0], "B", alone), reader.optics(sources[-1], "C", alone))
        b = A.as_data(reader.values(of_b, b_is_apart))
        fix = f"y has shape {b.shape}, and B and C have {A.m // 2} rows; they must match"
    else:
        A = Quadratic(reader.matrices(sources[0], b_is_apart))
        b = reader.values(of_b, b_is_apart, A.m)
        fix = f"{of_b.path}: b is complex, and x* A x is real for a Hermitian A"
    if np.nan_to_num(b.imag).any():
        raise InputError(fix)
    return A, reader.columns(b.real, A, of_b.path)
