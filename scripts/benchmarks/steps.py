"""The factor step and single precision beside release 1.4.0, and a user's DCA beside ours."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.linalg import norm

import phaselab
from benchmarks import lifted
from benchmarks.tools import instances, table, timed
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import SUCCESS

ROOT = Path(__file__).parents[2]
RELEASE = "ca4602f"  # 1.4.0.
SLOW_TRIALS = 3  # ADMM and CVXPY get only these first problems, at m = 96.
TRIALS = {32: 300, 128: 8, 256: 3}


def factor_step() -> None:
    """A PhaseLiftOff trial at m = 3n, each in a process of its own. It needs a clone with git."""
    _beside_the_release(TRIALS)


def factor_step_1024() -> None:
    """The same for one trial at n = 1024, which takes release 1.4.0 some minutes."""
    _beside_the_release({1024: 1})


def _beside_the_release(trials: dict[int, int]) -> None:
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE, "phaselab"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        rivals: dict[str, tuple[str, dict[str, Any]]] = {
            "release 1.4.0": (old, {}),
            "the paper's DCA": (str(ROOT), {}),
            "factor step": (str(ROOT), {"factor_step": True}),
        }
        rows = []
        for n, count in trials.items():
            turns = [
                {name: _apart(n, count, *one) for name, one in rivals.items()}
                for _ in range(1 + 2 * (n < 64))
            ]
            found = {
                name: min(turn[name] for turn in turns) for name in rivals
            }  # The machine drifts.
            for name, (seconds, recovered, peak) in found.items():
                ratio = found["release 1.4.0"][0] / seconds
                rows.append([n, name, seconds, ratio, f"{recovered} of {count}", round(peak)])
    table("n | DCA | seconds | times as fast | recovered | peak MB", rows)


def _apart(n: int, count: int, path: str, options: dict[str, Any]) -> Any:
    script = Path(__file__).with_name("releases.py")
    words = [sys.executable, str(script), *map(json.dumps, (n, count, options))]
    return json.loads(subprocess.check_output(words, env=os.environ | {"PYTHONPATH": path}))


def open_dca() -> None:
    """The paper's DCA at n = 32, m = 72, 84, 96, in each form, and against its rivals."""
    solve = partial(phaselab.solve, lam=lifted.LAM)
    forms: dict[str, Callable[[Array, Array], Array]] = {
        "built in": lambda A, b: solve(A, b, "phaseliftoff").x,
        "a user's penalty": lambda A, b: solve(A, b, "dca", penalty=lambda s: s.sum() - norm(s)).x,
        "a user's loop": partial(_loop, step=_by_phaselab),
        "factor step": lambda A, b: solve(A, b, "phaseliftoff", factor_step=True).x,
        "ADMM": lambda A, b: solve(A, b, "phaseliftoff", solver="admm").x,
        "CVXPY, SCS": partial(_loop, step=_by_cvxpy),
    }
    cases = [one for m in (96, 84, 72) for one in instances(30, n=32, m=m)]
    runs: dict[str, list[tuple[float, bool]]] = {name: [] for name in forms}
    for k, case in enumerate(cases):
        for name in list(forms)[: None if k < SLOW_TRIALS else -2]:
            seconds, x = timed(forms[name], case.problem.A.matrix(), case.problem.b)
            runs[name].append((seconds, case.error(x) < SUCCESS))
    rows = []
    for name, own in runs.items():
        times, won = np.array(own).T
        shared = [np.array(runs[base])[: len(own), 0] for base in ("built in", "factor step")]
        ratios = [times.sum() / base.sum() for base in shared]
        rows.append([name, times.mean(), *ratios, f"{won.sum():.0f} of {len(own)}"])
    table("form | seconds | times the built-in | times the factor step | recovered", rows)


def _loop(A: Array, b: Array, step: Callable[[Array, Array], Callable[[Array], Array]]) -> Array:
    minimiser = step(A, b)
    identity = np.eye(A.shape[1])
    W = identity
    X = 0 * identity
    for _ in range(10):
        last, X = X, minimiser(W)
        if norm(X - last) < 1e-2 * max(float(norm(X)), 1):
            break
        W = identity - X / norm(X)
    return factors.leading_modes(X, 1)[0]


def _by_phaselab(A: Array, b: Array) -> Callable[[Array], Array]:
    convex = phaselab.Subproblem(A, b, lifted.LAM)
    return lambda W: convex.solve(W).X


def _by_cvxpy(A: Array, b: Array) -> Callable[[Array], Array]:
    """So small a lam makes the misfit a constraint, which SCS takes far better than the sum."""
    import cvxpy as cp

    X = cp.Variable((A.shape[1],) * 2, hermitian=True)
    weights = cp.Parameter(X.shape, hermitian=True)
    measured = cp.real(cp.sum(cp.multiply(A @ X, A.conj()), axis=1))
    objective = cp.real(cp.sum(cp.multiply(cp.conj(weights), X)))
    model = cp.Problem(cp.Minimize(objective), [X >> 0, measured == b])

    def minimiser(W: Array) -> Array:
        weights.value = (W + W.conj().T) / 2
        model.solve("SCS", warm_start=True, eps=1e-4)
        return np.asarray(X.value)

    return minimiser
