"""What a solve found of the detector, as fields of a finding and in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from phaselab.model.noise import Noise
from phaselab.numerics.arrays import Array
from phaselab.operators.instrument import Apparatus
from phaselab.solving.result import Result
from phaselab.verdict.finding import Remark, note
from phaselab.words import first_few


def detector_fields(result: Result, noise: Noise | None) -> dict[str, Any]:
    return {
        **{name: getattr(result, name).tolist() for name in ("outliers", "missing", "saturated")},
        "saturation": result.saturation if len(result.saturated) else None,
        "background": None if result.background is None else float(np.mean(result.background)),
        "gains": None if result.gains is None else result.gains.tolist(),
        "noise": noise and noise._asdict(),
    }


def detector_notes(result: Result, shape: tuple[int, ...]) -> Iterator[Remark]:
    detector = result.account.detector
    yield from map(note, result.notes)
    if len(result.missing):
        marks = " and ".join(f"{mark:.0f}" for mark in detector.marks)
        why = f" (counts of {marks} mark gaps)" if marks else ""
        yield note(f"left out as missing{why}: {_listed(result.missing, shape)}")
    if len(result.outliers):
        yield note(f"left out as outliers: {_listed(result.outliers, shape)}")
    if len(result.saturated):
        level = f"saturated at {result.saturation:.6g}, and taken as lower bounds"
        yield note(f"{level}: {_listed(result.saturated, shape)}")
    if "background" in detector.free and result.background is not None:
        yield note(f"a background (dark level) of {result.background:.5g} was fitted")
    if "gains" in detector.free and result.gains is not None:
        gains = first_few(f"{gain:.4g}" for gain in result.gains)
        yield note(f"the gains of the frames were fitted: {gains}")


def blur_note(A: Apparatus) -> Iterator[Remark]:
    if "blur" in A.free and A.blur is not None:
        yield note(f"the blur was fitted: a Gaussian of deviation {A.blur.item():.2f} pixels")


def _listed(indices: Array, shape: tuple[int, ...]) -> str:
    """How many values, and the first few by their place in b, counted from 0."""

    def place(index: int) -> str:
        return str(tuple(map(int, np.unravel_index(index, shape))) if len(shape) > 1 else index)

    return f"{len(indices)} of {np.prod(shape)} values, at index {first_few(map(place, indices))}"
