"""phaselab solve"""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from phaselab.cli.common import FORMATS, jobs_option, note
from phaselab.errors import InputError

if TYPE_CHECKING:
    from phaselab.files.table import Decimal
    from phaselab.model.arrays import Array, Signal
    from phaselab.model.operators import Operator
    from phaselab.recovery.inputs import Layout, Reader

_FILE = click.Path(dir_okay=False, path_type=Path)


def _choice(*words: str) -> "click.Choice[str]":
    return click.Choice(words, case_sensitive=False)


@click.command()
@click.argument("file", required=False)
@click.option("--intensities", metavar="FILE", help="b = |Ax|^2, if it is not in FILE.")
@click.option("--amplitudes", metavar="FILE", help="|Ax| in place of b.")
@click.option("--masks", metavar="FILE", help="Coded-diffraction masks in place of A.")
@click.option(
    "--method", default="auto", metavar="NAME", help="See `phaselab methods`.  [default: auto]"
)
@click.option("--set", "options", multiple=True, metavar="KEY=VALUE", help="A method's option.")
@click.option(
    "--signal",
    type=_choice("complex", "real", "nonnegative"),
    default="complex",
    help="What is known of x.  [default: complex]",
)
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="For random starts.")
@click.option(
    "--layout",
    type=_choice("given", "transpose", "adjoint"),
    default="given",
    help="Use A as given, its transpose, or its conjugate transpose.",
)
@click.option("--decimal", type=_choice("point", "comma"), help="The decimal mark in text files.")
@click.option("--output", "-o", type=_FILE, help="Write x as .npy, .mat or .csv.")
@click.option(
    "--plot",
    type=_FILE,
    is_flag=False,
    flag_value="fit.png",
    metavar="[FILE]",
    help="Draw the signal and the fit.  [default: fit.png]",
)
@click.option("--truth", metavar="FILE", help="Score x against a known answer.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
@jobs_option
def solve(
    file: str | None,
    intensities: str | None,
    amplitudes: str | None,
    masks: str | None,
    method: str,
    options: tuple[str, ...],
    signal: "Signal",
    seed: int,
    layout: "Layout",
    decimal: "Decimal",
    output: Path | None,
    plot: Path | None,
    truth: str | None,
    as_json: bool,
    jobs: int | None,
) -> None:
    """Recover your own signal, and say whether to trust it.

    FILE holds A and b (.npz, .mat), or A alone (also .npy, .csv). Write any FILE as file.mat:name
    to pick a variable. Each column of b is one signal.
    """
    import numpy as np

    from phaselab import machine
    from phaselab.files.arrays import Source, write_array
    from phaselab.model.problem import Problem
    from phaselab.recovery import batch, report
    from phaselab.recovery.inputs import Reader
    from phaselab.recovery.uniqueness import ambiguities
    from phaselab.recovery.verdict import Job
    from phaselab.solvers import api, custom
    from phaselab.solvers.methods import find

    custom.search_in(Path())
    name, chosen = find(method)
    values = _parse_options(options)
    settings = chosen.configure(values, signal)
    reader = Reader(decimal, note)
    A, columns = _read(reader, file, intensities, amplitudes, masks, layout)
    truths = reader.truth(Source.parse(truth), A, columns.shape[1]) if truth else None
    _check_output(output, ("npy", "mat", "csv"), reader.paths)
    _check_output(plot, FORMATS, reader.paths)

    problems = [Problem(A, np.ascontiguousarray(b), signal) for b in columns.T]
    memory = api.require_memory(problems[0], name, settings)
    work = [Job(problem, name, values, seed, reader.precision) for problem in problems]
    findings = batch.recover_all(work, jobs or machine.affordable_workers(memory))
    doubts = ambiguities(problems[0])
    for k, finding in enumerate(findings):
        finding.warnings = doubts + finding.warnings
        if truths is not None:
            batch.score(finding, truths[:, k])

    if as_json:
        click.echo(report.as_json(problems[0], findings, output))
    else:
        click.echo(report.as_text(problems[0], findings))
    if output:
        x = np.stack([finding.x.reshape(A.signal_shape) for finding in findings], axis=-1)
        write_array(output, x if len(findings) > 1 else x[..., 0])
    note(f"wrote x to {output}" if output else "x was not saved; add -o x.npy to keep it")
    if plot:
        from phaselab.plots.fit import draw_fit

        k = int(np.argmax([finding.misfit or 0 for finding in findings]))
        title = f"signal {k + 1}, the worst fit: " * (len(findings) > 1)
        title += report.verdict_text(findings[k])
        draw_fit(plot, problems[k], findings[k].x, None if truths is None else truths[:, k], title)
        note(f"drew {plot}")
    sys.exit(int(any(f.verdict == "no_fit" or f.status != "converged" for f in findings)))


def _parse_options(assignments: Sequence[str]) -> dict[str, Any]:
    from phaselab.experiments.config.overrides import split
    from phaselab.experiments.config.values import single

    return {key: single(node) for key, node in map(split, assignments)}


def _read(
    reader: "Reader",
    file: str | None,
    intensities: str | None,
    amplitudes: str | None,
    masks: str | None,
    layout: "Layout",
) -> "tuple[Operator, Array]":
    """A and b, from whichever files were named for them."""
    from phaselab.files.arrays import MissingVariableError, Source

    data = [text for text in (intensities, amplitudes, masks and file) if text]
    if len(data) > 1:
        raise InputError("b is given twice; name one file of intensities or amplitudes")
    if not (operator := masks or file):
        raise InputError("name the file that holds A, as in `phaselab solve data.npz`")
    first = Source.parse(operator)
    second = Source.parse(data[0]) if data else Source(first.path)
    apart = not first.path.samefile(second.path)
    A = reader.operator(first, masks is not None, layout, alone=apart or not data)
    try:
        return A, reader.intensities(second, A, amplitudes is not None, layout, alone=apart)
    except MissingVariableError as error:
        if data:
            raise
        raise InputError(f"{error}, after --intensities or --amplitudes") from None


def _check_output(path: Path | None, suffixes: Sequence[str], inputs: Sequence[Path]) -> None:
    if path is None:
        return
    if path.exists() and any(path.samefile(other) for other in inputs):
        raise InputError(f"{path} is an input, and is never overwritten; choose another name")
    if path.suffix[1:].lower() not in suffixes:
        raise InputError(f"{path}: the name must end in .{', .'.join(suffixes)}")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"cannot write in the folder {path.parent}; create it, or choose another")
