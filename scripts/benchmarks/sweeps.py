"""The command line: workers, long sweeps and start-up."""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.tools import table

CHEAP = "problem: {n: 2, m: [8, 12]}\nmethods: [{method: gerchberg_saxton, max_iterations: 5}]\n"


def workers() -> None:
    """The full Figure 1, start-up included; the mean of two turns each."""
    seconds = {1: 0.0, 2: 0.0}
    for jobs in 1, 2, 2, 1:
        with tempfile.TemporaryDirectory() as out:
            seconds[jobs] += _command("sweep", "noiseless", "--jobs", jobs, "--out", out)[0] / 2
    table("workers | seconds | speed-up", ([k, s, seconds[1] / s] for k, s in seconds.items()))


def scale() -> None:
    """Sweeps of a trivial problem: seconds, and the peak MB of the parent process."""

    def row(trials: int) -> list[object]:
        with tempfile.TemporaryDirectory() as out:
            (config := Path(out, "cheap.yaml")).write_text(CHEAP)
            sweep = ("sweep", config, "--trials", trials // 2, "--out", out)
            costs = [_command(*sweep), _command(*sweep), _command("plot", out)]
        return [f"{trials:,}", *(f"{seconds:.1f} s, {peak:.0f} MB" for seconds, peak in costs)]

    table("trials | sweep | resume when finished | plot", map(row, (10_000, 100_000)))


def startup() -> None:
    """`phaselab --help`, the median of 11."""
    table("seconds", [[statistics.median(_command("--help")[0] for _ in range(11))]])


def _command(*arguments: object) -> tuple[float, float]:
    """Seconds, and the largest resident size in MB that was seen, 100 times a second."""
    start, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "phaselab", *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak / 1e6
