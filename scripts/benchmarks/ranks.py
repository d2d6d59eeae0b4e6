"""How far the verdict on a low-rank problem can be believed.

Rules are chosen on the part `ranks_tuning`. The part `ranks` has other seeds.
"""

import multiprocessing
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np

import phaselab
from benchmarks.calibration import OUTCOMES, outcomes
from benchmarks.scenes import one_of
from benchmarks.tools import table
from phaselab import machine
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.instances import draw
from phaselab.numerics import factors

KINDS = (
    "the right rank",
    "a rank too high",
    "a rank too low",
    "few measurements",
    "outliers or gaps",
    "b from another A",
    "matrix completion",
)
TUNING = 1
UNSEEN = 164803  # Once its totals have prompted a change, it is spent: take a new one.
COUNT = 150  # Of each kind.


def ranks() -> None:
    """The verdict on low-rank problems that no rule was chosen on."""
    _report(UNSEEN)


def ranks_tuning() -> None:
    """The same, on those that the rules were chosen on."""
    _report(TUNING)


def _report(seed: int) -> None:
    kinds, indices = zip(*product(KINDS, range(COUNT)), strict=True)
    context = multiprocessing.get_context("spawn")
    counts = {kind: Counter[str]() for kind in (*KINDS, "all")}
    with ProcessPoolExecutor(machine.usable_cores(), context, machine.become_worker) as pool:
        for kind, events in zip(
            kinds, pool.map(judged, [seed] * len(kinds), kinds, indices), strict=True
        ):
            counts[kind].update(events)
            counts["all"].update(events)
    rows = ([kind, *(found[event] for event in OUTCOMES)] for kind, found in counts.items())
    table(" | ".join(("kind", *OUTCOMES)), rows)


def judged(seed: int, kind: str, index: int) -> list[str]:
    return outcomes(*solved(seed, kind, index))


def solved(seed: int, kind: str, index: int) -> tuple[float, phaselab.Finding]:
    rng = np.random.default_rng([seed, KINDS.index(kind), index])
    setup = _setup(rng, kind)
    instance = draw(seed, setup, index)
    A = instance.problem.instrument
    b = instance.problem.raw_b
    if kind == "b from another A":
        b = draw(seed + 1, setup, index).problem.raw_b
    if kind == "matrix completion":
        A = _some_entries(rng, setup.unknowns, setup.signal == "real")
        b = A.intensities(instance.truth.reshape(A.n, -1))
        b += one_of(rng, 0, 0.01, 0.1) * b.std() * rng.standard_normal(A.m)
    told = setup.rank
    if kind == "a rank too high":
        told += int(rng.integers(1, 3))
    if kind == "a rank too low":
        told = int(rng.integers(1, setup.rank))
    is_default = told == 1 and rng.random() < 0.5
    result = phaselab.solve(A, b, signal=setup.signal, signal_rank=None if is_default else told)
    return instance.error(result.x.ravel()), phaselab.assess(A, b, result)


def _setup(rng: np.random.Generator, kind: str) -> Setup:
    measurement = one_of(rng, "gaussian", "coded_diffraction", "hermitian", "bilinear")
    measurement = "hermitian" if kind == "matrix completion" else measurement
    is_light = measurement in ("gaussian", "coded_diffraction")
    n = 2 * int(rng.integers(5, 13))
    rank = int(rng.integers(2, 5 if kind == "a rank too low" else 4))
    if not is_light and kind != "a rank too low":
        rank -= 1
    signal = one_of(rng, "complex", "real")
    unknowns = factors.parameter_count(n, rank, signal == "real", measurement == "bilinear")
    ratios = {"few measurements": (0.8, 1.4), "a rank too high": (3, 6), "a rank too low": (1, 5)}
    m = max(2 * round(unknowns * rng.uniform(*ratios.get(kind, (1.5, 5))) / 2), n)
    settings: dict[str, Any] = {"n": n, "signal": signal, "measurement": measurement}
    settings |= {"masks": round(m / n)} if measurement == "coded_diffraction" else {"m": m}
    settings |= {"signal_rank": rank, "condition": one_of(rng, None, 1, 10)}
    noises: list[dict[str, Any]] = [{}, {}, *({"photons": k} for k in (30, 3000) if is_light)]
    noises += [{"snr_db": snr, "signal_power": "measured"} for snr in (15, 30, 50)]
    settings |= one_of(rng, *noises)
    if kind == "outliers or gaps":
        settings |= one_of(rng, {"outliers": 0.02}, {"outliers": 0.1}, {"missing": 0.1})
    return Setup.parse(settings)


def _some_entries(rng: np.random.Generator, n: int, real: bool) -> phaselab.Quadratic:
    """From a fifth to four fifths of the entries of X on and above its diagonal."""
    units = np.eye(n * n).reshape(n, n, n, n)
    chosen = units[np.triu(rng.random((n, n)) < rng.uniform(0.2, 0.8))]
    mirrored = chosen.swapaxes(1, 2)
    imaginary = [] if real else list(1j * (chosen - mirrored))
    return phaselab.Quadratic([*(chosen + mirrored), *imaginary])
