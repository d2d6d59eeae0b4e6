"""A run as a table with intervals, or with paired tests."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from phaselab.errors import InputError
from phaselab.experiments.analysis.layouts import Bold, Cells, Layout, as_csv, digits
from phaselab.experiments.analysis.overview import NOMINAL
from phaselab.experiments.analysis.points import Point, default_axis, order, varying_problem
from phaselab.experiments.analysis.quantities import Quantity
from phaselab.experiments.analysis.selection import called
from phaselab.experiments.analysis.statistics import Interval
from phaselab.experiments.analysis.summary import KINDS, Summary, extra_work_of, kind_of, work_of
from phaselab.experiments.config.cases import brief, show
from phaselab.words import span

EMPTY = Interval(None, None, None)


class Row(NamedTuple):
    """One method at one grid point."""

    point: Point
    quantity: Quantity
    trials: int
    errors: int
    interval: Interval
    p_value: float | None = None


class Entry(NamedTuple):
    """A cell of a table that has a column for each method."""

    point: Point
    text: str
    merit: Any  # The best of a line has the least. None is never the best.


def table(
    summary: Summary,
    layout: Layout,
    against: str | None = None,
    y: str | None = None,
    note: Callable[[str], None] = print,
) -> str:
    base = _baseline(summary, against) if against else None
    rows = list(_rows(summary, Quantity.named(y, summary.points) if y else None, base))
    if not rows:
        raise InputError(f"no other method shares a grid point with {against!r}")
    keys = line_keys(summary)
    rows.sort(key=lambda row: place(row.point, keys))
    label = next(iter(base.values())).case.variant.label if base else None
    if layout.form == "csv":
        for caution in summary.cautions:  # CSV has no place for them.
            note(caution)
        return _as_csv(rows, keys, label)
    parts = []
    for quantity in dict.fromkeys(row.quantity for row in rows):
        own = [row for row in rows if row.quantity == quantity]
        if label:
            cells = _paired(own, keys, layout)
        else:
            entries = [Entry(row.point, _cell(row, layout), _merit(row, layout)) for row in own]
            cells = wide(summary, entries, layout)
        parts.append(layout.table(cells, _notes(summary, own, label, layout)))
    return "\n".join(parts)


def listed(summary: Summary) -> list[Point]:
    """The points that a table has a cell for. That of an uncounted one is empty."""
    return summary.in_order([*summary.every_point, *summary.uncounted])


def line_keys(summary: Summary) -> list[str]:
    """The settings that tell the lines of a table apart."""
    points = listed(summary)
    return varying_problem(points) or [default_axis(points[:1])]


def place(point: Point, keys: list[str]) -> list[Any]:
    return [order(point.problem.get(key)) for key in keys]


def one_label(points: Sequence[Point], word: str) -> list[Point]:
    """The points of the method that --against names."""
    found = called(list(points), word)
    labels = dict.fromkeys(point.case.variant.label for point in found)
    if len(labels) > 1:
        raise InputError(f"--against needs one method, and {word!r} is {'; '.join(labels)}")
    return found


def _baseline(summary: Summary, word: str) -> dict[Any, Point]:
    points = one_label(listed(summary), word)
    if any(point.case not in summary.table for point in points):
        raise InputError(f"{word} has not counted that cost; compare with another method")
    return {point.case[:2]: point for point in points}


def _rows(summary: Summary, y: Quantity | None, base: dict[Any, Point] | None) -> Iterator[Row]:
    for point in listed(summary):
        quantity = y or Quantity(KINDS[kind_of(point.case)])
        if point.case not in summary.table:
            yield Row(point, quantity, point.trials, 0, EMPTY)
            continue
        errors = summary.errors_at(point)
        if base is None:
            interval = quantity.interval(point) if point.trials else EMPTY
            yield Row(point, quantity, point.trials, errors, interval)
            continue
        other = base.get(point.case[:2], point)
        if other is not point:
            pairs, interval, p = quantity.against(point, other)
            yield Row(point, quantity, pairs, errors + summary.errors_at(other), interval, p)


def _notes(summary: Summary, rows: list[Row], against: str | None, layout: Layout) -> Iterator[str]:
    quantity = rows[0].quantity
    trials = span(row.trials for row in rows)
    what = quantity.title
    if quantity.column == "success":
        what += f" (relative MSE below {summary.success:g})"
    if against:
        test = "exact McNemar" if quantity.column == "success" else "Wilcoxon signed-rank"
        if quantity.spans_decades:
            what = what.removeprefix("median ") + " in dB"
        what += f", less that of {against} on the same trials; p_value is of the {test} test"
    intervals = f"In brackets, {quantity.intervals_in_words(paired=bool(against))}; "
    yield f"{what[0].upper()}{what[1:]}. {intervals * layout.intervals}{trials} trials a point."
    yield from remarks(summary, quantity.gaps(summary.points))


def remarks(summary: Summary, gaps: str = "") -> Iterator[str]:
    """What every table says below itself."""
    yield summary.budget and f"Each trial ends at its last iterate within {summary.budget}."
    yield extra_work_of(summary.points)
    yield gaps
    yield from summary.cautions
    if any(point.problem["signal_power"] == "unit" for point in summary.every_point):
        yield NOMINAL
    yield summary.left_out
    yield summary.lost
    if summary.lacking:
        yield f"Partial: {summary.progress}."


def _settings(points: list[Point], keys: list[str], layout: Layout) -> list[tuple[str, ...]]:
    columns = [[point.problem.get(key) for point in points] for key in keys]
    shorts = [brief(map(show, column)) for column in columns]
    texts = [
        ["" if value is None else layout.text(short[show(value)]) for value in column]
        for column, short in zip(columns, shorts, strict=True)
    ]
    return list(zip(*texts, strict=True))


def wide(summary: Summary, entries: list[Entry], layout: Layout) -> Cells:
    """A line for each grid point, and a column for each method."""
    keys = line_keys(summary)
    points = [entry.point for entry in entries]
    labels = brief(point.case.variant.label for point in summary.in_order(points))
    lines: dict[Any, dict[str, Entry]] = {}
    for entry, where in zip(entries, _settings(points, keys, layout), strict=True):
        lines.setdefault(where, {})[entry.point.case.variant.label] = entry
    cells = [list(map(layout.text, (*keys, *labels.values())))]
    for where, line in lines.items():
        merits = [entry.merit for entry in line.values() if entry.merit is not None]
        best = min(merits) if merits and layout.bold else EMPTY
        texts = {k: Bold(one.text) if one.merit == best else one.text for k, one in line.items()}
        cells.append([*where, *(texts.get(label, "") for label in labels)])
    return cells


def _merit(row: Row, layout: Layout) -> float | None:
    """Values that are printed alike tie."""
    if not layout.bold or row.interval.value is None:
        return None
    best = layout.best or row.quantity.best
    if best is None:
        column = row.quantity.column
        raise InputError(f"--bold cannot know which {column} is best; add --best min or --best max")
    shown = float(format(row.interval.value, _number_format(row.quantity.column)))
    return shown if best == "min" else -shown


def _paired(rows: list[Row], keys: list[str], layout: Layout) -> Cells:
    labels = brief(row.point.case.variant.label for row in rows)
    places = _settings([row.point for row in rows], keys, layout)
    cells = [list(map(layout.text, (*keys, "method", "difference", "p_value")))]
    for row, where in zip(rows, places, strict=True):
        label = layout.text(labels[row.point.case.variant.label])
        cells.append([*where, label, _cell(row, layout), digits(row.p_value, ".2g")])
    return cells


def _cell(row: Row, layout: Layout) -> str:
    words = [layout.interval(row.interval, _number_format(row.quantity.column))]
    if row.errors:
        words.append("(1 error)" if row.errors == 1 else f"({row.errors} errors)")
    if row.quantity.lacking(row.point):
        words.append(f"({row.quantity.lacking(row.point)} missing)")
    if row.quantity.is_spoilt_by_failures:
        words += [layout.text(f"({count} {status})") for status, count in row.point.lost.items()]
    return " ".join(words).strip()


def _number_format(column: str) -> str:
    if column == "success":
        return ".2f"
    return ".1f" if column.endswith("_db") or column == "psnr" else ".3g"


def _as_csv(rows: list[Row], keys: list[str], against: str | None) -> str:
    of_a_pair = ["against", "difference", "low", "high", "p_value"]
    middle = of_a_pair if against else ["value", "low", "high"]
    ending = ["without_x", "without_value", "extra_work"]
    lines: list[list[Any]] = [["label", *keys, "quantity", "trials", "errors", *middle, *ending]]
    for point, quantity, trials, errors, interval, p in rows:
        numbers = [against, *interval, p] if against else interval
        column = quantity.column
        if against and quantity.spans_decades:
            column += "_db"
        where = map(point.problem.get, keys)
        variant = point.case.variant
        gaps = point.lost.total(), quantity.lacking(point), work_of(variant)
        lines.append([variant.label, *where, column, trials, errors, *numbers, *gaps])
    return as_csv(lines)
