"""Letting whoever waits for a long solve see its progress, and keep its best x."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from phaselab.model.arrays import Array
from phaselab.model.problem import Problem

# It is given a way to get x, which it need not call, and whether that x is the answer.
Watcher = Callable[[Callable[[], Array], bool], None]
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: Watcher | None) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def offer(problem: Problem, signal: Callable[[], Array], final: bool = False) -> None:
    """Show the watcher, if there is one, where a solve of one signal stands."""
    if (watcher := _watcher.get()) and problem.readings.ndim == 1:
        watcher(lambda: problem.expand(signal()), final)
