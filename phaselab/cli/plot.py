"""phaselab plot"""

import os
import sys
from pathlib import Path
from typing import Any

import click

from phaselab.cli.common import (
    DEFAULT_FORMATS,
    EXISTING,
    FORMATS,
    choosing,
    folder_option,
    intervals_option,
    note,
)
from phaselab.errors import InputError


@click.command()
@click.argument("paths", nargs=-1, required=True, type=EXISTING, metavar="PATH...")
@click.option(
    "--format",
    "formats",
    multiple=True,
    type=click.Choice(FORMATS, case_sensitive=False),
    help="Repeat it for several.  [default: png and pdf]",
)
@choosing
@folder_option
@click.option("--figure", multiple=True, metavar="NAME", help="Only this figure. Repeat it.")
@click.option("--curves", metavar="KEY", help="Overlay this setting, which would make panels.")
@click.option("--xlim", metavar="LOW:HIGH", help="The ends of the x axis.")
@click.option("--ylim", metavar="LOW:HIGH", help="The ends of the y axis.")
@click.option("--xlabel", metavar="TEXT", help="The title of the x axis.")
@click.option("--ylabel", metavar="TEXT", help="The title of the y axis.")
@click.option("--log", multiple=True, metavar="x|y", help="Make this axis logarithmic. Repeat it.")
@intervals_option
@click.option("--size", metavar="WxH", help="In inches, such as 3.4x2.6 for one column.")
@click.option("--style", metavar="FILE", help="A Matplotlib style sheet.")
@click.option("--bare", is_flag=True, help="Leave out the title and the guide lines.")
def plot(paths: tuple[Path, ...], formats: tuple[str, ...], out: Path | None, **flags: Any) -> None:
    """Draw every run below PATH from its trials.csv.

    The runs in a folder `reference` are drawn only if it is named, or if there are no others.
    """
    from phaselab.experiments.analysis.selection import narrowed
    from phaselab.experiments.analysis.summary import load_summary
    from phaselab.plots.axes import Axis
    from phaselab.plots.draw import Asked, draw
    from phaselab.plots.style import Page

    page = Page.of(flags["size"], flags["style"], flags["bare"], flags["mathtext"])._replace(
        intervals=flags["intervals"],
        x_axis=Axis.of("x", flags["xlim"], flags["xlabel"], flags["log"]),
        y_axis=Axis.of("y", flags["ylim"], flags["ylabel"], flags["log"]),
    )
    asked = Asked(*(flags[key] for key in ("x", "y", "cost", "reach", "level", "curves", "figure")))
    files = list(dict.fromkeys(file for path in paths for file in _runs(path)))
    above = os.path.commonpath([file.parent.absolute() for file in files])
    failed = False
    for file in files:
        try:
            summary = load_summary(file)
            if summary.lacking:
                note(f"{file.parent} is partial: {summary.progress}")
            elif not summary.points:
                note(f"{file.parent} has no results to draw")
            chosen = (flags[key] for key in ("only", "where", "success", "within"))
            summary = narrowed(summary, *chosen)
            if summary.errors:
                note(f"{file.parent}: {summary.left_out}")
            folder = out / file.parent.absolute().relative_to(above) if out else file.parent
            for figure in draw(summary, folder, formats or DEFAULT_FORMATS, note, page, asked):
                click.echo(figure)
        except InputError as error:  # One bad run does not hold up the others.
            named = str(file.parent) in str(error)
            note(f"error: {error}" if named else f"error: {file.parent}: {error}")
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
