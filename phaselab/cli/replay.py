"""phaselab replay"""

import sys
import traceback
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from phaselab.cli.common import EXISTING, FILE, note, where_option
from phaselab.errors import InputError

if TYPE_CHECKING:
    from phaselab.experiments.replay import Replay

_SHOWN = ("status", "success", "rel_mse", "residual", "iterations", "seconds")


@click.command()
@click.argument("folder", type=EXISTING, metavar="RUN")
@click.option("--label", metavar="LABEL", help="The method, if the run has several.")
@click.option("--trial", type=click.IntRange(0), default=0, metavar="K", help="[default: 0]")
@where_option
@click.option("--output", "-o", type=FILE, metavar="FILE.npz", help="Write its A, b and x.")
@click.option(
    "--plot",
    type=FILE,
    metavar="FILE",
    help="Draw the truth beside each method's x: .png, .pdf or .svg.",
)
def replay(
    folder: Path,
    label: str | None,
    trial: int,
    where: dict[str, Any],
    output: Path | None,
    plot: Path | None,
) -> None:
    """Run one trial again, here, with its traceback."""
    from phaselab.experiments.analysis.summary import load_summary, trials_of
    from phaselab.experiments.config.cases import show
    from phaselab.experiments.config.inputs import Inputs
    from phaselab.experiments.replay import Replay

    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{plot}: the name must end in .png, .pdf or .svg")
    summary = load_summary(trials_of(folder))
    again = Replay.of(summary, label, trial, where, Inputs(), note)
    if output:
        if output.suffix.lower() != ".npz":
            raise InputError(f"{output}: the name must end in .npz")
        again.save(output)
        note(f"wrote the instance to {output}")
    if plot:
        _draw(again, plot)
        note(f"drew the trial in {plot}")
    if plot or (output and not label and len(again.cases) > 1):
        return
    run = again.run()
    try:
        now = run()
    except Exception:
        note(traceback.format_exc().rstrip())
        sys.exit(1)
    stored = summary.table[again.cases[0]].get(trial)
    click.echo(f"{'':12}{'now':16}stored")
    for column in _SHOWN:
        new, old = (show(getattr(outcome, column, None), 6) for outcome in (now, stored))
        click.echo(f"{column:12}{new:16}{old}")


def _draw(again: "Replay", path: Path) -> None:
    from phaselab.experiments.config.cases import OPERATOR_NORM, describe
    from phaselab.plots.strip import draw_strip

    _, setup, variant = again.cases[0]
    if variant.method == OPERATOR_NORM:
        raise InputError("this run recovers no x, so there is nothing to draw; leave out --plot")
    truth = again.instance().truth.reshape(*setup.signal_shape, -1)
    settings = setup.effective()
    title = describe(f"trial {again.trial}", settings, settings).replace("=", " = ")
    draw_strip(path, truth, again.run_each(), title)
