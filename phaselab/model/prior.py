"""What is known of x beforehand."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phaselab.errors import InputError
from phaselab.numerics.arrays import Array, Signal, as_flags, as_numbers, shaped


@dataclass(frozen=True)
class Prior:
    signal: Signal = "complex"
    support: Array | None = None  # True where x may be nonzero.
    shrinkwrap: bool = False  # The support is compact, and is to be found.
    sparsity: int | None = None
    x0: Array | None = None
    start: Any = None  # How to make an x0: a name, or a user's function.
    # If x is a transmission: true where it may differ from 1. Its modulus is at most 1.
    thin: Array | None = None
    signal_rank: int | None = None  # If it was given: the modes of x.
    finds_rank: bool = False  # Whether they are to be found, or were.

    @classmethod
    def checked(cls, shape: tuple[int, ...], signal: Signal, given: Mapping[str, Any]) -> "Prior":
        """The prior that a caller's keywords describe, for a signal of this shape."""
        finds_rank = str(given.get("signal_rank")).lower() == "auto"
        rank = None if finds_rank else _count(given.get("signal_rank"), "signal_rank", "modes")
        if finds_rank and (given.get("x0") is not None or given.get("start")):
            raise InputError("a start has a rank; give that as signal_rank, or leave the start out")
        prior = cls(
            signal,
            support=_support(given.get("support"), shape),
            shrinkwrap=isinstance(given.get("support"), str),
            sparsity=_count(given.get("sparsity"), "sparsity", "nonzero entries"),
            x0=_first_guess(given.get("x0"), shape if rank in (None, 1) else (*shape, rank)),
            start=given.get("start"),
            signal_rank=rank,
            finds_rank=finds_rank,
        )
        if prior.shrinkwrap and prior.sparsity:
            raise InputError("sparsity and a support of auto each find the support; keep one")
        if prior.x0 is not None and prior.start is not None:
            raise InputError("x0 and start each say where to begin; keep one")
        return prior

    @property
    def real(self) -> bool:
        return self.signal != "complex"

    @property
    def rank(self) -> int:
        return self.signal_rank or 1

    @property
    def selective(self) -> bool:
        """Whether the search has to find which entries of x are zero."""
        return self.signal == "nonnegative" or self.shrinkwrap or self.sparsity is not None

    @property
    def linear(self) -> "Prior":
        """This prior, less all that is `selective`."""
        signal: Signal = "real" if self.real else "complex"
        return replace(self, signal=signal, shrinkwrap=False, sparsity=None, start=None)

    def restricted(self, keep: Array) -> "Prior":
        """The prior on those entries alone."""
        x0 = None if self.x0 is None else self.x0.reshape(len(keep), -1)[keep].ravel()
        return replace(self, support=None, x0=x0)

    def project(self, x: Array) -> Array:
        """The nearest signal of this sign and sparsity, along the last axis."""
        x = x.real if self.real else x
        if self.signal == "nonnegative":
            x = np.maximum(x, 0)
        if self.sparsity is not None and self.sparsity < x.shape[-1]:
            x = x * _largest(np.abs(x), self.sparsity)
        return x

    def oriented(self, x: Array) -> Array:
        """x under the global phase that makes it most nearly a signal of this kind."""
        if not self.real:
            return x.astype(complex, copy=False)
        if np.iscomplexobj(x):
            x = (x * np.exp(-0.5j * np.angle(x @ x))).real
        return -x if self.signal == "nonnegative" and x @ np.abs(x) < 0 else x

    def admissible(self, x: Array) -> Array:
        """x made a signal of this kind, with its largest entry real and positive."""
        if self.thin is not None:  # The beam around it fixes its phase.
            return np.where(self.thin, x / np.maximum(np.abs(x), 1), 1)
        x = self.project(self.oriented(x))
        peak = np.abs(x).argmax()
        if x[peak] != 0:
            x = x * (abs(x[peak]) / x[peak])
            x[peak] = abs(x[peak])
        return x


def _largest(sizes: Array, count: int) -> Array:
    """True at the `count` largest along the last axis. Of equal ones, the first are taken."""
    largest_dropped = np.partition(sizes, -count - 1)[..., -count - 1, None]
    kept = sizes > largest_dropped
    room = count - np.count_nonzero(kept, axis=-1, keepdims=True)
    if room.any():
        tied = sizes == largest_dropped
        kept |= tied & (np.cumsum(tied, axis=-1) <= room)
    return kept


def _support(value: Any, shape: tuple[int, ...]) -> Array | None:
    if isinstance(value, str) and value.lower() != "auto":
        raise InputError(f'support must be an array of true and false, or "auto": {value!r}')
    if value is None or isinstance(value, str):
        return None
    support = shaped(as_flags(value, "support"), shape, "support")
    if not support.any():
        raise InputError("support is false everywhere; make it true where x may be nonzero")
    return support


def _count(value: Any, name: str, what: str) -> int | None:
    if value is None:
        return None
    is_whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not (is_whole and value > 0):
        raise InputError(f"{name} must be a number of {what}, not {value!r}")
    return int(value)


def _first_guess(value: Any, shape: tuple[int, ...]) -> Array | None:
    if value is None:
        return None
    x0 = shaped(as_numbers(value, "x0"), shape, "x0")
    if not x0.any():
        raise InputError("x0 is zero, which gives no phases to start from; leave it out")
    return x0
