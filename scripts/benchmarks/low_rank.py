"""Low-rank problems: the DCA against CVXPY, and auto against Pymanopt and the bound."""

import tempfile
import warnings
from typing import Any

import numpy as np
from numpy.linalg import norm

import phaselab
from benchmarks.tools import SEED, instances, mean_seconds, recovered, run, run_apart, table, timed
from phaselab.experiments.run.instances import Instance
from phaselab.methods.lifted import phaseliftoff
from phaselab.methods.lifted.penalties import KyFan
from phaselab.model.dense import balanced
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import SUCCESS

RANK = 3
# A quarter more measurements than unknowns. PhaseLift alone recovers next to nothing there.
SIZES = ((16, 108), (32, 228))
# CVXPY's free solvers for a semidefinite problem. SCS's tolerance runs from loose to its default.
SOLVERS: dict[str, dict[str, Any]] = {
    "SCS, eps = 1e-3": {"solver": "SCS", "eps": 1e-3},
    "SCS, eps = 1e-4": {"solver": "SCS", "eps": 1e-4},
    "SCS": {"solver": "SCS"},
    "Clarabel": {"solver": "CLARABEL"},
}


def dca() -> None:
    """The DCA with Ky Fan's penalty on intensities of rank 3, here and in CVXPY."""
    rows = []
    for n, m in SIZES:
        cases = instances(6, n=n, m=m, signal_rank=RANK)
        run(cases[0])  # Loads the libraries.
        own = []
        theirs: dict[str, list[tuple[float, float]]] = {}
        for case in cases:
            own.append(run(case))
            for name, options in SOLVERS.items():
                if n == 16 or name != "Clarabel":  # At n = 32 it takes minutes.
                    seconds, x = timed(_dca_in_cvxpy, case, options)
                    theirs.setdefault(name, []).append((seconds, case.error(x)))
        rows.append([n, m, "phaselab", mean_seconds(own), 1, recovered(own)])
        for name, measured in theirs.items():
            times, errors = np.array(measured).T
            ratio = round(times.mean() / mean_seconds(own))
            rows.append([n, m, name, times.mean(), ratio, _count(errors)])
    table("n | m | solver | seconds | ratio | recovered", rows)


def _count(errors: Array) -> str:
    return f"{np.sum(errors < SUCCESS)} of {len(errors)}"


def _dca_in_cvxpy(case: Instance, options: dict[str, Any]) -> Array:
    """The model is built once, and each solve starts from the last. Our lam is so small that the
    misfit is a constraint, which these solvers take far better than the sum.
    """
    import cvxpy as cp

    problem = balanced(case.problem)
    A = problem.A.matrix()
    n = problem.A.n
    X = cp.Variable((n, n), hermitian=True)
    W = cp.Parameter((n, n), hermitian=True)
    measured = cp.real(cp.sum(cp.multiply(A @ X, A.conj()), axis=1))
    weighted = cp.real(cp.sum(cp.multiply(cp.conj(W), X)))
    model = cp.Problem(cp.Minimize(weighted), [X >> 0, measured == problem.b])
    W.value = np.eye(n)
    last = np.zeros((n, n))
    for _ in range(phaseliftoff.Options.parse({}).max_steps):
        with warnings.catch_warnings(action="ignore"):
            model.solve(warm_start=True, **options)
        found = np.asarray(X.value)
        if norm(found - last) < phaseliftoff.FIRST_TOL * norm(found):
            break
        last = found
        slope = KyFan(RANK).gradient(found)
        W.value = (slope + slope.conj().T) / 2
    return factors.as_flat(factors.leading_modes(found, RANK))


def manifold() -> None:
    """auto against Pymanopt's trust regions on intensities of rank 3, both to a misfit of 1e-10.

    Pymanopt has the exact gradient and Hessian, and the spectral start.
    """
    rows = []
    for n, _ in SIZES:
        unknowns = factors.parameter_count(n, RANK, real=False)
        for m in round(1.25 * unknowns), 2 * unknowns, 4 * unknowns:
            cases = instances(20, n=n, m=m, signal_rank=RANK)
            run(cases[0], "auto")  # Loads the libraries.
            own = []
            theirs = []
            for case in cases:
                own.append(run(case, "auto"))
                seconds, x = timed(_trust_regions, case)
                theirs.append((seconds, case.error(x)))
            times, errors = np.array(theirs).T
            ratio = times.mean() / mean_seconds(own)
            rows.append(
                [n, m, mean_seconds(own), recovered(own), times.mean(), _count(errors), ratio]
            )
    table("n | m | auto, seconds | recovered | Pymanopt, seconds | recovered | ratio", rows)


def _trust_regions(case: Instance) -> Array:
    import pymanopt

    A = case.problem.A.matrix()
    adjoint = A.conj().T.copy()
    size = norm(case.problem.b)
    b = case.problem.b / size
    space = pymanopt.manifolds.PSDFixedRankComplex(A.shape[1], RANK)

    def residual(Z: Array) -> Array:
        return np.vecdot(Z, Z).real - b

    def cost(U: Array) -> float:
        return float(norm(residual(A @ U)) ** 2 / 2)

    def gradient(U: Array) -> Array:
        Z = A @ U
        return 2 * adjoint @ (residual(Z)[:, None] * Z)

    def hessian(U: Array, D: Array) -> Array:
        Z = A @ U
        dZ = A @ D
        return 2 * adjoint @ (residual(Z)[:, None] * dZ + 2 * np.vecdot(Z, dZ).real[:, None] * Z)

    wrap = pymanopt.function.numpy(space)
    problem = pymanopt.Problem(
        space, wrap(cost), euclidean_gradient=wrap(gradient), euclidean_hessian=wrap(hessian)
    )
    start = np.linalg.eigh((adjoint * (b - b.mean()) / (b + b.mean())) @ A)[1][:, -RANK:]
    start *= np.sqrt(b.sum()) / norm(A @ start)
    optimizer = pymanopt.optimizers.TrustRegions(verbosity=0, min_gradient_norm=1e-10)
    return np.sqrt(size) * optimizer.run(problem, initial_point=start).point.ravel()


def modes() -> None:
    """auto on two modes of 128 x 128 pixels under masks, each in a process of its own."""

    def row(masks: int, noise: dict[str, Any]) -> list[object]:
        problem = {"shape": "128x128", "measurement": "coded_diffraction", "signal_rank": 2}
        (one,), peak = run_apart(problem | {"masks": masks} | noise, 1, method="auto")
        return [masks, noise.get("photons", ""), one.seconds, f"{one.error:.0e}", round(peak)]

    rows = (row(masks, noise) for masks, noise in ((8, {}), (16, {}), (16, {"photons": 100})))
    table("masks | photons | seconds | relative MSE | peak MB", rows)


def efficiency() -> None:
    """The mean squared error of auto over the Cramér-Rao bound, in dB, at m = 8 n times the rank.
    Each point has 40 trials.
    """
    gaussian = {"snr_db": [20, 40], "signal_power": "measured"}
    problems: list[dict[str, Any]] = [
        {"n": 16, "m": 384, "signal_rank": 3} | gaussian,
        {"n": 16, "m": 384, "signal_rank": 3, "photons": [100, 10_000]},
        {"n": 32, "measurement": "coded_diffraction", "masks": 16, "signal_rank": 2, "photons": 50},
        {"n": 12, "m": 192, "signal_rank": 2, "measurement": "hermitian"} | gaussian,
        {"n": 20, "m": 160, "measurement": "bilinear"} | gaussian,
    ]
    every = [one | {"signal": ["complex", "real"]} for one in problems]
    config = {"seed": SEED, "trials": 40, "problem": every, "methods": ["auto"]}
    with tempfile.TemporaryDirectory() as out:
        trials = phaselab.sweep(config, out, quiet=True).trials
    points: dict[tuple[Any, ...], list[tuple[float, float]]] = {}
    for row in trials:
        key = (row[name] or "" for name in ("measurement", "signal", "snr_db", "photons"))
        points.setdefault(tuple(key), []).append((row["rel_mse"], 10 ** (-row["crb_snr_db"] / 10)))
    excess = {key: 10 * np.log10(np.divide(*np.mean(one, axis=0))) for key, one in points.items()}
    rows = ([*key, f"{value:.2f}"] for key, value in excess.items())
    table("measurement | signal | snr_db | photons | dB above the bound", rows)
