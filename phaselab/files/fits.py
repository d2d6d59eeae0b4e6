"""The images of a FITS file, named as its extensions are, or else by their numbers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from phaselab.errors import InputError
from phaselab.files import packed
from phaselab.files.containers import Variable


def list_fits(path: Path) -> dict[str, Variable]:
    def read(k: int) -> Any:
        with _open(path) as units:
            header = units[k].header.copy()
            values = units[k].data
        if "BLANK" not in header or values.dtype.kind == "f":
            return values
        return np.where(values == header["BLANK"] + header.get("BZERO", 0), np.nan, values)

    with _open(path) as units:
        names = [unit.name for unit in units]
        names = [one if one and names.count(one) == 1 else str(k) for k, one in enumerate(names)]
        return {
            name: Variable(unit.shape, partial(read, k))
            for k, (name, unit) in enumerate(zip(names, units, strict=True))
            if unit.is_image and unit.shape
        }


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    try:
        from astropy.io import fits
    except ImportError:
        raise InputError(
            f"{path} is a FITS file, which needs the extra `fits`; run `pip install astropy`"
        ) from None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", ".*truncated")
        with fits.open(packed.whole(path), memmap=False) as units:
            yield units
