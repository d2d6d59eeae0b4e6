"""phaselab solve"""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from phaselab.cli.common import FORMATS, note
from phaselab.cli.solve.options import Grouped
from phaselab.errors import InputError

if TYPE_CHECKING:
    from phaselab.numerics.arrays import Array
    from phaselab.solving.many import Batch
    from phaselab.verdict.finding import Finding
    from phaselab.verdict.review import Origin


@click.command(cls=Grouped)
@click.argument("files", nargs=-1, metavar="[FILE]...")
def solve(files: tuple[str, ...], output: Path | None, plot: Path | None, **flags: Any) -> None:
    """Recover your own signal, and say whether to trust it.

    FILE holds A and b (.npz, .mat, .h5), or A alone (also .npy, .csv). Each column of b is one
    signal. With an instrument, FILE holds its patterns (also .tif, .png), and several files are
    several frames. Write any FILE as file.mat:name or file.h5:/path to pick a variable.
    """
    from phaselab.cli.solve import forms, writing
    from phaselab.cli.solve.batch import score
    from phaselab.cli.solve.flags import keywords, measurements
    from phaselab.cli.solve.inputs import Reader
    from phaselab.experiments.config.overrides import split
    from phaselab.experiments.config.values import single
    from phaselab.files.output import OUTPUTS, is_ome
    from phaselab.files.reading import Reading
    from phaselab.solving.many import Batch
    from phaselab.usercode.function import search_in
    from phaselab.verdict import report, states
    from phaselab.verdict.review import Origin

    has_data = files or flags["intensities"] or flags["amplitudes"] or flags["masks"]
    if plot and plot.is_file() and plot.suffix[1:].lower() not in FORMATS:
        files = (str(plot), *files)  # A bare --plot has taken the data for its name.
        plot = Path("fit.png")
    elif plot and plot.is_file() and not has_data:
        raise InputError(f"--plot took {plot} for the picture to write; put the data before it")
    search_in(Path())
    options = {key: single(node) for key, node in map(split, flags["options"])}
    reader = Reader(Reading(flags["decimal"], note), flags["layout"])
    A, B = measurements(reader, files, flags)
    options |= keywords(reader, A, flags)
    batch = Batch.of(A, B, flags["method"], flags["signal"], flags["seed"], options)
    truths = forms.truth(reader, flags["truth"], A, len(batch)) if flags["truth"] else None
    written = {"-o": output, "--model": flags["model"], "--write-matrix": flags["write_matrix"]}
    taken: dict[Path, str] = {}
    for flag, path in written.items():
        _check_output(path, OUTPUTS, reader.paths)
        if path and taken.setdefault(path.resolve(), flag) != flag:
            raise InputError(f"{taken[path.resolve()]} and {flag} name one file; give each its own")
    _check_output(plot, FORMATS, reader.paths)

    origin = Origin(reader.precision, bool(flags["amplitudes"]))
    if len(batch) == 1:
        findings = [_one(batch, origin)]
    else:
        findings = _many(batch, origin, output, flags["jobs"])
    if A.scene.counts_outcomes:
        states.add_errors(findings[0], batch, None if truths is None else truths[:, 0])
    elif truths is not None:
        for finding, truth in zip(findings, truths.T, strict=True):
            score(finding, A, truth)

    if output:
        writing.signals(output, batch, findings)
    if flags["model"]:
        writing.model(flags["model"], batch, findings, reader, bool(flags["amplitudes"]))
    if flags["write_matrix"]:
        writing.matrices(flags["write_matrix"], A, findings, reader.table)
        note(f"wrote the matrix to {flags['write_matrix']}")
    if flags["json"]:
        click.echo(report.as_json(batch.problem(0), findings, output))
    else:
        click.echo(report.as_text(batch.problem(0), findings))
    stopped = findings[0].status == "interrupted"
    what = "the best x so far" if stopped else "x"
    if output or not flags["write_matrix"]:
        note(f"wrote {what} to {output}" if output else "x was not saved; add -o x.npy to keep it")
    tiff = output and output.suffix.lower() in (".tif", ".tiff") and not is_ome(output)
    if tiff and findings[0].x.dtype.kind == "c":
        note("few viewers open a complex TIFF; -o x.ome.tif writes amplitude and phase for them")
    if stopped:
        raise KeyboardInterrupt
    if plot:
        _draw(plot, batch, findings, truths)
    sys.exit(int(any(f.verdict == "no_fit" or f.status != "converged" for f in findings)))


def _one(batch: "Batch", origin: "Origin") -> "Finding":
    from contextlib import closing

    from phaselab.cli.solve.batch import recover
    from phaselab.cli.solve.monitor import Monitor
    from phaselab.model.watch import watching

    problem = batch.problem(0)
    monitor = Monitor(problem)
    try:
        with watching(monitor), closing(monitor):
            return recover(problem, batch.call, origin)
    except KeyboardInterrupt:
        finding = monitor.finding(batch.call.name)
        if finding:
            return finding
        note("\nx was not saved: there was none yet")
        raise


def _many(
    batch: "Batch", origin: "Origin", output: Path | None, jobs: int | None
) -> "list[Finding]":
    import numpy as np

    from phaselab import machine
    from phaselab.cli.solve import writing
    from phaselab.cli.solve.batch import recover_all
    from phaselab.parallel.progress import tracked
    from phaselab.solving.requirements import require_memory

    memory = require_memory(batch.problem(0), batch.call)
    findings = {}
    workers = jobs or machine.affordable_workers(memory)
    try:
        for k, finding in tracked(recover_all(batch, origin, workers), "signals", len(batch)):
            findings[k] = finding
    except (KeyboardInterrupt, MemoryError):
        if output and findings:
            blank = np.full(next(iter(findings.values())).x.shape, np.nan)
            signals = [findings[k].x if k in findings else blank for k in range(len(batch))]
            writing.write(output, batch.A, signals)
            rejected = sum(finding.verdict == "no_fit" for finding in findings.values())
            note(
                f"\nwrote the {len(findings)} finished signals of {len(batch)} to {output}, of "
                f"which {rejected} do not fit; the other columns are NaN"
            )
        raise
    return [findings[k] for k in range(len(batch))]


def _draw(path: Path, batch: "Batch", findings: "list[Finding]", truths: "Array | None") -> None:
    from phaselab.plots.fit import draw_fit
    from phaselab.verdict.report import verdict_text

    k = max(range(len(findings)), key=lambda k: findings[k].misfit or 0)
    if findings[k].misfit is None:
        note(f"there is no x to draw in {path}")
        return
    title = verdict_text(findings[k])
    if len(findings) > 1:
        title = f"signal {k + 1}, the worst fit: {title}"
    truth = None if truths is None else truths[:, k]
    draw_fit(path, batch.problem(k), findings[k], truth, title)
    note(f"drew {path}")


def _check_output(path: Path | None, suffixes: Sequence[str], inputs: Sequence[Path]) -> None:
    if path is None:
        return
    if path.exists() and any(path.samefile(other) for other in inputs):
        raise InputError(f"{path} is an input, and is never overwritten; choose another name")
    if path.suffix[1:].lower() not in suffixes:
        raise InputError(f"{path}: the name must end in .{', .'.join(suffixes)}")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"cannot write in the folder {path.parent}; create it, or choose another")
