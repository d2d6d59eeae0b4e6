"""The share of problems that each method solves, against a cost or its ratio to the least."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from phaselab.experiments.analysis.points import Curve
from phaselab.numerics.arrays import Array
from phaselab.plots.sheet import Sheet
from phaselab.plots.style import Page

ROOM = 1.5  # The axis goes on by this factor past the last step, to show each final share.
MARKERS = 0.15  # They lie this share of the panel's diagonal apart.


def share_figure(
    curves: Sequence[Curve], values: dict[str, Array], title: str, page: Page, base: int = 10
) -> Figure:
    """For each curve, the share of its `values` that are at most x. Infinite ones never are."""
    every = np.concatenate(list(values.values()))
    finite = every[(every > 0) & (every < np.inf)]  # The axis is logarithmic.
    first, last = (finite.min(), ROOM * finite.max()) if len(finite) else (1, 10)
    sheet = Sheet.of({"": list(curves)}, page)
    ((ax, _, looks, handles),) = sheet.panels
    for k, curve in enumerate(curves):
        own = np.sort(values[curve.label])
        x = np.unique([first, *own[own < np.inf], last])
        shares = np.searchsorted(own, x, "right") / len(own)
        look = dict(looks[curve.label])
        look["markevery"] = MARKERS * k / len(curves), MARKERS
        (handles[curve.label],) = ax.step(x, shares, where="post", **look)
    ax.set_xscale("log", base=base)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlim=(first, last), ylim=(-0.03, 1.03), xlabel=title, ylabel="share of problems")
    return sheet.finished()
