"""phaselab report"""

from pathlib import Path
from typing import Any

import click

from phaselab.cli.common import EXISTING, FILE, against_option, choosing
from phaselab.errors import InputError


@click.command()
@click.argument("run", type=EXISTING)
@click.option(
    "--output",
    "-o",
    type=FILE,
    metavar="FILE.html",
    help="[default: report.html in the run's folder]",
)
@against_option
@choosing
def report(run: Path, output: Path | None, **flags: Any) -> None:
    """Write a run as one page that opens offline."""
    from phaselab.files.atomic import write_text
    from phaselab.lab import load

    if output and output.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the name must end in .html")
    loaded = load(run)
    text = loaded.report(**flags)
    output = output or loaded.folder / "report.html"
    output.parent.mkdir(parents=True, exist_ok=True)
    write_text(output, text)
    click.echo(output)
