"""One more file in a copy of the package is a whole instrument."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import phaselab

PROGRAM = """
import json, sys
import numpy as np
import phaselab
from phaselab.cli import main
from phaselab.operators.toy import Lenses

if __name__ == "__main__":
    rng = np.random.default_rng(0)
    x = rng.normal(size=16) + 1j * rng.normal(size=16)
    b = Lenses(3.0, (16,)).intensities(x)
    wrong = Lenses(3.01, (16,))
    plain, fitted = phaselab.solve(wrong, b, budget=0.2), phaselab.solve(wrong, b, fit="curvature")
    problem = {"measurement": "lenses", "n": 16, "curvature_error": 0.003}
    methods = [{"method": "auto", "budget": 0.2, "fit": [None, "curvature"]}]
    run = phaselab.sweep({"trials": 1, "problem": problem, "methods": methods}, "run", jobs=1)
    found = {
        "errors": [phaselab.relative_mse(one.x, x) for one in (plain, fitted)],
        "verdict": phaselab.assess(wrong, b, fitted).verdict,
        "swept": sorted(row["rel_mse"] for row in run.trials),
    }
    np.save("b.npy", b)
    with open("found.json", "w") as file:
        json.dump(found, file)
    sys.argv = "phaselab solve b.npy --curvature 3.01 --fit curvature -o x.npy".split()
    main()
"""


def test_it_works_in_a_sweep_a_solve_a_fit_a_verdict_and_a_command(tmp_path):
    shutil.copytree(Path(phaselab.__file__).parent, tmp_path / "phaselab")
    shutil.copy(Path(__file__).with_name("toy.py"), tmp_path / "phaselab" / "operators")
    (tmp_path / "program.py").write_text(PROGRAM)
    done = subprocess.run(
        [sys.executable, "program.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    found = json.loads((tmp_path / "found.json").read_text())
    plain, fitted = found["errors"]
    assert fitted < 1e-12 < 1e-6 < plain
    assert found["swept"][0] < 1e-12 < 1e-6 < found["swept"][1]
    assert found["verdict"] in ("exact", "noise")
    assert "curvature" in done.stdout + done.stderr
