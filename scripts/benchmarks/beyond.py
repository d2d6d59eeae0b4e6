"""Many signals under one A, and PhaseLiftOff on a factor."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.release import both_trees, python
from benchmarks.tools import SEED, instances, mean_seconds, recovered, run, run_apart, table, timed
from phaselab.model.arrays import Array, gaussian

COLUMNS = 1024
SAMPLE = 8  # The columns that 1.0.0 is given.


def many() -> None:
    """`phaselab solve`, start-up and verdicts included, on noisy signals under a phase-only A of
    1024 x 256, against 200 steps of the two products in single precision; on all cores.
    """
    rng = np.random.default_rng(SEED)
    A = np.exp(2j * np.pi * rng.random((1024, 256)))
    X = gaussian(rng, (256, 10 * COLUMNS), real=False) * np.sqrt(300 / 512)
    B = rng.poisson(np.abs(A @ X) ** 2) + 3 * rng.standard_normal((len(A), X.shape[1]))

    def row(name: str, tree: Path, count: int) -> list[object]:
        with tempfile.TemporaryDirectory() as folder:
            np.savez(data := Path(folder, "data.npz"), A=A, b=B[:, :count], x=X[:, :count])
            command = ("-m", "phaselab", "solve", data, "--truth", data, "--json")
            seconds, output = timed(python, tree, *command)
        signals = json.loads(output)["signals"]
        errors = [signal["rel_mse"] for signal in signals]
        accepted = sum(signal["verdict"] == "noise" for signal in signals)
        ratio = seconds / count / (products / COLUMNS)
        means = (f"{np.mean(some):.2e}" for some in (errors, errors[:SAMPLE]))
        return [name, count, seconds, ratio, accepted, *means]

    with both_trees() as (old, new):
        products = timed(_products, A.astype("c8"), X[:, :COLUMNS].astype("c8"))[0]
        print(f"The products take {products:.2f} s for {COLUMNS} columns.\n")
        header = "version | columns | seconds | over the products | accepted | relative MSE"
        runs = ("1.0.0", old, SAMPLE), ("now", new, COLUMNS), ("now", new, 10 * COLUMNS)
        table(f"{header} | of the first {SAMPLE}", (row(*one) for one in runs))


def factor() -> None:
    """PhaseLiftOff with the full X and with a factor of rank 8."""
    cases = instances(40, n=256, m=768)
    full, low = [run(one) for one in cases[:4]], [run(one, rank=8) for one in cases]
    ratio = mean_seconds(full) / mean_seconds(low[:4])
    rows = [
        ["n = 256, m = 768, full X", mean_seconds(full), recovered(full), ""],
        ["the same, rank 8", mean_seconds(low), recovered(low), f"{ratio:.1f} times faster"],
    ]
    image = {"measurement": "coded_diffraction", "masks": 4, "shape": "128x128"}
    runs, peak = run_apart(image, 2, rank=8)
    remark = f"relative MSE {max(one.error for one in runs):.0e}, {peak:.0f} MB"
    rows.append(["128 x 128, 4 masks, rank 8", mean_seconds(runs), recovered(runs), remark])
    table("problem | seconds | recovered | remark", rows)


def _products(A: Array, X: Array) -> None:
    adjoint = np.ascontiguousarray(A.conj().T)
    for _ in range(200):
        _ = adjoint @ (A @ X)
