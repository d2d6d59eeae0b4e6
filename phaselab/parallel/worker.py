"""One worker process, which takes one task at a time, and can say how it died.

A standard pool cannot: it fails all its tasks when a process dies, and keeps the signal to itself.
"""

import ctypes
import faulthandler
import multiprocessing
import os
import re
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from pathlib import Path
from types import ModuleType
from typing import IO, Any, NamedTuple

from phaselab.machine import THREAD_VARIABLES, WORKER
from phaselab.parallel import family

START_METHOD = "spawn"  # A fork would inherit the threads of BLAS, and the state of a caller.
POLL_SECONDS = 0.2  # A child of a dead worker may hold its pipe open, so its end is looked for.
LAST_RITES_SECONDS = 2  # For a dead worker's guard to clear up, even on a busy machine.
_STARTING = threading.Lock()
_last_words: IO[str] | None = None  # In a worker: where its stack goes if it ends abruptly.


_to_parent: Connection | None = None  # In a worker.
_due: float | None = None  # In a worker: when its deadline falls.


_C_LIBRARY: Any = ctypes.CDLL(None) if os.name == "posix" else None


class _Report(NamedTuple):
    value: Any


class DeadWorkerError(RuntimeError):
    """`stack` has the file and line of each call that was under way, innermost first."""

    def __init__(
        self, cause: str, stack: list[tuple[str, str]], overdue: bool, reports: list[Any]
    ) -> None:
        super().__init__(cause, stack, overdue, reports)
        self.reports = reports  # What its task had passed to `report`.
        self.cause = cause
        self.stack = stack
        self.overdue = overdue  # Whether a `deadline` ended it.

    def __str__(self) -> str:
        return f"the worker process died {self.cause}"


class Worker:
    def __init__(self) -> None:
        context: Any = multiprocessing.get_context(START_METHOD)
        descriptor, self._log_path = tempfile.mkstemp(prefix="phaselab-")
        self._log = os.fdopen(descriptor, errors="replace")
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, self._log_path), daemon=True)
        with _STARTING, _interrupts_deferred(), _as_workers_start():
            self._process.start()
        far_end.close()
        self._closing = threading.Lock()
        self._closed = False

    def is_alive(self) -> bool:
        return not self._closed and self._process.is_alive()

    def call(self, function: Callable[[Any], Any], task: Any) -> Any:
        """function(task). What that raises is raised here, and a death as DeadWorkerError."""
        reports = []
        try:
            self._pipe.send((function, task))
            while isinstance(message := self._receive(), _Report):
                reports.append(message.value)
        except (EOFError, OSError):
            raise self._post_mortem(reports) from None
        answer, error = message
        if error:
            raise error
        return answer

    def close(self) -> None:
        """Kill it, and every process that it has started."""
        with self._closing:
            if not self._closed:
                self._closed = True
                assert self._process.pid is not None
                family.kill(self._process.pid)
                self._process.join()

    def __del__(self) -> None:
        self._log.close()
        Path(self._log_path).unlink(missing_ok=True)  # Windows cannot remove it while it is open.

    def _receive(self) -> Any:
        while not self._pipe.poll(POLL_SECONDS):
            if not self.is_alive():
                raise EOFError
        return self._pipe.recv()

    def _post_mortem(self, reports: list[Any]) -> DeadWorkerError:
        self._process.join(LAST_RITES_SECONDS)
        self.close()
        words = self._log.read()
        stack = re.findall(r'File "(.*)", line (\d+)', words)
        cause = _cause(self._process.exitcode or 0)
        return DeadWorkerError(cause, stack, words.startswith("Timeout"), reports)


@contextmanager
def deadline(seconds: float | None) -> Iterator[None]:
    """End this worker if the block takes longer. That works even inside compiled code."""
    _set_deadline(seconds)
    try:
        yield
    finally:
        _set_deadline(None)


@contextmanager
def deadline_paused() -> Iterator[None]:
    """The time of this block does not count towards the deadline."""
    left = None if _due is None else max(_due - time.monotonic(), 1e-6)
    _set_deadline(None)
    try:
        yield
    finally:
        _set_deadline(left)


def _set_deadline(seconds: float | None) -> None:
    global _due
    if _due is not None:
        faulthandler.cancel_dump_traceback_later()
    _due = None
    if seconds is not None and _last_words is not None:
        _due = time.monotonic() + seconds
        faulthandler.dump_traceback_later(seconds, file=_last_words, exit=True)


def report(value: Any) -> None:
    """Leave a value with the parent, which has it if this task's worker should die."""
    if _to_parent is not None:
        _to_parent.send(_Report(value))


def _cause(exit_code: int) -> str:
    if exit_code >= 0:
        return f"with the exit code {exit_code}"
    names = {number.value: number.name for number in signal.Signals}
    name = names.get(-exit_code, f"signal {-exit_code}")
    return f"of {name} (killed, or out of memory)" if name == "SIGKILL" else f"of {name}"


def _serve(pipe: Connection, log_path: str) -> None:
    global _to_parent
    _settle_in(log_path)
    _to_parent = pipe
    with suppress(EOFError, OSError):
        while True:
            pipe.send(_answer(pipe))
    family.kill(os.getpid())


def _answer(pipe: Connection) -> tuple[Any, Exception | None]:
    function, task = pipe.recv()
    try:
        return function(task), None
    except Exception as error:
        return None, error
    finally:
        _flush()


def _flush() -> None:
    """What a task has printed, from Python or from C. A worker is killed, and so cannot later."""
    for stream in sys.stdout, sys.stderr:
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()
    if os.name == "posix":
        _C_LIBRARY.fflush(None)


def _settle_in(log_path: str) -> None:
    """Leave Ctrl-C to the parent, keep out of its stdout, and die when it does."""
    global _last_words

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(line_buffering=True)
    os.environ[WORKER] = "1"
    multiprocessing.current_process().daemon = False  # A method may start processes.
    _last_words = Path(log_path).open("w")  # noqa: SIM115
    with suppress(OSError):
        Path(log_path).unlink()  # Both ends have it open, so nothing is left if both are killed.
    family.guard()
    faulthandler.enable(_last_words, all_threads=False)


@contextmanager
def _as_workers_start() -> Iterator[None]:
    """Give a new process one thread, and keep it from running the caller's script again."""
    main = sys.modules["__main__"]
    environment = os.environ.copy()
    ourselves = multiprocessing.current_process()
    was_daemon = ourselves.daemon  # As a Dask worker is, which could then start no process.
    sys.modules["__main__"] = ModuleType("__main__")
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    ourselves.daemon = False
    try:
        yield
    finally:
        ourselves.daemon = was_daemon
        sys.modules["__main__"] = main
        for name in THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(environment)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """A child inherits the mask, so Ctrl-C cannot reach it while it is still importing."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Its start would unblock the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
