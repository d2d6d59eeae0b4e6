"""auto and the verdict on objects like real ones: smooth, thick, in pieces, or dimly lit."""

from pathlib import Path

import numpy as np
import pytest
from benchmarks import scenes
from helpers import counts, normal
from scipy import fft

import phaselab
from phaselab import assess, solve
from phaselab.diagnostics.vortices import vortices
from phaselab.fitting.quasi_newton import Misfit
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics.metrics import scaled_mse


def lit_error(A, x, truth):
    lit = np.sqrt(A.lighting)
    return scaled_mse(lit * A.symmetry.aligned(x.ravel(), truth.ravel()), lit * truth.ravel())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [scenes.masks, scenes.planes, scenes.focus, scenes.scan])
def test_a_right_model_is_solved_briefly_and_trusted_with_its_error(make, seed):
    A, light, x, _ = make(rng := np.random.default_rng(seed), 0)
    result = solve(A, b := counts(light, rng=rng))
    finding = assess(A, b, result)
    assert (finding.verdict, finding.warnings, finding.status) == ("noise", [], "converged")
    assert 1 / 3 < finding.expected_rel_mse / lit_error(A, result.x, x) < 3
    assert result.iterations < (400 if A.scene.flat_start_is_near else 6000)


def test_a_thick_phase_needs_the_transport_of_intensity():
    u = np.linspace(-1, 1, 64)
    x = np.exp(14j * np.exp(-6 * (u[:, None] ** 2 + u**2)))
    A = phaselab.Propagation(x.shape, [-2e-5, 0, 2e-5, 4e-5], 5e-7, 2e-6)
    flat, transported = A.guesses.starts(np.sqrt(A.intensities(x)).ravel())
    assert lit_error(A, transported, x) < 0.1 < lit_error(A, flat, x)
    assert lit_error(A, solve(A, counts(A.intensities(x), 1e6)).x, x) < 1e-2


def test_separate_pieces_are_kept():
    A, light, x, options = scenes.pieces(rng := np.random.default_rng(0), 0.05)
    assert lit_error(A, solve(A, counts(light, rng=rng), **options).x, x) < 0.05


def test_rpie_solves_a_scan_and_refuses_a_matrix():
    A, light, x, _ = scenes.scan(rng := np.random.default_rng(0), 0)
    assert lit_error(A, solve(A, counts(light, rng=rng), "rpie").x, x) < 2e-3
    with pytest.raises(phaselab.InputError, match="rpie needs a scan"):
        solve(np.eye(3), np.ones(3), "rpie")


def test_a_small_error_of_the_model_is_a_note_with_its_size():
    A, light, x, _ = scenes.scan(rng := np.random.default_rng(0), 0.1, "positions")
    finding = assess(A, b := counts(light, 1e4, rng=rng), solve(A, b))
    assert lit_error(A, finding.x, x) < 0.01
    assert (finding.verdict, finding.warnings, finding.expected_rel_mse) == ("noise", [], None)
    assert "% of the amplitudes" in " ".join(finding.notes)


def test_tol_stops_early_and_one_job_is_one_thread(cli, monkeypatch):
    monkeypatch.delenv(phaselab.machine.WORKER, raising=False)
    rng, workers = np.random.default_rng(0), []
    A, x = phaselab.CodedDiffraction(normal(rng, 8, 128, 128)), normal(rng, 128, 128)
    rough, full = (solve(A, A.intensities(x), **options) for options in ({"tol": 1e-4}, {}))
    assert full.residual < 1e-10 < rough.residual < 1e-4
    assert rough.iterations < full.iterations
    monkeypatch.setattr(
        fft, "set_workers", lambda count, f=fft.set_workers: workers.append(count) or f(count)
    )
    np.savez("d.npz", masks=A.masks, b=A.intensities(x))
    cli("solve", "--masks", "d.npz", "--jobs", 1, "--set", "tol=1e-3")
    assert set(workers) == {1}


@pytest.mark.parametrize("amplitudes", [True, False])
def test_the_gradient_of_every_unknown_against_differences(amplitudes):
    A, light, x, _ = scenes.planes(rng := np.random.default_rng(0), 1)
    problem = Problem(A, light.ravel()).with_detector(free=frozenset({"gains", "background"}))
    misfit = Misfit(Fit(problem, x.ravel()), None, amplitudes)
    v = 0.1 * rng.standard_normal(misfit.ends[-1], np.float32)
    gradient = misfit(v)[1]
    for start, end in zip([0, *misfit.ends], misfit.ends, strict=False):
        step = np.zeros_like(v)
        step[start:end] = 0.03 * gradient[start:end] / np.linalg.norm(gradient[start:end])
        slope = (misfit(v + step)[0] - misfit(v - step)[0]) / 2
        assert slope == pytest.approx(gradient @ step, rel=0.03)


def test_vortices_are_weighed_by_the_phase_that_they_cause():
    w = np.add.outer(1j * np.arange(64), np.arange(64)) - 31.5 * (1 + 1j)
    phase = np.angle((w - 3) / (w + 3))
    A = phaselab.Propagation((64, 64), [0], 5e-7, 2e-6)
    found = Fit(Problem(A, np.ones(A.m)), np.exp(1j * phase).ravel())
    assert vortices(found) == pytest.approx(phase.var(), rel=0.5)


def test_a_volume_is_drawn_as_slices(cli):
    rng = np.random.default_rng(0)
    masks = normal(rng, 5, 4, 5, 6)
    np.savez(
        "d.npz", masks=masks, b=phaselab.CodedDiffraction(masks).intensities(normal(rng, 4, 5, 6))
    )
    cli("solve", "--masks", "d.npz", "--plot", "fit.svg")
    assert "across axis 2" in Path("fit.svg").read_text()
