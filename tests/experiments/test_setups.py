"""Every field of a setup is stored and hashed, without being listed anywhere else."""

import csv

import numpy as np
import pytest

from phaselab import InputError
from phaselab.experiments.config.cases import Case, Variant
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run import rows
from phaselab.experiments.run.instances import draw
from phaselab.experiments.run.outcome import Outcome

MATRIX = {"n": 6, "m": 30}
PLANES = {"measurement": "propagation", "shape": "8x8", "planes": 3, "distance": 2e-3}
SCAN = {"measurement": "ptychography", "shape": "16x16", "probe": 8, "overlap": 0.6}
EXAMPLES = [
    MATRIX | {"snr_db": 12.5, "signal_power": "measured", "signal": "real", "sparsity": 2},
    MATRIX | {"photons": 9, "read_noise": 0.5, "dark_counts": 1, "background": 0.1, "support": 0.5},
    MATRIX | {"outliers": 0.1, "saturated": 0.1, "missing": 0.1, "x": "smooth"},
    MATRIX | {"measurement": "measured", "matrix": "A#0123456789"},
    MATRIX | {"noise": "mine:noise", "parameters": '{"level": 2}', "source": "abc"},
    MATRIX | {"measurement": "hermitian", "signal_rank": 2, "condition": 5},
    {"n": 6, "oversampling": 4.5},
    {"measurement": "pauli", "qubits": 2, "bases": 5, "shots": 100},
    {"measurement": "completion", "shape": "6x5", "m": 20},
    {"n": 6, "measurement": "coded_diffraction", "masks": 3},
    PLANES | {"wavelength": 4e-7, "pixel": 3e-6, "distance_error": 0.1},
    PLANES | {"measurement": "defocus", "na": 0.1, "index": 1.3, "pixel": 1e-6},
    SCAN | {"probe_error": 0.2, "position_error": 0.5},
]


def test_the_examples_set_every_field():
    assert {key for example in EXAMPLES for key in example} == set(Setup.model_fields)


@pytest.mark.parametrize("example", EXAMPLES)
def test_a_setup_survives_storing_and_loading(example, tmp_path):
    case = Case(0, Setup.parse(example), Variant.of("mine:solve", {}, "mine"))
    table = {case: {0: Outcome("converged", 1, 0.0, 300.0, seconds=1.0)}}
    with (tmp_path / "trials.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, rows.header_of(table))
        writer.writeheader()
        writer.writerows(rows.records(table))
    assert list(rows.read_rows(tmp_path / "trials.csv")) == [case]


def test_a_new_field_is_stored_and_hashed_as_it_is_declared(tmp_path, monkeypatch):
    class Wider(Setup):
        tilt: float | None = None

    monkeypatch.setattr(rows, "Setup", Wider)
    monkeypatch.setitem(globals(), "Setup", Wider)
    test_a_setup_survives_storing_and_loading(MATRIX | {"tilt": 0.25}, tmp_path)
    left_out, tilted = (draw(0, Wider.parse(MATRIX | more), 0) for more in ({}, {"tilt": 0.25}))
    assert np.array_equal(left_out.truth, draw(0, Wider.__base__.parse(MATRIX), 0).truth)
    assert not np.array_equal(left_out.truth, tilted.truth)


def test_an_instrument_whose_m_is_not_its_rows_is_refused(monkeypatch):
    setup = Setup.parse({"n": 4, "measurement": "coded_diffraction", "masks": 3})
    monkeypatch.setattr(type(setup.optics), "frames", lambda self, shape: 1)
    with pytest.raises(InputError, match="an A of m = 12, and its row would say 4"):
        draw(0, setup, 0)
