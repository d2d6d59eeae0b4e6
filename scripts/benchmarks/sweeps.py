"""The command line: workers, long sweeps and start-up."""

import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.special import expit, logit, ndtr

import phaselab
from benchmarks.tools import SEED, command, table, timed
from phaselab.experiments.analysis.crossing import crossing
from phaselab.experiments.config.loading import load
from phaselab.experiments.config.shipped import locate
from phaselab.experiments.run.resume import missing
from phaselab.experiments.run.trials import measure
from phaselab.numerics.arrays import Array
from phaselab.operators.matrix import Matrix

TRIALS = 3000
CHEAP = "problem: {n: 2, m: [8, 12]}\nmethods: [{method: gerchberg_saxton, max_iterations: 5}]\n"
CHEAP_PAIR = """
problem: {n: 2, m: 8:4:24}
methods: [{method: start_only, start: [random, optimal]}]
"""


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


def counting() -> None:
    """Solver seconds of `equal_cost` without traces, with products counted and not. The two take
    turns on each trial, and the least of three turns counts.
    """
    config = load(locate("equal_cost"), ["trace=false", "trials=2"])
    middle = {case: case.variant.choices[2] for case in config.cases if case.variant.choices}
    bare = {name: getattr(Matrix, name).__wrapped__ for name in ("forward", "adjoint")}
    totals = np.zeros(2)
    for trial in missing({case: {} for case in config.cases}, config, middle):
        turns = []
        for _ in range(3):
            counted = measure(trial).outcome.seconds
            with patch.multiple(Matrix, **bare):
                turns.append([counted, measure(trial).outcome.seconds])
        totals += np.min(np.array(turns), axis=0)
    table("counted | not counted | ratio", [[*totals, f"{totals[0] / totals[1]:.3f}"]])


def report() -> None:
    """`phaselab report` on a run of 100,000 rows."""
    with tempfile.TemporaryDirectory() as out:
        config = Path(out, "cheap.yaml")
        config.write_text(CHEAP_PAIR)
        command("sweep", config, "--trials", 10_000, "--out", out)
        done = command("report", Path(out, "cheap"))
    table("seconds | peak MB", [[done.seconds, round(done.peak)]])


def coverage() -> None:
    """How often a threshold's interval holds the true crossing, in 400 simulated sweeps each."""
    rng = np.random.default_rng(SEED)
    grid = np.arange(48, 120, 6)
    shapes: dict[str, Callable[[Array], Array]] = {
        "logistic": lambda t: expit(t / 3),
        "nearly a step": lambda t: ndtr(t / 0.7),
        "skewed": lambda t: 0.5 ** np.exp(-t / 6),
        "a ramp": lambda t: np.clip(0.5 + t / 30, 0, 1),
        "level at 0.8": lambda t: 0.8 * expit(t / 3 + logit(0.5 / 0.8)),
    }

    def share(shape: Callable[[Array], Array], trials: int) -> float:
        covered = 0
        for truth in rng.uniform(72, 90, 400):
            won = rng.binomial(trials, shape(grid - truth))
            _, low, high = crossing(grid.tolist(), won.tolist(), [trials] * len(grid))
            covered += (low or 0) <= truth <= (high or np.inf)
        return covered / 400

    rows = ([name, *(share(shape, k) for k in (10, 100))] for name, shape in shapes.items())
    table("success curve | 10 trials a point | 100", rows)


def startup() -> None:
    """`phaselab --help`, the median of 11."""
    table("seconds", [[statistics.median(command("--help").seconds for _ in range(11))]])
