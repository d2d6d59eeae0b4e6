import multiprocessing
import os
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from click.testing import CliRunner
from hypothesis import settings

from phaselab import machine
from phaselab.cli import main

settings.register_profile("seeded", derandomize=True, max_examples=30, deadline=None, database=None)
settings.load_profile("seeded")

# A shell makes its background jobs ignore Ctrl-C, and our commands would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Each core runs tests of its own, so more threads or workers would only wait for one another.
os.environ.update(dict.fromkeys(machine.THREAD_VARIABLES, "1"))


@pytest.fixture(autouse=True)
def one_worker_unless_asked(monkeypatch):
    monkeypatch.setattr("phaselab.experiments.runner.workers", lambda config, jobs: jobs or 1)


@pytest.fixture(autouse=True)
def workers_that_start_at_once(request, monkeypatch):
    """A new Python takes a second to import SciPy, so most tests fork theirs from a server. Those
    marked `spawned`, and all that `spawn` a command, start their workers as a user's sweep does.
    """
    if not request.node.get_closest_marker("spawned"):
        multiprocessing.set_forkserver_preload(
            ["phaselab.experiments.run.trials", "scipy.optimize"]
        )
        monkeypatch.setattr("phaselab.parallel.worker.START_METHOD", "forkserver")


@pytest.fixture(autouse=True)
def little_time_to_compile(monkeypatch):
    monkeypatch.setattr("phaselab.experiments.run.warming.GRACE_SECONDS", 0.2)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder. Modules imported from it are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield tmp_path
    sys.modules.pop("mine", None)


@pytest.fixture
def cli(here):
    """Run a command in this process, and check its exit code."""

    def run(*arguments, code=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return run


@pytest.fixture
def spawn(here):
    """Start Python in a process group of its own. Whatever is left is killed afterwards."""
    started = []

    def start(*arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, *map(str, arguments)]
        started.append(psutil.Popen(command, start_new_session=True, **pipes | options))
        return started[-1]

    yield start
    for process in started:
        with suppress(psutil.Error):
            for member in [*process.children(recursive=True), process]:
                member.kill()
        process.communicate()
