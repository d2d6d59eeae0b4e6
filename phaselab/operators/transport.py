"""The phase from how the intensity I changes along the beam: div(I grad phase) = -k dI/dz.

Teague, "Deterministic phase retrieval: a Green's function solution" (1983). It is right even for a
phase that is many radians thick. I may be uneven, so a field stop does not bend the phase.
"""

from typing import Any

import numpy as np
from scipy import fft

from phaselab.numerics.arrays import Array, to_single
from phaselab.numerics.krylov import conjugate_gradients
from phaselab.operators.optics import squared_frequencies, transform

FLOOR = 0.01  # Of the typical light. It is added to I, since b says nothing of the dark.
ACCURACY = 3e-3
MAX_STEPS = 20  # What more would add lies in the dark.


def transported_phase(light: Array, slope: Array, wavelength: float, pixel: Any) -> Array:
    """From I and dI/dz, which have the shape of the image; flat.

    In u = |f| FFT(phase) the equation is well conditioned: with even light it is I u = right.
    """
    shape = light.shape
    typical = np.sum(light**2) / light.sum()
    weight = to_single(np.maximum(light / typical, FLOOR).ravel())
    size = np.sqrt(squared_frequencies(shape, pixel)).ravel()
    size[0] = np.inf
    steps = np.broadcast_to(pixel, len(shape))
    axes = [fft.fftfreq(length, step) for length, step in zip(shape, steps, strict=True)]
    directions = to_single(np.reshape(np.meshgrid(*axes, indexing="ij"), (len(shape), -1)) / size)

    def weighted(u: Array) -> Array:
        flow = weight * transform(directions * u, shape, True, True)
        return np.sum(directions * transform(flow, shape, False, True), axis=0)

    scale = 2 * np.pi * wavelength * typical * size
    right = transform(slope.ravel(), shape, False, False) / scale
    unit = np.linalg.norm(right) or 1.0
    u, _ = conjugate_gradients(weighted, to_single(right / unit), ACCURACY, MAX_STEPS)
    return transform(u * (unit / size), shape, True, True).real
