"""The one hook through which every method reports each of its iterations.

It counts them, so `max_iterations`, a result's history and a trace all mean the same passes.
A callback, a convergence trace and the progress line of `phaselab solve` are all watchers.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array

NO_CAP = sys.maxsize

Numbers = dict[str, float]
# It is given a way to get x, and one to get the method's own numbers. It need use neither.
Watcher = Callable[[Callable[[], Array], Callable[[], Numbers]], None]


@dataclass
class Count:
    """The iterations of one solve."""

    cap: int = NO_CAP
    done: int = 0
    lapped: int = 0  # Those that earlier stages have taken.
    is_new: bool = True  # False if the last offer only said more of the iteration before it.


_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_count: ContextVar[Count | None] = ContextVar("count", default=None)


@contextmanager
def watching(watcher: Watcher | None) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextmanager
def counting(cap: int = NO_CAP) -> Iterator[Count]:
    count = Count(cap)
    token = _count.set(count)
    try:
        yield count
    finally:
        _count.reset(token)


@contextmanager
def aside() -> Iterator[None]:
    """For work that is no pass of the method, such as its start."""
    with watching(None), counting():
        yield


def count() -> Count:
    """That of the solve which is under way."""
    return _count.get() or Count()


def begin_again() -> None:
    """Forget the iterations of a call that is made anew."""
    count().done = 0


def left(most: int = NO_CAP) -> int:
    """How many iterations a loop may take that wants at `most` so many."""
    now = count()
    return max(min(most, now.cap - now.done), 0)


def lap() -> int:
    """The iterations since the last lap."""
    now = count()
    passes = now.done - now.lapped
    now.lapped = now.done
    return passes


def offer(
    problem: Problem,
    signal: Callable[[], Array],
    passes: int = 1,
    objective: Callable[[], float] | None = None,
    numbers: Callable[[], Numbers] | None = None,
) -> None:
    """Count an iteration, and show the watcher where a solve of one signal stands.

    A built-in method gives its `objective`, unless that is 1/2 || |A x| - sqrt(b) ||^2. A user's
    function, and the DCA, give their `numbers` instead.
    """
    now = count()
    now.done += passes
    now.is_new = passes > 0
    watcher = _watcher.get()
    if not watcher or problem.raw_b.ndim > 1:
        return

    def of_the_method() -> Numbers:
        if numbers is not None:
            return numbers()
        return {"objective": float(objective() if objective else _misfit(problem, signal()))}

    with watching(None):  # A watcher may itself solve something.
        watcher(lambda: problem.expand(signal()), of_the_method)


def _misfit(problem: Problem, x: Array) -> float:
    r = problem.censored_residual(problem.predicted(x) ** 0.5, problem.amplitudes)
    return float(r @ r) / 2
