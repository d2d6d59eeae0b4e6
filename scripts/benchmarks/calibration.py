"""How far the verdict can be believed."""

import multiprocessing
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import phaselab
from benchmarks.tools import SEED, table
from phaselab import machine
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.instances import draw
from phaselab.model.bounds import cramer_rao
from phaselab.model.metrics import SUCCESS

KINDS = ("clean", "noisy", "faulty", "too few measurements", "b from another A")
COUNT = 240  # Of each kind.
WRONG = 0.1  # A relative MSE above this is a wrong x. A right one is within 4 times the bound,
RIGHT = 0.03  # and below this.
NOISES: list[dict[str, Any]] = [
    *({"snr_db": snr, "signal_power": "measured"} for snr in (10, 20, 30, 50)),
    *({"photons": photons} for photons in (10, 100, 1000)),
    {"photons": 300, "read_noise": 10},
]
FAULTS: list[dict[str, Any]] = [
    *({"outliers": share} for share in (0.02, 0.1, 0.2)),
    *({"saturated": share} for share in (0.02, 0.1)),
    {"missing": 0.1},
    {"background": 0.3},
    {"outliers": 0.02, "saturated": 0.02, "missing": 0.05, "background": 0.2},
]


class Judged(NamedTuple):
    setup: Setup
    error: float
    right: bool
    finding: phaselab.Finding


def verdict() -> None:
    """`auto` and `assess`, with no options, on mixed problems; on every core."""
    tasks = [(kind, index) for kind in KINDS for index in range(COUNT)]
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(machine.usable_cores(), spawn) as pool:
        counts = {kind: Counter[str]() for kind in (*KINDS, "all")}
        for (kind, _), one in zip(tasks, pool.map(judged, tasks), strict=True):
            for key in kind, "all":
                counts[key].update(_events(kind, one))
    events = ("problems", "wrong", "wrong and trusted", "right", "right and rejected", "invented")
    table(" | ".join(["kind", *events]), ([k, *(c[e] for e in events)] for k, c in counts.items()))


def judged(task: tuple[str, int]) -> Judged:
    kind, index = task
    setup = _setup(kind, np.random.default_rng([SEED, KINDS.index(kind), index]))
    instance = draw(SEED, setup, index)
    A, b, truth = instance.problem.A, instance.problem.readings, instance.truth
    if kind == "b from another A":
        A = draw(SEED, setup, index + COUNT).problem.A
    result = phaselab.solve(A, b, signal=setup.signal)
    error, limit = A.error(result.x.ravel(), truth), SUCCESS
    if setup.noisy:
        sigma = instance.deviations(setup)
        limit = min(4 * cramer_rao(A.matrix(), truth, sigma, instance.problem.real), RIGHT)
    return Judged(setup, error, error < limit, phaselab.assess(A, b, result))


def _events(kind: str, one: Judged) -> list[str]:
    finding = one.finding
    terms = finding.outliers, finding.saturated, finding.background, finding.gains
    happened = {
        "problems": True,
        "wrong": one.error > WRONG,
        "wrong and trusted": one.error > WRONG and not (finding.causes or finding.warnings),
        "right": one.right,
        "right and rejected": one.right and finding.verdict == "no_fit",
        "invented": kind in ("clean", "noisy") and any(terms),
    }
    return [event for event, true in happened.items() if true]


def _setup(kind: str, rng: np.random.Generator) -> Setup:
    def one_of(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    scarce = kind == "too few measurements"
    problem = {"n": one_of(8, 12, 16) if kind in KINDS[3:] else one_of(8, 16, 32)}
    ratio = rng.uniform(1.3, 2.4) if scarce else one_of(4, 5, 6, 8, 12)
    frames = one_of(1, 2, 2) if scarce else one_of(4, 6, 8)
    sizes: dict[str, Any] = one_of(
        *[problem | {"oversampling": ratio}] * 4,
        problem | {"oversampling": ratio * 0.8, "measurement": "real_gaussian", "signal": "real"},
        {
            "shape": "4x4" if kind in KINDS[3:] else "8x8",
            "measurement": "coded_diffraction",
            "masks": frames,
        },
        problem | {"measurement": "ptychography", "probe": 8, "overlap": 0.5 if scarce else 0.85},
    )
    noise = one_of(*NOISES) if kind == "noisy" or (kind != "clean" and rng.random() < 0.6) else {}
    return Setup.parse(sizes | noise | (one_of(*FAULTS) if kind == "faulty" else {}))
