"""Tables with holes."""

import numpy as np
import pytest
from scipy import sparse

import phaselab
from tests.helpers import normal, trusted


def table(shape, rank, share, seed=0, real=True):
    rng = np.random.default_rng(seed)
    H, G = (normal(rng, size, rank) for size in shape)
    X = H.real @ G.real.T if real else H @ G.conj().T
    return X, rng.random(shape) < share


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("rank", [3, "auto"])
def test_a_table_of_low_rank_is_completed_exactly(real, rank):
    X, seen = table((30, 24), 3, 0.6, real=real)
    A = phaselab.Completion(seen)
    result = phaselab.solve(A, np.where(seen, X, np.nan), signal_rank=rank)
    assert result.matrix == pytest.approx(X, abs=1e-6)
    assert result.x.shape == (54, 3)
    assert np.isrealobj(result.matrix) == real
    assert trusted(phaselab.assess(A, X[seen], result))


@pytest.mark.parametrize("method", ["scaled_gd", "phaseliftoff", "dca"])
def test_other_methods_complete_it_from_a_sparse_pattern(method):
    X, seen = table((12, 10), 2, 0.8)
    A = phaselab.Completion(sparse.csr_array(seen))
    assert A.m == seen.sum()
    assert phaselab.solve(A, X[seen], method, signal_rank=2).matrix == pytest.approx(X, abs=1e-3)


def test_phaselift_minimises_the_nuclear_norm():
    import cvxpy as cp

    X, seen = table((8, 7), 2, 0.55)
    Y = cp.Variable(X.shape)
    cp.Problem(cp.Minimize(cp.normNuc(Y)), [Y[seen] == X[seen]]).solve()
    result = phaselab.solve(phaselab.Completion(seen), X[seen], "phaselift", signal_rank=2)
    assert np.trace(result.X).real / 2 == pytest.approx(np.linalg.norm(Y.value, "nuc"), rel=1e-3)


@pytest.mark.parametrize("rank", ["auto", 12])
def test_a_table_that_is_nearly_of_low_rank_is_not_overfitted(rank):
    X, seen = table((80, 16), 2, 0.7)
    X = X + 0.1 * np.random.default_rng(1).standard_normal(X.shape)
    A = phaselab.Completion(seen)
    result = phaselab.solve(A, X[seen], signal_rank=rank)
    rms = np.sqrt(np.mean((result.matrix - X)[~seen] ** 2))
    assert rms < 0.15
    assert 1 / 1.5 < phaselab.assess(A, X[seen], result).held_out_rms / rms < 1.5


def test_a_row_with_too_few_entries_is_named():
    X, seen = table((20, 16), 2, 0.8)
    seen[7] = np.arange(16) == 3
    A = phaselab.Completion(seen)
    finding = phaselab.assess(A, X[seen], phaselab.solve(A, X[seen], signal_rank=2))
    assert "rank 2 (counted from 0): 7" in str(finding.warnings)


def test_blocks_that_nothing_links_are_not_trusted():
    X, _ = table((20, 20), 1, 1)
    seen = np.kron(np.eye(2), np.ones((10, 10))) > 0
    A = phaselab.Completion(seen)
    assert not trusted(phaselab.assess(A, X[seen], phaselab.solve(A, X[seen])))


def test_a_lifted_method_refuses_a_large_table():
    X, seen = table((100, 100), 2, 0.5)
    with pytest.raises(phaselab.InputError, match="use auto"):
        phaselab.solve(phaselab.Completion(seen), X[seen], "phaselift", signal_rank=2)


def test_bilinear_keeps_sparse_sides():
    B, C = (sparse.random_array((60, 6), density=0.6, random_state=k).tocsr() for k in (0, 1))
    h, g = normal(np.random.default_rng(0), 2, 6)
    A = phaselab.Bilinear(B, C)
    assert sparse.issparse(A.B)
    found = phaselab.solve(A, (B @ h) * (C @ g).conj()).matrix
    assert found == pytest.approx(np.outer(h, g.conj()), abs=1e-6)
