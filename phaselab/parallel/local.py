"""Worker processes on this machine.

A standard pool fails all its tasks when one process dies. So each worker here is a pool of one,
and a death costs the one task that it held.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from phaselab.machine import THREAD_VARIABLES, WORKER


class LocalPool:
    def __init__(self, jobs: int) -> None:
        self.jobs, self.strangers = jobs, set(multiprocessing.active_children())
        self.idle: list[ProcessPoolExecutor] = []
        self.busy: dict[Future[Any], ProcessPoolExecutor] = {}

    def capacity(self) -> int:
        return self.jobs

    def submit(self, function: Callable[[Any], Any], task: Any) -> Future[Any]:
        if self.idle:
            worker = self.idle.pop()
            try:
                future = worker.submit(function, task)
            except BrokenProcessPool:
                return self.submit(function, task)
        else:
            worker = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)
            with _interrupts_deferred(), _as_workers_start():
                future = worker.submit(function, task)
        self.busy[future] = worker
        return future

    def outcome(self, future: Future[Any]) -> Any:
        worker, error = self.busy.pop(future), future.exception()
        if isinstance(error, BrokenProcessPool):
            return RuntimeError("the worker process died: killed, crashed or out of memory")
        self.idle.append(worker)
        return error or future.result()

    def close(self) -> None:
        for child in set(multiprocessing.active_children()) - self.strangers:
            child.kill()
        for worker in (*self.idle, *self.busy.values()):
            worker.shutdown()


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, keep out of its stdout, and die when it does."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    os.environ[WORKER] = "1"
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _as_workers_start() -> Iterator[None]:
    """Give a new process one thread, and keep it from running the caller's script again."""
    main, before = sys.modules["__main__"], os.environ.copy()
    sys.modules["__main__"] = ModuleType("__main__")
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    try:
        yield
    finally:
        sys.modules["__main__"] = main
        for name in THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """A child inherits the mask, so Ctrl-C cannot reach it while it is still importing."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
