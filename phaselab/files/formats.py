"""Which format a file has, and whether it is damaged. Its first bytes tell, whatever its name."""

import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from phaselab.errors import InputError
from phaselab.files import containers, packed
from phaselab.files.containers import Variable
from phaselab.files.reading import Reading
from phaselab.files.table import read_table

# How the libraries say that bytes are lost or wrong. Any other failure may be theirs or ours.
_DAMAGE = (EOFError, lzma.LZMAError, struct.error, zipfile.BadZipFile, zlib.error)
_DAMAGE_WORDS = re.compile(
    r"truncat|corrupt|checksum|crc|\beof\b|invalid data stream|broken|bad (object|symbol|heap)|"
    r"(could not|failed to) read|not enough|cannot reshape|filter returned failure|wrong b-tree",
    re.IGNORECASE,
)


def list_variables(path: Path, wanted: str, reading: Reading) -> dict[str, Variable]:
    """Each reader is imported when it is needed, since their libraries are slow to load."""
    with packed.stream(path) as file:
        head = file.read(520)
    suffix = packed.suffix(path)
    if head.startswith(b"\x93NUMPY"):
        return containers.list_npy(path)
    if head.startswith((b"PK\3\4", b"PK\5\6")):
        return containers.list_npz(path)
    if b"\x89HDF" in (head[:4], head[512:516]):
        from phaselab.files import hdf5, matlab

        matlabs = head.startswith(b"MATLAB 7.3") or suffix == ".mat"
        return matlab.list_mat73(path) if matlabs else hdf5.list_hdf5(path, wanted, reading)
    if head.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")):
        from phaselab.files.tiff import list_tiff

        return list_tiff(path, reading)
    if re.match(rb"\x89PNG|\xff\xd8\xff|BM.{4}\0\0\0\0", head, re.DOTALL):
        from phaselab.files.images import list_image

        return list_image(path, head, reading)
    if head.startswith(b"SIMPLE  ="):
        from phaselab.files.fits import list_fits

        return list_fits(path)
    if b"\0" in head and (head.startswith(b"MATLAB") or suffix == ".mat"):
        from phaselab.files.matlab import list_mat

        return list_mat(path, wanted)
    if head[257:262] == b"ustar":
        raise InputError(f"{path} is an archive of several files; unpack it, and name those")
    if head.startswith(b"# Created by Octave"):
        raise InputError(f"{path} is in Octave's own format; save it with -v7")
    if suffix in (".npy", ".npz"):
        raise InputError(f"{path} is not a NumPy file (pickles are never loaded); use numpy.save")
    table = read_table(path, reading)
    return {"": Variable(table.shape, lambda: table)}


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn whatever a library raises on a file into an InputError."""
    try:
        yield
    except (InputError, PermissionError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, _DAMAGE) or _DAMAGE_WORDS.search(str(error).replace(str(path), "")):
            raise InputError(f"{path} is damaged or cut short ({error}); save it again") from None
        raise InputError(
            f"{path} could not be read ({error}); save it again, in another format if need be"
        ) from None
