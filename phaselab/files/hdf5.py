"""The datasets of an HDF5 file, named by their paths. Links are followed."""

import posixpath
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from phaselab.errors import InputError
from phaselab.files import packed
from phaselab.files.containers import Variable
from phaselab.files.limits import check_size
from phaselab.files.reading import Reading
from phaselab.numerics.arrays import Array

with suppress(ImportError):
    import hdf5plugin  # noqa: F401  Importing it registers its filters.

MAX_LINKS = 16  # HDF5 itself follows no longer chain.
_PARTS = (r"r(e|eal)?(_?part)?", r"i(m|mag|maginary)?(_?part)?")


def open_file(path: Path) -> Any:
    source = packed.whole(path)
    try:
        file = h5py.File(source, "r")
    except OSError as error:
        if not (isinstance(error, BlockingIOError) or "already open for write" in str(error)):
            raise
        return _open_beside_a_writer(path)

    def refers(name: str, link: Any) -> bool | None:
        hard = isinstance(link, h5py.HardLink)
        virtual = hard and getattr(file[name], "is_virtual", False)
        return isinstance(link, h5py.ExternalLink) or virtual or None

    if source is not path and file.visititems_links(refers):
        raise InputError(f"{path} refers to other files, which it cannot while packed; unpack it")
    return file


def _open_beside_a_writer(path: Path) -> Any:
    """A camera's program may share its file in HDF5's own way, or merely hold a lock on it."""
    with suppress(OSError):
        return h5py.File(path, "r", swmr=True, locking=False)
    return h5py.File(path, "r", locking=False)


def check_link(path: Path, file: Any, name: str) -> None:
    """Raise an InputError if the way to `name` leads to a file or a place that is not there."""
    lost = _lost_target(file, name, MAX_LINKS)
    if lost:
        raise InputError(
            f"{path}:{name} is a link to {lost}, which is not there; put it beside this file"
        )


def _lost_target(file: Any, name: str, links_left: int) -> str | None:
    parts = name.strip("/").split("/")
    ways = ("/".join(parts[: k + 1]) for k in range(len(parts)))
    broken = next((way for way in ways if file.get(way) is None), None)
    link = broken and file.get(broken, getlink=True)
    if isinstance(link, h5py.ExternalLink):
        return link.filename
    if not isinstance(link, h5py.SoftLink):
        return None
    target = posixpath.normpath(posixpath.join("/", posixpath.dirname(broken or ""), link.path))
    return (links_left and _lost_target(file, target, links_left - 1)) or link.path


def list_hdf5(path: Path, wanted: str, reading: Reading) -> dict[str, Variable]:
    def read(name: str) -> Any:
        with open_file(path) as file:
            check_link(path, file, name)
            dataset = file[name]
            reading.opened(Path(dataset.file.filename))
            values = numbers(path, dataset)
            if dataset.is_virtual:
                values = _with_gaps(path, dataset, values, reading)
            return _scaled(path, file, name, values, reading)

    def variable(name: str, item: Any, main: bool) -> Variable:
        if item is None:
            return Variable((), partial(read, name), main=main)
        usable = item.shape is not None and (item.dtype.kind in "biufc" or _parts(item.dtype))
        identity = hash(item.id)
        reader = partial(read, name) if usable else None
        return Variable(item.shape or (), reader, identity=identity, main=main)

    def walk(prefix: str, group: Any, above: tuple[Any, ...], shown: bool) -> Iterator[Any]:
        signal = attribute(group, "signal")
        default = attribute(group, "default")
        for key in group:
            item = group.get(key)
            if isinstance(item, h5py.Group):
                if item.id not in above:
                    is_shown = shown and default in ("", key)
                    yield from walk(f"{prefix}{key}/", item, (*above, item.id), is_shown)
            elif not isinstance(item, h5py.Datatype):
                named = key == signal or (item is not None and attribute(item, "signal") == "1")
                yield prefix + key, variable(prefix + key, item, shown and named)

    with open_file(path) as file:
        item = file.get(wanted)
        if isinstance(item, h5py.Dataset):
            return {wanted: variable(wanted, item, False)}
        found = dict(walk("", file, (file["/"].id,), True))
        if isinstance(item, h5py.Group):  # Its own signal counts, whatever the file's default is.
            found.update(walk(f"{wanted.rstrip('/')}/", item, (item.id,), True))
        return found


def _scaled(path: Path, file: Any, name: str, values: Array, reading: Reading) -> Array:
    """The values that the stored numbers stand for.

    NeXus has (stored + offset) x scaling_factor, and netCDF stored x scale_factor + add_offset.
    """
    folder, field = posixpath.split(name.strip("/"))
    group = file[folder or "/"]
    dataset = file[name]
    is_signal = field == attribute(group, "signal") or attribute(dataset, "signal") == "1"
    is_nexus_data = is_signal or attribute(group, "NX_class") == "NXdata"

    def stated(word: str, as_attribute: bool) -> Any:
        for key in [f"{field}_{word}", word] if is_signal else [f"{field}_{word}"]:
            if is_nexus_data and isinstance(group.get(key), h5py.Dataset):
                return numbers(path, group[key])
        return dataset.attrs.get(word) if as_attribute else None

    steps = [
        ("offset", np.add, stated("offset", as_attribute=is_signal)),
        ("scaling_factor", np.multiply, stated("scaling_factor", as_attribute=True)),
        ("scale_factor", np.multiply, dataset.attrs.get("scale_factor")),
        ("add_offset", np.add, dataset.attrs.get("add_offset")),
    ]
    for word, operation, number in steps:
        if number is not None and np.any(np.asarray(number, float) != operation.identity):
            reading.note(f"{path}: the {word} of {name} was applied")
            values = operation(values, np.squeeze(np.asarray(number, float)))
    return values


def numbers(path: Path, dataset: Any) -> Any:
    check_size(f"{path}:{dataset.name}", dataset.size or 0)
    try:
        values = dataset[()]
    except OSError as error:
        if not re.search("not registered|can't open directory|can't find plugin", str(error)):
            raise
        raise InputError(
            f"{path} is compressed by a plug-in of HDF5, which needs the extra `hdf5`; "
            "run `pip install hdf5plugin`"
        ) from None
    real, imag = _parts(dataset.dtype) or (None, None)
    return values[real] + 1j * values[imag] if real else values


def _parts(dtype: np.dtype[Any]) -> list[str] | None:
    """The fields that hold the real and the imaginary part, if that is all there is."""
    names = dtype.names or ()
    found = [name for part in _PARTS for name in names if re.fullmatch(part, name, re.IGNORECASE)]
    return found if len(found) == len(names) == 2 else None


def attribute(item: Any, name: str) -> str:
    """The text of an attribute, or nothing."""
    values = np.ravel(item.attrs.get(name, "")).tolist() or [""]
    return values[0].decode(errors="replace") if isinstance(values[0], bytes) else str(values[0])


def _with_gaps(path: Path, dataset: Any, values: Array, reading: Reading) -> Array:
    """HDF5 fills in, without a word, whatever a virtual set has no source for. That is missing."""
    folder = Path(dataset.file.filename).parent
    lost: list[str] = []
    with h5py.File(f"cover {id(values)}", "w", driver="core", backing_store=False) as scratch:
        cover = scratch.create_dataset("cover", dataset.shape, "u1")
        for space, name, inner, _ in dataset.virtual_sources():
            places = [Path(name), folder / name, folder / Path(name).name]
            places = [Path(dataset.file.filename)] if name == "." else places
            holder = next((place for place in places if _holds(place, inner)), None)
            if holder:
                reading.opened(holder)
            elif "%b" not in name + inner:  # That is a pattern for a numbered series.
                lost.append(name)
                continue
            try:
                ones = np.ones(space.get_select_npoints(), "u1")
                cover.id.write(h5py.h5s.create_simple(ones.shape), space, ones)
            except (OSError, RuntimeError, ValueError):  # The selection has no end.
                cover[...] = 1
        missing = cover[()] == 0
    if values.ndim > 2:  # A source may also end early.
        missing |= np.all(values == dataset.fillvalue, axis=(-2, -1), keepdims=True)
    cause = f"{lost[0]} is not there" if lost else "its sources lack them"
    return reading.without(path, values, missing, cause)


def _holds(place: Path, name: str) -> bool:
    with suppress(OSError), open_file(place) as file:
        return file.get(name) is not None
    return False
