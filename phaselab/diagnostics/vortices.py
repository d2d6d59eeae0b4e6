"""Points around which the phase of an image winds.

The false minima of an instrument that looks at smooth objects are made of them, and a chance fit is
full of them.
"""

import numpy as np
import scipy  # Its submodules load when they are first used.

from phaselab.diagnostics.residuals import DARK
from phaselab.model.fit import Fit
from phaselab.numerics.arrays import Array, abs2
from phaselab.operators.optics import squared_frequencies

FEW_VORTICES = 0.05  # If all were false, they would cause half of the error that makes x wrong.
SMALLEST_IMAGE = 9  # Pixels along a side. A smaller x has no smoothness to speak of.
CORE = 2  # Pixels. A vortex is dark within about so many of its centre.


def vortices(fit: Fit) -> float:
    """The mean square of the phase that the vortices of x cause, where it is lit and bright.

    Charges q cause a phase whose spectrum has the size |Q(f)| / (2 pi |f|^2), which Parseval's
    theorem sums. Under any instrument that is not `guided`, this is infinite.
    """
    A = fit.problem.instrument
    is_image = len(A.signal_shape) == 2 and min(A.signal_shape) >= SMALLEST_IMAGE
    if not (A.scene.object_is_smooth and is_image and fit.x.any()) or fit.is_factor:
        return np.inf
    x = fit.problem.expand(fit.x).reshape(A.signal_shape)
    lit = A.lighting.reshape(A.signal_shape) > DARK
    power = scipy.ndimage.gaussian_filter(abs2(x) * lit, CORE)
    bright = lit & (power > DARK * np.sum(power**2) / power.sum())
    spectrum = np.fft.fft2(np.where(bright, charges(x), 0)[1:, 1:])  # None across the edges.
    f2 = squared_frequencies(spectrum.shape).ravel()[1:]
    phase_power = np.sum(abs2(spectrum.ravel()[1:] / (2 * np.pi * f2))) / spectrum.size
    return float(phase_power / bright.sum())


def charges(x: Array) -> Array:
    """The turns of the phase around each square of four pixels; 0 if one of them is zero."""
    corners = x, np.roll(x, 1, 0), np.roll(x, 1, (0, 1)), np.roll(x, 1, 1)
    winding = sum(np.angle(corners[k] * corners[k - 1].conj()) for k in range(4))
    return np.where(np.all(corners, axis=0), np.round(winding / (2 * np.pi)), 0)


def is_smooth(fit: Fit) -> bool:
    return vortices(fit) < FEW_VORTICES
