"""Array types, and the check that turns what a caller passed into one."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array, issparse, vstack

from phaselab.errors import InputError

Array = NDArray[Any]
Signal = Literal["complex", "real", "nonnegative"]


def as_numbers(value: Any, name: str, gaps: bool = False) -> Array:
    """`value` as a dense, non-empty array in double precision. It is finite, unless it may have
    `gaps`: NaN, or the masked entries of a masked array, which become NaN.
    """
    if np.ma.is_masked(value) and value.dtype.kind in "biufc":
        value = np.where(value.mask, np.nan, value.data)
    try:
        array = np.asarray(value.toarray() if issparse(value) else value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length; pass a rectangular array") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be an array of numbers, not of {array.dtype.name}")
    if array.size == 0:
        raise InputError(f"{name} is empty; pass at least one value")
    if not gaps and not np.isfinite(array).all():
        first = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(
            f"{name} holds NaN or infinity, first at index {first}; remove or repair those entries"
        )
    return np.ascontiguousarray(array, dtype=complex if array.dtype.kind == "c" else float)


def as_sparse(value: Any, name: str) -> csr_array:
    """A checked copy of a sparse matrix in double precision, which is real if its entries are.

    Its indices are sorted and unique. SciPy would otherwise sort them when it pleases, in place,
    and so scramble any matrix that shares them.
    """
    matrix = csr_array(value, copy=True)
    matrix.sum_duplicates()
    values = as_numbers(matrix.data, name) if matrix.nnz else np.zeros(0)
    return csr_array((real_if_possible(values), matrix.indices, matrix.indptr), matrix.shape)


def real_if_possible(array: Array) -> Array:
    is_complex = np.iscomplexobj(array) and array.imag.any()
    return np.ascontiguousarray(array if is_complex else array.real)


def stacked(arrays: Sequence[Any], name: str) -> Any:
    """Arrays of one shape along a new first axis. If any is sparse, so is the stack."""
    shapes = {np.shape(one) for one in arrays}
    if len(shapes) > 1:
        raise InputError(f"the entries of {name} must have one shape, not {sorted(shapes)}")
    if not any(map(issparse, arrays)):
        return np.stack(arrays)
    rows = [coo_array(as_sparse(one, name)).reshape(1, -1) for one in arrays]
    return coo_array(vstack(rows)).reshape(len(arrays), *shapes.pop())


def precision_of(value: Any) -> float:
    """The relative rounding of the type that `value` is stored in."""
    dtype = np.dtype(getattr(value, "dtype", float))
    return float(np.finfo(dtype if dtype.kind in "fc" else float).eps)


def as_flags(value: Any, name: str) -> Array:
    """`value` as an array of true and false. Besides 0 it may hold one value, such as 1 or 255."""
    if type(value) is np.ndarray and value.dtype == bool and value.size:
        return value.copy()
    array = as_numbers(value, name)
    if len(np.unique(array[array != 0])) > 1:
        raise InputError(f"{name} must hold true and false, or 1 and 0, with one for each value")
    return array != 0


def shaped(array: Array, shape: tuple[int, ...], name: str) -> Array:
    """`array` as a flat vector, if it has this shape but for axes of length 1, or is flat."""
    own, wanted = ([size for size in sizes if size != 1] for sizes in (array.shape, shape))
    if own not in (wanted, [math.prod(shape)]):
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    return array.ravel()


def dot(u: Array, v: Array) -> Array:
    """Re <u, v> along the last axis, which is kept, so that it broadcasts over a stack."""
    return np.vecdot(u, v).real[..., None]


def real_size(array: Array) -> int:
    """How many real numbers an array holds."""
    return 2 * array.size if np.iscomplexobj(array) else array.size


def to_single(array: Any) -> Any:
    """A dense or sparse array in single precision."""
    return array.astype(np.complex64 if array.dtype.kind == "c" else np.float32, copy=False)


def abs2(z: Array) -> Array:
    """|z|^2, entry by entry."""
    if not np.iscomplexobj(z):
        return z**2
    squares = z.real**2
    squares += z.imag**2
    return squares


def with_modulus(z: Array, modulus: Array) -> Array:
    """The nearest point to z that has the given modulus in each entry (0 stays 0)."""
    return z * (modulus / (np.abs(z) + 1e-30))


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], real: bool) -> Array:
    """Gaussian entries at the paper's scale: real and imaginary parts each have variance 1."""
    draw = rng.standard_normal(shape)
    return draw if real else draw + 1j * rng.standard_normal(shape)
