"""Pixels that a detector has marked as not measured, and masks that say the opposite."""

from dataclasses import replace

import numpy as np

from phaselab.errors import InputError
from phaselab.model.detector import Detector
from phaselab.numerics.arrays import Array
from phaselab.operators.instrument import Apparatus

LARGEST = (2**8 - 1, 2**16 - 1, 2**31 - 1, 2**32 - 1)
FEW = 0.1  # No camera has so small a share of working pixels.


def without_marks(A: Apparatus, raw_b: Array, detector: Detector) -> Detector:
    """The detector, with -1, -2 and the largest value of a type as gaps where they lie as gaps do:
    along whole rows or columns or, for counts that are otherwise never negative, in every frame.
    """
    if len(A.data_shape) < 2 or raw_b.ndim > 1:
        return detector
    low = np.fmin.reduce(raw_b)
    high = np.fmax.reduce(raw_b)
    frames = raw_b.reshape(A.frames, *A.data_shape[-len(A.signal_shape) :])
    gaps = np.zeros(frames.shape, bool)
    marks: list[float] = []
    candidates = [-1, -2] if low <= -1 else []
    if high in LARGEST:
        candidates.append(high)
    for mark in candidates:
        found = frames == mark
        marked = np.zeros(frames.shape, bool)
        for axis in (k for k in range(1, frames.ndim) if frames.shape[k] > 3):
            marked |= found.all(axis=axis, keepdims=True)
        if mark < 0 and low >= -2 and A.frames > 2:
            marked |= found.all(axis=0)
        if marked.any():  # Then it is a mark wherever it stands, unless noise goes below it.
            gaps = gaps | (found if mark > 0 or low >= -2 else marked)
            marks = [*marks, float(mark)]
    if not marks:
        return detector
    valid = ~np.ravel(gaps) & (True if detector.valid is None else detector.valid)
    return replace(detector, valid=valid, marks=tuple(marks))


def check_mask(A: Apparatus, raw_b: Array, valid: Array | None) -> None:
    """Refuse a mask that keeps the smaller part of a camera, if that is tiny or dead."""
    if valid is None or len(A.data_shape) < 2:
        return
    share = valid.mean()
    if not 0 < share < 0.5:
        return

    def dead(values: Array) -> bool:
        return bool(np.mean(~(values > 0) | np.isin(values, LARGEST)) > 1 - FEW)

    fixed = A.frames > 1 and not np.ptp(valid.reshape(A.frames, -1).astype(int), axis=0).any()
    if not dead(raw_b[~valid]) and (dead(raw_b[valid]) or (share < FEW and fixed)):
        raise InputError(
            f"valid keeps only {share:.1%} of b, so the mask seems to be inverted: it must be true "
            "where b was measured, and false at gaps and bad pixels"
        )
