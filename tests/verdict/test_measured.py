"""Small copies of the ways in which measured data departs from the model."""

import re
from types import SimpleNamespace as Stub

import numpy as np
import pytest
from benchmarks import calibration, scenes
from helpers import counts, instance
from scipy.ndimage import binary_erosion, gaussian_filter

import phaselab
from phaselab import assess, relative_mse, solve
from phaselab.fitting.quasi_newton import Misfit
from phaselab.methods.auto import plan, shrinkwrap, smoothest, transmission
from phaselab.methods.base import Rival
from phaselab.model.fit import Fit
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem
from phaselab.numerics.metrics import scaled_mse
from phaselab.operators import blur
from phaselab.verdict import raw_data, rivals


def said(A, b, **options):
    finding = assess(A, b, solve(A, b, **options))
    return finding, " ".join(finding.causes + finding.warnings)


@pytest.mark.parametrize("radius", [26, 99])
def test_two_planes_keep_a_thick_phase_also_behind_a_field_stop(radius):
    r = np.hypot(*np.mgrid[-32:32, -32:32])
    x = gaussian_filter(1.0 * (r < radius), 1) * np.exp(8j * np.exp(-((r / 12) ** 2)))
    A = phaselab.Propagation(x.shape, [0, 1e-6], 550e-9, 465e-9)
    finding, words = said(A, counts(A.intensities(x), 1e6))
    assert relative_mse(finding.x, x) < 0.01
    assert re.search(r"not determined.*candidate.* [\d.e-]+ rad", words)


@pytest.mark.parametrize(
    ("misfit", "work", "tried"), [(0.99, 0.99, True), (1.01, 0.99, False), (0.99, 1.01, False)]
)
def test_when_two_planes_are_also_fitted_without_the_penalty(misfit, work, tried):
    A = Stub(cost=work * plan.WORK / smoothest.EXACT_FIT)
    found = Stub(problem=Stub(A=A), amplitude_misfit=misfit * smoothest.MAY_BE_EXACT)
    assert smoothest.may_become_exact(found) == tried


@pytest.mark.parametrize(("share", "smooth_wins"), [(0.99, True), (1.01, False)])
def test_a_smooth_candidate_wins_only_if_it_fits_about_as_well(share, smooth_wins, monkeypatch):
    rough = Stub(amplitude_misfit=0.01)
    smooth = Stub(amplitude_misfit=0.01 * share * rivals.AS_GOOD)
    monkeypatch.setattr(smoothest, "is_smooth", lambda found: found is smooth)
    monkeypatch.setattr(smoothest, "flattest", lambda candidates: candidates[0])
    assert smoothest.best_of([smooth, rough]) is (smooth if smooth_wins else rough)


def test_noise_on_the_rim_of_a_field_stop_does_not_make_a_flat_phase_win():
    _, (A, b, x, _) = calibration.problem(1, "two planes", 69)
    assert scaled_mse(solve(A, b).x, x) < 0.02


def test_rivals_are_told_apart_by_what_they_differ_in():
    rng = np.random.default_rng(0)
    x = np.ones((64, 64), complex)
    dome = np.exp(1j * np.cos(2 * np.pi * np.arange(64) / 64)) * x
    ripple = np.exp(0.1j * rng.standard_normal(x.shape))
    close = rivals.disagreement(x, (Rival(dome, 0.9 * rivals.AS_GOOD), Rival(ripple, 1)))
    assert 2 <= float(re.search(r"up to ([\d.]+) rad from peak to valley", close)[1]) < 2.5
    assert "such as a dome" in close
    assert "fine detail" in rivals.disagreement(x, (Rival(dome, rivals.AS_GOOD), Rival(ripple, 1)))
    assert "5 times worse" in rivals.disagreement(x, (Rival(dome, 5),))


@pytest.mark.parametrize("shape", [(1, 300, 300), (5, 200, 150), (3, 8, 8)])
def test_a_blur_is_a_gaussian_filter_of_each_frame(shape):
    light = np.random.default_rng(0).random(shape)
    blurred = blur.blurred(light.ravel(), shape[1:], 0.75).reshape(shape)
    assert np.allclose(blurred, gaussian_filter(light, (0, 0.75, 0.75), mode="wrap"))


@pytest.mark.parametrize("make", [scenes.focus, scenes.scan, scenes.masks, scenes.planes])
def test_the_gradient_under_a_blur_matches_finite_differences(make):
    rng = np.random.default_rng(0)
    A, light, x, _ = make(rng, 0)
    problem = Problem(
        A.optics.freeing("blur"), gaussian_filter(light, (0, 0.8, 0.8)).ravel()
    ).determined()
    misfit = Misfit(Fit(problem, problem.contract(x.ravel())), None, amplitudes=True)
    zero = np.zeros(misfit.ends[-1], np.float32)
    _, gradient = misfit(zero)
    for direction in gradient, gradient * (np.arange(len(zero)) == len(zero) - 1):
        step = np.float32(0.05) * direction / np.linalg.norm(direction)
        assert misfit(step)[0] - misfit(-step)[0] == pytest.approx(2 * gradient @ step, rel=0.02)


def test_a_blur_and_bleaching_are_advised_and_then_fitted():
    A, light, x, _ = scenes.focus(np.random.default_rng(2), 0)
    light = gaussian_filter(light, (0, 0.8, 0.8), mode="wrap")
    b = counts(light * np.geomspace(1, 0.5, len(light))[:, None, None], 1e4)
    finding, words = said(A, b, budget=0.05)
    assert "--fit blur" in words
    assert finding.gains or "--gains fit" in words + " ".join(finding.notes)
    result = solve(A, b, fit="blur", gains="fit", budget=0.05)
    assert result.A.blur.item() == pytest.approx(0.8, abs=0.03)
    assert relative_mse(result.x, x) < 0.01
    assert np.linalg.norm(result.A.intensities(result.x) - light) < 0.02 * np.linalg.norm(light)


def test_a_fitted_blur_is_trusted_although_the_sharp_searches_disagree():
    A, light, x, _ = scenes.focus(np.random.default_rng(1), 0)
    b = counts(gaussian_filter(light, (0, 0.9, 0.9), mode="wrap"), 1e4)
    finding, words = said(A, b, fit="blur", budget=0.05)
    assert relative_mse(finding.x, x) < 0.001 and words == ""


def test_a_matrix_has_no_blur_and_all_leaves_it_out():
    A, _, b = instance(4, 20)
    with pytest.raises(phaselab.InputError, match="no 'blur' to fit"):
        solve(A, b, fit="blur")
    planes = phaselab.Propagation((4, 4), [0, 1e-3], 5e-7, 5e-6)
    assert planes.optics.freeing("all").free == {"distances", "drift"}


def test_opaque_bars_do_not_fill_with_speckle_under_stray_light():
    x = np.ones((128, 128))
    x[20:60, 20:45] = x[75:87, 20:100] = x[20:60, 70:82] = 0
    A = phaselab.Propagation(x.shape, [5e-3], 632.8e-9, 5.86e-6)
    uneven = 1 + 0.1 * np.cos(2 * np.pi * np.arange(128) / 128)
    result = solve(A, counts(A.intensities(x) * uneven + 0.06, 2000), signal="transmission")
    assert np.mean(abs(result.x[binary_erosion(x == 0, iterations=2)]) ** 2) < 0.3


def test_the_beam_is_the_level_of_the_empty_part():
    rng = np.random.default_rng(0)
    frame = np.ones((90, 90))
    frame[:, :30] = 0.02
    frame[:, 30:60] = rng.uniform(0.2, 1.2, (90, 30))
    assert np.median(frame) < 0.9
    assert transmission.empty_level(frame) == 1


def test_all_the_pieces_cost_less_than_a_blob_and_than_a_loose_support():
    def cost(pixels, misfit):
        found = Fit(Problem(phaselab.Fourier((256, 256)), np.ones(256**2)), np.ones(pixels))
        vars(found)["amplitude_misfit"] = misfit
        return shrinkwrap.cost(found)

    assert cost(483, 0.16) < min(cost(44, 0.45), cost(2000, 0.11))


def test_amplitudes_of_one_pattern_are_named():
    x = np.zeros((32, 32))
    x[10:18, 10:13] = x[15:18, 10:20] = 1
    A = phaselab.Fourier(x.shape)
    assert (
        "--amplitudes" in said(A, np.sqrt(counts(A.intensities(x))), support="auto", budget=0.01)[1]
    )


def test_a_hologram_less_its_background_is_rejected():
    A, light, _, _ = scenes.hologram(np.random.default_rng(0), 0)
    finding, words = said(A, counts(light) - 1, signal="transmission")
    assert finding.verdict == "no_fit" and "background seems to have been taken off" in words


def test_a_dark_far_field_may_be_half_negative():
    noise = np.random.default_rng(0).standard_normal(10_000)
    assert raw_data.is_no_intensity(noise)
    assert not raw_data.is_no_intensity(np.append(noise, 1000))
    assert not raw_data.is_no_intensity(noise + 1)


@pytest.mark.parametrize(("signal", "kind"), [("complex", "notes"), ("real", "causes")])
def test_a_pattern_that_is_off_centre_is_named(signal, kind):
    x = np.pad(np.tril(1 + np.random.default_rng(0).random((9, 9))), 10)
    A = phaselab.Fourier(x.shape, centred=True)
    b = np.roll(counts(A.intensities(x)), (2, -3), (0, 1))
    finding, _ = said(A, b, support=x > 0, signal=signal, budget=0.01)
    assert "off centre by (2.0, -3.0)" in " ".join(getattr(finding, kind))


def test_a_focal_stack_that_is_one_place_off_is_doubted():
    A, light, x, _ = scenes.focus(np.random.default_rng([404, 31]), 0)
    finding, words = said(A, counts(np.roll(light, 1, axis=0), 100), budget=0.1)
    assert relative_mse(finding.x, x) > 0.1 and "frames are in order" in words


@pytest.mark.parametrize(
    ("places", "fix"), [(1, "first frame belongs last"), (-1, "belongs first")]
)
def test_the_plane_that_is_out_of_place_is_named(places, fix):
    A, light, _, _ = scenes.planes(np.random.default_rng(1), 0)
    finding, words = said(A, counts(np.roll(light, places, axis=0), 1000), budget=0.05)
    assert finding.verdict == "no_fit" and fix in words


def test_a_focal_stack_that_fits_as_well_in_another_order_is_doubted():
    _, (A, b, x, _) = calibration.problem(1, "frames out of order", 27)
    finding, words = said(A, b)
    assert relative_mse(finding.x, x) > 0.1 and "predicted about as well" in words


def test_a_tiny_object_that_a_blur_could_explain_is_doubted():
    x = np.zeros((48, 48))
    x[20:23, 20:23] = 1
    x[26:28, 27:30] = 0.8
    A = phaselab.Fourier(x.shape)
    b = counts(gaussian_filter(A.intensities(x), 0.75, mode="wrap"), 100)
    for seed in range(6):  # Rounding decides where a support ends, and some take up the blur.
        finding, words = said(A, b, support="auto", budget=0.05, seed=seed)
        assert finding.causes or finding.warnings
        if "--fit blur" in words:
            break
    assert "--fit blur" in words


@pytest.mark.parametrize("options", [{"method": "phaseliftoff"}, {"tol": 1e-4}])
def test_an_answer_just_short_of_exact_has_no_warning_and_no_noise(options):
    A, x, b = instance(16, 128)
    finding, words = said(A, b, **options)
    assert (finding.verdict, finding.noise, words) == ("exact", None, "")
    assert 1e-26 < relative_mse(finding.x, x) < 1e-7


def test_phaseliftoff_has_no_warning_under_photon_noise():
    A, _, b = instance(8, 64)
    assert said(A, counts(b, 100), method="phaseliftoff")[1] == ""


def test_fitted_optics_survive_a_prior():
    u = gaussian_filter(np.random.default_rng(0).standard_normal((24, 24)), 1.5, mode="wrap")
    A = phaselab.Propagation(u.shape, 3e-4 * np.arange(4), 5e-7, 2e-6)
    drift = np.array([(0, 0), (0.8, -0.5), (-0.6, 0.9), (0.7, 0.7)])
    b = counts(A.copied(drift=drift).intensities(1 + 0.2 * u / u.std()), 5000)
    assert solve(A, b, fit="drift", signal="nonnegative").A.drift == pytest.approx(drift, abs=0.05)


def test_auto_names_the_fit_that_ran_from_x0():
    A, x, b = instance(8, 60)
    assert solve(A, b, x0=x + 0.1).method == "least_squares"


def test_sparsity_keeps_so_many_among_ties():
    assert Prior(sparsity=2).project(np.array([1.0, 3, 1, 1])).tolist() == [1, 3, 0, 0]


@pytest.mark.parametrize("kind", ["one plane through focus", "a thin scan"])
def test_too_few_frames_are_doubted_where_there_is_one_start_alone(kind):
    rng = np.random.default_rng(0)
    if kind == "a thin scan":
        probe = np.exp(6j * rng.random((8, 8)))
        A = phaselab.Ptychography(probe, 6 * np.mgrid[:4, :4].reshape(2, -1).T, shape=(24, 24))
    else:
        A = phaselab.Defocus((24, 24), [1e-6], 520e-9, 260e-9, 0.85)
    b = A.intensities(np.exp(6j * rng.random((24, 24))))
    result = phaselab.solve(A, b)
    assert result.agreement is None
    assert result.residual < 1e-10
    assert "cannot be unique" in phaselab.assess(A, b, result).warnings[0]


def test_stray_light_behind_a_field_stop_gives_no_dome_and_the_stated_size_is_an_upper_one():
    rng = np.random.default_rng(0)
    r = np.hypot(*np.mgrid[-48:48, -48:48])
    x = gaussian_filter(1.0 * (r < 38), 1) * np.exp(
        3j * gaussian_filter(rng.normal(size=r.shape), 3)
    )
    A = phaselab.Propagation(x.shape, [0, 1e-6], 550e-9, 465e-9)
    light = A.intensities(x) + np.array([0, 0.005])[:, None, None]
    finding, words = said(A, counts(light, 1e5))
    actual = rivals.phase_range(finding.x, x)
    assert actual < 1.5
    assert actual < float(re.search(r"up to ([\d.]+) rad", words)[1])


@pytest.mark.parametrize(("share", "flat_wins"), [(0.99, True), (1.01, False)])
def test_of_two_fits_that_b_cannot_tell_apart_the_flatter_wins(share, flat_wins, monkeypatch):
    A = phaselab.Propagation((32, 32), [0, 1e-6], 550e-9, 465e-9)
    problem = Problem(A, np.ones(A.m))
    flat = Fit(problem, np.ones(A.n, complex))
    dome = Fit(problem, np.tile(np.exp(1j * np.cos(2 * np.pi * np.arange(32) / 32)), 32))
    misfits = {id(dome): 1, id(flat): share * smoothest.ALIKE}
    monkeypatch.setattr(smoothest, "_misfit_where_lit", lambda found: misfits[id(found)])
    assert smoothest.flattest([dome, flat]) is (flat if flat_wins else dome)


def test_amplitudes_of_a_round_object_are_named_although_a_looser_support_fits_them():
    rng = np.random.default_rng(0)
    disc = np.hypot(*np.mgrid[-10:10, -10:10]) < 9
    x = np.pad(gaussian_filter(rng.random((20, 20)), 1) * disc, 14)
    A = phaselab.Fourier(x.shape)
    b = counts(A.intensities(x), 300)
    assert "--amplitudes" in said(A, np.sqrt(b), support="auto", budget=0.01)[1]
    assert "--amplitudes" not in said(A, b, support="auto", budget=0.01)[1]


@pytest.mark.parametrize("pixel", [60e-9, 200e-9])
def test_a_small_scatterer_beats_back_propagation_and_has_no_evanescent_waves(pixel):
    radius = np.hypot(*np.mgrid[-64:64, -64:64]) / 8
    x = np.exp(2.5j * np.sqrt(np.maximum(1 - radius**2, 0)))
    A = phaselab.Propagation(x.shape, [60 * pixel], 335e-9, pixel)
    b = counts(A.intensities(x))
    found = solve(A, b, signal="transmission").x
    back = A.adjoint(np.sqrt(b).ravel() + 0j).reshape(x.shape)
    assert relative_mse(found, x) < 0.2 * relative_mse(back, x)
    power = abs(np.fft.fft2(found - 1)) ** 2
    evanescent = np.hypot(*np.meshgrid(*[np.fft.fftfreq(128, pixel)] * 2)) > 1 / 335e-9
    assert power[evanescent].sum() < 0.02 * power.sum()


def test_a_dark_level_that_is_found_without_a_request_is_kept_with_it():
    A, light, _, _ = scenes.focus(np.random.default_rng(0), 1)
    b = counts(gaussian_filter(light, (0, 1, 1)) + 2 * light.mean())
    for request in {}, {"fit": "blur"}, {"gains": "fit"}:
        assert solve(A, b, budget=0.05, **request).background is not None
