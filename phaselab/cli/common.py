"""Options and output that commands share."""

from pathlib import Path
from typing import Any

import click

FORMATS = ("png", "pdf", "svg")
DEFAULT_FORMATS = ("png", "pdf")

out_option = click.option(
    "--out",
    "root",
    type=click.Path(file_okay=False, path_type=Path),
    default="results",
    metavar="ROOT",
    help="Where runs are stored.  [default: results]",
)
JOBS: dict[str, Any] = {
    "type": click.IntRange(1, 4096),
    "metavar": "N",
    "help": "Workers.  [default: every core that this job may use]",
}
jobs_option = click.option("--jobs", "-j", **JOBS)


def note(message: str) -> None:
    """Progress and warnings go to stderr; stdout is for results."""
    click.echo(message, err=True)
