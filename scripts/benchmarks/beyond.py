"""`auto` where measurements are scarce, and on images."""

import numpy as np

from benchmarks.tools import instances, mean_seconds, recovered, run, run_apart, table


def scarce() -> None:
    """`auto` on noiseless Gaussian measurements near m = 2n."""

    def row(n: int, m: int) -> list[object]:
        runs = [run(instance, "auto") for instance in instances(100, n=n, m=m)]
        return [n, m, recovered(runs), mean_seconds(runs)]

    table("n | m | recovered | seconds", map(row, (32, 32, 32, 256), (66, 69, 75, 563)))


def images() -> None:
    """`auto` on a random complex image from 3 masks, each size in a process of its own."""

    def row(side: int) -> list[object]:
        problem = {"measurement": "coded_diffraction", "masks": 3, "shape": f"{side}x{side}"}
        runs, peak = run_apart(problem, 3, method="auto")
        seconds, n, error = mean_seconds(runs), side**2, max(one.error for one in runs)
        return [
            problem["shape"],
            seconds,
            1e6 * seconds / (n * np.log2(n)),
            round(peak),
            f"{error:.0e}",
        ]

    header = "image | seconds | µs / (n log2 n) | peak MB | worst relative MSE"
    table(header, map(row, (256, 512, 1024)))
