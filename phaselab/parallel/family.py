"""A worker's descendants, none of which may outlive it or the sweep."""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
from contextlib import suppress
from typing import NoReturn

import psutil

_SET_PARENT_DEATH_SIGNAL = 1  # These two are options of Linux's prctl.
_SET_CHILD_SUBREAPER = 36


def kill(pid: int) -> None:
    """End a worker, its descendants, and the process group that it leads."""
    _kill_descendants(pid)
    if hasattr(os, "killpg"):
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    with suppress(psutil.Error):
        psutil.Process(pid).kill()


def guard() -> None:
    """See to it that this worker ends with its parent, and its descendants with it.

    On Linux it forks, and returns in the child. The process that stays behind runs no task, so it
    can act while a task is inside compiled code; and orphans are handed to it, so it finds them.
    """
    if hasattr(os, "setsid"):
        os.setsid()
    if sys.platform != "linux":
        _watch_the_parent()
        return
    prctl = ctypes.CDLL(None).prctl
    prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    child = os.fork()
    if child:
        _watch_the_parent()
        _end_as(child)
    prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL), 0, 0, 0)


def _watch_the_parent() -> None:
    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        kill(os.getpid())

    threading.Thread(target=watch, daemon=True).start()


def _end_as(child: int) -> NoReturn:
    """Wait for the child, kill what it leaves behind, and end in the way that it did."""
    ended = status = 0
    while ended != child:
        ended, status = os.wait()
    _kill_descendants(os.getpid())
    code = os.waitstatus_to_exitcode(status)
    if code < 0:
        with suppress(OSError):  # SIGKILL has no handler to reset.
            signal.signal(-code, signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    os._exit(code)


def _kill_descendants(pid: int) -> None:
    with suppress(psutil.Error):
        for member in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                member.kill()
