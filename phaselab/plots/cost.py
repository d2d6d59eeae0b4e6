"""Time against accuracy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from phaselab.experiments.analysis.points import Curve
from phaselab.experiments.analysis.statistics import wilson
from phaselab.plots import style
from phaselab.plots.curves import Sheet


def cost_figure(curves: Sequence[Curve]) -> Figure:
    """A marker for each curve: its mean time and its accuracy, over all its trials."""
    sheet = Sheet.of(curves)
    handles, noisy = dict.fromkeys(sheet.looks), curves[0].points[0].case.setup.noisy
    for ax, group in sheet.panels:
        for curve in group:
            seconds = curve.mean("seconds") or np.nan
            value, low, high = _snr(curve) if noisy else _success(curve)
            look: dict[str, Any] = sheet.looks[curve.label] | {"linestyle": ""}
            look["markersize"] += 3
            ax.vlines(seconds, low, high, color=look["color"], linewidth=0.8)
            (handles[curve.label],) = ax.plot(seconds, value, **look)
        quantity = "mean SNR (dB)" if noisy else "success rate"
        ax.set(xscale="log", xlabel="mean seconds a trial")
        ax.set_ylabel(f"{quantity}, over all {style.plain(group[0].x)}")
        left, right = ax.get_xlim()
        ax.set_xlim(10 ** np.floor(np.log10(left)), 10 ** np.ceil(np.log10(right)))
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.grid(color="0.9", linewidth=0.6)
        ax.set_axisbelow(True)
    if len({curve.context for curve in curves}) == 1:  # Then the panels are parts of one plot.
        axes = [ax for ax, _ in sheet.panels]
        x, y = np.array([ax.get_xlim() for ax in axes]), np.array([ax.get_ylim() for ax in axes])
        for ax in axes:
            ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    return sheet.finished(handles)


def _success(curve: Curve) -> tuple[float, float, float]:
    successes, trials = np.sum([(point.successes, point.trials) for point in curve.points], axis=0)
    return successes / trials, *wilson(successes, trials)


def _snr(curve: Curve) -> tuple[float, float, float]:
    means, errors = np.array([point.mean("recovery_snr_db") for point in curve.points], float).T
    error = np.sqrt(np.nansum(errors**2)) / len(errors)
    return means.mean(), means.mean() - error, means.mean() + error
