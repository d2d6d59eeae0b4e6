"""The interior-point method against ADMM, CVXPY and FISTA, and against itself."""

import shutil
import subprocess
import sys
import sysconfig
import tempfile
import warnings
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.linalg import norm

import phaselab
from benchmarks.tools import (
    SEED,
    Run,
    command,
    instances,
    mean_seconds,
    recovered,
    run,
    run_apart,
    table,
    timed,
)
from phaselab.experiments.run.instances import Instance
from phaselab.methods.lifted.subproblem import interior_point
from phaselab.methods.lifted.subproblem.base import project_psd
from phaselab.methods.lifted.subproblem.starts import WarmStart, central_point
from phaselab.model.bounds import mu
from phaselab.numerics.arrays import Array

LAM = 1e-4


def trial() -> None:
    """A PhaseLiftOff trial at n = 32, m = 72, 84, 96, 120, against warm-started ADMM."""
    _against_admm(_figure_1(10), (1e-4, 2e-4, 3e-4, 5e-4, 1e-3))


def large() -> None:
    """A PhaseLiftOff trial at n = 128, m = 384, against warm-started ADMM."""
    _against_admm(instances(2, n=128, m=384), (2e-5, 5e-5, 1e-4, 2e-4, 3e-4))


def loose() -> None:
    """Figure 1's sweep at 20 trials a point on one worker, with loose subproblems and without."""
    methods = "methods=[{{method: phaselift, lam: 1e-4}}, {{method: [logdet, phaseliftoff], {}}}]"
    rows = []
    outcomes = []
    for inner_tol in 1e-8, 3e-3:
        with tempfile.TemporaryDirectory() as out:
            flags = ["--set", f"seed={SEED}", "--trials", 20, "--jobs", 1, "--out", out]
            flags += ["--set", methods.format(f"lam: 1e-4, inner_tol: {inner_tol}")]
            done = command("sweep", "noiseless", *flags)
            trials = phaselab.load(Path(out, "noiseless")).trials
        outcomes.append(np.array([row["success"] for row in trials]))
        differ = f"{np.sum(outcomes[-1] != outcomes[0])} of {len(trials)}"
        rows.append([inner_tol, done.seconds, sum(row["iterations"] for row in trials), differ])
    table("inner_tol | seconds | Newton steps | trials that end otherwise", rows)


def subproblem() -> None:
    """The first convex subproblem at n = 32, m = 96, against CVXPY with its defaults."""
    results: dict[str, list[tuple[float, float, float]]] = {}
    for instance in instances(5, n=32, m=96):
        ours = [run(instance, "phaselift", lam=LAM) for _ in range(5)]
        answers = {"interior point": (mean_seconds(ours), mean_seconds(ours), ours[0].result.X)}
        answers |= {f"CVXPY, {name}": _cvxpy(instance, name) for name in ("SCS", "CLARABEL")}
        values = [_objective(instance, X) for _, _, X in answers.values()]
        for (name, (seconds, inside, _)), value in zip(answers.items(), values, strict=True):
            results.setdefault(name, []).append((seconds, inside, value / values[0] - 1))
    fastest = np.mean(results["interior point"], axis=0)[0]
    rows = []
    for name, measured in results.items():
        seconds, inside, excess = np.array(measured).T
        spread = f"{excess.min():.0e} to {excess.max():.0e}"
        rows.append([name, seconds.mean(), inside.mean(), round(seconds.mean() / fastest), spread])
    table("solver | seconds | without modelling | ratio | relative excess of objective", rows)


def growth() -> None:
    """A PhaseLiftOff trial at m = 3n, each size in a process of its own."""

    def row(n: int) -> list[object]:
        runs, peak = run_apart({"n": n, "m": 3 * n}, max(512 // n, 3), lam=LAM)
        steps = sum(one.result.iterations for one in runs) / len(runs)
        seconds = mean_seconds(runs)
        return [n, seconds, round(steps), 1e3 * seconds / steps, round(peak), recovered(runs)]

    table("n | seconds | steps | ms a step | peak MB | recovered", map(row, (32, 64, 128, 256)))


def blas() -> None:
    """The share of an interior-point step inside BLAS and LAPACK, from py-spy's native stacks."""
    spy = shutil.which("py-spy", path=sysconfig.get_path("scripts"))
    if spy is None:
        print("This needs py-spy, from the extra `benchmark`.")
        return

    def row(n: int, count: int) -> list[object]:
        code = (
            "from benchmarks.tools import *\n"
            f"for one in instances({count}, n={n}, m={3 * n}): run(one, lam={LAM})"
        )
        with tempfile.TemporaryDirectory() as folder:
            record = Path(folder, "stacks")
            flags = ["--native", "--format", "raw", "--rate", "100", "--output", str(record)]
            command = [spy, "record", *flags, "--", sys.executable, "-c", code]
            subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, check=False)
            stacks = [line.rsplit(" ", 1) for line in record.read_text().splitlines()]
        step = [(stack, int(hits)) for stack, hits in stacks if "_step (" in stack]
        total = sum(hits for _, hits in step)
        inside = sum(hits for stack, hits in step if "openblas" in stack)
        return [n, total, f"{inside / total:.0%}"]

    table("n | samples | inside OpenBLAS", map(row, (32, 64, 128, 256), (600, 160, 30, 5)))


def shortcuts() -> None:
    """PhaseLiftOff at n = 32 with each shortcut turned off."""
    settings: dict[str, AbstractContextManager[Any]] = {
        "both shortcuts": nullcontext(),
        "no rank-one Newton": patch.object(interior_point, "certified", lambda *_: None),
        "no warm start": patch.object(
            WarmStart, "next", lambda self, W: central_point(self.path, W)
        ),
    }
    noisy = instances(60, n=32, m=128, snr_db=5)
    workloads = {
        "Figure 1": [(one, LAM) for one in _figure_1(25)],
        "Figure 2, 2.5 mu": [(one, 2.5 * mu(one.problem.lifted, one.noise)) for one in noisy],
    }
    rows = []
    for workload, cases in workloads.items():
        runs: dict[str, list[Run]] = {name: [] for name in settings}
        for instance, lam in cases:
            for name, setting in settings.items():
                with setting:
                    runs[name].append(run(instance, lam=lam))
        both = runs["both shortcuts"]
        for name, own in runs.items():
            ratio = mean_seconds(own) / mean_seconds(both)
            rows.append([workload, name, ratio, f"{max(map(_distance, own, both)):.0e}"])
    table("instances | setting | relative time | largest relative change in X", rows)


def fista() -> None:
    """The first subproblem at n = 32 by each solver, with its default options."""
    rows = []
    for name, multiple, problem in (
        ("m = 96, lambda = 1e-4", None, {"m": 96}),
        ("m = 128, 25 dB, 0.2 mu", 0.2, {"m": 128, "snr_db": 25}),
    ):
        runs: dict[str, list[Run]] = {"interior_point": [], "admm": [], "fista": []}
        for instance in instances(5, n=32, **problem):
            lam = multiple * mu(instance.problem.lifted, instance.noise) if multiple else LAM
            for solver, own in runs.items():
                own.append(run(instance, "phaselift", lam=lam, solver=solver))
        for solver, own in runs.items():
            iterations = round(np.mean([one.result.iterations for one in own]))
            converged = f"{sum(one.result.converged for one in own)} of {len(own)}"
            distance = np.median(list(map(_distance, own, runs["interior_point"])))
            rows.append([name, solver, mean_seconds(own), iterations, converged, f"{distance:.0e}"])
    table("problem | solver | seconds | iterations | converged | X from interior point's", rows)


def _figure_1(count: int) -> list[Instance]:
    return [one for m in (72, 84, 96, 120) for one in instances(count, n=32, m=m)]


def _against_admm(cases: list[Instance], deltas: tuple[float, ...]) -> None:
    """Solvers take turns on each instance, so that a drift in the machine's speed hits all."""
    solvers: dict[str, dict[str, Any]] = {
        "interior point": {},
        "the same, inner_tol = 1e-8": {"inner_tol": 1e-8},
    }
    solvers |= {f"ADMM, delta = {d:g}": {"solver": "admm", "delta": d} for d in deltas}
    runs: dict[str, list[Run]] = {name: [] for name in solvers}
    run(cases[0], lam=LAM)  # Loads the libraries.
    for instance in cases:
        for name, options in solvers.items():
            runs[name].append(run(instance, lam=LAM, **options))
    ours = runs["interior point"]
    rows = []
    for name, own in runs.items():
        differ = sum(a.recovered != b.recovered for a, b in zip(own, ours, strict=True))
        seconds = mean_seconds(own)
        rows.append([name, seconds, round(seconds / mean_seconds(ours)), recovered(own), differ])
    table("solver | seconds | ratio | recovered | trials that end otherwise", rows)


def _cvxpy(instance: Instance, solver: str) -> tuple[float, float, Array]:
    """Seconds in all, seconds inside the solver, and X."""
    import cvxpy as cp

    A = instance.problem.A.matrix()
    b = instance.problem.b
    X = cp.Variable((A.shape[1],) * 2, hermitian=True)
    measured = cp.real(cp.sum(cp.multiply(A @ X, A.conj()), axis=1))
    objective = cp.sum_squares(measured - b) / 2 + LAM * cp.real(cp.trace(X))
    problem = cp.Problem(cp.Minimize(objective), [X >> 0])
    with warnings.catch_warnings(action="ignore"):
        seconds, _ = timed(problem.solve, solver=solver)
    return seconds, problem.solver_stats.solve_time, X.value


def _objective(instance: Instance, X: Any) -> float:
    """The objective at the nearest feasible point, so that no solver gains by infeasibility."""
    X = project_psd(X)
    problem = instance.problem
    return float(norm(problem.lifted(X) - problem.b) ** 2 / 2 + LAM * np.trace(X).real)


def _distance(one: Run, other: Run) -> float:
    X = np.asarray(one.result.X)
    reference = np.asarray(other.result.X)
    return float(norm(X - reference) / norm(reference))
