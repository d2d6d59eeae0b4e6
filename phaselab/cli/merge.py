"""phaselab merge"""

import sys
from pathlib import Path

import click

from phaselab.cli.common import FOLDER, note
from phaselab.cli.sweep import report_errors


@click.command()
@click.argument("folders", nargs=-1, required=True, type=FOLDER, metavar="FOLDER...")
@click.option("--out", "-o", required=True, type=FOLDER, metavar="RUN", help="The joined run.")
def merge(folders: tuple[Path, ...], out: Path) -> None:
    """Join shards, or other runs of one experiment."""
    from phaselab.experiments import runner
    from phaselab.experiments.analysis.overview import as_text

    summary, lacking = runner.merge(folders, out, note)
    click.echo(f"{as_text(summary)}\n\nWrote {summary.progress} in {out}")
    if lacking:
        note(lacking)
    sys.exit(int(report_errors(summary) or bool(lacking)))
