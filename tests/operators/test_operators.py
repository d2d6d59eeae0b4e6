"""Every instrument of the table, and each operator against a formula of its own."""

import numpy as np
import pytest
from helpers import normal
from numpy.fft import fft2, fftfreq, fftn, fftshift, ifft2, ifftshift
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import phaselab
from phaselab.operators.instruments import INSTRUMENTS
from phaselab.operators.matrix import Matrix, as_operator
from phaselab.operators.triangular import Triangular

KEYS = {"masks": 5, "planes": 5, "probe": 3, "overlap": 0.7}
rng = np.random.default_rng(0)
NEAR = {"distance": 1e-4, "wavelength": 5e-7, "pixel": (2e-6, 3e-6)}
ENTRIES = normal(rng, 30, 6) * (rng.random((30, 6)) < 0.6)


def simulated(name, shape):
    simulation = INSTRUMENTS[name].simulation
    keys = {key: value for key, value in KEYS.items() if key in simulation.model_fields}
    return simulation.parse(keys), simulation.parse(keys).draw(np.random.default_rng(0), shape)


OF_IMAGES = [name for name in INSTRUMENTS if name != "stft"]
OPERATORS = {
    f"{name}{shape}": simulated(name, shape)[1] for name in OF_IMAGES for shape in [(7,), (4, 5)]
}
OPERATORS |= {
    "centred masks": phaselab.CodedDiffraction(normal(rng, 2, 3, 4), centred=True),
    "centred pattern": phaselab.Fourier((3, 4), centred=True),
    "centred scan": phaselab.Ptychography(normal(rng, 3, 2), [[0, 0], [1, 1], [2, 0]], True),
    "fractional scan": phaselab.Ptychography(normal(rng, 3, 4), 3 * normal(rng, 4, 2).real, True),
    "near scan": phaselab.Ptychography(normal(rng, 4, 3), 3 * rng.random((4, 2)), **NEAR),
    "padded": phaselab.Propagation((4, 5), [0, 1e-3], 5e-7, 5e-6, pad=3),
    "evanescent": phaselab.Propagation((4, 5), [-1e-7, 2e-7], 5e-7, 2e-7),
    "sparse": as_operator(sparse.coo_array(ENTRIES)),
    "external": as_operator(aslinearoperator(ENTRIES)),
    "real external": as_operator(aslinearoperator(ENTRIES.real)),
}


@pytest.mark.parametrize("A", OPERATORS.values(), ids=OPERATORS)
def test_adjoint_stacks_and_single_precision(A):
    rng = np.random.default_rng(1)
    x, z, M = normal(rng, 2, A.n), normal(rng, 2, A.m), A.matrix()
    assert_allclose(np.vecdot(z, A.forward(x)), np.vecdot(A.adjoint(z), x))
    assert_allclose(A.forward(x[0]), M @ x[0], atol=1e-12)
    assert_allclose(A.adjoint_in_place(z.copy()), z @ M.conj(), atol=1e-12)
    image = A.single().forward(x.astype(np.complex64))
    assert image.dtype == np.complex64
    assert_allclose(image, x @ M.T, atol=1e-4)
    if A.diagonal() is not None:
        assert_allclose(M.conj().T @ M, np.diag(A.diagonal()), atol=1e-12)
    svd = A.svd(False)
    assert_allclose(
        svd.U.forward(svd.coefficients(z[0])), M @ np.linalg.lstsq(M, z[0], 1e-9)[0], atol=1e-6
    )


@pytest.mark.parametrize("name", OF_IMAGES)
def test_a_sweep_knows_m_without_drawing(name):
    simulation, A = simulated(name, (4, 5))
    assert simulation.measurements((4, 5)) == A.m


@pytest.mark.parametrize("name", sorted(set(OF_IMAGES) - {"fourier"}))
@pytest.mark.parametrize("method", ["auto", "phaseliftoff"])
def test_small_instruments_are_solved_also_by_lifting(name, method):
    A = simulated(name, (3, 4))[1]
    x = normal(np.random.default_rng(2), 3, 4) * A.lit.reshape(3, 4)
    assert phaselab.relative_mse(phaselab.solve(A, A.intensities(x), method).x, x) < 1e-8


@pytest.mark.parametrize("shape", [(6,), (5, 4), (3, 2, 3)])
def test_far_fields_against_numpy(shape):
    rng = np.random.default_rng(0)
    x, masks = normal(rng, *shape), normal(rng, 2, *shape)
    pattern = abs(fftn(x, norm="ortho")) ** 2
    assert_allclose(phaselab.Fourier(shape).intensities(x), pattern)
    assert_allclose(phaselab.Fourier(shape, centred=True).intensities(x), fftshift(pattern))
    expected = [fftshift(abs(fftn(mask * x, norm="ortho")) ** 2) for mask in masks]
    assert_allclose(phaselab.CodedDiffraction(masks, centred=True).intensities(x), expected)


@pytest.mark.parametrize("pad", [None, 16])
def test_a_gaussian_beam_spreads_and_focuses_as_theory_says(pad):
    waist, wavelength, pixel, z = 60e-6, 633e-9, 10e-6, np.array([0, 0.01, 0.03])
    r2 = np.add.outer(*[((np.arange(96) - 48) * pixel) ** 2] * 2)
    rayleigh = np.pi * waist**2 / wavelength
    q = z[:, None, None] - 0.01 - 1j * rayleigh  # It converges to a waist at 10 mm.
    beam = np.exp(1j * np.pi * r2 / (wavelength * q)) * rayleigh / q
    A = phaselab.Propagation((96, 96), z, wavelength, pixel, pad=pad)
    assert_allclose(A.intensities(beam[0]), abs(beam) ** 2, atol=1e-4)


def test_defocus_against_a_sum_of_plane_waves():
    size, wavelength, pixel, na, index, z = 9, 520e-9, 130e-9, 1.2, 1.33, [-4e-7, 3e-7]
    pupil = normal(np.random.default_rng(0), size, size)
    f, at = fftshift(fftfreq(size, pixel)), (np.arange(size) - size // 2) * pixel
    f2, waves = np.add.outer(f**2, f**2), np.exp(-2j * np.pi * np.outer(at, f))
    axial = np.sqrt(np.maximum((index / wavelength) ** 2 - f2, 0))
    inside = pupil * (f2 <= (na / wavelength) ** 2)
    fields = [waves @ (inside * np.exp(2j * np.pi * axial * d)) @ waves.T / size for d in z]
    A = phaselab.Defocus((size, size), z, wavelength, pixel, na, index)
    assert_allclose(A.intensities(pupil), np.abs(fields) ** 2)
    assert_allclose(fields[0], fftshift(fft2(ifftshift(A.masks[0] * pupil), norm="ortho")))


def test_ptychography_against_slices():
    rng = np.random.default_rng(0)
    probe, x, corners = normal(rng, 3, 4), normal(rng, 5, 7), [(0, 0), (2, 1), (1, 3)]
    expected = [abs(fft2(probe * x[i : i + 3, j : j + 4], norm="ortho")) ** 2 for i, j in corners]
    assert_allclose(phaselab.Ptychography(probe, corners).intensities(x), expected)


def test_one_pattern_cannot_tell_shifts_or_the_twin():
    x = np.pad(normal(np.random.default_rng(0), 5, 4), 4)
    A = phaselab.Fourier(x.shape)
    fraction = np.exp(2j * np.pi * 0.3 * fftfreq(13))[:, None]
    for same in 1j * np.roll(x, (3, -2), (0, 1)), x[::-1, ::-1].conj(), ifft2(fft2(x) * fraction):
        assert_allclose(A.intensities(same), A.intensities(x), atol=1e-12)
        assert A.symmetry.error(same.ravel(), x.ravel()) < 1e-8
    assert A.symmetry.error(x[::-1].ravel(), x.ravel()) > 0.3


@pytest.mark.parametrize("real", [False, True])
def test_the_cheap_basis_of_a_tall_matrix(real):
    rng = np.random.default_rng(0)
    M, x = normal(rng, 450, 110), normal(rng, 110)
    basis, x = Matrix(M).basis(real), x.real if real else x
    assert isinstance(basis, Triangular)
    assert_allclose(basis.U.forward(basis.coordinates(x)), M @ x)
    assert_allclose(basis.signal(basis.coefficients(M @ x)), x, atol=1e-4)
    assert not isinstance(Matrix(M * np.logspace(0, -3, 110)).basis(real), Triangular)


@pytest.mark.parametrize("wrap", [sparse.csr_array, aslinearoperator])
@pytest.mark.parametrize("n", [40, 1100])
def test_large_operators_are_never_made_dense(wrap, n, monkeypatch):
    monkeypatch.setattr(
        "phaselab.operators.base.Operator.matrix", None if n > 40 else lambda A: M.toarray()
    )
    rng = np.random.default_rng(0)
    places = np.repeat(np.arange(7 * n), 12), rng.integers(n, size=84 * n)
    M, x = sparse.csr_array((normal(rng, 84 * n), places)), normal(rng, n)
    A, b = wrap(M), abs(M @ x) ** 2
    result = phaselab.solve(A, b)
    assert phaselab.relative_mse(result.x, x) < 1e-12
    finding = phaselab.assess(A, b, result)
    assert (finding.verdict, finding.warnings) == ("exact", [])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: phaselab.Propagation((4, 4), [0], 520, 1e-6), "wavelength of 520 m"),
        (lambda: phaselab.Propagation((4, 4), [0], 5e-7, -1e-6), "pixel of -1e-06 m"),
        (lambda: phaselab.Defocus((4, 4), [0], 5e-7, 1e-7, na=1.4), "give the index too"),
        (lambda: phaselab.Ptychography(np.ones((2, 2)), [[0, 0], [2e-6, 0]]), "not in pixels"),
        (lambda: phaselab.Ptychography(None, [[0, 0]]), "give the shape of a frame"),
        (lambda: phaselab.Ptychography(np.ones(2), [0], distance=1), "needs a wavelength"),
        (lambda: phaselab.Propagation((9000, 9000), [0, 1], 5e-7, 1e-6, pad=70_000), "memory"),
        (lambda: phaselab.Fourier((4, 0)), "shape must hold whole numbers"),
    ],
)
def test_what_cannot_be_an_instrument_is_named(make, message):
    with pytest.raises(phaselab.InputError, match=message):
        make()


@pytest.mark.parametrize("name", ["coded_diffraction(4, 5)", "padded", "centred scan"])
def test_an_instrument_multiplies_as_its_matrix_does(name):
    A, rng = OPERATORS[name], np.random.default_rng(0)
    M = A.matrix()
    for view, entries in (A, M), (A.T, M.T), (A.H, M.conj().T), (A.conj().T.H, M):
        assert view.shape == entries.shape
        X, Z = normal(rng, view.shape[1], 3), normal(rng, 3, view.shape[0])
        assert_allclose(view @ X, entries @ X, atol=1e-12)
        assert_allclose(view @ X[:, 0], entries @ X[:, 0], atol=1e-12)
        assert_allclose(Z @ view, Z @ entries, atol=1e-12)
        assert_allclose(np.linalg.pinv(view), np.linalg.pinv(entries), atol=1e-9)
        assert_allclose(Z[0, :, None] * view, Z[0, :, None] * entries)


@pytest.mark.parametrize("name", ["fractional scan", "near scan", "padded", "defocus(4, 5)"])
def test_gradients_in_the_optics_against_differences(name):
    A, rng = OPERATORS[name].optics.freeing("all"), np.random.default_rng(0)
    x, slope = normal(rng, A.n), normal(rng, A.m)
    gradients = A.gradients(x, slope.copy())
    assert_allclose(gradients["x"], A.adjoint(slope), atol=1e-12)
    for key in A.free:
        step = 1e-4 * A.optics.fit_step(key) * gradients[key] / abs(gradients[key]).max()
        up, down = (A.copied(**{key: getattr(A, key) + s}).forward(x) for s in (step, -step))
        up, down = (z.reshape(A.frames, -1) for z in (up, down))
        if name.startswith("defocus"):  # The phase of a whole plane does not count.
            up, down = (
                z * np.exp(-2j * np.pi * s[:, None] / 520e-9)
                for z, s in ((up, step), (down, -step))
            )
        change = np.vdot(slope, up - down).real / 2
        assert change == pytest.approx(np.vdot(gradients[key], step).real, rel=1e-4)


@pytest.mark.parametrize("focus", [None, 2e-4])
def test_a_scan_between_pixels_against_a_sample_that_is_moved(focus):
    """A cone beam is checked by a curved probe on a fine grid, with no Fresnel scaling."""
    wavelength, z, zoom, at = 5e-7, 2e-4, 2 if focus else 1, np.array([[0.0, 0], [3.4, 7.7]])

    def fields(u, shift):
        r, c = u[:, None], u
        probe = np.exp(-(r**2 + c**2) / 16e-6**2)
        return probe, np.exp(0.5j * np.cos((r + shift[0]) / 7e-6) * np.sin((c + shift[1]) / 9e-6))

    u, fine = (np.arange(64) - 32) * 2e-6, (np.arange(512) - 256) * 1e-6 / 2
    x = fields((np.arange(72) - 32) * 2e-6, (0, 0))[1][:67]
    optics = {"distance": z, "wavelength": wavelength, "pixel": 2e-6 * zoom, "focus": focus}
    b = phaselab.Ptychography(fields(u, (0, 0))[0], at, **optics).intensities(x)[1]
    wave = np.prod(fields(fine, at[1] * 2e-6), axis=0)
    if focus:
        wave *= np.exp(1j * np.pi * np.add.outer(fine**2, fine**2) / (wavelength * focus))
    f2 = np.add.outer(*[fftfreq(512, 0.5e-6) ** 2] * 2)
    light = abs(ifft2(fft2(wave) * np.exp(-1j * np.pi * wavelength * z * f2))) ** 2
    seen = 256 + 4 * zoom * (np.arange(64) - 32)
    assert_allclose(b, zoom**2 * light[np.ix_(seen, seen)], atol=2e-3)
