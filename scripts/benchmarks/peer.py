"""phaselab beside solvephase, the fastest Python peer that we know."""

import os
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import phaselab
from benchmarks.tools import instances, on_all_cores, table, timed
from phaselab import machine
from phaselab.experiments.run.instances import Instance
from phaselab.numerics.arrays import Array

ACCURACIES = (1e-20, 1e-10)  # A relative MSE that both must reach, and that both are told.
STEPS = 500


def peer() -> None:
    """Noiseless recovery against solvephase at its best settings, and steps of HIO; all cores."""
    os.environ["AOCORE_FFT_WORKERS"] = str(machine.usable_cores())
    coded = {"measurement": "coded_diffraction", "masks": 4}
    problems = {
        "dense, n = 64, m = 384": instances(10, n=64, m=384),
        "dense, n = 256, m = 1536": instances(3, n=256, m=1536),
        "dense, n = 1024, m = 6144": instances(1, n=1024, m=6144),
        "64 x 64, 4 masks": instances(3, shape="64x64", **coded),
        "256 x 256, 4 masks": instances(2, shape="256x256", **coded),
    }
    with on_all_cores():
        header = "problem | relative MSE | phaselab, s | solvephase, s | ratio | its best settings"
        table(
            header,
            (
                _recovery(*problem, accuracy)
                for accuracy in ACCURACIES
                for problem in problems.items()
            ),
        )
        print()
        table("HIO | phaselab, steps/s | solvephase, steps/s | ratio", map(_hio, (128, 256, 512)))


def _recovery(name: str, cases: list[Instance], accuracy: float) -> list[object]:
    """Its settings are chosen on the first instance. A run must reach the accuracy."""
    choices = product(
        ("raf", "taf", "twf", "lbfgs"),
        ("auto", "optimal"),
        ["double"] + ["single"] * (accuracy > 1e-12),
    )
    rivals = {", ".join(choice): partial(_theirs, *choice, accuracy) for choice in choices}
    best = "none"
    fastest = np.inf
    for settings, rival in sorted(rivals.items(), key=lambda item: "lbfgs" not in item[0]):
        seconds = _seconds(partial(rival, limit=fastest), cases[:1], accuracy)
        if seconds < fastest:
            best = settings
            fastest = seconds
    turns = [
        [_seconds(f, cases, accuracy) for f in (partial(_ours, accuracy), rivals[best])]
        for _ in range(3)
    ]
    ours, theirs = np.min(turns, axis=0)
    return [name, accuracy, ours, theirs, theirs / ours, best]


def _seconds(
    solver: Callable[[Array, Array], Array], cases: list[Instance], accuracy: float
) -> float:
    total = 0.0
    for case in cases:
        A = case.problem.instrument
        optics = A.masks if isinstance(A, phaselab.CodedDiffraction) else case.problem.A.matrix()
        seconds, x = timed(solver, optics, case.problem.b.reshape(A.data_shape))
        total += seconds if A.symmetry.error(np.ravel(x), case.truth) < accuracy else np.inf
    return total / len(cases)


def _ours(accuracy: float, optics: Array, b: Array) -> Array:
    A = phaselab.CodedDiffraction(optics) if b.ndim > 1 else optics
    return phaselab.solve(A, b, tol=0.2 * accuracy**0.5).x


def _theirs(
    method: str,
    init: str,
    precision: str,
    accuracy: float,
    optics: Array,
    b: Array,
    limit: float = np.inf,
) -> Array:
    import solvephase

    kind = solvephase.CodedDiffractionOperator if b.ndim > 1 else solvephase.MatrixOperator
    end = time.perf_counter() + limit
    A = kind(optics, backend=solvephase.get_backend("cpu", precision=precision))
    late = {"callback": lambda *_: time.perf_counter() > end} if limit < np.inf else {}
    return solvephase.wirtinger(
        A, b, method=method, init=init, tol=0.2 * accuracy**0.5, iterations=3000, seed=0, **late
    ).x


def _hio(side: int) -> list[object]:
    """Both in single precision, on noise that neither can fit, less the time of a short run."""
    import solvephase

    b = np.random.default_rng(0).exponential(size=(side, side))
    support = np.pad(np.ones((side // 4 * 2,) * 2, bool), side // 4)

    def ours(steps: int) -> Any:  # Any change is below this tol, so error reduction ends at once.
        A = phaselab.Fourier(b.shape)
        return phaselab.solve(
            A, b, "fienup", support=support, x0=support, max_iterations=steps, tol=1e9
        )

    def theirs(steps: int) -> Any:
        return solvephase.cdi(
            np.sqrt(b), support, schedule=f"hio:{steps}", precision="single", tol=0
        )

    def rate(run: Callable[[int], Any]) -> float:
        long, short = (min(timed(run, 20 + k)[0] for _ in range(3)) for k in (STEPS, 0))
        return STEPS / (long - short)

    mine = rate(ours)
    other = rate(theirs)
    return [f"{side} x {side}", round(mine), round(other), mine / other]
