"""What a trial takes from its true signal: the bound, and the pair that a metric is given."""

import numpy as np

from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run.instances import Instance
from phaselab.model import bounds
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array
from phaselab.numerics.metrics import decibels

MAX_BOUND_SIZE = 1024  # The Cramér-Rao bound takes an SVD, so it is left out above this n,
MAX_BOUND_ENTRIES = 2**24  # and where an instrument's matrix would have more entries than this.


def as_scored(setup: Setup, estimate: Array, truth: Array) -> tuple[Array, Array]:
    """Both in the shape of x. If the estimate has more modes, the truth gets modes of zeros."""
    rank = estimate.size // setup.unknowns
    shape = (*setup.signal_shape, rank) if rank > 1 else setup.signal_shape
    truth = factors.as_flat(factors.padded(factors.as_modes(truth, setup.unknowns), rank))
    if setup.signal != "complex":
        return estimate.real.reshape(shape), truth.real.reshape(shape)
    return estimate.reshape(shape), truth.reshape(shape)


def bound(instance: Instance, setup: Setup) -> float | None:
    """For an estimate that knows which entries of x are zero, and which values are faulty."""
    A = instance.problem.A
    size = np.count_nonzero(instance.truth)
    small = size <= MAX_BOUND_SIZE and (not setup.optics or A.m * size <= MAX_BOUND_ENTRIES)
    noise = setup.built_in_noise
    if noise is None or not small or setup.noise or setup.errors:
        return None
    V = factors.as_modes(instance.truth, A.n)
    keep = np.count_nonzero(V, axis=0) > 0
    A = A if keep.all() else A.restricted(keep)
    sigma = instance.deviations(noise)
    real = instance.problem.real
    V = np.ascontiguousarray(V.real if real else V + 0j)
    least = bounds.cramer_rao(A, V.compress(keep, axis=1), sigma)
    return decibels(least) if np.isfinite(least) else None
