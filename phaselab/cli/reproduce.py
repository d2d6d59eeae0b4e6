"""phaselab reproduce"""

import sys
from pathlib import Path

import click

from phaselab.cli.common import DEFAULT_FORMATS, jobs_option, note, out_option
from phaselab.cli.sweep import report_errors

QUICK_TRIALS = {"operator_norm": 2, "noiseless": 5, "noisy": 3}
THEORY_TRIALS = 4  # At each level of noise.


@click.command()
@click.option("--quick", is_flag=True, help="A small sample in under a minute, in ROOT/quick.")
@out_option
@jobs_option
def reproduce(quick: bool, root: Path, jobs: int | None) -> None:
    """Reproduce the PhaseLiftOff paper and judge its claims."""
    from dataclasses import replace

    from phaselab.experiments import runner
    from phaselab.experiments.analysis import claims, theory
    from phaselab.experiments.config.loading import load
    from phaselab.experiments.config.shipped import shipped_configs
    from phaselab.files.atomic import write_text
    from phaselab.plots.draw import draw

    root = root / "quick" if quick else root
    summaries = []
    for name, trials in QUICK_TRIALS.items():
        overrides = [f"trials={trials}"] if quick else []
        config = load(shipped_configs()[name], overrides)
        summary = runner.sweep(config, root, note, jobs)
        draw(summary, summary.folder, DEFAULT_FORMATS, note)
        if report_errors(summary):
            sys.exit(1)
        paper = set(config.cases)  # The folder may also hold points that a user added.
        table = {case: rows for case, rows in summary.table.items() if case in paper}
        summaries.append(replace(summary, table=table))
    norms, noiseless, noisy = summaries
    theorems = theory.claims(1 if quick else THEORY_TRIALS)
    report = claims.report(norms, noiseless, noisy, theorems, quick)
    write_text(root / "report.md", report)
    click.echo(report)
    click.echo(f"Report:   {root / 'report.md'}")
    click.echo(f"Figure 1: {noiseless.folder / 'success.png'}")
    click.echo(f"Figure 2: {noisy.folder / 'snr.png'}")
    click.echo(f"Table 1:  {norms.folder / 'summary.csv'}")
