"""How far the verdict can be believed.

Rules are chosen on the part `tuning`. The part `verdict` has other seeds, and only its totals are
ever looked at.
"""

import multiprocessing
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from tqdm import tqdm

import phaselab
from benchmarks import formulas, scenes
from benchmarks.scenes import Scene, one_of
from benchmarks.tools import table
from phaselab import machine
from phaselab.experiments.config.setup import Setup
from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import scaled_mse
from phaselab.numerics.sampling import photon_counts
from phaselab.operators.optics import tilt, tilting

OF_MATRICES = ("clean", "noisy", "faulty", "too few measurements", "b from another A")
OPTICS = {"exact optics": 0.0, "slightly wrong optics": 0.2, "badly wrong optics": 1.0}
OF_CAMERAS = (
    "blur",
    "fitted blur",
    "bleaching",
    "planes one place off",
    "two planes",
    "tiny blurred object",
    "misread b",
    "phaseliftoff",
)
FEW = "few photons"
KINDS = (*OF_MATRICES, *OPTICS, "frames out of order", "fitted optics", *OF_CAMERAS, FEW)
RIGHT_MODEL = (
    *OF_MATRICES[:4],
    "exact optics",
    "fitted optics",
    "fitted blur",
    "phaseliftoff",
    FEW,
)
TUNING = 1
UNSEEN = 730911  # Once its totals have prompted a change, it is spent: take a new one.
COUNT = 200  # Of each kind, and a quarter as many of those OF_CAMERAS.
# A relative MSE above the first is a wrong x, and below the second a right one.
WRONG = 0.1
RIGHT = 0.01
OUTCOMES = (
    "problems",
    "wrong",
    "wrong and trusted",
    "right",
    "right and rejected",
    "right and warned",
)
EVENTS = (*OUTCOMES, "error stated", "off by over 3", "invented")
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
    name: str
    error: float
    seconds: float
    finding: phaselab.Finding


def verdict() -> None:
    """`auto` and `assess` on mixed problems that no rule was chosen on; on every core."""
    _tabulate(UNSEEN)


def tuning() -> None:
    """The same mixture under the seeds on which rules are chosen."""
    _tabulate(TUNING)


def _tabulate(seed: int) -> None:
    tasks = [
        (seed, kind, index)
        for index in range(COUNT)
        for kind in KINDS
        if kind not in OF_CAMERAS or index < COUNT / 4
    ]
    counts = {kind: Counter[str]() for kind in (*KINDS, "right model", "all")}
    with ProcessPoolExecutor(machine.usable_cores(), multiprocessing.get_context("spawn")) as pool:
        trials = [pool.submit(judged, task) for task in tasks]
        for (_, kind, _), trial in zip(tqdm(tasks, mininterval=30), trials, strict=True):
            seen = ["problems", "raised"] if trial.exception() else events(kind, trial.result())
            for key in (kind, "right model", "all") if kind in RIGHT_MODEL else (kind, "all"):
                counts[key].update(seen)
    columns = (*EVENTS, "raised")
    rows = ([kind, *(count[column] for column in columns)] for kind, count in counts.items())
    table(" | ".join(["kind", *columns]), rows)


def judged(task: tuple[int, str, int]) -> Judged:
    seed, kind, index = task
    machine.become_worker()
    name, (A, b, x, options) = problem(seed, kind, index)
    start = time.perf_counter()
    result = phaselab.solve(A, b, **options)
    finding = phaselab.assess(A, b, result)
    seconds = time.perf_counter() - start
    found = finding.x
    if options.get("fit") in ("probe", "positions", "drift"):
        found = registered(found, x, np.sqrt(result.A.lighting).reshape(x.shape))
    return Judged(name, _error(result.A, found.ravel(), x.ravel()), seconds, finding)


def problem(seed: int, kind: str, index: int) -> tuple[str, Scene]:
    rng = np.random.default_rng([seed, KINDS.index(kind), index])
    if kind in OF_CAMERAS:
        return kind, _of_a_camera(kind, rng)
    if kind in (*OF_MATRICES, FEW):
        setup = _of_few_photons(rng) if kind == FEW else _setup(kind, rng)
        scene = _scene(rng, setup, {"signal": setup.signal})
        if kind == "b from another A":
            scene = scene._replace(A=formulas.measured(rng, setup).A)
        return str(setup.model_dump(exclude_defaults=True)), scene
    make = scenes.INSTRUMENTS[index % (len(scenes.INSTRUMENTS) - 2 * (kind not in OPTICS))]
    if kind == "fitted optics":
        make = scenes.fitted
    scene = make(rng, OPTICS.get(kind, 0.6 * (kind == "fitted optics")))
    photons = one_of(rng, 100, 1000, 10_000)
    light = scene.light
    if kind == "frames out of order":  # Every frame is in the wrong place, or turned.
        light = np.array(
            [np.rot90(frame, int(rng.integers(4))) for frame in np.roll(light, 1, axis=0)]
        )
    b = photon_counts(rng, light, photons, one_of(rng, 0, 0, 3))
    return f"{make.__name__}, {photons} photons", scene._replace(light=b)


def _scene(rng: np.random.Generator, setup: Setup, options: dict[str, Any]) -> Scene:
    A, formula = formulas.measured(rng, setup)
    x = formulas.signal(rng, setup)
    return Scene(A, formulas.as_read(rng, setup, formula(x)), x.ravel(), options)


def _of_a_camera(kind: str, rng: np.random.Generator) -> Scene:
    if kind == "phaseliftoff":
        noise = one_of(rng, {}, *NOISES[1:])
        setup = Setup.parse({"n": one_of(rng, 8, 16), "oversampling": one_of(rng, 5, 8)} | noise)
        return _scene(rng, setup, {"method": "phaseliftoff"})
    photons = one_of(rng, 100, 1000, 10_000)
    if kind == "misread b":
        return _misread(rng, photons)
    if kind == "two planes":
        scene = scenes.two_planes(rng)
    elif kind == "tiny blurred object":
        scene = scenes.tiny(rng, rng.uniform(0.4, 1.1))
    elif kind == "planes one place off":
        scene = one_of(rng, scenes.focus, scenes.planes)(rng, 0)
        scene = scene._replace(light=np.roll(scene.light, one_of(rng, 1, -1), axis=0))
    else:
        scene = one_of(rng, scenes.focus, scenes.planes, scenes.masks, scenes.scan)(rng, 0)
        scene = (scenes.bleached if kind == "bleaching" else scenes.with_blur)(rng, scene)
    if kind == "fitted blur":
        scene = scene._replace(options={"fit": "blur"})
    return scene._replace(light=photon_counts(rng, scene.light, photons))


def _misread(rng: np.random.Generator, photons: float) -> Scene:
    """Amplitudes in place of intensities, or a hologram with its background taken off."""
    make = one_of(rng, scenes.hologram, scenes.hologram, scenes.planes, scenes.focus, scenes.masks)
    scene = make(rng, 0)
    b = photon_counts(rng, scene.light, photons)
    if make is scenes.hologram and rng.random() < 0.5:
        return scene._replace(light=b - 1, options={"signal": "transmission"})
    return scene._replace(light=np.sqrt(b))


def _error(A: Any, x: Array, truth: Array) -> float:
    """At the best scale, over the part of x that is lit."""
    weights = np.sqrt(A.lighting)
    return scaled_mse(weights * A.symmetry.aligned(x, truth), weights * truth)


def registered(x: Array, truth: Array, weights: Array) -> Array:
    """x under the shift and the tilt, which fitted optics leaves open, that suit the truth best."""
    x = np.where(weights > 0.001, x, x.mean())

    def moved(v: Array) -> Array:
        return scenes.shifted(x, v[:2]) * tilting(x.shape, v[2:] / x.shape)

    def error(v: Array) -> float:
        return scaled_mse(weights * moved(v), weights * truth)

    start = np.array([0, 0, *tilt(weights * truth * x.conj()) * x.shape])
    return moved(minimize(error, start, method="BFGS").x)


def outcomes(error: float, finding: phaselab.Finding) -> list[str]:
    """Those of `OUTCOMES` that hold for an x with this error and this verdict."""
    wrong = error > WRONG
    right = error < RIGHT
    happened = (
        True,
        wrong,
        wrong and not (finding.causes or finding.warnings),
        right,
        right and finding.verdict == "no_fit",
        right and finding.verdict != "no_fit" and finding.warnings,
    )
    return [outcome for outcome, true in zip(OUTCOMES, happened, strict=True) if true]


def events(kind: str, one: Judged) -> list[str]:
    finding = one.finding
    terms = finding.outliers, finding.saturated, finding.background, finding.gains
    stated = finding.expected_rel_mse
    happened = {
        "error stated": stated,
        "off by over 3": stated and not stated / 3 < one.error < 3 * stated,
        "invented": kind in ("clean", "noisy", "exact optics") and any(terms),
    }
    return outcomes(one.error, finding) + [event for event, true in happened.items() if true]


def _of_few_photons(rng: np.random.Generator) -> Setup:
    """From 4 photons an unknown, which leave x wrong, to 500, which make it right."""
    photons = one_of(rng, 0.1, 0.25, 0.5, 1, 3)
    ratio = int(np.clip(one_of(rng, 4, 10, 30, 150, 500) / photons, 6, 1000))
    sizes: dict[str, Any] = one_of(
        rng,
        *[{"n": one_of(rng, 8, 16), "oversampling": ratio}] * 2,
        {"shape": "4x4", "measurement": "coded_diffraction", "masks": ratio},
    )
    return Setup.parse(sizes | {"photons": photons} | one_of(rng, {}, {}, {"read_noise": 0.1}))


def _setup(kind: str, rng: np.random.Generator) -> Setup:
    scarce = kind == "too few measurements"
    slow = kind in OF_MATRICES[3:]
    problem = {"n": one_of(rng, 8, 12, 16) if slow else one_of(rng, 8, 16, 32)}
    ratio = rng.uniform(1.3, 2.4) if scarce else one_of(rng, 4, 5, 6, 8, 12)
    frames = one_of(rng, 1, 2, 2) if scarce else one_of(rng, 4, 6, 8)
    sizes: dict[str, Any] = one_of(
        rng,
        *[problem | {"oversampling": ratio}] * 4,
        problem | {"oversampling": ratio * 0.8, "measurement": "real_gaussian", "signal": "real"},
        {"shape": "4x4" if slow else "8x8", "measurement": "coded_diffraction", "masks": frames},
        problem | {"measurement": "ptychography", "probe": 8, "overlap": 0.5 if scarce else 0.85},
    )
    noisy = kind == "noisy" or (kind != "clean" and rng.random() < 0.6)
    sizes = sizes | (one_of(rng, *NOISES) if noisy else {})
    return Setup.parse(sizes | (one_of(rng, *FAULTS) if kind == "faulty" else {}))
