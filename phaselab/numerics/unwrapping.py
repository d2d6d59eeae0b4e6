"""A phase without its jumps of a whole turn, where it is smooth enough to have such a form.

The wrapped differences are summed along a spanning tree that prefers the smallest of them, so that
noise and the dark come last (Ghiglia and Pritt, "Two-dimensional phase unwrapping", 1998).
"""

import numpy as np
from scipy.sparse import coo_array, csgraph

from phaselab.numerics.arrays import Array

TORN = 0.005  # A smooth phase is left with a jump between a smaller share of its neighbours.
DARK_STEP = 10.0  # The weight of a step to a pixel with no phase. Any other is below pi + 1.


def unwrapped(phase: Array) -> Array | None:
    """NaN stands for no phase. None if the phase is too rough to unwrap."""
    known = np.isfinite(phase).ravel()
    values = np.nan_to_num(phase).ravel()
    index = np.arange(phase.size, dtype=np.int32).reshape(phase.shape)  # As SciPy < 1.17.1 needs.
    ones = np.concatenate([index[:-1].ravel(), index[:, :-1].ravel()])
    others = np.concatenate([index[1:].ravel(), index[:, 1:].ravel()])
    are_known = known[ones] & known[others]
    if not are_known.any():
        return None
    weights = np.where(are_known, 1 + np.abs(_wrapped(values[ones] - values[others])), DARK_STEP)
    tree = csgraph.minimum_spanning_tree(coo_array((weights, (ones, others)), (phase.size,) * 2))
    _, parents = csgraph.breadth_first_order(tree, 0, directed=False)
    parents[0] = 0
    total = _wrapped(values - values[parents])
    while parents.any():  # Each round doubles the way towards the root that is summed.
        total = total + total[parents]
        parents = parents[parents]
    jumps = np.abs(total[ones] - total[others]) > np.pi
    if jumps[are_known].mean() > TORN:
        return None
    total -= np.median(total[known])
    return np.where(known, total, np.nan).reshape(phase.shape)


def _wrapped(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi
