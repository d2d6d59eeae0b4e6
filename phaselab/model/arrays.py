"""Array types, and the check that turns what a caller passed into one."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse

from phaselab.errors import InputError

Array = NDArray[Any]
Signal = Literal["complex", "real", "nonnegative"]


def as_numbers(value: Any, name: str) -> Array:
    """`value` as a dense, finite, non-empty array in double precision."""
    try:
        array = np.asarray(value.toarray() if issparse(value) else value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length; pass a rectangular array") from None
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} must be an array of numbers, not of {array.dtype.name}")
    if array.size == 0:
        raise InputError(f"{name} is empty; pass at least one value")
    finite = np.isfinite(array)
    if not finite.all():
        first = [int(i) for i in np.unravel_index(finite.argmin(), array.shape)]
        raise InputError(
            f"{name} holds NaN or infinity, first at index {first}; remove or repair those entries"
        )
    return np.ascontiguousarray(array, dtype=complex if array.dtype.kind == "c" else float)


def abs2(z: Array) -> Array:
    """|z|^2, entry by entry."""
    return z.real**2 + z.imag**2 if np.iscomplexobj(z) else z**2


def with_modulus(z: Array, modulus: Array) -> Array:
    """The nearest point to z that has the given modulus in each entry (0 stays 0)."""
    return z * (modulus / (np.abs(z) + 1e-30))


def gaussian(rng: np.random.Generator, shape: tuple[int, ...], real: bool) -> Array:
    """Gaussian entries at the paper's scale: real and imaginary parts each have variance 1."""
    draw = rng.standard_normal(shape)
    return draw if real else draw + 1j * rng.standard_normal(shape)
