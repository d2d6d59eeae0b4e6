"""A real Dask scheduler and two worker processes, on loopback."""

import json
import os
import signal
import socket
import sys
from pathlib import Path

from helpers import held_workers, untimed, wait_for, write_steered

from phaselab.parallel import cluster

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def test_rows_equal_the_local_ones_though_a_worker_is_killed(spawn, cli, here):
    write_steered()
    Path("node").mkdir()  # The workers cannot see mine.py from here.
    dask = {"cwd": "node", "env": os.environ | {"STEERING": str(here)}, "stderr": None}
    file = here / "scheduler.json"
    scheduler = spawn(
        "-m", "dask", "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file, **dask
    )
    wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    address = json.loads(file.read_text())["address"]
    for _ in range(2):
        spawn("-m", "dask", "worker", address, *LOOPBACK, "--nthreads", 1, "--no-nanny", **dask)
    sweep = ("-m", "phaselab", "sweep", "run.yaml", "--scheduler", address)

    Path("hold").touch()
    process = spawn(*sweep)
    wait_for(lambda: len(held_workers()) == 2)
    os.kill(held_workers()[0], signal.SIGKILL)
    Path("hold").unlink()
    assert process.wait(60) == 0, process.stderr.read()
    cli("sweep", "run.yaml", "--out", "local")
    assert untimed("results/run") == untimed("local/run")

    tuned = "--set", "methods=[{method: raar, beta: {tune: [0.5, 0.9]}, max_iterations: 40}]"
    tuned += "--set", "tuning_trials=2", "--trials", 2
    cli(*sweep[2:], "--out", "tuned", *tuned)
    cli("sweep", "run.yaml", "--out", "tuned here", *tuned)
    assert untimed("tuned/run") == untimed("tuned here/run")

    Path("hold").touch()
    cli(*sweep[2:], "--out", "slow", "--trials", 1, "--set", "timeout=0.2")
    assert [row["status"] for row in untimed("slow/run")] == ["timeout"] * 2

    for marker in Path().glob("held-*"):
        marker.unlink()
    Path("hold").touch()
    process = spawn(*sweep, "--trials", 20)
    wait_for(held_workers)
    scheduler.kill()
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 1
    assert "lost the Dask scheduler" in errors
    assert "Traceback" not in errors
    assert untimed("results/run") == untimed("local/run")


def test_unreachable_scheduler_and_missing_extra(cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:  # Bound, but not listening.
        ours.bind(("127.0.0.1", 0))
        sweep = ("sweep", "noisy", "--scheduler", f"tcp://127.0.0.1:{ours.getsockname()[1]}")
        assert "no Dask scheduler answers" in cli(*sweep, code=2).stderr
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "needs the extra `dask`" in cli(*sweep, code=2).stderr
    assert not Path("results").exists()
