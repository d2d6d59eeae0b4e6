"""Completion against plain NumPy and Pymanopt, tomography, and how often the rank is found."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import cast

import numpy as np
from numpy.linalg import inv, norm
from scipy import sparse
from scipy.sparse.linalg import svds

import phaselab
from benchmarks.tools import Run, instances, peak_memory, run, run_apart, table, timed
from phaselab.experiments.run.instances import Instance
from phaselab.numerics.arrays import Array

TABLE = {"measurement": "completion", "shape": "1000x1000", "signal_rank": 10, "m": 200_000}
GOAL = 1e-8  # The relative error of the table.
STEPS = 100


def completion() -> None:
    """1000 x 1000 at rank 10 from 200,000 entries. The rivals are stopped by the true error."""
    (case,) = instances(1, **TABLE, condition=5)
    A = cast(phaselab.Completion, case.problem.A)
    truth = A.matrix_of(case.truth)
    given = sparse.csr_array((case.problem.b, A.seen.indices, A.seen.indptr), A.seen.shape)

    def row(name: str, seconds: float, X: Array) -> list[object]:
        return [name, seconds, float(norm(X - truth) / norm(truth))]

    def ours(name: str, one: Run) -> list[object]:
        return row(name, one.seconds, one.result.matrix)

    def is_there(X: Array) -> bool:
        return bool(norm(X - truth) < GOAL * norm(truth))

    steps = next(k for k in range(20, 1000, 10) if is_there(_scaled_gd(given, k)))
    rows = [
        row(f"NumPy, {STEPS} steps", *timed(_scaled_gd, given, STEPS)),
        ours(f"scaled_gd, {STEPS} steps", run(case, "scaled_gd", max_iterations=STEPS, step=0.5)),
        row(f"NumPy, to {GOAL:g}", *timed(_scaled_gd, given, steps)),
        ours("auto", run(case, "auto")),
    ]
    with suppress(ImportError):
        steps = next(k for k in range(20, 1000, 20) if is_there(_pymanopt(given, k)))
        rows.append(row(f"Pymanopt, to {GOAL:g}", *timed(_pymanopt, given, steps)))
    table("method | seconds | relative error", rows)
    (large,), peak = run_apart(
        TABLE | {"shape": "5000x5000", "signal_rank": 5, "m": 500_000}, 1, method="auto"
    )
    print(f"\n5000 x 5000: {large.seconds:.3g} s, {peak:.0f} MB, relative MSE {large.error:.0e}")


def _residual(given: sparse.csr_array, H: Array, G: Array) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(H)), np.diff(given.indptr))
    values = np.einsum("ij,ij->i", H[rows], G[given.indices]) - given.data
    return sparse.csr_array((values, given.indices, given.indptr), given.shape)


def _start(given: sparse.csr_array) -> tuple[Array, Array, Array]:
    return svds(given * (np.prod(given.shape) / given.nnz), 10, random_state=0)


def _scaled_gd(given: sparse.csr_array, steps: int) -> Array:
    U, s, Vt = _start(given)
    H, G = U * np.sqrt(s), Vt.T * np.sqrt(s)
    step = 0.5 * np.prod(given.shape) / given.nnz
    for _ in range(steps):
        R = _residual(given, H, G)
        H, G = H - step * (R @ G) @ inv(G.T @ G), G - step * (R.T @ H) @ inv(H.T @ H)
    return H @ G.T


def _pymanopt(given: sparse.csr_array, steps: int) -> Array:
    """Conjugate gradients on the matrices of fixed rank, as Vandereycken (2013) has it."""
    import pymanopt

    space = pymanopt.manifolds.FixedRankEmbedded(*given.shape, 10)

    def cost(U: Array, s: Array, Vt: Array) -> float:
        return float(norm(_residual(given, U * s, Vt.T).data) ** 2 / 2)

    def gradient(U: Array, s: Array, Vt: Array) -> tuple[Array, Array, Array]:
        R = _residual(given, U * s, Vt.T)
        RV = R @ Vt.T
        return RV * s, np.sum(U * RV, axis=0), (R.T @ (U * s)).T

    wrap = pymanopt.function.numpy(space)
    problem = pymanopt.Problem(space, wrap(cost), euclidean_gradient=wrap(gradient))
    optimizer = pymanopt.optimizers.ConjugateGradient(
        max_iterations=steps, min_gradient_norm=0, min_step_size=0, verbosity=0
    )
    U, s, Vt = optimizer.run(problem, initial_point=_start(given)).point
    return U * s @ Vt


def tomography() -> None:
    """The most likely state from all the bases with 1000 shots, and the verdict on it."""
    rows = []
    for qubits in 4, 6:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            rows.append([qubits, *pool.submit(_of_a_state, qubits).result()])
    table("qubits | seconds | with the verdict | peak MB", rows)


def _of_a_state(qubits: int) -> tuple[float, float, float]:
    (case,) = instances(1, measurement="pauli", qubits=qubits, signal_rank=2, shots=1000)
    A, b = case.problem.A, np.round(1000 * case.problem.b)
    seconds, result = timed(phaselab.solve, A, b)
    return seconds, seconds + timed(phaselab.assess, A, b, result)[0], peak_memory()


def found_rank() -> None:
    """How often signal_rank="auto" finds the true rank, in 20 trials at each of ranks 1 to 3."""
    noise = {"snr_db": 30, "signal_power": "measured"}
    kinds = {
        "mixed state": {"n": 12, "m": 240, **noise},
        "hermitian": {"measurement": "hermitian", "n": 10, "m": 200, **noise},
        "bilinear": {"measurement": "bilinear", "n": 20, "m": 300, **noise},
        "pauli": {"measurement": "pauli", "qubits": 3, "shots": 2000},
        "completion": {"measurement": "completion", "shape": "40x30", "m": 700, **noise},
    }
    rows = []
    for name, kind in kinds.items():
        cases = [
            one for r in (1, 2, 3) for one in instances(20, **kind, signal_rank=r, condition=2)
        ]
        rows.append([name, f"{sum(map(_is_found, cases))} of {len(cases)}"])
    table("problem | rank found", rows)


def _is_found(case: Instance) -> bool:
    problem = case.problem
    result = phaselab.solve(problem.A, problem.b, signal_rank="auto")
    return result.x.size == case.truth.size
