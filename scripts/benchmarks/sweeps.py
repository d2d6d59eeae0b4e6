"""The command line: workers, long sweeps and start-up."""

import statistics
import tempfile
from pathlib import Path

import phaselab
from benchmarks.tools import command, table, timed

TRIALS = 3000
CHEAP = "problem: {n: 2, m: [8, 12]}\nmethods: [{method: gerchberg_saxton, max_iterations: 5}]\n"


def workers() -> None:
    """The full Figure 1, start-up included; the mean of two turns each."""
    seconds = {1: 0.0, 2: 0.0}
    for jobs in 1, 2, 2, 1:
        with tempfile.TemporaryDirectory() as out:
            seconds[jobs] += command("sweep", "noiseless", "--jobs", jobs, "--out", out).seconds / 2
    table("workers | seconds | speed-up", ([k, s, seconds[1] / s] for k, s in seconds.items()))


def scale() -> None:
    """Sweeps of a trivial problem: seconds, and the peak MB of the parent process."""

    def row(trials: int) -> list[object]:
        with tempfile.TemporaryDirectory() as out:
            config = Path(out, "cheap.yaml")
            config.write_text(CHEAP)
            sweep = ("sweep", config, "--trials", trials // 2, "--out", out)
            costs = [command(*sweep), command(*sweep), command("plot", out)]
        return [f"{trials:,}", *(f"{seconds:.1f} s, {peak:.0f} MB" for seconds, peak, _ in costs)]

    table("trials | sweep | resume when finished | plot", map(row, (10_000, 100_000)))


def bookkeeping() -> None:
    """Milliseconds that a sweep on one worker spends on a trial, beside the method's own time."""

    def row(name: str, method: str, timeout: str) -> list[object]:
        with tempfile.TemporaryDirectory() as out:
            Path(out, "mine.py").write_text("def first_row(A, b):\n    return A[0]\n")
            config = Path(out, "cheap.yaml")
            config.write_text(f"problem: {{n: 2, m: 8}}\nmethods: [{method}]\n{timeout}")
            few, many = (
                command("sweep", config, "--trials", trials, "-j", 1, "--out", out, "--fresh")
                for trials in (1, TRIALS + 1)
            )
            own = sum(row["seconds"] for row in phaselab.load(Path(out, "cheap")).trials)
        return [name, 1e3 * (many.seconds - few.seconds - own) / TRIALS]

    built_in = "{method: gerchberg_saxton, max_iterations: 5}"
    rows = [row("built in", built_in, ""), row("your own", "mine:first_row", "")]
    table("method | ms a trial", [*rows, row("your own, timed", "mine:first_row", "timeout: 9")])


def traces() -> None:
    """Seconds to load a run of traces; the least of three turns each."""

    def seconds(trials: int) -> float:
        method = {"method": "wirtinger_flow", "optimizer": "gradient", "max_iterations": 100}
        config = {"trace": True, "problem": {"n": 2, "m": 8}, "methods": [method]}
        with tempfile.TemporaryDirectory() as out:
            folder = phaselab.sweep(config, out, trials=trials, quiet=True).folder
            return min(timed(phaselab.load, folder)[0] for _ in range(3))

    few, many = seconds(200), seconds(2000)
    table("200 traces | 2,000 traces | ratio", [[few, many, many / few]])


def startup() -> None:
    """`phaselab --help`, the median of 11."""
    table("seconds", [[statistics.median(command("--help").seconds for _ in range(11))]])
