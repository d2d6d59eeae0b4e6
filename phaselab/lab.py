"""Experiments from Python. The commands of the same names are this code too."""

import os
import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from phaselab.errors import InputError
from phaselab.experiments import runner
from phaselab.experiments.analysis import cost_table, costs, overview, selection, tables
from phaselab.experiments.analysis import thresholds as transitions
from phaselab.experiments.analysis.layouts import Layout
from phaselab.experiments.analysis.summary import Summary, load_summary, trials_of
from phaselab.experiments.config import loading
from phaselab.experiments.config.inputs import Inputs
from phaselab.experiments.config.shipped import locate
from phaselab.experiments.replay import Replay
from phaselab.experiments.run import rows, traces
from phaselab.experiments.run.store import Store
from phaselab.numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]
Labels = str | Iterable[str]
Within = str | Mapping[str, float]  # "products=500", or {"products": 500}.
Limits = str | tuple[float | None, float | None]


def _listed(labels: Labels) -> list[str]:
    return [labels] if isinstance(labels, str) else list(labels)


def _note(message: str) -> None:
    print(message, file=sys.stderr)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)


@dataclass(frozen=True, repr=False)
class Run:
    """The results of a sweep. `only` takes labels, and `where` settings, such as {"m": 64}."""

    _summary: Summary
    _inputs: Inputs = field(default_factory=Inputs)

    def __repr__(self) -> str:
        return f"Run in {self.folder}\n\n{overview.as_text(self._summary)}"

    @property
    def folder(self) -> Path:
        return self._summary.folder

    @property
    def trials(self) -> list[dict[str, Any]]:
        """The rows of trials.csv, with numbers as numbers and None for an empty cell."""
        return _whole(rows.records(self._summary.table), rows.header_of(self._summary.table))

    @property
    def summary(self) -> list[dict[str, Any]]:
        """The rows of summary.csv."""
        return self._summary.records()

    @property
    def tuning(self) -> list[dict[str, Any]]:
        """The rows of tuning.csv. There are none unless an option is tuned."""
        tried = Store(self.folder).tuning.read()
        return _whole(rows.records(tried), rows.header_of(tried))

    @property
    def traces(self) -> list[dict[str, Any]]:
        """The rows of traces.csv. There are none unless the config has `trace: true`."""
        return _whole(traces.records(self._summary.table), traces.header_of(self._summary.table))

    def figures(
        self,
        only: Labels = (),
        where: Mapping[str, Any] | None = None,
        *,
        x: str | None = None,
        y: str | None = None,
        success: float | None = None,
        size: str | tuple[float, float] | None = None,
        style: PathLike | None = None,
        bare: bool = False,
        mathtext: bool = False,
        cost: str | None = None,
        within: Within | None = None,
        reach: float | None = None,
        level: float | None = None,
        curves: str | None = None,
        figure: Labels = (),
        xlim: Limits | None = None,
        ylim: Limits | None = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        log: Labels = (),
        intervals: bool = True,
    ) -> "dict[str, Figure]":
        """The Matplotlib figures of `phaselab plot`, by name. Nothing is written."""
        from phaselab.plots.axes import Axis
        from phaselab.plots.draw import Asked, figures
        from phaselab.plots.style import Page

        summary = selection.narrowed(self._summary, only, where, success, within)
        page = Page.of(size, style, bare, mathtext)._replace(
            intervals=intervals,
            x_axis=Axis.of("x", xlim, xlabel, log),
            y_axis=Axis.of("y", ylim, ylabel, log),
        )
        asked = Asked(x, y, cost, reach, level, curves, tuple(_listed(figure)))
        return figures(summary, page, _warn, asked)

    def table(
        self,
        format: str = "markdown",
        against: str | None = None,
        *,
        y: str | None = None,
        only: Labels = (),
        where: Mapping[str, Any] | None = None,
        success: float | None = None,
        mathtext: bool = False,
        cost: str | None = None,
        within: Within | None = None,
        reach: float | None = None,
        thresholds: bool = False,
        x: str | None = None,
        level: float | None = None,
        bold: bool = False,
        best: str | None = None,
        intervals: bool = True,
    ) -> str:
        """The text of `phaselab table`: "markdown", "latex", "html" or "csv"."""
        layout = Layout(format, mathtext, bold or best is not None, best, intervals).checked()
        summary = self._chosen(only, where, success, within, against)
        if not thresholds and (x or level is not None):
            raise InputError("--x and --level are those of the thresholds; add --thresholds")
        if thresholds:
            if y or cost or reach is not None:
                raise InputError("a threshold is of success; leave out --y, --cost and --reach")
            return transitions.table(summary, layout, x, level, against, _note)
        if reach is not None:
            if y or against:
                raise InputError("--reach makes a table of its own; leave out --y and --against")
            return cost_table.table(summary, costs.Target.of(reach, cost), layout, _note)
        if cost and not y:
            y = costs.Cost.named(cost).in_rows(summary.points)
        return tables.table(summary, layout, against, y, _note)

    def report(
        self,
        only: Labels = (),
        where: Mapping[str, Any] | None = None,
        *,
        against: str | None = None,
        x: str | None = None,
        y: str | None = None,
        success: float | None = None,
        mathtext: bool = False,
        cost: str | None = None,
        within: Within | None = None,
        reach: float | None = None,
        level: float | None = None,
    ) -> str:
        """The text of the page that `phaselab report` writes."""
        from phaselab.plots.draw import Asked
        from phaselab.plots.style import Page
        from phaselab.report import page_of

        summary = self._chosen(only, where, success, within, against)
        asked = Asked(x, y, cost, reach, level)
        return page_of(summary, Page(mathtext=mathtext), asked, against, _note)

    def _chosen(
        self,
        only: Labels,
        where: Mapping[str, Any] | None,
        success: float | None,
        within: Within | None,
        against: str | None,
    ) -> Summary:
        if not self._summary.every_point:
            raise InputError(f"{self.folder} has no results yet")
        labels = _listed(only)
        labels += [against] if labels and against else []
        return selection.narrowed(self._summary, labels, where, success, within)

    def instance(self, trial: int = 0, **where: Any) -> tuple[Any, Array, Array]:
        """A, b and x of one trial, at the grid point that the keywords choose."""
        replay = Replay.of(self._summary, None, trial, where, self._inputs, _warn)
        problem, x, *_ = replay.instance()
        A = problem.instrument
        return A.as_given(), problem.raw_b.reshape(A.data_shape), problem.shaped(x)

    def replay(self, label: str | None = None, trial: int = 0, **where: Any) -> dict[str, Any]:
        """Run one trial in this process, and return its row. What the method raises is raised."""
        again = Replay.of(self._summary, label, trial, where, self._inputs, _warn)
        return rows.record(rows.case_cells(again.cases[0]), trial, again.run()())


def sweep(
    config: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    jobs: int | None = None,
    trials: int | None = None,
    fresh: bool = False,
    redo: Labels = (),
    shard: str | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Run:
    """Run or resume an experiment, as `phaselab sweep` does.

    `config` is a YAML file, the name of a shipped one, or a dict with the same keys. In a dict,
    a function can stand wherever a file has "module:function", and an array for a file.
    It may also be the folder of a run, which then goes on there, or is computed anew in `out`.
    Other runs are made in `out`, by default results/.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    given = config if isinstance(config, Mapping) else locate(os.fspath(config))
    overrides = [] if trials is None else [f"trials={trials}"]
    loaded = loading.load(given, overrides, scheduler is None, shard)
    for message in loaded.notes:
        _note(message)
    labels = _listed(redo)
    root = None if out is None else Path(out)
    summary = runner.sweep(loaded, root, _note, jobs, scheduler, fresh, not quiet, labels)
    if summary.errors:
        _warn(f"{summary.left_out} The first was {next(iter(summary.errors))}")
    for message, count in summary.unscored.items():
        _warn(f"{count} stored trials raised when they were run again for a score: {message}")
    return Run(summary, loaded.inputs)


def load(folder: PathLike | None = None, *, path: PathLike | None = None) -> Run:
    """The run in this folder. `path` is another name for it. No stored code is run."""
    given = path if folder is None else folder
    if given is None:
        raise InputError("name the folder of a run, such as results/noiseless")
    return Run(load_summary(trials_of(Path(given))))


def merge(folders: Iterable[PathLike], out: PathLike) -> Run:
    """Join shards, or other runs of one experiment, into the folder `out`."""
    summary, lacking = runner.merge([Path(folder) for folder in folders], Path(out), _note)
    if lacking:
        _warn(lacking)
    return Run(summary)


def _whole(records: Iterable[dict[str, Any]], header: list[str]) -> list[dict[str, Any]]:
    return [{name: record.get(name) for name in header} for record in records]
