"""What this process may use: cores, memory and BLAS threads."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil
from threadpoolctl import ThreadpoolController

from phaselab.errors import InputError

WORKER = "PHASELAB_WORKER"
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
_allowed = [sys.maxsize]


def usable_cores() -> int:
    """The cores allowed by CPU affinity and by a container's or a batch job's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [*_limits("cpu.max"), *_limits("cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min([cores or 1, *(math.ceil(quota / period) for quota, period in quotas)])


def own_cores() -> int:
    """The cores that one solve may use: all, but one in a worker, whose siblings have the rest."""
    return 1 if is_worker() else min(_cores(), _allowed[0])


def use_at_most(cores: int | None) -> None:
    """Limit every thread of a solve. Before NumPy loads, BLAS then starts no more."""
    _allowed[0] = cores or sys.maxsize
    if cores and "numpy" not in sys.modules:
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(cores)))


@cache
def _cores() -> int:
    return usable_cores()


def is_worker() -> bool:
    return WORKER in os.environ


def become_worker() -> None:
    """From now on, use one thread."""
    os.environ[WORKER] = "1"
    blas().limit(limits=1)


@cache
def usable_memory() -> int:
    """Bytes of memory: the machine's, or a container's or a batch job's limit if that is lower."""
    limits = [*_limits("memory.max"), *_limits("memory.limit_in_bytes")]
    return min([psutil.virtual_memory().total, *(limit for (limit,) in limits)])


def affordable_workers(memory: float) -> int:
    """One for each core, as far as memory allows when each needs this many bytes."""
    return max(min(usable_cores(), int(usable_memory() / memory)), 1)


def require_memory(needed: float, purpose: str, fix: str) -> None:
    """Refuse work that cannot fit."""
    if needed > usable_memory():
        raise InputError(
            f"{purpose} needs about {size(needed)} of memory and this machine allows "
            f"{size(usable_memory())}; {fix}"
        )


def size(count: float) -> str:
    """A number of bytes, for people.

    >>> size(2.5e9)
    '2.5 GB'
    """
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.0f} MB"


@cache
def blas() -> ThreadpoolController:
    """The BLAS libraries in use. NumPy and SciPy each bring one."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


def blas_threads() -> int:
    return min((library.num_threads for library in blas().lib_controllers), default=1)


def _limits(*names: str) -> Iterator[list[int]]:
    """The numbers in these files, for each control group (v1 or v2) over us that sets a limit."""
    folders = {CGROUP_ROOT}
    with suppress(OSError, ValueError):
        for line in CGROUP_MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            group = Path(path.lstrip("/"))
            folders |= {CGROUP_ROOT / controllers / level for level in (group, *group.parents)}
    for folder in folders:
        with suppress(OSError, ValueError):  # No limit reads "max" in v2 and -1 in v1.
            numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
            if min(numbers) > 0:
                yield numbers
