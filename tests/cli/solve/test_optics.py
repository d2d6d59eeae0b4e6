"""Optics that is partly unknown, and conventions that differ, from the command line."""

import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from benchmarks import calibration, scenes

import phaselab
from phaselab.numerics.metrics import scaled_mse

SCAN = "b.npy --probe probe.npy --positions at.npy"
PLANES = "b.npy --distance 0:0.3mm:0.9mm --wavelength 500nm --pixel 2um"


@pytest.fixture
def solve(cli):
    def solve(arguments, code=0, **files):
        for name, array in files.items():
            np.save(name, array)
        result = cli("solve", *arguments.split(), "--json", "-o", "x.h5", code=code)
        if code == 2:
            return result.stderr
        (found,) = json.loads(result.stdout)["signals"]
        with h5py.File("x.h5") as file:
            arrays = {key: file[key][()] for key in file}
        return (
            found
            | arrays
            | {"text": " ".join(found["causes"] + found["warnings"] + found["notes"])}
        )

    return solve


def counts(light, photons=1000):
    return np.random.default_rng(0).poisson(light * photons / light.mean())


def scan(wrong=0.0, fault="probe"):
    A, light, x, _ = scenes.scan(np.random.default_rng(0), wrong, fault)
    return (
        {"b": counts(light), "probe": A.probe, "at": A.positions},
        x,
        np.sqrt(A.lighting).reshape(x.shape),
    )


def error(x, truth, lit):
    return scaled_mse(lit * calibration.registered(x, truth, lit), lit * truth)


def planes(scale=1.0, drift=0.0, count=4):
    x = scenes.sample(rng := np.random.default_rng(0), (32, 32), "edges")
    moves = drift * rng.uniform(-1, 1, (count, 2)) * (np.arange(count) > 0)[:, None]
    fields = [scenes.shifted(scenes.carried(x, 3e-4 * scale * k), moves[k]) for k in range(count)]
    return x, counts(np.abs(fields) ** 2, 5000)


@pytest.mark.parametrize("fault", ["probe", "positions"])
def test_a_scan_is_told_what_to_fit_and_then_fits_it(solve, fault):
    files, x, lit = scan(0.5, fault)
    assert f"--fit {fault}:" in solve(SCAN, **files)["text"]
    found = solve(f"{SCAN} --fit {fault} --plot fit.svg")
    assert (found["warnings"], error(found["x"], x, lit) < 2e-3) == ([], True)
    assert re.search(f"the {fault} (was|were) fitted", found["text"])
    assert found[fault].ndim == 2
    assert fault in Path("fit.svg").read_text()


def test_no_probe_a_cube_and_frames_that_are_predicted(solve):
    files, x, lit = scan()
    valid = np.ones(files["b"].shape, bool) & (np.arange(49) != 24)[:, None, None]
    cube = {
        "b": files["b"].reshape(7, 7, 24, 24),
        "at": files["at"].reshape(7, 7, 2),
        "valid": valid,
    }
    found = solve("b.npy --positions at.npy --valid valid.npy --model m.npy", **cube)
    assert error(found["x"], x, lit) < 2e-3
    assert np.average(abs(found["x"]) ** 2, weights=lit**2) == pytest.approx(1, abs=0.02)
    assert scaled_mse(np.load("m.npy")[3, 3], files["b"][24]) < 1e-3


def test_a_probe_is_found_although_the_middle_of_the_scan_is_blank():
    rng = np.random.default_rng(0)
    at, probe = scenes.raster(rng, 14, 6), scenes.beam(32, -2.5)
    x = scenes.sample(rng, tuple(at.max(axis=0) + 32), "edges")
    x[16:-16, 16:-16] = 1
    A, b = phaselab.Ptychography(None, at, frame=(32, 32)), scenes.scanned(x, probe, at)
    lit = np.sqrt(phaselab.Ptychography(probe, at).lighting).reshape(x.shape)
    assert error(phaselab.solve(A, counts(b, 100), budget=0.1).x, x, lit) < 5e-3


def test_swapped_axes_are_named_although_a_fitted_probe_takes_them_up(solve):
    rng = np.random.default_rng(0)
    at, probe = scenes.raster(rng, 8, 4), scenes.beam(32, 2)
    x = np.exp(0.3 * scenes.smooth_field(rng, (at.max() + 32,) * 2, 4))
    files = {"b": counts(scenes.scanned(x, probe, at), 100), "probe": probe, "at": at[:, ::-1]}
    found = solve(f"{SCAN} --fit probe --set budget=0.1", **files)
    assert "--axes x,y:" in " ".join(found["warnings"])


def test_units_axes_and_headers(solve):
    files, x, lit = scan()
    turned = (files["at"][:, ::-1] * [1, -1] - [5, 0]) * 0.02
    assert "--position-unit" in solve(SCAN, 2, **files | {"at": turned * 1e-6})
    in_um = f"{SCAN} --position-unit um --pixel 20nm"
    assert "--axes x,-y:" in solve(in_um, 1, at=turned)["text"]
    assert error(solve(f"{in_um} --axes x,-y")["x"], x, lit) < 2e-3
    np.savetxt("at.csv", files["at"][:, ::-1], delimiter=",", header="col,row", comments="")
    assert error(solve(SCAN.replace("at.npy", "at.csv"))["x"], x, lit) < 2e-3
    assert "given twice" in solve(f"{in_um} --pixel 30nm", 2)


def test_a_tilt_gaps_an_inverted_mask_and_a_grid_are_named(solve):
    files, _, _ = scan()
    b = np.roll(files["b"], 2, axis=2)
    b[:, 11] = -1
    found = solve(SCAN, **files | {"b": b})
    assert float(re.search(r"([\d.]+)\) pixels of the camera", found["text"])[1]) == pytest.approx(
        2, abs=0.3
    )
    assert "-1 mark gaps" in found["text"]
    assert len(solve(SCAN, b=b.astype(np.uint16))["missing"]) == len(found["missing"]) == 49 * 24
    assert "inverted" in solve(f"{SCAN} --valid bad.npy", 2, bad=b[0] < 0)
    grid = phaselab.Ptychography(None, 4 * np.indices((4, 4)).reshape(2, -1).T, frame=(8, 8))
    assert "exact grid" in " ".join(grid.advice.doubts(np.ones(grid.n)))


@pytest.mark.parametrize("near", [False, True])
def test_a_cxi_file_gives_its_own_geometry(solve, near):
    files, x, lit = scan()
    optics = {"distance": 1.0, "wavelength": 1e-10, "pixel": 55e-6, "focus": 1e-3}
    A = phaselab.Ptychography(files["probe"], files["at"], not near, **optics if near else {})
    pixel = A.pixel if near else 1e-10 / (24 * 55e-6)
    b, mask = counts(A.intensities(x), 1e4), np.full((24, 24), 0x1000)
    b[:, 3, 4], mask[3, 4] = 10**6, 0x1004
    with h5py.File("s.cxi", "w") as file:
        camera = file.create_group("entry_1/instrument_1/detector_1")
        camera.update(data=b, mask=mask, distance=1.0, x_pixel_size=55e-6, y_pixel_size=55e-6)
        file["entry_1/instrument_1/source_1/energy"] = 1.986445857e-15
        file["entry_1/sample_1/geometry_1/translation"] = np.c_[
            files["at"][:, ::-1] * pixel, np.zeros(49)
        ]
    found = solve("s.cxi --probe probe.npy" + " --focus 1mm" * near, probe=files["probe"])
    assert (len(found["missing"]), error(found["x"], x, lit) < 5e-3) == (49, True)


@pytest.mark.parametrize(
    ("name", "fault"), [("distances", {"scale": 1.08}), ("drift", {"drift": 1})]
)
def test_planes_are_told_what_to_fit_and_then_fit_it(solve, name, fault):
    x, b = planes(**fault)
    assert f"--fit {name}:" in solve(PLANES, b=b)["text"]
    found = solve(f"{PLANES} --fit {name}")
    assert error(found["x"], x, np.ones(x.shape)) < 1e-3
    assert found["distances"] == pytest.approx(
        3e-4 * fault.get("scale", 1) * np.arange(4), rel=5e-3
    )
    assert "sign of the distances" in found["text"]


def test_light_that_leaves_asks_for_padding(solve):
    x = scenes.sample(np.random.default_rng(0), (32, 32), "edges") * abs(scenes.beam(32, 0))
    b = [abs(scenes.carried(np.pad(x, 64), 3e-4 * k))[64:-64, 64:-64] ** 2 for k in range(4)]
    assert "--pad 32" in solve(PLANES, b=counts(np.array(b), 1e4))["text"]
    assert scaled_mse(solve(f"{PLANES} --pad 32")["x"], x) < 2e-3


def test_a_dim_frame_does_no_harm_when_gains_are_fitted():
    x, _ = planes()
    A = phaselab.Propagation(x.shape, 3e-4 * np.arange(6), 5e-7, 2e-6)
    gains = np.array([1, 2, 1e-4, 1, 0, 1])[:, None, None]
    result = phaselab.solve(A, counts(gains * A.intensities(x), 3000), gains="fit")
    assert scaled_mse(result.x, x) < 1e-3
    assert result.gains == pytest.approx(gains.ravel(), abs=0.01)


@pytest.mark.parametrize("more", ["", " --pad 16", " --fit distances"])
def test_one_hologram_has_no_twin(solve, more):
    A, light, x, _ = scenes.hologram(rng := np.random.default_rng(0), 0)
    flat = 5000 * np.exp(0.2 * scenes.smooth_field(rng, x.shape, 6))
    told = 1.33 * A.distances[0] * (1.1 if "fit" in more else 1)
    optics = f"--distance {told} --index 1.33 --wavelength 500nm --pixel 2um --signal transmission"
    files = {"b": rng.poisson(flat * light[0]), "flat": rng.poisson([flat] * 9)}
    found = solve(f"b.npy --flat flat.npy {optics}{more}", **files)
    assert (found["warnings"], abs(found["x"]).max()) == ([], pytest.approx(1))
    assert np.mean(abs(found["x"] - x) ** 2) < (3e-3 if "pad" in more else 1e-3)


def test_a_sweep_varies_the_error_of_the_optics(cli):
    Path("c.yaml").write_text(
        "trials: 1\nproblem: {measurement: propagation, shape: 32x32, planes: 5, photons: 1000, "
        "distance: 2mm, x: smooth, distance_error: 0.1}\n"
        "methods: [{method: auto, budget: 0.1, fit: [null, all]}]"
    )
    cli("sweep", "c.yaml", "-j", 1)
    told, fitted = (row["rel_mse"] for row in phaselab.load("results/c").trials)
    assert fitted < min(told / 3, 2e-3)


def test_distances_that_are_far_off_are_found_under_noise():
    x = scenes.sample(np.random.default_rng(1), (32, 32), "thick")
    told = 2e-4 * np.arange(-3, 3)
    b = counts(np.abs([scenes.carried(x, 0.72 * z) for z in told]) ** 2, 100)
    A = phaselab.Propagation(x.shape, told, 5e-7, 2e-6)
    assert "--fit distances" in " ".join(phaselab.assess(A, b, phaselab.solve(A, b)).warnings)
    assert np.allclose(phaselab.solve(A, b, fit="distances").A.distances, 0.72 * told, rtol=0.08)


def test_a_scan_that_came_apart_is_doubted():
    A = scenes.scan(np.random.default_rng(0), 0).A.optics.freeing("positions")
    for count, warned in (0, False), (2, True), (25, True):
        moved = A.copied(positions=A.positions + 0.5 + 6 * (np.arange(49) < count)[:, None])
        assert any("come apart" in text for text in moved.advice.doubts(np.ones(A.n))) == warned


def test_fitted_gains_leave_the_modulus_of_a_scanned_x_alone():
    A, light, x, _ = scenes.scan(rng := np.random.default_rng(0), 0)
    b = counts(light * np.exp(0.15 * rng.normal(size=(49, 1, 1))), 10_000)
    result, lit = phaselab.solve(A, b, gains="fit"), np.sqrt(A.lighting).reshape(x.shape)
    assert scaled_mse(lit * result.x, lit * x) < 2e-3
    assert phaselab.assess(A, b, result).expected_rel_mse is None


def test_a_scan_finds_true_gains_and_takes_no_wrong_probe_for_them():
    A, light, x, _ = scenes.scan(rng := np.random.default_rng(0), 0)
    gains = np.exp(0.3 * rng.normal(size=49))
    found = phaselab.solve(A, counts(light * gains[:, None, None])).gains
    assert np.corrcoef(found, gains)[0, 1] > 0.95
    level = (b := counts(light)).mean(axis=(1, 2), keepdims=True)
    assert np.corrcoef(phaselab.solve(A, b / level).gains, 1 / level.ravel())[0, 1] > 0.95

    _, (A, b, x, _) = calibration.problem(2, "slightly wrong optics", 100)  # Gains mimic its probe.
    result, lit = phaselab.solve(A, b), np.sqrt(A.lighting).reshape(x.shape)
    assert result.gains is None and scaled_mse(lit * result.x, lit * x) < 0.05


def test_a_support_that_was_found_under_a_small_error_of_the_model_is_doubted():
    _, (A, b, _, options) = calibration.problem(3, "slightly wrong optics", 39)
    finding = phaselab.assess(A, b, phaselab.solve(A, b, **options, budget=0.1))
    assert any("x may be far off" in text for text in finding.warnings)


def test_planes_that_are_all_one_place_out_of_order_are_doubted():
    _, (A, b, _, _) = calibration.problem(1, "frames out of order", 33)
    finding = phaselab.assess(A, b, phaselab.solve(A, b))
    assert any("frames are in order" in text for text in finding.warnings)
