"""What a file holds beside b is used or named, and what is written keeps its size."""

import h5py
import numpy as np
import pytest
import tifffile
from helpers import instance

import phaselab
from phaselab.cli.solve.monitor import Monitor
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem

CAMERA = "entry_1/instrument_1/detector_1"
KNOWN = ["--fourier", "--support", "known.npz:support", "--x0", "known.npz:x", "-o", "x.npy"]


@pytest.fixture
def x(here):
    rng = np.random.default_rng(0)
    x = np.pad(rng.random((6, 6)) + 0.2, (0, 10))
    bad, dark = rng.random(x.shape) < 0.05, rng.random(x.shape)
    b = np.where(bad, 0, phaselab.Fourier(x.shape).intensities(x) + dark)
    with h5py.File("s.cxi", "w") as file:
        file.update({f"{CAMERA}/data": b, f"{CAMERA}/mask": 8 * bad, f"{CAMERA}/data_dark": dark})
    np.savez("known.npz", x=x, support=x > 0)
    np.savez("s.npz", b=b, mask=~bad, dark=dark)
    return x


@pytest.mark.parametrize("flag", [[], ["--intensities"]])
def test_one_pattern_in_a_cxi_file_gets_its_mask_and_dark_frame(cli, x, flag):
    cli("solve", *flag, f"s.cxi:{CAMERA}/data", *KNOWN, "--method", "gerchberg_saxton")
    assert phaselab.relative_mse(np.load("x.npy"), x) < 1e-12


def test_what_is_not_used_is_named(cli, x):
    def said(*words):
        return cli("solve", *words, *KNOWN, "--method", "start_only", code=1).stderr

    assert "dark frame was not used" in said(f"s.cxi:{CAMERA}/data", "--background", "3")
    assert "s.npz:mask was not used" in said("s.npz")
    output = said("s.npz", "--valid", "s.npz:mask")
    assert "s.npz:dark was not used" in output and "mask was not" not in output


@pytest.mark.parametrize("size", [1e20, 1e-20])
def test_an_x_beyond_single_precision_keeps_its_size(cli, size):
    A, x, b = instance(6, 48)
    np.savez("data.npz", A=A / size, b=b * size**2)
    cli("solve", "data.npz", "-o", "x.ome.tif")
    assert tifffile.imread("x.ome.tif")[0].ravel() / size**2 == pytest.approx(abs(x))


def test_an_interrupted_shrinkwrap_keeps_a_compact_x_over_one_that_fits_anything(x):
    A = phaselab.Fourier(x.shape)
    b = np.random.default_rng(0).poisson(1e3 * A.intensities(x)).ravel() / 1e3
    monitor = Monitor(Problem(A, b, Prior(shrinkwrap=True)))
    for candidate in x.ravel(), A.adjoint(np.sqrt(b) + 0j):
        monitor(candidate.copy, dict)
        finding = monitor.finding("auto")
    assert np.count_nonzero(finding.x) == 36
