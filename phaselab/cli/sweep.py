"""phaselab sweep"""

import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from phaselab.cli.common import FOLDER, jobs_option, note
from phaselab.errors import InputError

if TYPE_CHECKING:
    from phaselab.experiments.analysis.summary import Summary
    from phaselab.experiments.config.loading import Config


@click.command()
@click.argument("names", nargs=-1, required=True, metavar="CONFIG...")
@click.option(
    "--out",
    "root",
    type=FOLDER,
    metavar="ROOT",
    help="Where runs are stored.  [default: results, or for a run where it lies]",
)
@jobs_option
@click.option("--trials", type=click.IntRange(1), metavar="N", help="Trials at each grid point.")
@click.option("--set", "overrides", multiple=True, metavar="KEY=VALUE", help="Override a key.")
@click.option("--fresh", is_flag=True, help="Move the old run aside and start again.")
@click.option("--redo", multiple=True, metavar="LABEL", help="Compute this method's rows again.")
@click.option("--shard", metavar="K/N", help="Compute the Kth of N shares, for a job array.")
@click.option("--dry-run", is_flag=True, help="Show the grid, the work left and the memory needed.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--quiet", "-q", is_flag=True, help="Show no progress.")
def sweep(
    names: tuple[str, ...],
    root: Path | None,
    jobs: int | None,
    trials: int | None,
    overrides: tuple[str, ...],
    fresh: bool,
    redo: tuple[str, ...],
    shard: str | None,
    dry_run: bool,
    scheduler: str | None,
    quiet: bool,
) -> None:
    """Run or resume experiments.

    CONFIG is a YAML file, the name of a shipped config such as noiseless, or the folder of a run.
    A run goes on from the config and the code that it keeps; with --out it is computed there.
    """
    from phaselab.experiments import runner
    from phaselab.experiments.analysis.overview import as_text
    from phaselab.experiments.config.loading import load
    from phaselab.experiments.config.shipped import locate
    from phaselab.experiments.run.store import Store

    if jobs and scheduler:
        note("--jobs counts local workers, so it has no effect with --scheduler")
    if trials is not None:
        overrides += (f"trials={trials}",)
    configs = [load(locate(name), overrides, scheduler is None, shard) for name in names]
    for message in dict.fromkeys(text for config in configs for text in config.notes):
        note(message)
    if len({config.name for config in configs}) < len(configs):
        raise InputError("two of these configs have the same name; give each its own")
    if dry_run:
        click.echo("\n\n".join(_preview(config, root, jobs, fresh, redo) for config in configs))
        return
    for config in configs[1:]:  # Refuse now, not hours from now.
        runner.plan(config, Store(config.folder(root)), fresh, redo)
    failed = False
    for config in configs:
        summary = runner.sweep(config, root, note, jobs, scheduler, fresh, not quiet, redo)
        click.echo(
            f"{as_text(summary)}\n\nWrote trials.csv, summary.csv and run.json in {summary.folder}"
        )
        whole = shlex.quote(str(replace(config, shard=None).folder(root)))
        if shard:
            click.echo(f"Join the shards with: phaselab merge {whole}.shard-* -o {whole}\n")
        else:
            click.echo(f"Draw them with: phaselab plot {whole}\n")
        failed |= report_errors(summary)
    sys.exit(int(failed))


def report_errors(summary: "Summary") -> bool:
    """Say which trials raised, and whether any did."""
    if summary.errors:
        note(
            f"{summary.folder}: {summary.errors.total()} trials ended in an error. They are in "
            "trials.csv and in no curve; the same sweep tries them again, and `phaselab replay` "
            "shows a traceback."
        )
        for message, count in summary.errors.most_common(5):
            note(f"  {count} x {message}")
    for message, count in summary.unscored.most_common(5):
        note(f"{count} stored trials failed when run again for a trace or a score: {message}")
    return bool(summary.errors or summary.unscored)


def _preview(
    config: "Config", root: Path | None, jobs: int | None, fresh: bool, redo: tuple[str, ...]
) -> str:
    from phaselab.experiments import runner
    from phaselab.experiments.config.cases import show
    from phaselab.experiments.run import resume, tuning
    from phaselab.experiments.run.store import Store
    from phaselab.machine import size

    def listed(words: list[str], separator: str) -> str:
        short = [*words[:10], "...", f"{words[-1]} ({len(words)} in all)"]
        return separator.join(words if len(words) <= 12 else short)

    kept, _ = runner.plan(config, Store(config.folder(root)), fresh, redo)
    left = resume.count_missing(kept, config)
    total = config.rows
    workers = runner.workers(config, jobs)
    tuned = tuning.open_cases(kept, {}, config)
    tuning_trials = sum(len(c.variant.choices) * c.variant.tuning_trials for c in tuned)
    grid = config.resolved()["problem"]
    memory = workers * config.memory
    lines = [
        *(f"{key}: {listed([show(v) for v in values], ', ')}" for key, values in grid.items()),
        f"methods: {listed([variant.label for variant in config.variants], '; ')}",
        f"trials: {config.header.trials} a point, {total} in all, {total - left} done, {left} left",
        *([f"tuning: up to {tuning_trials} more trials"] if tuned else []),
        f"memory: about {size(config.memory)} a worker, {size(memory)} for {workers}",
    ]
    return "\n  ".join([str(config.folder(root)), *lines])
