"""The count of products with A, which is the cost that no machine changes.

A product of one vector with A, its adjoint or a factor of A counts 1, a stack of k counts k, and a
factorisation counts n. Every instrument's `forward` and `adjoint` are counted, by `counted`. Code
that works on the entries of A adds its own products, or else gives up the count.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from typing import Any

from phaselab.numerics.arrays import Array

Product = Callable[..., Array]


@dataclass(slots=True)
class Tally:
    """The products of one solve."""

    done: float = 0
    is_whole: bool = True  # False once work has been done that nobody counted.
    paid: dict[int, Any] = field(default_factory=dict)  # The factorisations that it has used.
    is_stated: bool = False  # Whether a user's function has given its own count, which may be 0.

    @property
    def count(self) -> float | None:
        return self.done if self.is_whole and (self.done or self.is_stated) else None

    def __deepcopy__(self, memo: Any) -> "Tally":
        """The products with a copy of A count too."""
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """Those with an A that was pickled, as for another process, cannot be seen."""
        self.is_whole = False
        return Tally, ()


_tally: ContextVar[Tally | None] = ContextVar("tally", default=None)


@contextmanager
def counting(tally: Tally | None = None) -> Iterator[Tally]:
    """Count into this tally or a new one, and not into the one that is under way."""
    tally = tally or Tally()
    token = _tally.set(tally)
    try:
        yield tally
    finally:
        _tally.reset(token)


def tally() -> Tally:
    """That of the solve which is under way."""
    return _tally.get() or Tally()


def counted(product: Product) -> Product:
    """The method `forward` or `adjoint` of an instrument, with each vector counted."""

    @wraps(product)
    def counting_product(A: Any, first: Array | None = None, /, *more: Any, **named: Any) -> Array:
        if first is None:
            stack = product(A, **named)
        elif more or named:
            stack = product(A, first, *more, **named)
        else:  # The usual call. To unpack would add 1 % to the time of a small solve.
            stack = product(A, first)
        into = A.tally or _tally.get()
        if into:
            into.done += 1 if stack.ndim == 1 else stack.size // stack.shape[-1]
        return stack

    return counting_product


def add(count: int) -> None:
    tally().done += count


def add_once(factorisation: Any, count: float) -> None:
    """A solve pays for a factorisation when it first uses it, whoever has computed it."""
    into = _tally.get()
    if into and id(factorisation) not in into.paid:
        into.paid[id(factorisation)] = factorisation
        into.done += count


def give_up() -> None:
    """Work is about to be done that cannot be counted, so this solve has no count."""
    tally().is_whole = False
