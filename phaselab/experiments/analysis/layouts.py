"""Cells and notes, laid out as a table in Markdown, LaTeX or HTML."""

import html
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from phaselab.errors import InputError, suggest
from phaselab.experiments.analysis import escaping
from phaselab.experiments.analysis.statistics import Interval
from phaselab.files.atomic import csv_line

SUFFIXES = {"markdown": "md", "latex": "tex", "csv": "csv", "html": "html"}


class Bold(str):
    """A cell that is the best of its line."""


Cells = list[list[str]]


class Layout(NamedTuple):
    """What a user asks of the look of a table."""

    form: str = "markdown"
    mathtext: bool = False
    bold: bool = False
    best: str | None = None  # "min" or "max", for a number of the user's.
    intervals: bool = True

    def checked(self) -> "Layout":
        if self.form not in SUFFIXES:
            raise InputError(f"unknown format {self.form!r}; {suggest(self.form, SUFFIXES)}")
        if self.best not in (None, "min", "max"):
            raise InputError(f"best must be min or max, not {self.best!r}")
        return self

    def text(self, words: str) -> str:
        """A user's text, as it must stand in a cell or a note."""
        escaped = _ESCAPES[self.form]
        if self.mathtext and self.form != "html":
            return escaping.outside_mathematics(escaped, words)
        return escaped(words)

    def interval(self, interval: Interval, form: str) -> str:
        """An end that is unknown, beside one that is known, is a question mark."""
        value, low, high = (digits(number, form) for number in interval)
        has_ends = self.intervals and (low or high)
        return f"{value} [{low or '?'}, {high or '?'}]".strip() if has_ends else value

    def table(self, cells: Cells, notes: Iterable[str]) -> str:
        """The first line of `cells` is the head. They are escaped already, and the notes not."""
        return _FORMS[self.form](cells, [self.text(note) for note in notes if note])


def digits(number: float | None, form: str) -> str:
    if number is None:
        return ""
    text = format(number, form)
    return f"{number:.0f}" if re.search(r"e\+0[345]$", text) else text


def as_csv(lines: Iterable[Iterable[Any]]) -> str:
    return b"".join(map(csv_line, lines)).decode()


def _as_markdown(cells: Cells, notes: list[str]) -> str:
    cells = [[f"**{cell}**" if isinstance(cell, Bold) else cell for cell in row] for row in cells]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    rows = [cells[0], ["-" * width for width in widths], *cells[1:]]
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]
    return "\n".join([*lines, "", *notes, ""])


def _as_latex(cells: Cells, notes: list[str]) -> str:
    """It needs no package."""

    def typeset(cell: str) -> str:
        is_numbers = re.fullmatch(r"[-+\d.e\[\], ]+( \(\d+ [a-z]+\))*", cell)
        text = re.sub(r"(?<![\de])-(?=\d)", "$-$", cell) if is_numbers else cell
        return rf"\textbf{{{text}}}" if isinstance(cell, Bold) else text

    head, *body = (" & ".join(map(typeset, row)) + r" \\" for row in cells)
    lines = [rf"\begin{{tabular}}{{{'l' * len(cells[0])}}}", r"\hline", head, r"\hline", *body]
    ending = [r"\hline", r"\end{tabular}", r"\par\smallskip{\footnotesize", *notes, r"\par}", ""]
    return "\n".join(lines + ending)


def _as_html(cells: Cells, notes: list[str]) -> str:
    def line(row: list[str], tag: str) -> str:
        texts = (f"<b>{cell}</b>" if isinstance(cell, Bold) else cell for cell in row)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    lines = [line(cells[0], "th"), *(line(row, "td") for row in cells[1:])]
    below = [f'<p class="note">{note}</p>' for note in notes]
    return "\n".join(['<div class="scroll"><table>', *lines, "</table></div>", *below, ""])


_FORMS = {"markdown": _as_markdown, "latex": _as_latex, "html": _as_html}
_ESCAPES: dict[str, Callable[[str], str]] = {
    "markdown": escaping.markdown,
    "latex": escaping.latex,
    "html": partial(html.escape, quote=True),
}
