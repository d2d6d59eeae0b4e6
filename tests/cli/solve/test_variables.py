"""Of the arrays in a file, the right one is read."""

import numpy as np
import pytest
from helpers import hermitian, normal, traces
from scipy import io, sparse

RNG = np.random.default_rng(0)
B, C = normal(RNG, 30, 4), normal(RNG, 30, 3)
Y = (B @ normal(RNG, 4)) * (C @ normal(RNG, 3)).conj()
MATRICES = hermitian(RNG, 20, 3)
VALUES = traces(MATRICES, normal(RNG, 3))


@pytest.mark.parametrize("name", ["y", "Y"])
def test_the_matrix_B_is_not_taken_for_b(cli, name):
    np.savez("data.npz", B=B, C=C, **{name: Y})
    done = cli("solve", "data.npz", "--bilinear")
    assert "fits exactly" in done.stdout and f"b is taken from {name}" in done.stderr
    np.savez("data.npz", B=B, C=C)
    assert "has no variable 'b'" in cli("solve", "data.npz", "--bilinear", code=2).stderr


def test_a_choice_between_variables_is_named(cli):
    np.savez("data.npz", A=MATRICES, b=VALUES, y=VALUES[::-1])
    assert "from b, and not from y" in cli("solve", "data.npz", "--quadratic").stderr


@pytest.mark.parametrize("head", ["imag,real", "real,imag\nV,V", "Im(y),Re(y)\nV,V"])
def test_the_parts_of_y_go_by_their_header(cli, head):
    np.savez("BC.npz", B=B, C=C)
    columns = np.c_[Y.real, Y.imag] if head[0] == "r" else np.c_[Y.imag, Y.real]
    np.savetxt("y.csv", columns, delimiter=",", header=head, comments="")
    cli("solve", "BC.npz", "--bilinear", "--intensities", "y.csv", "-o", "x.npy")
    x = np.load("x.npy")
    assert np.allclose((B @ x[:4]) * (C @ x[4:]).conj(), Y)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_a_matlab_cell_is_a_stack(cli, form):
    cell = np.empty((20, 1), object)
    cell[:, 0] = [form(one) for one in MATRICES]
    io.savemat("data.mat", {"A": cell, "b": VALUES})
    cli("solve", "data.mat", "--quadratic", "-o", "x.npy")
    assert np.allclose(traces(MATRICES, np.load("x.npy")), VALUES)
    cell[3, 0] = np.eye(2)
    io.savemat("data.mat", {"A": cell, "b": VALUES})
    assert "one shape" in cli("solve", "data.mat", "--quadratic", code=2).stderr
