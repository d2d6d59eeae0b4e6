"""Options and output that commands share."""

from pathlib import Path
from typing import Any

import click

FORMATS = ("png", "pdf", "svg")
DEFAULT_FORMATS = ("png", "pdf")
FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
EXISTING = click.Path(exists=True, path_type=Path)

out_option = click.option(
    "--out",
    "root",
    type=FOLDER,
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


def _settings(_: Any, __: Any, assignments: tuple[str, ...]) -> dict[str, list[Any]]:
    """The values that --where gives each key."""
    found: dict[str, list[Any]] = {}
    for assignment in assignments:
        from phaselab.experiments.config.overrides import split
        from phaselab.experiments.config.values import several

        key, node = split(assignment, "--where")
        found.setdefault(key.removeprefix("problem."), []).extend(several(node))
    return found


where_option = click.option(
    "--where",
    multiple=True,
    metavar="KEY=VALUE",
    callback=_settings,
    help="Only the points with this setting. Repeat it for others.",
)


folder_option = click.option("--out", type=FOLDER, metavar="FOLDER", help="Write into this folder.")
against_option = click.option(
    "--against", metavar="LABEL", help="Compare with this method, trial by trial."
)
intervals_option = click.option(
    "--intervals/--no-intervals", default=True, help="Show or leave out the intervals."
)
_CHOOSING = (
    click.option("--x", metavar="KEY", help="The x axis.  [default: the setting with most values]"),
    click.option("--y", metavar="COLUMN", help="The column of trials.csv or traces.csv to show."),
    click.option("--only", multiple=True, metavar="LABEL", help="Only this method. Repeat it."),
    where_option,
    click.option(
        "--success", type=float, metavar="MSE", help="Success is below this.  [default: 1e-6]"
    ),
    click.option(
        "--level", type=float, metavar="RATE", help="A threshold's success rate.  [default: 0.5]"
    ),
    click.option(
        "--cost",
        metavar="COST",
        help="iterations, products, seconds or steps.  [default: iterations]",
    ),
    click.option(
        "--within", metavar="COST=LIMIT", help="Score each trial by its last iterate within this."
    ),
    click.option(
        "--reach", type=float, metavar="MSE", help="Show the cost of reaching this relative MSE."
    ),
    click.option("--mathtext", is_flag=True, help="Read $...$ in labels as TeX."),
)


def choosing(command: Any) -> Any:
    """The options with which plot, table and report choose what to show."""
    for option in reversed(_CHOOSING):
        command = option(command)
    return command
