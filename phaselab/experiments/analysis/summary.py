"""A run reduced to its points, and to summary.csv and thresholds.csv."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from phaselab.errors import InputError
from phaselab.experiments.analysis.points import (
    Curve,
    Point,
    natural_curves,
    order,
    varying_problem,
)
from phaselab.experiments.analysis.statistics import rate_interval
from phaselab.experiments.config.cases import OPERATOR_NORM, Case, Variant, describe
from phaselab.experiments.config.values import comparable
from phaselab.experiments.run import provenance, rows, store
from phaselab.experiments.run.outcome import ERROR, TIMEOUT
from phaselab.experiments.run.rows import Table
from phaselab.experiments.run.trials import NO_ANSWER
from phaselab.files.atomic import write_csv
from phaselab.methods.table import METHODS, extra_work
from phaselab.numerics.metrics import SUCCESS
from phaselab.words import each_of

# The kinds of point, and the column that each is judged by.
KINDS = {"noiseless": "success", "noisy": "recovery_snr_db", OPERATOR_NORM: OPERATOR_NORM}
NO_ITERATE = "no_iterate"  # The status of a trial that has none within a budget.
LOST_WORDS = {
    TIMEOUT: "ended by the timeout",
    "breakdown": "broke down",
    NO_ANSWER: "gave None",
    NO_ITERATE: "had no iterate within the budget",
}
TIMEOUT_SLACK = 1.05  # A trial may outlast its timeout by this factor while it is being stopped.
_COUNTS = ("trials", "converged", "successes", "success_rate", "success_low", "success_high")
_MEANS = ("recovery_snr_db", "crb_snr_db", "operator_norm", "iterations", "seconds")


@dataclass(frozen=True)
class Summary:
    folder: Path
    table: Table
    lacking: int = 0  # Rows that the sweep has yet to compute.
    success: float = SUCCESS  # The relative MSE below which a trial has succeeded.
    record: dict[str, Any] = field(default_factory=dict)  # run.json.
    unscored: Counter[str] = field(default_factory=Counter)  # Errors of stored trials, run again.
    budget: str = ""  # In words, if each trial is scored within one.
    uncounted: list[Point] = field(default_factory=list)  # Those that lack its cost.
    remark: str = ""  # A sentence on them.

    @cached_property
    def every_point(self) -> list[Point]:
        """Also those at which every trial ended in an error."""
        points = [
            Point(case, {k: found[k] for k in sorted(found) if found[k].status != ERROR})
            for case, found in self.table.items()
            if found
        ]
        return self.in_order(points)

    def in_order(self, points: Iterable[Point]) -> list[Point]:
        """As the config has their methods."""
        place = _place_in_the_config(self.record)
        return sorted(points, key=lambda point: (place(point.case.variant), _position(point)))

    @property
    def points(self) -> list[Point]:
        return [point for point in self.every_point if point.results]

    @property
    def errors(self) -> Counter[str]:
        """How many trials ended in each error."""
        outcomes = (outcome for found in self.table.values() for outcome in found.values())
        return Counter(outcome.message or "" for outcome in outcomes if outcome.status == ERROR)

    def errors_at(self, point: Point) -> int:
        return len(self.table[point.case]) - point.trials

    @property
    def done(self) -> int:
        return sum(map(len, self.table.values()))

    @property
    def progress(self) -> str:
        return f"{self.done} of {self.done + self.lacking} rows"

    @property
    def left_out(self) -> str:
        """A sentence on where errors keep trials out of the curves, and how many."""
        counts = [(point, self.errors_at(point)) for point in self.every_point]
        listed = self._by_method((p, f"{k} of {k + p.trials}") for p, k in counts if k)
        return listed and f"Trials left out after an error: {listed}."

    @property
    def lost(self) -> str:
        """A sentence on the trials that gave no x: how many of each method, and where."""
        listed = self._by_method(
            (point, f"{count} of {point.trials} {LOST_WORDS.get(status, status)}")
            for point in self.points
            for status, count in point.lost.items()
        )
        return listed and f"Trials with no x, which fail and count as -320 dB in a mean: {listed}."

    def _by_method(self, shares: Iterable[tuple[Point, str]]) -> str:
        keys = varying_problem(self.every_point)
        places: dict[str, list[str]] = {}
        for point, share in shares:
            where = describe("", point.problem, keys)
            words = f"{share} at {where}" if where else share
            places.setdefault(point.case.variant.label, []).append(words)
        return "; ".join(f"{label}: {', '.join(words)}" for label, words in places.items())

    @property
    def unequal_timeouts(self) -> str:
        """A sentence, if a timeout has stopped some trials at a time that others were allowed."""
        trials = [(p.case.variant.label, one) for p in self.points for one in p.outcomes]
        stops = [(one.seconds or 0, label) for label, one in trials if one.status == TIMEOUT]
        if not stops:
            return ""
        seconds, stopped = min(stops)
        longer = {label: 0 for label, one in trials if (one.seconds or 0) > TIMEOUT_SLACK * seconds}
        if not longer:
            return ""
        return (
            f"Unequal limits: {stopped} was stopped at {seconds:g} s, and trials of "
            f"{'; '.join(longer)} had a longer timeout or none. Sweep again under the longer one."
        )

    @cached_property
    def edited(self) -> str:
        """A sentence, if the user's code is no longer that of the rows."""
        files = ", ".join(provenance.edited_files(self.record, self.folder))
        return files and f"The code has changed since these rows were made: {files}."

    @property
    def cautions(self) -> list[str]:
        """What a reader must know before comparing its methods."""
        return list(filter(None, (self.unequal_timeouts, self.edited, self.mixed, self.remark)))

    @cached_property
    def mixed(self) -> str:
        """A sentence, if shards have tuned one point differently, as a timeout can make them."""
        tuned = [point for point in self.points if point.case.variant.choices]
        unlike = [point for point in tuned if len({one.choice for one in point.outcomes}) > 1]
        labels = "; ".join(dict.fromkeys(point.case.variant.label for point in unlike))
        return labels and f"Trials of one point were tuned to different values: {labels}."

    @property
    def messages(self) -> list[str]:
        """The commonest message of each method's trials that have a result, if most have one."""
        by_label: dict[str, list[str | None]] = {}
        for point in self.points:
            messages = (outcome.message for outcome in point.outcomes)
            by_label.setdefault(point.case.variant.label, []).extend(messages)
        lines = []
        for label, messages_or_none in by_label.items():
            counts = Counter(filter(None, messages_or_none))
            if 2 * counts.total() >= len(messages_or_none):
                message, count = counts.most_common(1)[0]
                lines.append(f"{label}, in {count} of {len(messages_or_none)} trials: {message}")
        return lines

    def select(self, kind: str) -> list[Point]:
        return [point for point in self.points if kind_of(point.case) == kind]

    def curves(self, kind: str) -> list[Curve]:
        points = self.select(kind)
        return natural_curves(points) if points else []

    def records(self) -> list[dict[str, Any]]:
        """The rows of summary.csv."""
        own = sorted({name for p in self.points for one in p.outcomes for name in one.numbers})
        means = [name for column in _MEANS for name in (column, f"{column}_se")]
        header = [*rows.BEFORE_RESULTS, *_COUNTS, *means, *rows.AFTER_RESULTS, "errors"]
        found = []
        for point in self.every_point:
            cells = rows.case_cells(point.case) | _counts(point) | {"errors": self.errors_at(point)}
            choice = next(filter(None, (outcome.choice for outcome in point.outcomes)), "{}")
            cells |= rows.renamed(comparable(choice), "tuned", {*header, *cells})
            taken = {*header, *cells, *rows.COLUMNS}
            for name in (*_MEANS, *(f"info_{key}" if key in taken else key for key in own)):
                cells[name], cells[f"{name}_se"] = point.mean(name)
            found.append(cells)
        header += sorted({name for cells in found for name in cells} - set(header))
        return [{name: cells.get(name) for name in header} for cells in found]


def extra_work_of(points: Iterable[Point]) -> str:
    """Sentences on the work of these methods that their names do not promise."""
    names: dict[str, dict[str, None]] = {}
    variants = dict.fromkeys(point.case.variant for point in points)
    work = {variant: work_of(variant) for variant in variants}
    for variant in filter(work.get, variants):
        is_shared = all(work[v] == work[variant] for v in variants if v.family == variant.family)
        names.setdefault(work[variant], {})[variant.family if is_shared else variant.label] = None
    return " ".join(f"{each_of(labels)} {what}." for what, labels in names.items())


def work_of(variant: Variant) -> str:
    """What it does that its name does not promise."""
    parts = [extra_work(variant.method, variant.arguments)]
    if variant.choices:
        parts.append("is tuned at each point")
    return " and ".join(filter(None, parts))


def kind_of(case: Case) -> str:
    if case.variant.method == OPERATOR_NORM:
        return OPERATOR_NORM
    return "noisy" if case.setup.noisy else "noiseless"


def summarise(
    folder: Path, table: Table, planned: int | None, record: dict[str, Any] | None = None
) -> Summary:
    """Without `planned`, a finished sweep is taken to be a full grid with equal trials."""
    variants = {case.variant for case in table}
    names = {variant: variant.beside(variants) for variant in variants}
    named = {case._replace(variant=names[case.variant]): found for case, found in table.items()}
    if planned is None:
        grid = len({case[:2] for case in table}) * len({case.variant for case in table})
        planned = grid * max(map(len, table.values()), default=0)
    lacking = max(planned - sum(map(len, table.values())), 0)
    return Summary(folder, named, lacking, record=record or {})


def trials_of(path: Path) -> Path:
    """The trials.csv of the run that a user names."""
    file = path / "trials.csv" if path.is_dir() else path
    if not file.exists():
        inner = sorted(path.glob("*/trials.csv"))
        fix = f"name one run, such as {inner[0].parent}" if inner else "run a sweep first"
        raise InputError(f"there is no {file}; {fix}")
    return file


def load_summary(file: Path) -> Summary:
    """The summary of a trials.csv. No number depends on the run.json beside it."""
    record = store.Store(file.parent).read_record()
    planned = record.get("planned_rows")
    table = store.read(file)
    return summarise(file.parent, table, planned if isinstance(planned, int) else None, record)


def write_summary(summary: Summary) -> None:
    records = summary.records()
    header = list(records[0] if records else rows.CASE_COLUMNS)
    write_csv(summary.folder / "summary.csv", header, (cells.values() for cells in records))
    found = summary.curves("noiseless")
    if found:
        write_csv(
            summary.folder / "thresholds.csv",
            ("label", "problem", "parameter", "half_point", "low", "high"),
            ([curve.label, curve.context, curve.x, *curve.half_point] for curve in found),
        )


def _counts(point: Point) -> dict[str, Any]:
    counts: list[Any] = [point.trials, sum(o.status == "converged" for o in point.outcomes)]
    if point.trials and kind_of(point.case) != OPERATOR_NORM:
        counts += [point.successes, point.rate, *rate_interval(point.successes, point.trials)]
    return dict(zip(_COUNTS, counts, strict=False))


def _place_in_the_config(record: dict[str, Any]) -> Callable[[Variant], int]:
    """A method that the config no longer has comes last."""
    labels = []
    with suppress(KeyError, TypeError):
        labels = [str(method["label"]) for method in record["config"]["methods"]]
    places = {label: k for k, label in enumerate(dict.fromkeys(labels))}
    return lambda variant: places.get(variant.label, len(places))


def _position(point: Point) -> tuple[Any, ...]:
    """An order that the order of the rows has no part in, so that curves keep their colours."""
    variant = point.case.variant
    place = [*METHODS, variant.method].index(variant.method)
    options = [(key, order(value)) for key, value in variant.settings.items()]
    return place, variant.family, options, [order(value) for value in point.problem.values()]
