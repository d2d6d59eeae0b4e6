"""The count of products, against counts that wrappers around A make by themselves."""

import numpy as np
import pytest
from helpers import LIFTED, SPARSE, instance, normal
from scipy.sparse.linalg import LinearOperator

import phaselab
from phaselab.methods.table import METHODS
from phaselab.operators import products
from phaselab.operators.matrix import Matrix, as_operator
from phaselab.solving import api
from phaselab.solving.call import attempt

ON_ENTRIES = [name for name in ("kaczmarz", *SPARSE) if name not in LIFTED]
ON_PRODUCTS = [name for name in METHODS if name not in (*LIFTED, *ON_ENTRIES, "rpie")]
N, M = 7, 42


def counted(A, b, name, seen, **options):
    """Our count, and what the wrapper has added to `seen`, once A has been factorised."""
    if "max_iterations" in METHODS[name].options.model_fields:
        options["max_iterations"] = 30
    call, known = api.configure(A, name, "complex", 0, options)
    problem = known.problem(b).determined()
    attempt(problem, call)
    seen.clear()
    with products.counting() as tally:
        attempt(problem, call)
    return tally.count, sum(seen)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ON_PRODUCTS),
        ("wirtinger_flow", {"optimizer": "gradient", "variant": "reweighted"}),
        ("wirtinger_flow", {"optimizer": "gradient", "loss": "poisson"}),
        ("amplitude_flow", {"optimizer": "gradient", "start": "spectral"}),
    ],
    ids=str,
)
def test_against_an_operator_that_counts_its_calls(name, options):
    entries, _, b = instance(N, M, sigma=0.1)
    seen = []
    wrapper = LinearOperator(
        (M, N),
        matvec=lambda x: seen.append(1) or entries @ x,
        rmatvec=lambda z: seen.append(1) or entries.conj().T @ z,
        dtype=complex,
    )
    ours, calls = counted(as_operator(wrapper), b, name, seen, **options)
    factorised = 0 if name.endswith("_gd") else N
    assert ours == calls + factorised > N


@pytest.mark.parametrize("name", ON_ENTRIES)
def test_against_an_array_that_counts_its_products(name):
    seen = []

    class Entries(np.ndarray):
        """What is scaled, conjugated or cut from it counts too. One row counts 1 / m."""

        def __array_ufunc__(self, ufunc, how, *operands, out=None, **options):
            plain = [np.asarray(one) for one in operands]
            result = getattr(ufunc, how)(*plain, **options)
            if self.ndim == 1:
                seen.append(1 / M)
            elif ufunc is np.matmul:
                is_left = isinstance(operands[0], Entries)
                seen.append(1 if result.ndim == 1 else result.shape[int(is_left)])
            elif result.shape == self.shape:
                return result.view(Entries)
            return result

    entries, x, b = instance(N, M, sigma=0.1)
    options = {"sparsity": 6} if name in SPARSE else {"x0": x + 0.3}
    ours, calls = counted(Matrix(entries.view(Entries)), b, name, seen, **options)
    assert ours == pytest.approx(calls) and ours > 10


def test_a_scan_counts_as_many_products_as_its_frames_make_up(monkeypatch):
    rng = np.random.default_rng(0)
    A = phaselab.Ptychography(normal(rng, 4, 4), 2 * np.mgrid[:3, :3].reshape(2, -1).T)
    x = normal(rng, *A.signal_shape)
    seen = []

    def counting(product):
        return lambda self, z, frames: seen.append(z.size / A.m) or product(self, z, frames)

    for name in "to_camera", "from_camera":
        monkeypatch.setattr(type(A), name, counting(getattr(type(A), name)))
    ours, calls = counted(A, A.intensities(x).ravel(), "rpie", seen, x0=x + 0.3)
    assert ours == pytest.approx(calls) and ours > 10


@pytest.mark.parametrize("name", LIFTED)
def test_a_lifted_method_has_no_count(name):
    A, _, b = instance(3, 12)
    options = {"sparsity": 3} if name in SPARSE else {}
    assert counted(as_operator(A), b, name, [], **options)[0] is None


def test_a_product_takes_its_arguments_by_name_and_is_counted():
    A = phaselab.CodedDiffraction(np.ones((2, 4)))
    x = normal(np.random.default_rng(0), 3, 4)
    with products.counting() as tally:
        back = A.adjoint(z=A.forward(x=x), scratch=True)
    assert tally.count == 6
    assert np.array_equal(back, A.adjoint(A.forward(x)))
