"""A run's folder: its lock, trials.csv and run.json."""

import json
import os
import platform
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from phaselab import __version__, machine
from phaselab.experiments.run import rows
from phaselab.experiments.run.rows import Table
from phaselab.experiments.run.trials import Outcome, Trial
from phaselab.files import lock
from phaselab.files.atomic import csv_line, write_csv, write_text

SECONDS_BETWEEN_SYNCS = 10  # What a power cut can cost. A killed process costs nothing.


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.trials, self.record = folder / "trials.csv", folder / "run.json"

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder for one sweep."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with lock.held(self.folder):
            for draft in self.folder.glob(".trials.csv.*.tmp"):  # Left by a sweep that was killed.
                draft.unlink()
            yield

    def move_aside(self) -> Path | None:
        """Move what the folder holds to a new one beside it, and say which."""
        contents = [path for path in self.folder.iterdir() if not path.name.startswith(lock.NAME)]
        if not contents:
            return None
        aside = _unused(self.folder, "old")
        aside.mkdir()
        for path in contents:
            path.rename(aside / path.name)
        return aside

    def read(self) -> Table:
        empty = not self.trials.exists() or self.trials.stat().st_size == 0
        return {} if empty else rows.read_rows(self.trials)

    def write(self, table: Table) -> None:
        """Replace trials.csv by `table`, in order. A file with other columns is first copied."""
        if self.trials.exists():
            with self.trials.open("rb") as file:
                if file.readline() not in (b"", csv_line(rows.COLUMNS)):
                    shutil.copyfile(self.trials, _unused(self.trials, "saved"))

        def lines() -> Iterator[list[Any]]:
            for case, outcomes in table.items():
                cells = rows.case_cells(case)
                yield from (rows.row(cells, k, outcomes[k]) for k in sorted(outcomes))

        write_csv(self.trials, rows.COLUMNS, lines())

    @contextmanager
    def appending(self, table: Table) -> Iterator[Callable[[Trial, Outcome], None]]:
        """A function that adds a row to `table`, and to the file before it returns."""
        self.write(table)
        cells, synced = {case: rows.case_cells(case) for case in table}, time.monotonic()

        def append(trial: Trial, outcome: Outcome) -> None:
            nonlocal synced
            line = csv_line(rows.row(cells[trial.case], trial.number, outcome))
            while line:
                line = line[file.write(line) :]
            table[trial.case][trial.number] = outcome
            if time.monotonic() > synced + SECONDS_BETWEEN_SYNCS:
                os.fsync(file.fileno())
                synced = time.monotonic()

        with self.trials.open("ab", buffering=0) as file:
            yield append

    def read_record(self) -> dict[str, Any]:
        """run.json, or nothing: the rows do not depend on it."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(self.record.read_bytes()))
        return {}

    def write_record(self, config: dict[str, Any], planned_rows: int, computing: bool) -> None:
        """Write run.json, adding this machine to its list if it is `computing` rows."""
        known = self.read_record().get("environments")
        environments = known if isinstance(known, list) else []
        if computing and (here := environment()) not in environments:
            environments.append(here)
        record = {"format": rows.FORMAT, "planned_rows": planned_rows, "config": config}
        write_text(
            self.record, json.dumps(record | {"environments": environments}, indent=1) + "\n"
        )


def environment() -> dict[str, Any]:
    """The versions and hardware that rounding and timing depend on."""
    cpu = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        cpu = Path("/proc/cpuinfo").read_text().split("model name")[1].split("\n")[0].strip("\t :")
    keys = ("internal_api", "version", "architecture")
    return {
        "phaselab": __version__,
        "python": platform.python_version(),
        **{package: version(package) for package in ("numpy", "scipy")},
        "blas": sorted(" ".join(str(lib.get(k)) for k in keys) for lib in machine.blas().info()),
        "cpu": cpu,
        "cores": machine.usable_cores(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def _unused(path: Path, word: str) -> Path:
    names = (path.with_name(f"{path.name}.{word}-{k}") for k in count(1))
    return next(name for name in names if not name.exists())
