"""phaselab plot"""

import sys
from pathlib import Path

import click

from phaselab.cli.common import DEFAULT_FORMATS, FORMATS, note
from phaselab.errors import InputError


@click.command()
@click.argument(
    "paths",
    nargs=-1,
    required=True,
    type=click.Path(exists=True, path_type=Path),
    metavar="PATH...",
)
@click.option(
    "--format",
    "formats",
    multiple=True,
    type=click.Choice(FORMATS, case_sensitive=False),
    help="Repeat it for several.  [default: png and pdf]",
)
@click.option("--x", metavar="KEY", help="The x axis.  [default: the setting with most values]")
def plot(paths: tuple[Path, ...], formats: tuple[str, ...], x: str | None) -> None:
    """Draw every run below PATH from its trials.csv.

    The runs in a folder `reference` are drawn only if it is named, or if there are no others.
    """
    from phaselab.experiments.analysis.summary import load_summary
    from phaselab.plots.draw import draw

    files = [file for path in paths for file in _runs(path)]
    failed = False
    for file in dict.fromkeys(files):
        try:
            summary = load_summary(file)
            if summary.partial:
                note(f"{file.parent} is partial: {summary.done} of {summary.planned} rows")
            elif not summary.points:
                note(f"{file.parent} has no results to draw")
            for figure in draw(summary, formats or DEFAULT_FORMATS, note, x):
                click.echo(figure)
        except InputError as error:  # One bad run does not hold up the others.
            note(f"error: {error}")
            failed = True
    sys.exit(2 * failed)


def _runs(path: Path) -> list[Path]:
    found = sorted(path.rglob("trials.csv")) if path.is_dir() else [path]
    if not found:
        raise InputError(f"there is no trials.csv below {path}; run `phaselab sweep` first")
    own = [file for file in found if not _is_reference(file.relative_to(path))]
    return own or found


def _is_reference(file: Path) -> bool:
    """Whether a run lies in a folder `reference` of runs, such as the one that a clone has."""
    return "reference" in file.parts[:-2]
