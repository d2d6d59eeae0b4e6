"""Instances, clocks and tables for the benchmarks."""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from unittest.mock import patch

import psutil

import phaselab
from phaselab import machine
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.instances import Instance, draw
from phaselab.machine import THREAD_VARIABLES
from phaselab.numerics.metrics import SUCCESS

SEED = 1000  # No default was tuned on these instances.
Value = TypeVar("Value")


class Run(NamedTuple):
    seconds: float
    error: float
    result: phaselab.Result

    @property
    def recovered(self) -> bool:
        return self.error < SUCCESS


class Done(NamedTuple):
    seconds: float
    peak: float  # The largest resident size in MB that was seen, 100 times a second.
    output: str


def command(*arguments: object, code: int = 0) -> Done:
    """Run phaselab as a user does. `code` is the highest exit code that is no failure."""
    start = time.perf_counter()
    peak = 0
    words = [sys.executable, "-m", "phaselab", *arguments]
    with tempfile.TemporaryFile("w+") as output:
        process = psutil.Popen(list(map(str, words)), stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.01)
        if not 0 <= process.returncode <= code:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        output.seek(0)
        return Done(time.perf_counter() - start, peak / 1e6, output.read())


def instances(count: int, **problem: Any) -> list[Instance]:
    return [draw(SEED, Setup.parse(problem), index) for index in range(count)]


def timed(function: Callable[..., Value], *args: Any, **kwargs: Any) -> tuple[float, Value]:
    start = time.perf_counter()
    value = function(*args, **kwargs)
    return time.perf_counter() - start, value


def run(instance: Instance, method: str = "phaseliftoff", **options: Any) -> Run:
    problem = instance.problem
    options["signal_rank"] = problem.prior.signal_rank
    seconds, result = timed(phaselab.solve, problem.A, problem.b, method, **options)
    return Run(seconds, instance.error(result.x.ravel()), result)


def mean_seconds(runs: list[Run]) -> float:
    return sum(one.seconds for one in runs) / len(runs)


def recovered(runs: list[Run]) -> str:
    return f"{sum(one.recovered for one in runs)} of {len(runs)}"


def run_apart(problem: dict[str, Any], count: int, **options: Any) -> tuple[list[Run], float]:
    """Runs in a new process, and its peak memory in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_runs_and_peak, problem, count, options).result()


@contextmanager
def on_all_cores() -> Iterator[None]:
    """Lift the benchmark's limit of one BLAS thread, here and in new processes."""
    cores = machine.usable_cores()
    with (
        machine.blas().limit(limits=cores),
        patch.dict(os.environ, dict.fromkeys(THREAD_VARIABLES, str(cores))),
    ):
        yield


def peak_memory() -> float:
    """This process's peak in MB. On Linux, getrusage would include that of its parent."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024e-6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def table(header: str, rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table, row by row as it is measured."""
    print(f"| {header} |\n" + "|---" * (header.count("|") + 1) + "|")
    for row in rows:
        cells = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def _runs_and_peak(
    problem: dict[str, Any], count: int, options: dict[str, Any]
) -> tuple[list[Run], float]:
    return [run(instance, **options) for instance in instances(count, **problem)], peak_memory()
