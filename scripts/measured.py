"""Score phaselab on public measured data, from your own copy. docs/measured.md has the sources.

python scripts/measured.py NAME FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
from benchmarks.tools import timed
from numpy.linalg import norm

import phaselab
from phaselab.files.arrays import Source, read_array
from phaselab.files.table import Reading
from phaselab.model.arrays import Array
from phaselab.model.operators.optics import squared_frequencies


def diffuser(folder: Path) -> None:
    A, B = np.exp(1j * _read(folder, "matMeas.mat:A")), _read(folder, "matMeas.mat:B")
    out, theirs = np.arange(len(A)) % 5 == 4, _read(folder, "X_16f_64d_20N.mat:XkNorm")
    seconds, results = timed(phaselab.solve_many, A[~out], B[~out])
    X = np.array([result.x for result in results])
    overlaps = np.abs(np.vecdot(X, theirs)) / norm(X, axis=1) / norm(theirs, axis=1)
    verdicts = [
        phaselab.assess(A[~out], b, r).verdict for b, r in zip(B[~out].T, results, strict=True)
    ]
    print(f"accepted: {verdicts.count('noise')} of {len(X)}; {seconds:.1f} s")
    print(f"overlap: median {np.median(overlaps):.4f}, least {min(overlaps):.4f}")
    print(f"misfit of every fifth row, held out: {_misfit(np.abs(A[out] @ X.T) ** 2, B[out]):.3f}")


def psf(folder: Path) -> None:
    stack = _read(folder, next(folder.glob("*.tif")).name)
    stack = stack[:, 96:160, 99:163] if stack.shape[1] == 256 else stack
    fitted, held = (
        phaselab.Defocus((64, 64), (np.arange(k, 25, 2) - 12) * 300e-9, 520e-9, 130e-9, 0.85)
        for k in (0, 1)
    )
    for background in 248, None:
        seconds, result = timed(phaselab.solve, fitted, stack[::2], background=background)
        misfit = _misfit(held.intensities(result.x), stack[1::2] - result.background)
        print(f"background {result.background:.0f}: held out, {misfit:.4f}; {seconds:.1f} s")
        _judge(fitted, stack[::2], result)


def twoplane(folder: Path) -> None:
    b = np.array([_read(folder, name) for name in ("Inear.prn", "Ifar.prn")])
    A = phaselab.Propagation(b.shape[1:], [0, 2], 632.8e-9, 11e-3 / 128)
    seconds, result = timed(phaselab.solve, A, b, gains="fit")
    b[1] *= b[0].sum() / b[1].sum()
    power = np.abs(np.fft.fft2(result.x)) ** 2
    rough = power[squared_frequencies(power.shape) > 1 / 64].sum() / power.sum()
    print(f"misfit {_misfit(A.intensities(result.x), b):.4f}; {seconds:.1f} s")
    print(f"share of the power above 1/8 cycle a pixel: {rough:.3f}")


def ring(folder: Path) -> None:
    b, valid = _read(folder, "ring.h5:real") ** 2, _read(folder, "ring.h5:mask") > 0
    A = phaselab.Fourier(b.shape)
    for seed in range(10):
        seconds, result = timed(phaselab.solve, A, b, valid=valid, support="auto", seed=seed)
        misfit, pixels = (
            _misfit(A.intensities(result.x)[valid], b[valid]),
            np.count_nonzero(result.x),
        )
        print(f"{pixels} px, misfit {misfit:.3f}, overlap {result.agreement:.3f}; {seconds:.1f} s")
    _judge(A, b, result)


def cell(folder: Path) -> None:
    def planes(*depths: int) -> tuple[phaselab.Propagation, Array]:
        b = np.array([_read(folder, f"z={z}.png") for z in depths]) / _read(folder, "flat.png")
        return phaselab.Propagation(b.shape[1:], 1e-6 * np.array(depths), 532e-9, 0.64e-6), even(b)

    def even(b: Array) -> Array:
        return b / b.mean(axis=(1, 2), keepdims=True)

    (A, b), (held, unseen) = planes(-100, -40, 0, 40, 100), planes(-60, -20, 20, 60)
    seconds, result = timed(phaselab.solve, A, b)
    print(f"held out, {_misfit(even(held.intensities(result.x)), unseen):.4f}; {seconds:.1f} s")
    _judge(A, b, result)


def _judge(A: object, b: Array, result: phaselab.Result) -> None:
    seconds, finding = timed(phaselab.assess, A, b, result)
    print(
        f"verdict: {finding.verdict}; {seconds:.1f} s",
        *finding.causes,
        *finding.warnings,
        sep="\n  ",
    )


def _read(folder: Path, name: str) -> Array:
    return read_array(Source.parse(name, folder), "b", Reading(gaps=True)).values


def _misfit(fitted: Array, measured: Array) -> float:
    """The relative misfit of the amplitudes."""
    amplitudes = np.sqrt(np.maximum(measured, 0))
    return float(norm(np.sqrt(fitted) - amplitudes) / norm(amplitudes))


if __name__ == "__main__":
    sets = {function.__name__: function for function in (diffuser, psf, twoplane, ring, cell)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=sets)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    sets[arguments.name](arguments.folder)
