"""phaselab table"""

from pathlib import Path
from typing import Any

import click

from phaselab.cli.common import (
    EXISTING,
    against_option,
    choosing,
    folder_option,
    intervals_option,
    note,
)


@click.command()
@click.argument("run", type=EXISTING)
@click.option(
    "--format",
    "form",
    type=click.Choice(("markdown", "latex", "html", "csv"), case_sensitive=False),
    default="markdown",
    help="[default: markdown]",
)
@against_option
@click.option("--thresholds", is_flag=True, help="Show where each success curve crosses --level.")
@choosing
@click.option("--bold", is_flag=True, help="Mark the best of each line.")
@click.option("--best", type=click.Choice(("min", "max")), help="Which is, of your own number.")
@intervals_option
@folder_option
def table(run: Path, form: str, against: str | None, out: Path | None, **flags: Any) -> None:
    """Print a run as a table, with intervals or with paired tests."""
    from phaselab.experiments.analysis.layouts import SUFFIXES
    from phaselab.files.atomic import write_text
    from phaselab.lab import load

    text = load(run).table(form, against, **flags)
    click.echo(text, nl=False)
    if out:
        out.mkdir(parents=True, exist_ok=True)
        file = out / f"table.{SUFFIXES[form]}"
        write_text(file, text)
        note(f"wrote {file}")
