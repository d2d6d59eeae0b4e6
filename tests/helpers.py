import csv
import time
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import phaselab
from phaselab.methods.table import METHODS
from phaselab.operators.matrix import as_operator

SPARSE = [name for name, method in METHODS.items() if method.needs_sparsity]
LIFTED = [name for name, method in METHODS.items() if ".lifted." in method.solve.__module__]
OF_MATRICES = [name for name in METHODS if name not in ("rpie", "start_only", *SPARSE)]
SIGNALS = ("complex", "real", "nonnegative")

# A user's method whose behaviour a test steers with files, so that its source never changes.
STEERED = """
import os, pathlib, time
import phaselab

def method(A, b):
    here = pathlib.Path(os.environ.get("STEERING", "."))
    with (here / "calls").open("a") as calls:
        calls.write(".")
    while (here / "hold").exists() and (here / "calls").stat().st_size > 6:
        (here / f"held-{os.getpid()}").touch()
        time.sleep(0.02)
    if (here / "raise").exists() and b[0] > b[1]:
        raise ValueError("bad luck")
    return phaselab.solve(A, b, "rrr").x
"""


def normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def instance(n, m, seed=0, signal="complex", sigma=0.0, real_A=False):
    rng = np.random.default_rng(seed)
    A, x = normal(rng, m, n), normal(rng, n)
    A = A.real if real_A else A
    x = {"complex": x, "real": x.real, "nonnegative": abs(x.real)}[signal]
    return A, x, abs(A @ x) ** 2 + sigma * rng.standard_normal(m)


def instrument(n=10, m=44, seed=0):
    """A banded matrix with tiny entries, whose row norms are a hundred times apart."""
    rng = np.random.default_rng(seed)
    distance = np.subtract.outer(np.linspace(0, n, m), np.arange(n))
    gains = 1e-3 * 10 ** -rng.uniform(0, 2, (m, 1))
    return gains * normal(rng, m, n) * (np.exp(-(distance**2) / 8) + 0.03)


def read_csv(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def untimed(folder):
    return [{**row, "seconds": None} for row in read_csv(Path(folder, "trials.csv"))]


def write_steered(trials=12):
    Path("mine.py").write_text(STEERED)
    Path("run.yaml").write_text(
        f"trials: {trials}\nproblem: {{n: 4, m: [9, 16]}}\nmethods: ['mine:method']\n"
    )


def held_workers():
    return [int(path.name[5:]) for path in Path().glob("held-*")]


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def scene(rng, size=32):
    """A smooth complex image, whose patterns are brightest at zero frequency."""
    u, v = (gaussian_filter(rng.standard_normal((size, size)), 2, mode="wrap") for _ in range(2))
    return (1 + 0.2 * u / u.std()) * np.exp(0.4j * v / v.std())


def counted(n, m, mean, seed=0):
    """An instance whose intensities have this mean."""
    A, x, b = instance(n, m, seed)
    return A, x * np.sqrt(mean / b.mean()), b * (mean / b.mean())


def counts(light, photons=1000, rng=None):
    """The light under Poisson noise with this mean, in its own units."""
    gain = photons / light.mean()
    return (rng or np.random.default_rng(0)).poisson(gain * light) / gain


LOW_RANK = ("intensities", "hermitian", "bilinear")


def low_rank(kind, n, m, rank, seed=0, real=False):
    """A as `solve` takes it, U, b, and the A_i by the formula of their kind."""
    rng = np.random.default_rng(seed)
    U = normal(rng, n, rank).real if real else normal(rng, n, rank)
    if kind == "intensities":
        A = normal(rng, m, n)
        matrices = A.conj()[:, :, None] * A[:, None, :]
    elif kind == "hermitian":
        G = normal(rng, m, n, n)
        matrices = G + G.conj().swapaxes(1, 2)
        A = phaselab.Quadratic(matrices)
    else:
        B, C = normal(rng, m // 2, n // 2 - 1), normal(rng, m // 2, n - n // 2 + 1)
        M = np.zeros((m // 2, n, n), complex)
        M[:, B.shape[1] :, : B.shape[1]] = C.conj()[:, :, None] * B[:, None, :]
        M = np.concatenate([M, -1j * M])
        matrices = (M + M.conj().swapaxes(1, 2)) / 2
        A = phaselab.Bilinear(B, C)
    return A, U, np.einsum("jr,ijk,kr->i", U.conj(), matrices, U).real, matrices


def factor_error(A, x, U):
    return as_operator(A).symmetry.of_factors.error(x.ravel(), U.ravel())


def hermitian(rng, m, n):
    G = normal(rng, m, n, n)
    return (G + G.conj().swapaxes(1, 2)) / 2


def traces(matrices, U):
    """tr(A_i U U*), in plain NumPy."""
    U = U.reshape(len(U), -1)
    return np.einsum("jr,ijk,kr->i", U.conj(), matrices, U, optimize=True).real


def trusted(finding):
    return finding.verdict != "no_fit" and not finding.warnings
