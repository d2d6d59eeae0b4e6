"""A run's folder: its lock, its rows and traces, the arrays that it used, and run.json."""

import csv
import glob
import json
import os
import platform
import re
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from io import FileIO
from pathlib import Path
from typing import Any

import numpy as np

from phaselab import __version__, machine
from phaselab.experiments.config import inputs
from phaselab.experiments.config.kept import ARRAYS
from phaselab.experiments.run import rows, traces
from phaselab.experiments.run.outcome import ERROR, TIMEOUT, Outcome
from phaselab.experiments.run.rounding import unrounded
from phaselab.experiments.run.rows import Table
from phaselab.experiments.run.trials import Trial
from phaselab.files import lock
from phaselab.files.atomic import csv_line, replacing, unused, write_csv, write_text
from phaselab.files.text import from_cell
from phaselab.numerics.arrays import Array

SECONDS_BETWEEN_SYNCS = 10  # What a power cut can cost. A killed process costs nothing.


TUNING = "tuning.csv"
UNREPEATED = "it ended at another x than its row did; use --redo to compute the rows again"


class Store:
    def __init__(self, folder: Path, trials: str = "trials.csv") -> None:
        self.folder = folder
        self.trials = folder / trials
        self.record = folder / "run.json"
        self.traces = folder / "traces.csv"
        self.has_traces = trials != TUNING
        self.arrays = folder / ARRAYS
        self.unscored: Counter[str] = Counter()  # The errors of stored trials that ran again.
        self._confirm_lock: Callable[[], None] = lambda: None

    @property
    def tuning(self) -> "Store":
        """The trials that chose the tuned options. They have the columns of any others."""
        twin = Store(self.folder, TUNING)
        twin._confirm_lock = self._confirm_lock
        return twin

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the folder for one sweep."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with lock.held(self.folder) as self._confirm_lock:
            for draft in self.folder.glob(".t*.csv.*.tmp"):  # Left by a sweep that was killed.
                draft.unlink()
            yield

    def move_aside(self) -> Path | None:
        """Move what the folder holds to a new one beside it, and say which."""
        contents = [path for path in self.folder.iterdir() if not path.name.startswith(lock.NAME)]
        if not contents:
            return None
        aside = unused(self.folder, "old")
        aside.mkdir()
        for path in contents:
            path.rename(aside / path.name)
        return aside

    def set_aside(self, table: Table) -> Path:
        """Write these rows into a new folder beside this one, and say which."""
        aside = unused(self.folder, "old")
        aside.mkdir()
        Store(aside).write(table)
        Store(aside).keep_arrays(self.read_arrays())
        return aside

    @property
    def was_set_aside(self) -> bool:
        return bool(re.search(r"\.old-\d+$", self.folder.resolve().name))

    def asides(self) -> list["Store"]:
        """Where --fresh and --redo have put its earlier rows."""
        folder = self.folder.resolve()
        beside = folder.parent.glob(f"{glob.escape(folder.name)}.old-*")
        return [store for store in map(Store, beside) if store.was_set_aside]

    def read(self, config: Any = None) -> Table:
        empty = not self.trials.exists() or self.trials.stat().st_size == 0
        return {} if empty else read(self.trials, config)

    def write(self, table: Table) -> None:
        """Replace the rows and the traces by `table`. A file with other columns is first copied."""
        self._confirm_lock()
        header = rows.header_of(table)
        if self.trials.exists():
            with self.trials.open(encoding="utf-8", errors="replace", newline="") as file:
                names = list(map(from_cell, next(csv.reader(file), [])))
            if names not in ([], [name for name in header if name in (*names, *rows.COLUMNS)]):
                shutil.copyfile(self.trials, unused(self.trials, "saved"))
        if any(o.trace is not None for outcomes in table.values() for o in outcomes.values()):
            columns = traces.header_of(table)
            write_csv(self.traces, columns, (map(r.get, columns) for r in traces.records(table)))
        elif self.has_traces:
            self.traces.unlink(missing_ok=True)
        write_csv(self.trials, header, (map(row.get, header) for row in rows.records(table)))

    @contextmanager
    def appending(self, table: Table) -> Iterator[Callable[[Trial, Outcome], None]]:
        """A function that adds a row to `table`, and to the files before it returns."""
        self.write(table)
        cells = {case: rows.case_cells(case) for case in table}
        log = _Log(self.trials, rows.header_of(table))
        trace_log = _Log(self.traces, traces.header_of(table))
        writer = traces.Writer(table)

        def write_all() -> None:
            """For a number of a new name."""
            log.close()
            trace_log.close()
            self.write(table)
            log.header = rows.header_of(table)
            trace_log.header = traces.header_of(table)

        def append(trial: Trial, outcome: Outcome) -> None:
            self._confirm_lock()
            case = trial.case
            number = trial.number
            stored = table[case].get(number)
            if stored and stored.status != ERROR and not stored.is_repeated_by(outcome):
                has_no_x = outcome.status in (ERROR, TIMEOUT)
                self.unscored[(outcome.message or "") if has_no_x else UNREPEATED] += 1
                return
            trace = outcome.trace
            fits = trace is None or set(writer.names(trace)) <= set(trace_log.header)
            if trace is not None and fits:
                trace_log.add(writer.of_trial(case, number, trace))
            if stored and stored.status != ERROR:
                table[case][number] = stored.completed_by(outcome)
                if not fits:
                    write_all()
                return
            table[case][number] = outcome
            record = rows.record(cells[case], number, outcome)
            if fits and record.keys() <= set(log.header):
                log.add([record])
            else:
                write_all()

        with closing(log), closing(trace_log):
            yield append

    def read_arrays(self) -> dict[str, Array]:
        """The matrices and signals that came from files, by their tags."""
        return inputs.read_arrays(self.arrays)

    def keep_arrays(self, arrays: dict[str, Array]) -> None:
        if not arrays:
            return
        known = self.read_arrays()
        if arrays.keys() - known.keys():
            if self.arrays.exists() and not known:
                self.arrays.rename(unused(self.arrays, "damaged"))
            with replacing(self.arrays) as file:
                np.savez(file, **known | arrays)  # type: ignore[arg-type]

    def read_record(self) -> dict[str, Any]:
        """run.json, or nothing: the rows do not depend on it."""
        with suppress(OSError, ValueError, TypeError):
            return dict(json.loads(self.record.read_bytes()))
        return {}

    def write_record(self, entries: dict[str, Any], machines: Iterable[Any]) -> None:
        """Write run.json, adding these machines to its list."""
        known = self.read_record().get("environments")
        environments = known if isinstance(known, list) else []
        for one in machines:
            if one not in environments:
                environments.append(one)
        record = {"format": rows.FORMAT, **entries, "environments": environments}
        write_text(self.record, json.dumps(record, indent=1) + "\n")


def read(file: Path, config: Any = None) -> Table:
    """The rows of a trials.csv, with the traces that lie beside it.

    A resolved `config`, or else that of run.json, has the settings to their last digit.
    """
    table = unrounded(rows.read_rows(file), Store(file.parent).read_record().get("config"))
    table = unrounded(table, config)
    beside = Store(file.parent).traces
    if beside.exists() and file.name != TUNING:
        traces.attach(table, beside)
    return table


class _Log:
    """A CSV file that grows. It is opened when it is first added to."""

    def __init__(self, path: Path, header: list[str]) -> None:
        self.path = path
        self.header = header
        self.synced = time.monotonic()
        self.file: FileIO | None = None

    def add(self, records: Iterable[dict[str, Any]]) -> None:
        self.file = self.file or self.path.open("ab", buffering=0)
        data = b"" if self.file.tell() else csv_line(self.header)
        data += b"".join(csv_line(map(record.get, self.header)) for record in records)
        while data:
            data = data[self.file.write(data) :]
        if time.monotonic() > self.synced + SECONDS_BETWEEN_SYNCS:
            os.fsync(self.file.fileno())
            self.synced = time.monotonic()

    def close(self) -> None:
        if self.file:
            self.file.close()
        self.file = None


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
