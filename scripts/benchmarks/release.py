"""This checkout against release 1.0.0, which is taken from git's history. Both have all cores."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from benchmarks.tools import SEED, on_all_cores, table, timed

RELEASE = "ce434e0"
ROOT = Path(__file__).parents[2]
# It runs under both versions, so it uses the public interface alone.
SOLVES = """
import json, pathlib, sys, time
import numpy as np
from phaselab import CodedDiffraction, relative_mse, solve

seed, count, rows, shape = json.loads(sys.argv[1])
rng, seconds, errors = np.random.default_rng(seed), 0.0, []
normal = lambda *size: rng.standard_normal(size) + 1j * rng.standard_normal(size)
for _ in range(count):
    x = normal(*shape)
    if len(shape) > 1:
        A = CodedDiffraction(np.exp(2j * np.pi * rng.random((rows, *shape))))
    else:
        A = normal(rows, *shape)
    b = A.intensities(x) if len(shape) > 1 else abs(A @ x) ** 2
    start = time.perf_counter()
    result = solve(A, b)
    seconds += (time.perf_counter() - start) / count
    errors.append(relative_mse(result.x, x))
peak = int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024e-6
print(json.dumps([seconds, sum(error < 1e-6 for error in errors), round(peak)]))
"""


def release() -> None:
    """Noiseless solves by `auto`, and a tenth of Figure 1: the best of two turns. Linux only."""
    problems = {
        "n = 32, m = 66": (20, 66, [32]),
        "n = 32, m = 69": (60, 69, [32]),
        "n = 32, m = 75": (200, 75, [32]),
        "n = 32, m = 128": (200, 128, [32]),
        "n = 256, m = 563": (10, 563, [256]),
        "256 x 256, 3 masks": (3, 3, [256, 256]),
        "1024 x 1024, 3 masks": (1, 3, [1024, 1024]),
    }

    def solves(name: str) -> list[object]:
        task = json.dumps([SEED, *problems[name]])
        turns = [json.loads(python(tree, "-c", SOLVES, task)) for tree in (*trees, *trees[::-1])]
        old, new = min(turns[::3]), min(turns[1:3])
        recovered = f"{old[1]}, {new[1]} of {problems[name][0]}"
        return [name, old[0], new[0], old[0] / new[0], recovered, f"{old[2]}, {new[2]}"]

    def figure_1(tree: Path) -> float:
        with tempfile.TemporaryDirectory() as out:
            sweep = ("sweep", "noiseless", "--trials", 10, "--out", out)
            return timed(python, tree, "-m", "phaselab", *sweep)[0]

    with both_trees() as trees:
        header = "problem | 1.0.0, s | now, s | ratio | recovered, then and now | peak MB"
        table(header, map(solves, problems))
        old, new, newer, older = map(figure_1, (*trees, *trees[::-1]))
        print(f"\nFigure 1: {min(old, older):.1f} s in 1.0.0 and {min(new, newer):.1f} s now")


@contextmanager
def both_trees() -> Iterator[tuple[Path, Path]]:
    """The source of the release, and ours."""
    with tempfile.TemporaryDirectory() as folder, on_all_cores():
        archive = subprocess.check_output(
            ["git", "archive", RELEASE, "phaselab", "configs"], cwd=ROOT
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder), ROOT


def python(tree: Path, *arguments: Any) -> str:
    """What Python prints, with the phaselab of this tree."""
    command, env = [sys.executable, *map(str, arguments)], os.environ | {"PYTHONPATH": str(tree)}
    done = subprocess.run(command, cwd=tree, env=env, capture_output=True, text=True, check=False)
    if not done.stdout:
        raise RuntimeError(done.stderr)
    return done.stdout
