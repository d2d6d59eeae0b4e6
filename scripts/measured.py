"""Score phaselab on public measured data, from your own copy. docs/measured.md cites it.

python scripts/measured.py NAME FOLDER
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np
from benchmarks.tools import SEED, table, timed
from numpy.linalg import norm

import phaselab
from phaselab import machine
from phaselab.files.arrays import Source, read_array
from phaselab.files.counts import read_counts
from phaselab.files.cxi import read_scan
from phaselab.files.holes import read_holes
from phaselab.files.reading import Reading
from phaselab.numerics.arrays import Array
from phaselab.operators.optics import squared_frequencies


def diffuser(folder: Path) -> None:
    A = np.exp(1j * _read(folder, "matMeas.mat:A"))
    B = _read(folder, "matMeas.mat:B")
    out = np.arange(len(A)) % 5 == 4
    theirs = _read(folder, "X_16f_64d_20N.mat:XkNorm")
    seconds, results = timed(phaselab.solve_many, A[~out], B[~out])
    X = np.array([result.x for result in results])
    overlaps = np.abs(np.vecdot(X, theirs)) / norm(X, axis=1) / norm(theirs, axis=1)
    verdicts = [finding.verdict for finding in phaselab.assess(A[~out], B[~out], results)]
    print(f"accepted: {verdicts.count('noise')} of {len(X)}; {seconds:.1f} s")
    print(f"overlap: median {np.median(overlaps):.4f}, least {min(overlaps):.4f}")
    print(f"misfit of every fifth row, held out: {_misfit(np.abs(A[out] @ X.T) ** 2, B[out]):.3f}")


def ions(folder: Path) -> None:
    """Each NAME.csv of counts, against its owners' NAME_state.npy."""
    for path in sorted(folder.glob("*.csv")):
        counts = read_counts(path, Reading(), None)
        state = phaselab.solve(phaselab.Qubits(counts.labels), counts.values).matrix
        gap = np.linalg.eigvalsh(state - np.load(folder / f"{path.stem}_state.npy"))
        print(f"{path.name}: trace distance {np.abs(gap).sum() / 2:.1e}")


def fertility(folder: Path) -> None:
    whole = read_holes(folder / "table.csv", Reading()).values
    hidden = np.random.default_rng(SEED).random(whole.shape) < 0.3
    shown = np.where(hidden, np.nan, whole)
    A = phaselab.Completion(~np.isnan(shown))
    result = phaselab.solve(A, shown, signal_rank="auto")
    finding = phaselab.assess(A, shown, result)
    rms = np.sqrt(np.nanmean((result.matrix - whole)[hidden] ** 2))
    print(f"rank {finding.signal_rank}: RMS {rms:.3f}; the verdict says {finding.held_out_rms:.3f}")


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
    b = _read(folder, "ring.h5:real") ** 2
    valid = _read(folder, "ring.h5:mask") > 0
    A = phaselab.Fourier(b.shape)
    for seed in range(10):
        seconds, result = timed(phaselab.solve, A, b, valid=valid, support="auto", seed=seed)
        misfit = _misfit(A.intensities(result.x)[valid], b[valid])
        pixels = np.count_nonzero(result.x)
        print(f"{pixels} px, misfit {misfit:.3f}, overlap {result.agreement:.3f}; {seconds:.1f} s")
    _judge(A, b, result)


def bars(folder: Path) -> None:
    b = _read(folder, "b.npy")
    A = phaselab.Fourier(b.shape, centred=True)
    seconds, result = timed(phaselab.solve, A, b, support="auto")
    misfit = _misfit(A.intensities(result.x), b)
    print(f"{np.count_nonzero(result.x)} px, misfit {misfit:.3f}; {seconds:.1f} s")
    _judge(A, b, result)


def cell(folder: Path) -> None:
    def planes(*depths: int) -> tuple[phaselab.Propagation, Array]:
        b = np.array([_read(folder, f"z={z}.png") for z in depths]) / _read(folder, "flat.png")
        return phaselab.Propagation(b.shape[1:], 1e-6 * np.array(depths), 532e-9, 0.64e-6), even(b)

    def even(b: Array) -> Array:
        return b / b.mean(axis=(1, 2), keepdims=True)

    A, b = planes(-100, -40, 0, 40, 100)
    held, unseen = planes(-60, -20, 20, 60)
    seconds, result = timed(phaselab.solve, A, b)
    print(f"held out, {_misfit(even(held.intensities(result.x)), unseen):.4f}; {seconds:.1f} s")
    _judge(A, b, result)


def star(folder: Path) -> None:
    b, positions, probe = _star(folder)
    for guess in probe, None:
        print("from the guess" if guess is not None else "from no probe")
        _scan(phaselab.Ptychography(guess, positions, frame=probe.shape), b, True)


def peer(folder: Path) -> None:
    """The method rpie beside PtyLab on the star, from its guess at the probe; one thread each."""
    from benchmarks import ptylab

    machine.become_worker()
    b, positions, probe = _star(folder)
    counts = (3, 4, 6, 10, 20)
    out = np.arange(len(b)) % 10 == 5
    A = phaselab.Ptychography(probe, positions)
    valid = np.broadcast_to(~out[:, None, None], b.shape)

    def row(count: int, theirs: tuple[float, Array]) -> list[object]:
        clock = [time.perf_counter()]  # As for PtyLab, it stops after the last pass.
        options: dict[str, Any] = {"fit": "probe", "max_iterations": count, "valid": valid}
        ours = phaselab.solve(
            A, b, "rpie", callback=lambda x: clock.append(time.perf_counter()), **options
        )
        seconds = clock[-1] - clock[0]
        misfits = (_misfit(one, b[out]) for one in (theirs[1], ours.A.intensities(ours.x)[out]))
        return [count, theirs[0], next(misfits), seconds, next(misfits)]

    phaselab.solve(A, b, "rpie", max_iterations=1)  # Both rivals are timed with warm memory.
    rows = map(row, counts, ptylab.passes(b, positions, probe, out, counts))
    table("passes | PtyLab, s | held out | rpie, s | held out", rows)


def _star(folder: Path) -> list[Array]:
    file = next(folder.glob("*.npz*")).name
    return [_read(folder, f"{file}:{name}").squeeze() for name in ("data", "scan", "probe")]


def nearfield(folder: Path) -> None:
    scan = read_scan(next(folder.glob("*.cxi")))
    assert scan is not None
    optics: dict[str, Any]
    b = _read(folder, f"{scan.frames.path.name}:{scan.frames.name}")
    optics = scan.optics | {"focus": 3.65e-3}
    pixel = phaselab.Ptychography(None, [(0, 0)], frame=b.shape[1:], **optics).pixel
    A = phaselab.Ptychography(None, scan.positions / pixel, frame=b.shape[1:], **optics)
    _scan(A, b, scan.detector["valid"])


def _scan(A: phaselab.Ptychography, b: Array, good: Array | bool) -> None:
    """Every tenth frame is left out."""
    out = (np.arange(len(b)) % 10 == 5)[:, None, None]
    valid, unseen = (np.broadcast_to(frames & good, b.shape) for frames in (~out, out))
    seconds, result = timed(phaselab.solve, A, b, valid=valid, fit="probe")
    print(
        f"held out, {_misfit(result.A.intensities(result.x)[unseen], b[unseen]):.4f}; "
        f"{seconds:.1f} s"
    )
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
    sets = {
        function.__name__: function
        for function in (diffuser, psf, twoplane, ring, bars, cell, star, peer, nearfield)
    }
    sets |= {"ions": ions, "fertility": fertility}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=sets)
    parser.add_argument("folder", type=Path)
    arguments = parser.parse_args()
    sets[arguments.name](arguments.folder)
