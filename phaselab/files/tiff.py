"""TIFF stacks, as the counts that they store. A look-up table or an orientation changes none."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from phaselab.errors import InputError
from phaselab.files import packed
from phaselab.files.containers import Variable
from phaselab.files.images import LOSSY, grey
from phaselab.files.output import CHANNELS
from phaselab.files.reading import Reading
from phaselab.numerics.arrays import Array


def list_tiff(path: Path, reading: Reading) -> dict[str, Variable]:
    """All the pages as one array, with the frames along its first axis."""

    def read() -> Array:
        with _blocks(path, reading) as (file, blocks):
            if file.pages.first.compression in (6, 7, 34892):
                reading.note(f"{path}: {LOSSY}")
            arrays = [_counts(path, block, reading) for block in blocks]
            if all(f'Name="{name}"' in (file.ome_metadata or "") for name in CHANNELS):
                amplitude, phase = np.moveaxis(arrays[0], -3, 0)
                return amplitude * np.exp(1j * phase)
        frames = [array.reshape(-1, *array.shape[-2:]) for array in arrays]
        return np.concatenate(frames) if len(arrays) > 1 else arrays[0]

    with _blocks(path, reading) as (_, blocks):
        if len({(block.keyframe.imagelength, block.keyframe.imagewidth) for block in blocks}) != 1:
            raise InputError(f"{path} has pages of different sizes; save the frames alone")
        shape = blocks[0].shape if len(blocks) == 1 else (sum(block.size for block in blocks),)
    return {"": Variable(shape, read)}


@contextmanager
def _blocks(path: Path, reading: Reading) -> Iterator[tuple[tifffile.TiffFile, list[Any]]]:
    """The file and its stacks or pages, in order, less any thumbnails."""
    logger = logging.getLogger("tifffile")
    alone: dict[str, Any] = {"is_ome": False, "is_mmstack": False} if reading.one_of_many else {}
    with ExitStack() as stack:
        logger.addFilter(_refuse_damage)
        stack.callback(logger.removeFilter, _refuse_damage)
        file = stack.enter_context(tifffile.TiffFile(packed.whole(path), **alone))
        blocks: list[Any] = file.series
        if len(blocks) > 1 and blocks[0].kind == "generic":  # Those are sorted by type.
            blocks = [page.aspage() for page in file.pages]
        if not blocks:
            raise EOFError("it has no page")
        yield file, [block for block in blocks if not block.keyframe.is_reduced] or blocks


def _refuse_damage(record: logging.LogRecord) -> bool:
    """tifffile logs a damaged file and reads on, which would lose frames without a word."""
    is_partial_set = "Missing data are" in record.getMessage()  # Those frames are marked below.
    if record.levelno >= logging.ERROR and not is_partial_set:
        raise EOFError(record.getMessage())
    return False


def _counts(path: Path, block: Any, reading: Reading) -> Array:
    values = block.asarray()
    samples = block.axes.find("S")
    pages = list(block) if isinstance(block, tifffile.TiffPageSeries) else [block]
    for name in {page.parent.filehandle.path for page in pages if page is not None}:
        reading.opened(Path(name))
    absent = np.repeat([page is None for page in pages], values.size // len(pages))
    if samples >= 0:
        colours = np.moveaxis(values, samples, -1)
        # Three or four frames are often saved as the planes of one colour image.
        if samples > 0 or np.all(colours == colours[..., :1]):
            values = grey(path, colours)
            absent = absent[:: colours.shape[-1]]
    absent = absent[: values.size].reshape(values.shape) if absent.any() else absent
    return reading.without(path, values, absent, "its OME set lacks them")
