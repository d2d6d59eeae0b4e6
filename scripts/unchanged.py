"""Check that a change to the code changes no result, on a varied set of seeded solves and sweeps.

python scripts/unchanged.py record before.json    # before the change
python scripts/unchanged.py compare before.json   # after it, on the same machine
"""

import argparse
import json
import multiprocessing
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks import calibration, ranks, scenes

import phaselab
from phaselab import machine

Record = dict[str, Any]
SEED = 7
EACH_KIND = 8  # Problems of each kind of the verdict's calibration.
ROUNDING = 1e-6  # A relative change of a number that is no change,
NOISE_FLOOR = 1e-9  # and an absolute one.
SWEEPS: dict[str, Record] = {
    "methods": {
        "problem": [{"n": 6, "m": [16, 30], "signal": ["complex", "nonnegative"]}],
        "methods": [
            *["auto", "rrr", "vamp", "fienup", "raar", "phaseliftoff", "logdet", "phaselift"],
            *["phaselift_feasibility", "phasecut", "phasemax", "gerchberg_saxton", "kaczmarz"],
            {"method": "phaseliftoff", "rank": 3, "label": "factor"},
            {"method": "phaseliftoff", "loss": "l1", "label": "l1"},
            {
                "method": ["wirtinger_flow", "amplitude_flow"],
                "variant": ["plain", "truncated", "reweighted"],
                "optimizer": ["lbfgs", "gradient"],
                "max_iterations": 200,
            },
        ],
    },
    "noise": {
        "problem": {"n": 8, "m": 40, "snr_db": [10, 30]},
        "methods": [{"method": "phaseliftoff", "lam_mu": [0.2, 50]}, "auto"],
    },
    "low rank": {
        "problem": [
            {"n": 8, "m": 60, "signal_rank": 2, "snr_db": [None, 30]},
            {
                "n": 8,
                "m": 40,
                "measurement": ["hermitian", "bilinear"],
                "signal": ["complex", "real"],
            },
        ],
        "methods": ["phaseliftoff", "logdet", "phaselift", "scaled_gd", "factored_gd"],
    },
    "priors": {
        "problem": [
            {"n": 40, "m": 30, "sparsity": 3},
            {"shape": "16x16", "measurement": "fourier", "support": 0.3, "photons": 100},
        ],
        "methods": [{"method": "auto", "budget": 0.05}, {"method": "rrr", "max_iterations": 500}],
    },
}


def of_finding(finding: phaselab.Finding) -> Record:
    """x by a few fixed projections, and the words of the verdict without their numbers."""
    probes = np.random.default_rng(0).standard_normal((3, finding.x.size))
    said = [*finding.causes, *finding.warnings, *finding.notes]
    return {
        "x": (np.abs(probes @ finding.x.ravel()) / (np.linalg.norm(finding.x) or 1)).tolist(),
        "verdict": [finding.verdict, finding.status, finding.method],
        "numbers": [finding.misfit, finding.held_out, finding.expected_rel_mse, finding.agreement],
        "said": [re.sub(r"[\d.e+-]*\d", "#", text) for text in said],
    }


def solved(A: Any, b: Any, **options: Any) -> Record:
    result = phaselab.solve(A, b, **options)
    return of_finding(phaselab.assess(A, b, result)) | {"iterations": result.iterations}


def mixed(kind: str, index: int) -> Record:
    _, (A, b, _, options) = calibration.problem(SEED, kind, index)
    short = {} if "method" in options else {"budget": 0.3}
    return solved(A, b, **options | short)


def low_rank(kind: str, index: int) -> Record:
    return of_finding(ranks.solved(SEED, kind, index)[1])


def planes(count: int, gain: float = 1, dark: float = 0, **options: Any) -> Record:
    rng = np.random.default_rng(SEED)
    x = scenes.sample(rng, (32, 32), "smooth")
    A = phaselab.Propagation(x.shape, 2e-4 * np.arange(count), scenes.WAVELENGTH, scenes.PIXEL)
    gains = gain ** np.arange(count)[:, None, None]
    return solved(A, rng.poisson(2000 * gains * A.intensities(x)) + dark, **options)


def long_scan() -> Record:
    rng = np.random.default_rng(SEED)
    A = phaselab.Ptychography(scenes.beam(32, 2), scenes.raster(rng, 21, 5))
    return solved(A, rng.poisson(500 * A.intensities(scenes.sample(rng, A.signal_shape))))


def many() -> Record:
    rng = np.random.default_rng(SEED)
    A = np.exp(2j * np.pi * rng.random((60, 12)))
    B = rng.poisson(30 * np.abs(A @ rng.standard_normal((12, 24))) ** 2) + 40.0
    B[3, 2] = 1e5
    findings = phaselab.assess(A, B, phaselab.solve_many(A, B))
    return {str(k): of_finding(finding) for k, finding in enumerate(findings)}


def swept(name: str) -> Record:
    with tempfile.TemporaryDirectory() as out:
        run = phaselab.sweep({"trials": 1, **SWEEPS[name]}, out=out, jobs=1, quiet=True)
    columns = "status", "winner", "iterations", "rel_mse", "crb_snr_db"
    return {f"{k} {row['label']}": [row[c] for c in columns] for k, row in enumerate(run.trials)}


def cases() -> dict[str, Callable[[], Record]]:
    found: dict[str, Callable[[], Record]] = {name: partial(swept, name) for name in SWEEPS}
    found |= {
        "long scan": long_scan,
        "many signals": many,
        "two planes": partial(planes, 2),
        "gains and a dark level": partial(planes, 5, gain=1.3, dark=300),
        "transmission": partial(planes, 4, signal="transmission"),
        "another method": partial(planes, 4, method="raar", max_iterations=200),
    }
    for kind in calibration.KINDS:
        found |= {f"{kind} {k}": partial(mixed, kind, k) for k in range(EACH_KIND)}
    for kind in ranks.KINDS:
        found |= {f"rank: {kind} {k}": partial(low_rank, kind, k) for k in range(EACH_KIND // 2)}
    return found


def run(name: str) -> Record:
    machine.become_worker()
    return cases()[name]()


def differences(old: Any, new: Any, where: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old.keys() | new.keys():
            yield from differences(old.get(key), new.get(key), f"{where}/{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for before, after in zip(old, new, strict=True):
            yield from differences(before, after, where)
    elif isinstance(old, float) and isinstance(new, float):
        if not np.isclose(old, new, ROUNDING, NOISE_FLOOR, equal_nan=True):
            yield f"{where}: {old:.6g} is now {new:.6g}"
    elif old != new:
        yield f"{where}: {old} is now {new}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("file", type=Path)
    arguments = parser.parse_args()
    with ProcessPoolExecutor(machine.usable_cores(), multiprocessing.get_context("spawn")) as pool:
        text = json.dumps(dict(zip(cases(), pool.map(run, cases()), strict=True)), indent=1)
    if arguments.action == "record":
        arguments.file.write_text(text)
        sys.exit()
    changes = sorted(differences(json.loads(arguments.file.read_text()), json.loads(text), ""))
    print(*changes, f"{len(changes)} differences in {len(cases())} cases", sep="\n")
    sys.exit(bool(changes))
