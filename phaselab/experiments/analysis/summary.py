"""A run reduced to its points: summary.csv, thresholds.csv and the table on the terminal."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phaselab.experiments.analysis.points import Curve, Point, natural_curves, order
from phaselab.experiments.analysis.statistics import wilson
from phaselab.experiments.config.cases import OPERATOR_NORM
from phaselab.experiments.run.rows import CASE_COLUMNS, Table, amid, case_cells, read_rows
from phaselab.experiments.run.store import Store
from phaselab.experiments.run.trials import ERROR
from phaselab.files.atomic import write_csv
from phaselab.solvers.methods import METHODS

MAX_LINES = 40
_MEANS = ("recovery_snr_db", "crb_snr_db", "operator_norm", "iterations", "seconds")


@dataclass(frozen=True)
class Summary:
    folder: Path
    points: list[Point]
    errors: Counter[str]  # How many trials failed with each message.
    planned: int  # Rows that the finished sweep has.

    @property
    def done(self) -> int:
        return sum(point.trials for point in self.points)

    @property
    def partial(self) -> bool:
        return self.done < self.planned

    def select(self, kind: str) -> list[Point]:
        """The points that are "noiseless", "noisy" or OPERATOR_NORM."""

        def kind_of(point: Point) -> str:
            if point.case.variant.method == OPERATOR_NORM:
                return OPERATOR_NORM
            return "noisy" if point.case.setup.noisy else "noiseless"

        return [point for point in self.points if kind_of(point) == kind]

    def curves(self, kind: str) -> list[Curve]:
        points = self.select(kind)
        return natural_curves(points) if points else []


def summarise(folder: Path, table: Table, planned: int | None) -> Summary:
    """Without `planned`, a finished sweep is taken to be a full grid with equal trials."""
    points, errors = [], Counter[str]()
    latest = dict(sorted((case.variant.method, case.variant.revision) for case in table))
    for case, outcomes in table.items():
        case = case._replace(variant=case.variant.beside(latest))
        errors.update(o.message or "" for o in outcomes.values() if o.status == ERROR)
        if results := [outcomes[k] for k in sorted(outcomes) if outcomes[k].status != ERROR]:
            points.append(Point(case, results))
    if planned is None:
        grid = len({case[:2] for case in table}) * len({case.variant for case in table})
        planned = grid * max(map(len, table.values()), default=0)
    return Summary(folder, sorted(points, key=_position), errors, planned)


def _position(point: Point) -> tuple[Any, ...]:
    """An order that the order of the rows has no part in, so that curves keep their colours."""
    variant = point.case.variant
    place = [*METHODS, variant.method].index(variant.method)
    options = [(key, order(value)) for key, value in variant.settings.items()]
    return place, variant.family, options, [order(value) for value in point.problem.values()]


def load_summary(file: Path) -> Summary:
    """The summary of a trials.csv. A run.json beside it only says how many rows to expect."""
    planned = Store(file.parent).read_record().get("planned_rows")
    return summarise(file.parent, read_rows(file), planned if isinstance(planned, int) else None)


def write_summary(summary: Summary) -> None:
    def cells(point: Point) -> list[Any]:
        success = [point.successes, point.rate, *wilson(point.successes, point.trials)]
        if point.case.variant.method == OPERATOR_NORM:
            success = [None] * 4  # type: ignore[list-item]
        converged = sum(outcome.status == "converged" for outcome in point.outcomes)
        means = [number for column in _MEANS for number in point.mean(column)]
        return amid(case_cells(point.case), [point.trials, converged, *success, *means])

    counts = ("trials", "converged", "successes", "success_rate", "success_low", "success_high")
    means = [name for column in _MEANS for name in (column, f"{column}_se")]
    header = amid(CASE_COLUMNS, [*counts, *means])
    write_csv(summary.folder / "summary.csv", header, map(cells, summary.points))
    if found := summary.curves("noiseless"):
        write_csv(
            summary.folder / "thresholds.csv",
            ("label", "problem", "parameter", "half_point", "low", "high"),
            ([curve.label, curve.context, curve.x, *curve.half_point] for curve in found),
        )


def as_text(summary: Summary) -> str:
    """A short table for each kind of point."""

    def counts(curve: Curve) -> list[str]:
        return [curve.name, str(len(curve.outcomes)), f"{curve.mean('seconds') or 0:.3g}"]

    def span(curve: Curve) -> str:
        ends = dict.fromkeys(f"{curve.points[k].mean('recovery_snr_db')[0]:.1f}" for k in (0, -1))
        return " to ".join(ends)

    def axes(found: list[Curve]) -> str:
        return " or ".join(dict.fromkeys(curve.x for curve in found))

    tables, common = [], ["method", "trials", "s/trial"]
    if found := summary.curves("noiseless"):
        body = [[*counts(c), f"{c.mean('success') or 0:.0%}", str(c.half_point)] for c in found]
        tables.append([[*common, "recovered", f"50 % at {axes(found)} [95 % interval]"], *body])
    if found := summary.curves("noisy"):
        body = [[*counts(curve), span(curve)] for curve in found]
        tables.append([[*common, f"recovery SNR in dB, over {axes(found)}"], *body])
    if points := summary.select(OPERATOR_NORM):
        body = [
            [
                str(p.case.setup.unknowns),
                str(p.case.setup.measurements),
                str(p.trials),
                f"{norm:.1f}",
            ]
            for p in points
            if (norm := p.mean("operator_norm")[0]) is not None
        ]
        tables.append([["n", "m", "samples", "operator norm"], *body])
    return "\n\n".join(map(_aligned, tables))


def _aligned(table: Sequence[Sequence[str]]) -> str:
    shown = table[: MAX_LINES + 1]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    more = len(table) - len(shown)
    return "\n".join(lines + [f"... and {more} more, in summary.csv"] * (more > 0))
