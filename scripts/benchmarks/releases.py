"""Trials of the DCA under whichever phaselab is first on the path. It prints one line of JSON.

    python releases.py N COUNT OPTIONS_AS_JSON

It uses only the public calls of release 1.4.0, so that it can measure that release too.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

import phaselab


def trial(n: int, index: int, options: dict[str, object]) -> tuple[float, bool]:
    rng = np.random.default_rng([1000, n, index])
    A, (x,) = (rng.standard_normal((m, 2 * n)).view(complex) for m in (3 * n, 1))
    b = np.abs(A @ x) ** 2
    start = time.perf_counter()
    result = phaselab.solve(A, b, "phaseliftoff", lam=1e-4, **options)  # type: ignore[arg-type]
    return time.perf_counter() - start, phaselab.relative_mse(result.x, x) < 1e-6


if __name__ == "__main__":
    n, count, options = map(json.loads, sys.argv[1:])
    trial(8, 0, options)  # Loads the libraries.
    seconds, recovered = zip(*(trial(n, index, options) for index in range(count)), strict=True)
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024e-6
    print(json.dumps([sum(seconds) / count, sum(recovered), peak]))
