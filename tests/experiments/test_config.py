from pathlib import Path

import numpy as np
import pytest

from phaselab import InputError, machine
from phaselab.experiments.config.loading import load
from phaselab.experiments.config.shipped import shipped_configs

BASE = """\
# Größe
trials: 3
problem:
  n: 8
  m: 32
methods:
  - method: phaseliftoff
    lam: 1e-4
"""


@pytest.fixture
def read(here):
    def read(text, *overrides, encoding="utf-8"):
        Path("c.yaml").write_bytes(text.encode(encoding))
        return load(Path("c.yaml"), overrides)

    return read


def test_shipped_configs_load_and_the_papers_grids_are_the_papers():
    configs = {name: load(path) for name, path in shipped_configs().items()}
    assert all(name == config.name for name, config in configs.items())
    assert [s.m for s in configs["noiseless"].setups] == list(range(60, 151, 3))
    assert [v.settings["lam"] for v in configs["noiseless"].variants] == [1e-4] * 3
    assert [v.settings["lam_mu"] for v in configs["noisy"].variants] == [0.01, 0.2, 2.5, 50]
    assert [s.measurements for s in configs["operator_norm"].setups] == [128 << k for k in range(6)]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("010", [10]),
        ("15:10:55", [15, 25, 35, 45, 55]),
        ("60:3:67", [60, 63, 66]),
        ("20:22", [20, 21, 22]),
        ("[10:5:20, 1e2]", [10, 15, 20, 100]),
        ("[60,63,66]", [60, 63, 66]),
        ("{start: 10, stop: 1000, num: 3, scale: log}", [10, 100, 1000]),
        ("{start: 10, stop: 20, num: 3}", [10, 15, 20]),
        ("{start: 30, stop: 10, step: -10}", [30, 20, 10]),
    ],
)
def test_numbers_and_ranges(read, text, values):
    assert [s.m for s in read(BASE.replace("32", text)).setups] == values


def test_decimal_ranges_land_exactly(read):
    config = read(BASE.replace("1e-4", "0.1:0.1:0.3"))
    assert [v.settings["lam"] for v in config.variants] == [0.1, 0.2, 0.3]
    assert config.variants[2].label == "PhaseLiftOff, lam=0.3"


def test_no_is_text_or_a_switch_as_its_key_demands(read):
    config = read(f"name: no\n{BASE}    label: no\n    refine: no\n")
    (variant,) = config.variants
    assert (config.name, variant.label, variant.settings["refine"]) == ("no", "no", False)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings_line_ends_and_spellings(read, encoding):
    typed = BASE.replace("phaseliftoff", "PhaseLiftOff").replace("lam", "Lambda")
    typed = typed.replace("problem", "Problem").replace("\n", "\r\n")
    assert read(typed, encoding=encoding).resolved() == read(BASE).resolved()
    assert read(BASE.replace("phaseliftoff", "log-det")).variants[0].method == "logdet"


def test_anchors_and_merges(read):
    text = "problem: {n: 4, m: 9}\nmethods: [&a {method: logdet, lam: 1}, {<<: *a, lam: 2}]"
    assert [v.settings["lam"] for v in read(text).variants] == [1, 2]
    assert [v.settings["lam"] for v in read(text.replace("lam: 1", "lambda: 1")).variants] == [1, 2]


def test_a_list_of_problems_is_the_union_of_their_grids(read):
    text = "problem: [{n: 4, m: [9, 12]}, {n: 8, m: 20}, {n: 4, m: 9}]\nmethods: [auto]"
    assert [(s.n, s.m) for s in read(text).setups] == [(4, 9), (4, 12), (8, 20)]
    assert {s.photons for s in read(text, "problem.photons=5").setups} == {5}
    config = read(BASE.replace("1e-4", "{start: 1e-4, stop: 1, num: 5, scale: log}"))
    assert [v.settings["lam"] for v in config.variants] == [1e-4, 1e-3, 0.01, 0.1, 1]


def test_a_sweep_passes_on_the_readers_notes_and_has_its_own_decimal_key(read):
    text = "problem: {matrix: A.csv}\nmethods: [auto]\n"
    Path("A.csv").write_text("gain\n1,5\n2,25\n")
    with pytest.raises(InputError, match="with `decimal: comma` or"):
        read(text)
    config = read(text + "decimal: comma")
    assert [A.tolist() for A in config.inputs.arrays.values()] == [[[1.5], [2.25]]]
    assert "the text above was left out" in config.notes[0]


def test_overrides(read):
    config = read(
        BASE + "  - rrr\n",
        "problem.n=4",
        "problem.oversampling=3:4",
        "methods.0.lambda=2",
        "methods.RRR.beta=1",
        "methods.refine=yes",
    )
    assert [(s.n, s.measurements) for s in config.setups] == [(4, 12), (4, 16)]
    first, second = (variant.settings for variant in config.variants)
    assert (first["lam"], second["beta"], first["refine"]) == (2, 1, True)
    with pytest.raises(InputError, match=r"--set problem\.nn=4: problem\.nn: .*mean 'n'"):
        read(BASE, "problem.nn=4")
    with pytest.raises(InputError, match="KEY=VALUE"):
        read(BASE, "problem.n")


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(
    f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}1]\n" for k in range(9)
)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials", "trails", r"c.yaml:2: trails: unknown key; did you mean 'trials'"),
        ("  m: 32", "  m: 32\n  m: 64", r"c.yaml:6: problem.m: repeats the key at c.yaml:5"),
        ("1e-4", "1\n    lambda: 2", r"c.yaml:9: methods.lambda: repeats"),
        ("1e-4", "[0,01, 0,2]", r"c.yaml:8: methods.lam: .*decimal commas"),
        ("1e-4", "[0,01]", "decimal commas"),
        ("1e-4", "[1,5, 2,5]", "decimal commas"),
        ("1e-4", "0,5", "with a point"),
        (
            "  - method: phaseliftoff\n    lam: 1e-4",
            "  - {method: logdet, lam: 2,5}",
            "with a point",
        ),
        ("1e-4", "-1", r"c.yaml:8: methods.lam: must be greater than 0"),
        ("1e-4", "1e999", "finite"),
        ("1e-4", "no", "not a switch"),
        ("1e-4", "", "has no value"),
        ("1e-4", "[1, 1.0]", "twice"),
        ("lam:", "lamda:", r"c.yaml:8: methods.lamda: unknown key; did you mean 'lam'"),
        ("lam:", "lam_mu:", "mu is 0 without noise"),
        ("phaseliftoff", "phaselifof", r"c.yaml:7: methods.method: .*did you mean 'phaseliftoff'"),
        ("phaseliftoff", "nowhere:f", "cannot import 'nowhere'"),
        ("phaseliftoff", "json:lods", "did you mean 'loads'"),
        ("32", "60:150:3", "start:step:stop"),
        ("32", "4", r"c.yaml:5: problem.m: m = 4 is too few"),
        ("32", "32.5", "integer"),
        ("32", "32\n  signal: reel", r"c.yaml:6: problem.signal: .*did you mean 'real'"),
        ("32", "32\n  oversampling: 4", "not both"),
        ("32", "32\n  masks: 4", "coded_diffraction"),
        ("32", "32\n  planes: 4", "needs `measurement: defocus or propagation`"),
        ("32", "32\n  read_noise: 4", "needs `photons`"),
        ("  m: 32", "  measurement: defocus", "planes: is missing"),
        ("  m: 32", "  measurement: defocus\n  planes: 2\n  pixel: 3 nn", "is no length"),
        ("  m: 32", "  measurement: defocus\n  planes: 2\n  wavelength: 520", "520 m"),
        ("lam: 1e-4", "sparsity: 3", "phaseliftoff cannot use sparsity"),
        ("1e-4", "{start: 0, stop: 1, num: 3, scale: log}", "cannot reach 0"),
        ("32", "[32", "not valid YAML"),
        ("  n: 8", "\tn: 8", "indent with spaces"),
        ("trials: 3", "trials: 1.000", "write 1 or 1000"),
        ("trials: 3", "name: ../up", "cannot name a folder"),
        ("trials: 3", "name: /tmp/x", "cannot name a folder"),
        ("trials: 3", "name: ..", "cannot name a folder"),
        ("trials: 3", "name: !!python/name:os.system", "tags"),
        ("trials: 3", "trials: 1e9", "over the limit"),
        ("32", "32:1e12", "limit of 100,000"),
        ("32", "32:2000\n  snr_db: 1:100", "grid is over the limit"),
        ("n: 8\n  m: 32", "n: 1e5\n  m: 4e5", r"c.yaml:4: problem.n: .* of memory"),
        pytest.param("trials: 3", "#" * 200_000, "over the limit", id="size"),
        pytest.param("32", "[" * 5000, "levels", id="nesting"),
        pytest.param("trials: 3", LAUGHS, "aliases expand", id="aliases"),
        ("32", "&a [*a]", "aliases expand"),
        pytest.param(BASE, "", "not a config", id="empty"),
    ],
)
def test_mistakes_are_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(BASE.replace(old, new))


def test_measured_matrix_sets_the_sizes_and_is_known_by_its_entries(read):
    text = "problem: {matrix: A.npy}\nmethods: [auto]"
    np.save("A.npy", np.eye(9, 4))
    (setup,) = read(text).setups
    assert (setup.n, setup.m, setup.measurement) == (4, 9, "measured")
    np.save("A.npy", 2 * np.eye(9, 4))
    assert read(text).setups != [setup]
    with pytest.raises(InputError, match="only 9 rows"):
        read(text, "problem.m=10")


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 8),
    ],
)
def test_cores_respect_affinity_and_quota(tmp_path, monkeypatch, membership, files, cores):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(8)), raising=False)
    assert machine.usable_cores() == cores
