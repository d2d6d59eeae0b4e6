"""How far the verdict on a low-rank problem can be believed.

Rules are chosen on the part `ranks_tuning`. The part `ranks` has other seeds.
"""

import multiprocessing
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import circulant
from scipy.ndimage import gaussian_filter1d

import phaselab
from benchmarks import formulas
from benchmarks.calibration import OUTCOMES, outcomes
from benchmarks.scenes import one_of
from benchmarks.tools import table
from phaselab import machine
from phaselab.experiments.config.setup import Setup
from phaselab.model.dense import Dependence
from phaselab.model.problem import Problem, are_too_few
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, gaussian
from phaselab.operators.matrix import as_operator

CAMERA = ("outliers", "saturated", "missing", "background", "gains", "gamma", "blur")
KINDS = (
    "the right rank",
    "a rank too high",
    "a rank too low",
    "few measurements",
    "outliers or gaps",
    "b from another A",
    "matrix completion",
    "Pauli counts",
    "entries of a table",
    "real convolutions",
    *CAMERA,
)
TUNING = 1
UNSEEN = 475138  # Once its totals have prompted a change, it is spent: take a new one.
COUNT = 100  # Of each kind, and half as many of each fault of the CAMERA.
EVENTS = (*OUTCOMES, "right, with values to spare", "of those, warned")


def ranks() -> None:
    """The verdict on low-rank problems that no rule was chosen on."""
    _report(UNSEEN)


def ranks_tuning() -> None:
    """The same, on those that the rules were chosen on."""
    _report(TUNING)


def _report(seed: int) -> None:
    tasks = [(k, i) for i, k in product(range(COUNT), KINDS) if k not in CAMERA or i < COUNT / 2]
    kinds, indices = zip(*tasks, strict=True)
    context = multiprocessing.get_context("spawn")
    counts = {kind: Counter[str]() for kind in (*KINDS, "all")}
    with ProcessPoolExecutor(machine.usable_cores(), context, machine.become_worker) as pool:
        for kind, events in zip(
            kinds, pool.map(judged, [seed] * len(kinds), kinds, indices), strict=True
        ):
            counts[kind].update(events)
            counts["all"].update(events)
    rows = ([kind, *(found[event] for event in EVENTS)] for kind, found in counts.items())
    table(" | ".join(("kind", *EVENTS)), rows)


class Case(NamedTuple):
    A: Any
    b: Array
    U: Array
    signal: str
    told: int | None  # The signal_rank.


def judged(seed: int, kind: str, index: int) -> list[str]:
    error, finding, has_spare = solved(seed, kind, index)
    events = outcomes(error, finding)
    if "right" in events and has_spare:
        is_doubted = finding.causes or finding.warnings
        events += EVENTS[-2:] if is_doubted else EVENTS[-2:-1]
    return events


def solved(seed: int, kind: str, index: int) -> tuple[float, phaselab.Finding, bool]:
    """The error, the finding, and whether b has enough independent values for the rank told."""
    rng = np.random.default_rng([seed, KINDS.index(kind), index])
    A, b, U, signal, told = STRUCTURED.get(kind, _random)(rng, kind)
    result = phaselab.solve(A, b, signal=signal, signal_rank=told)
    operator = as_operator(A)
    problem = Problem(operator, np.nan_to_num(b), result.account.prior)
    has_spare = not are_too_few(Dependence.of(problem).independent, problem.parameter_count())
    error = operator.symmetry.of_factors.error(result.x.ravel(), U.ravel())
    return error, phaselab.assess(A, b, result), has_spare or kind == "Pauli counts"


def _random(rng: np.random.Generator, kind: str) -> Case:
    setup = _setup(rng, kind)
    A, formula = formulas.measured(rng, setup)
    U = formulas.signal(rng, setup)
    b = formulas.as_read(rng, setup, _under_a_fault(rng, kind, formula(U), setup.unknowns))
    if kind == "b from another A":
        A = formulas.measured(rng, setup).A
    if kind == "matrix completion":
        A, formula = _some_entries(rng, setup.unknowns, setup.signal == "real")
        b = _noisy(rng, formula(U))
    told = setup.rank
    if kind == "a rank too high":
        told += int(rng.integers(1, 3))
    if kind == "a rank too low":
        told = int(rng.integers(1, setup.rank))
    return Case(A, b, U, setup.signal, None if told == 1 and rng.random() < 0.5 else told)


def _under_a_fault(rng: np.random.Generator, kind: str, light: Array, n: int) -> Array:
    if kind == "gains":
        return light * np.repeat([1, *rng.uniform(0.5, 2, len(light) // n - 1)], n)
    if kind == "gamma":
        return light ** one_of(rng, 0.5, 0.8, 1.25)
    if kind == "blur":
        return gaussian_filter1d(light.reshape(-1, n), rng.uniform(0.4, 1), mode="wrap").ravel()
    return light


def _noisy(rng: np.random.Generator, values: Array) -> Array:
    return values + one_of(rng, 0, 0.01, 0.1) * values.std() * rng.standard_normal(len(values))


def _pauli_counts(rng: np.random.Generator, kind: str) -> Case:
    """A GHZ state or a random one, pure, dephased or under white noise; told any rank."""
    qubits = one_of(rng, 2, 3)
    n = 2**qubits
    ket = one_of(rng, np.eye(n)[0] + np.eye(n)[-1], gaussian(rng, (n,), real=False))
    pure = np.outer(ket, ket.conj()) / np.vdot(ket, ket)
    share = one_of(rng, 0, 0.02, 0.3, 1)
    state = (1 - share) * pure + share * one_of(rng, np.eye(n) / n, np.diag(np.diag(pure)))
    shots = one_of(rng, 300, 3000, 100_000)
    U = factors.leading_modes(shots * state, n).T
    A, formula = formulas.of_rows(*[formulas.pauli_rows(formulas.pauli_words(qubits))] * 2)
    told = one_of(rng, n, n, int(np.linalg.matrix_rank(state)), None)
    return Case(A, rng.poisson(formula(U)), U, "complex", told)


def _table(rng: np.random.Generator, kind: str) -> Case:
    height, width, rank = *rng.integers(10, 21, 2), int(rng.integers(1, 4))
    rows, columns = np.nonzero(rng.random((height, width)) < rng.uniform(0.4, 0.9))
    A, formula = formulas.of_two_sides(np.eye(height)[rows], np.eye(width)[columns])
    U = gaussian(rng, (height + width, rank), real=True)
    y = _noisy(rng, formula(U)[: len(rows)])
    return Case(A, np.concatenate([y, 0 * y]), U, "real", rank)


def _convolution(rng: np.random.Generator, kind: str) -> Case:
    sizes = rng.integers(4, 11, 2)
    length = round(sizes.sum() * rng.uniform(1.5, 5))
    D, E = (gaussian(rng, (length, size), real=True) for size in sizes)
    h, g = (gaussian(rng, (size,), real=True) for size in sizes)
    y = np.fft.fft(_noisy(rng, circulant(D @ h) @ (E @ g)))
    A = phaselab.Bilinear(np.fft.fft(D, axis=0), np.fft.fft(E, axis=0).conj())
    return Case(A, np.concatenate([y.real, y.imag]), np.concatenate([h, g]), "real", None)


STRUCTURED = {
    "Pauli counts": _pauli_counts,
    "entries of a table": _table,
    "real convolutions": _convolution,
}


def _setup(rng: np.random.Generator, kind: str) -> Setup:
    measurement = one_of(rng, "gaussian", "coded_diffraction", "hermitian", "bilinear")
    measurement = "hermitian" if kind == "matrix completion" else measurement
    if kind in CAMERA:
        has_frames = kind in ("gains", "blur")
        measurement = one_of(
            rng, "coded_diffraction", "coded_diffraction" if has_frames else "gaussian"
        )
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
    if kind in CAMERA[:4]:
        settings[kind] = 0.3 if kind == "background" else one_of(rng, 0.02, 0.1)
    return Setup.parse(settings)


def _some_entries(rng: np.random.Generator, n: int, real: bool) -> formulas.Measured:
    """From a fifth to four fifths of the entries of X on and above its diagonal."""
    units = np.eye(n * n).reshape(n, n, n, n)
    chosen = units[np.triu(rng.random((n, n)) < rng.uniform(0.2, 0.8))]
    mirrored = chosen.swapaxes(1, 2)
    imaginary = [] if real else list(1j * (chosen - mirrored))
    return formulas.of_matrices(np.array([*(chosen + mirrored), *imaginary]))
