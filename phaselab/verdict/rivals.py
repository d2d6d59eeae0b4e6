"""Where b cannot single out one x: how far the candidates from other starts differ, and in what."""

from typing import NamedTuple

import numpy as np
import scipy  # Its submodules load when they are first used.

from phaselab.diagnostics.agreement import AS_GOOD
from phaselab.methods.base import Rival
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, abs2
from phaselab.numerics.metrics import aligned, squared_error
from phaselab.numerics.unwrapping import unwrapped

COARSE = 1 / 32  # Of the width of x. A blur over so much leaves domes and slopes, and no features.


GRID = 64  # Points along a side. On so many, a range of phase is found quickly and loses no dome.
LIT = 0.3  # Of the typical light. Where x is darker, as on a rim, its phase means little.
DRAWS = 2  # Of noise, each of which bends the phase at random.
MARGIN = 2  # Times the larger of their ranges, which a third draw seldom exceeds.
OF_A_MEDIAN = 1.48  # The deviation of Gaussian noise, over the median of its size.


class Difference(NamedTuple):
    """Between two images, weighted by their light."""

    error: float  # The relative MSE.
    radians: float  # The rms difference of phase,
    coarse: float  # and the share of its square that varies slowly.
    amplitude: float  # The relative rms difference of the moduli.


def difference(x: Array, other: Array) -> Difference:
    other = aligned(other, x)
    product = other * x.conj()
    light = np.abs(product) / (np.abs(product).sum() or 1)
    slow = scipy.ndimage.gaussian_filter(product, COARSE * np.array(x.shape), mode="wrap")
    of_all = float(np.sum(light * np.angle(product) ** 2))
    of_detail = float(np.sum(light * np.angle(product * slow.conj()) ** 2))
    moduli = np.sqrt(abs2(np.abs(other) - np.abs(x)).sum() / abs2(x).sum())
    coarse = max(1 - of_detail / (of_all or 1), 0)
    return Difference(squared_error(other, x), of_all**0.5, coarse, float(moduli))


def phase_range(x: Array, other: Array) -> float:
    """From the lowest to the highest of the phase by which two images differ, where x is lit."""
    step = np.maximum(np.array(x.shape) // GRID, 1)
    product = scipy.ndimage.uniform_filter(aligned(other, x) * x.conj(), step, mode="wrap")
    product = np.atleast_2d(product[tuple(slice(None, None, k) for k in step)])
    light = np.abs(product)
    phase = np.where(light > LIT * np.sum(light**2) / (light.sum() or 1), np.angle(product), np.nan)
    whole = unwrapped(phase.reshape(-1, phase.shape[-1]))
    return 2 * np.pi if whole is None else float(np.nanmax(whole) - np.nanmin(whole))


def range_under_noise(problem: Problem, rng: np.random.Generator) -> float:
    """An upper figure for how far noise bends the phase, which a fit with no values to spare takes
    up unseen: by what as much noise again does to the instrument's last start.
    """
    A = problem.instrument
    y = problem.amplitudes
    finest = y.reshape(A.frames, *A.camera.frame_shape)
    finest = finest - finest.mean(axis=0)  # The sample's own detail is alike in near planes.
    is_lit = (problem.b > LIT * problem.b.mean()).reshape(finest.shape)
    for axis in range(1, finest.ndim):
        finest = (finest - np.roll(finest, 1, axis)) / np.sqrt(2)
    deviation = OF_A_MEDIAN * np.median(np.abs(finest[is_lit])) * np.sqrt(2)

    def last_start(amplitudes: Array) -> Array:
        *_, x = A.guesses.starts(amplitudes)
        return x.reshape(A.signal_shape)

    x = last_start(y)
    noisier = (y + deviation * rng.standard_normal(len(y)) * is_lit.ravel() for _ in range(DRAWS))
    return MARGIN * max(phase_range(x, last_start(np.abs(one))) for one in noisier)


def disagreement(x: Array, rivals: tuple[Rival, ...], of_noise: float = 0.0) -> str:
    """A sentence on the farthest rival that fits about as well; or else on the best."""
    if not rivals or not x.any():
        return "no other start was tried"
    close = [rival for rival in rivals if rival.misfit < AS_GOOD]
    shown = close or [min(rivals, key=lambda rival: rival.misfit)]
    apart = [difference(x, rival.x.reshape(x.shape)) for rival in shown]
    worst = max(apart)
    if worst.amplitude > worst.radians:
        what = "the amplitude"
    elif worst.coarse > 0.5:
        what = "slow changes of the phase, such as a dome or a slope"
    else:
        what = "the fine detail of the phase"
    size = f"{worst.amplitude:.0%} in amplitude, and mostly in {what}"
    words = f"the next candidate fits {shown[0].misfit:.2g} times worse, and differs by {size}"
    if close:
        words = f"other candidates that fit about as well differ from it by {size}"
    most = max(phase_range(x, rival.x.reshape(x.shape)) for rival in shown) + of_noise
    return f"{words}; the phase may be off by up to {_rounded_up(most):g} rad from peak to valley"


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10 ** (np.floor(np.log10(value or 1)) - 1)
    return float(f"{np.ceil(value / unit) * unit:.2g}")
