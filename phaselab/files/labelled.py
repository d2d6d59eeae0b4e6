"""The rows of a text file whose labels matter, as cells."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from phaselab.errors import InputError
from phaselab.files.reading import Reading
from phaselab.files.table import Line, Row, is_number, split, table_lines

_FOOT = re.compile(r"((grand )?total|sum|summe):?|(source|note)s?:.*", re.IGNORECASE)
_OPEN_QUOTE = re.compile(r'^(?:[^"]*"[^"]*")*(?:[^"]*[,;\t|])?"[^"]*$')
SAMPLE_LINES = 50  # From the end of a file. They show what separates its cells.


def labelled_rows(path: Path, reading: Reading) -> tuple[list[Row], str | None]:
    """The rows above any totals and remarks, and what separates their cells."""
    lines: list[Line] = []
    for number, line in table_lines(path, reading)[0]:
        if lines and _OPEN_QUOTE.search(lines[-1][1]):  # A cell holds a line break.
            number, above = lines.pop()
            line = f"{above} {line}"
        lines.append((number, line))
    if not lines:
        raise InputError(f"{path} is empty; give a line for each setting or row")
    sample = [re.sub(r'"[^"]*"|\|\w+[>\u27e9]', "", line) for _, line in lines[-SAMPLE_LINES:]]
    marks = ";\t|" if reading.decimal == "comma" and '"' not in lines[-1][1] else ";\t|,"
    is_usual = (mark for mark in marks if 2 * sum(mark in line for line in sample) > len(sample))
    delimiter = next(is_usual, None)
    if lines[-1][1].startswith("|") and delimiter == "|":  # As Markdown frames a table.
        lines = [(number, line.strip().removeprefix("|")) for number, line in lines]
    rows = [(number, split(line, delimiter)) for number, line in lines]
    while rows[1:] and any(map(_FOOT.fullmatch, rows[-1][1])):
        reading.note(f"{path}:{rows.pop()[0]}: this row of totals or remarks was left out")
    used = max(k for _, cells in rows for k, cell in enumerate(["-", *cells]) if cell)
    has_names = any(cell and not is_number(cell) for cell in rows[-1][1])
    return [(number, cells[:used] if has_names else cells) for number, cells in rows], delimiter


def usual_width(rows: list[Row]) -> int:
    return Counter(len(cells) for _, cells in rows).most_common(1)[0][0]


def require_equal_widths(path: Path, body: list[Row]) -> None:
    width = usual_width(body)
    for number, cells in body:
        if len(cells) != width:
            raise InputError(
                f"{path}:{number}: this row has {len(cells)} cells and the others have {width}; "
                "correct it or remove it"
            )


def is_a_count(cells: list[str]) -> bool:
    """Whether these are whole numbers in even steps, as the numbers of rows or years are."""
    if len(cells) < 4 or not all(cell.isdecimal() for cell in cells):
        return False
    steps = set(np.diff([int(cell) for cell in cells]).tolist())
    return steps in ({1}, {-1}) or (len(steps) == 1 and 0 not in steps and len(cells) > 7)
