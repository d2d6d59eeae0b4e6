"""TIFF stacks and PNG images, as the counts that they store."""

import logging
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image, ImageSequence

from phaselab.errors import InputError
from phaselab.files.containers import Variable
from phaselab.model.arrays import Array


def list_tiff(path: Path) -> dict[str, Variable]:
    """All the pages as one array, with the frames along its first axis."""
    with _open(path) as file:
        parts = [(series.shape, series.axes) for series in file.series]
        page = file.pages.first
        known = page.compression in tifffile.TIFF.DECOMPRESSORS and page.photometric != 3
    if len(set(parts)) != 1:
        raise InputError(f"{path} has pages of different sizes; save the frames alone")
    shape, axes = parts[0]

    def read() -> Array:
        if not known:  # Such as LZW, for which tifffile needs another package, or a palette.
            return _by_pillow(path)
        with _open(path) as file:
            stack = np.array([series.asarray() for series in file.series])
        stack = _grey(path, stack) if axes.endswith("S") else stack
        return stack if len(stack) > 1 else stack[0]

    return {"": Variable((len(parts), *shape), read)}


def list_png(path: Path) -> dict[str, Variable]:
    with path.open("rb") as file:
        head = file.read(26)
    if head[24] == 16 and head[25] != 0:  # Pillow would keep only the upper 8 bits.
        raise InputError(f"{path} has 16-bit colour or transparency; save it as grey, or as TIFF")
    shape = int.from_bytes(head[20:24]), int.from_bytes(head[16:20])
    return {"": Variable(shape, partial(_by_pillow, path))}


class _Refusing(logging.Filter):
    """tifffile logs a damaged file and reads on, which would lose frames without a word."""

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            raise ValueError(record.getMessage())
        return False


def _open(path: Path) -> tifffile.TiffFile:
    logger = logging.getLogger("tifffile")
    if not logger.filters:
        logger.addFilter(_Refusing())
    return tifffile.TiffFile(path)


def _by_pillow(path: Path) -> Array:
    def counts(page: Image.Image) -> Array:
        if page.mode == "P" or len(page.getbands()) > 1:
            return _grey(path, np.array(page.convert("RGB")))
        return np.array(page)

    with Image.open(path) as image:
        pages = [counts(page) for page in ImageSequence.Iterator(image)]
    return np.array(pages) if len(pages) > 1 else pages[0]


def _grey(path: Path, pixels: Array) -> Array:
    colours = pixels[..., : 3 if pixels.shape[-1] > 2 else 1]
    if np.any(colours != colours[..., :1]):
        raise InputError(f"{path} is in colour, so it holds no plain counts; save one channel")
    return colours[..., 0]
