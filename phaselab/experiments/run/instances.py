"""The random problem of one trial."""

import hashlib
import json
import math
from itertools import product
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from phaselab.errors import InputError
from phaselab.experiments.config.inputs import Inputs
from phaselab.experiments.config.noises import Noise
from phaselab.experiments.config.setup import OF_LIGHT, Setup, is_function
from phaselab.model.detector import Detector
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem, as_raw_b
from phaselab.numerics import factors, sampling
from phaselab.numerics.arrays import Array, as_numbers, gaussian, shaped
from phaselab.operators.bilinear import Bilinear
from phaselab.operators.completion import Completion
from phaselab.operators.instrument import Apparatus, Instrument
from phaselab.operators.matrix import as_operator
from phaselab.operators.quadratic import Quadratic
from phaselab.operators.qubits import Qubits
from phaselab.usercode.function import seeded

OF_MODES = ("signal_rank", "condition")


class Instance(NamedTuple):
    problem: Problem  # All that a solver is given.
    truth: Array
    noise: Array
    faulty: Array  # True where b is an outlier, saturated or missing.
    solver_seed: int

    def error(self, x: Array) -> float:
        """The relative MSE of a flat x, whatever number of modes it has."""
        return self.problem.instrument.symmetry.between(x, self.truth).error(x, self.truth)

    def aligned(self, x: Array) -> Array:
        return self.problem.instrument.symmetry.between(x, self.truth).aligned(x, self.truth)

    def deviations(self, noise: Noise) -> Array:
        """Of Gaussian noise that tells as much as each value does; infinite for a faulty one."""
        return np.where(self.faulty, np.inf, noise.deviations(self.problem.predicted(self.truth)))


def draw(seed: int, setup: Setup, index: int, inputs: Inputs | None = None) -> Instance:
    """The instance that these three define. Stored results rely on this never changing."""
    settings = setup.model_dump(exclude_defaults=True, exclude={"oversampling", "source"})
    settings["m"] = setup.measurements
    if setup.rank == 1:  # One mode is the same problem, whether or not it is named.
        settings = {key: settings[key] for key in settings if key not in OF_MODES}
    inputs = inputs or Inputs()
    digest = hashlib.sha256(json.dumps([seed, settings, index], sort_keys=True).encode())
    entropy = int(digest.hexdigest(), 16)
    with seeded([inputs.functions[name] for name in setup.functions], entropy):
        return _draw(np.random.default_rng(entropy), setup, inputs)


def _draw(rng: np.random.Generator, setup: Setup, inputs: Inputs) -> Instance:
    truth = sampling.random_signal(rng, setup.unknowns * setup.rank, setup.signal)
    A = _operator(rng, setup, inputs)
    truth = truth if setup.x is None else _signal(rng, setup, A, inputs)
    support = _support(setup)
    prior = Prior(setup.signal, support, sparsity=setup.sparsity, signal_rank=setup.signal_rank)
    truth = truth * np.repeat(_occupied(rng, A.lit, prior), setup.rank)
    if setup.condition and setup.rank > 1:
        truth = _conditioned(truth, A, setup.condition)
    if setup.qubits:
        truth = truth / np.linalg.norm(truth)  # A state has the trace 1.
    clean = A.values(factors.as_modes(truth, A.n))
    noise = setup.built_in_noise
    b = noise.draw(rng, clean) if noise else clean
    if setup.noise:
        frames = b.reshape(A.data_shape).copy()
        noisy = inputs.functions[setup.noise].draw(rng, frames, **setup.arguments)
        b = as_raw_b(A, noisy)
    raw_b, is_faulty = faulty(rng, setup, b + (setup.background or 0) * clean.mean(), A.has_fields)
    if setup.errors and setup.optics:
        A = setup.optics.mistaken(cast(Instrument, A), rng)
    detector = Detector(counter=noise.counter(clean) if noise else None)
    problem = Problem(A, raw_b, prior, detector.seeing(raw_b))
    return Instance(problem, truth, b - clean, is_faulty, int(rng.integers(2**62)))


def _conditioned(truth: Array, A: Apparatus, condition: float) -> Array:
    """What was zero stays exactly zero. The condition of a table is that of H G* itself."""
    V = factors.as_modes(truth, A.n)
    sides = A.symmetry.of_factors.sides(V) if A.scene.rank_is_rough else [V]
    even = np.hstack([factors.conditioned(side, condition) for side in sides])
    return factors.as_flat(even * V.any(axis=0))


def _operator(rng: np.random.Generator, setup: Setup, inputs: Inputs) -> Apparatus:
    optics = setup.optics
    if optics:
        drawn = optics.draw(rng, setup.signal_shape)
        if drawn.m != setup.measurements:
            raise InputError(
                f"{setup.measurement} has drawn an A of m = {drawn.m}, and its row would say "
                f"{setup.measurements}; its Simulation must give `frames` or `measurements`"
            )
        return optics.for_errors(drawn, rng) if setup.errors else drawn
    n = setup.unknowns
    m = setup.measurements
    if setup.matrix:
        matrix = inputs.arrays[setup.matrix]
        return as_operator(matrix[np.sort(rng.choice(len(matrix), m, replace=False)), :n])
    name = setup.measurement
    if name == "hermitian":
        G = gaussian(rng, (m, n, n), real=setup.signal != "complex")
        return Quadratic((G + G.conj().swapaxes(1, 2)) / 2)
    if name == "bilinear":
        return Bilinear(*gaussian(rng, (2, m // 2, n // 2), real=False))
    if name == "completion":
        return _random_entries(rng, setup)
    if setup.qubits:
        every = ["".join(letters) for letters in product("XYZ", repeat=setup.qubits)]
        return Qubits(sorted(rng.choice(every, m // n, replace=False)))
    if not is_function(name):
        return as_operator(gaussian(rng, (m, n), real=name == "real_gaussian"))
    A = as_operator(inputs.functions[name].draw(rng, m, n, **setup.arguments))
    if (A.m, A.n) != (m, n):
        raise InputError(f"{name} made an A of {A.m} x {A.n}, and the config has {m} x {n}")
    for key in () if A.has_fields else OF_LIGHT:
        if getattr(setup, key) is not None:
            raise InputError(f"{key} is for light, and the b of {name} has signs; leave it out")
    return A


def _random_entries(rng: np.random.Generator, setup: Setup) -> Completion:
    cells = rng.choice(math.prod(setup.sides), setup.measurements, replace=False)
    places = np.unravel_index(cells, setup.sides)
    table = Completion(sparse.coo_array((np.ones(len(cells)), places), setup.sides))
    return table.for_data(1j if setup.signal == "complex" else 1)


def _signal(rng: np.random.Generator, setup: Setup, A: Apparatus, inputs: Inputs) -> Array:
    """A function may give all the modes at once, or else one at each call."""
    first = _one_draw(rng, setup, A, inputs)
    if first.size == A.n * setup.rank:
        return first
    others = [_one_draw(rng, setup, A, inputs) for _ in range(setup.rank - 1)]
    return factors.as_flat(np.array([first, *others]))


def _one_draw(rng: np.random.Generator, setup: Setup, A: Apparatus, inputs: Inputs) -> Array:
    shape = setup.signal_shape if setup.shape else A.signal_shape
    name = str(setup.x)
    if name == "smooth":
        return sampling.smooth_signal(rng, shape, setup.signal).ravel()
    if not is_function(name):
        return inputs.arrays[name].ravel()
    size = A.n if len(A.data_shape) == len(shape) == 1 and not setup.optics else shape
    drawn = inputs.functions[name].draw(rng, size, **setup.arguments)
    x = as_numbers(drawn, f"the result of {name}")
    if not x.any() or (setup.signal != "complex" and np.any(x.imag)):
        raise InputError(f"{name} must return a {setup.signal} signal that is not zero")
    modes = () if x.size == A.n or setup.rank == 1 else (setup.rank,)
    return shaped(x, (*shape, *modes), f"the result of {name}")


def _support(setup: Setup) -> Array | None:
    """A box in the middle."""
    if setup.support is None:
        return None
    margins = np.subtract(setup.signal_shape, setup.support_shape)
    box = np.ones(setup.support_shape, bool)
    return np.pad(box, [(k // 2, k - k // 2) for k in margins]).ravel()


def _occupied(rng: np.random.Generator, where: Array, prior: Prior) -> Array:
    """True where x is not zero."""
    where = where if prior.support is None else where & prior.support
    if prior.sparsity is None:
        return where
    chosen = rng.permutation(np.flatnonzero(where))[: prior.sparsity]
    return np.isin(np.arange(len(where)), chosen)


def faulty(rng: np.random.Generator, setup: Setup, b: Array, is_light: bool) -> tuple[Array, Array]:
    """b as a faulty detector reads it, and where that is not b."""
    raw_b = b.copy()
    m = len(b)
    count = round((setup.outliers or 0) * m)
    if count:
        high = 10 * (abs(b.mean()) if is_light else np.abs(b).mean())
        low = 0 if is_light else -high
        raw_b[rng.choice(m, count, replace=False)] = rng.uniform(low, high, count)
    count = min(round((setup.saturated or 0) * m), m - 1)
    if count:
        raw_b = np.minimum(raw_b, np.sort(raw_b)[-count - 1 :][:2].mean())
    count = min(round((setup.missing or 0) * m), m - 1)
    if count:
        raw_b[rng.choice(m, count, replace=False)] = np.nan
    return raw_b, raw_b != b
