"""Workers behind a Dask scheduler. Dask itself moves a dead worker's tasks to another.

A task that may crash or has a deadline is `guarded`: a Dask worker runs it in another process.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from phaselab.errors import InputError
from phaselab.parallel.worker import DeadWorkerError, Worker

CONNECT_SECONDS = 5
_here = threading.local()  # On a Dask worker: each thread's process.


class ClusterPool:
    def __init__(self, address: str, note: Callable[[str], None], guarded: bool) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs the extra `dask`; run `pip install 'dask[distributed]'`"
            ) from None
        self.quiet = ExitStack()
        self.quiet.enter_context(_dask_silenced())
        try:
            self.client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            self.quiet.close()
            raise InputError(
                f"no Dask scheduler answers at {address}; start one with `dask scheduler` and "
                "pass the address that it prints"
            ) from None
        self.address = address
        self.note = note
        self.guarded = guarded
        self.threads = -1
        self.counted = -float("inf")

    def capacity(self) -> int:
        if self.client.status != "running":
            raise self._lost()
        if time.monotonic() > self.counted + 2:
            try:
                threads = sum(self.client.nthreads().values())
            except Exception:
                raise self._lost() from None
            if threads == 0 and self.threads != 0:
                self.note(f"waiting for workers to join {self.address}")
            self.threads = threads
            self.counted = time.monotonic()
        return 4 * max(self.threads, 1)  # Enough to hide the network's latency.

    def submit(self, function: Callable[[Any], Any], task: Any) -> Any:
        try:
            if self.guarded:
                return self.client.submit(_in_own_process, function, task, pure=False)
            return self.client.submit(function, task, pure=False)
        except Exception:
            if self.client.status == "running":
                raise
            raise self._lost() from None

    def outcome(self, future: Any) -> Any:
        try:
            return future.result()
        except (Exception, CancelledError) as error:
            if self.client.status != "running" or future.cancelled():
                raise self._lost() from None
            return error

    def close(self) -> None:
        with self.quiet, suppress(Exception):
            self.client.close(timeout=1)

    def _lost(self) -> ConnectionError:
        return ConnectionError(f"lost the Dask scheduler at {self.address}")


def _in_own_process(function: Callable[[Any], Any], task: Any, retry: bool = True) -> Any:
    """The answer, or how the process died. As Dask would, it tries again after one death."""
    if not (hasattr(_here, "worker") and _here.worker.is_alive()):
        _here.worker = Worker()
    try:
        return _here.worker.call(function, task)
    except DeadWorkerError as death:
        if retry and not death.overdue:
            return _in_own_process(function, task, retry=False)
        return death


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask logs a traceback for each failure that we report ourselves."""
    names = "distributed", "distributed.client", "tornado.application"
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
