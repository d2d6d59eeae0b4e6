"""Cells and notes, laid out as a table."""

import re


def as_markdown(cells: list[list[str]], notes: list[str]) -> str:
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    rows = [cells[0], ["-" * width for width in widths], *cells[1:]]
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows]
    return "\n".join([*lines, "", *notes, ""])


def as_latex(cells: list[list[str]], notes: list[str]) -> str:
    """It needs no package."""

    def signed(cell: str) -> str:
        is_numbers = re.fullmatch(r"[-+\d.e\[\], ]+( \(\d+ [a-z]+\))*", cell)
        return re.sub(r"(?<![\de])-(?=\d)", "$-$", cell) if is_numbers else cell

    head, *body = (" & ".join(map(signed, row)) + r" \\" for row in cells)
    lines = [rf"\begin{{tabular}}{{{'l' * len(cells[0])}}}", r"\hline", head, r"\hline", *body]
    ending = [r"\hline", r"\end{tabular}", r"\par\smallskip{\footnotesize", *notes, r"\par}", ""]
    return "\n".join(lines + ending)
