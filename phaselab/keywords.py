"""What a solve can be told beside A and b, declared once.

The keywords of `solve`, the flags of `phaselab solve` and the keys of a method in a config all come
from this table. The Detector or the Prior checks a value. Nothing heavy is imported here, so that
--help is quick.
"""

from typing import Literal, NamedTuple

About = Literal["detector", "optics", "signal", "run"]
# What a flag holds, unless it is one of the keyword's words. Frames are laid out as b is.
Form = Literal["word", "number", "count", "names", "array", "frames"]


class Keyword(NamedTuple):
    name: str
    about: About
    meaning: str
    form: Form | None = None  # None if it has no flag.
    metavar: str | None = None
    words: tuple[str, ...] = ()  # What it takes in place of numbers.
    inline: bool = False  # Whether a flag may hold its numbers, in place of a file's name.
    is_light: bool = False  # Then it comes as amplitudes if b does.
    in_config: bool = False  # There it takes its words, or else a count or a text.


KEYWORDS = (
    Keyword("valid", "detector", "True where b was measured.", "frames", "FILE"),
    Keyword(
        "noise",
        "detector",
        "Its kind.  [default: auto]",
        "word",
        words=("auto", "gaussian", "poisson"),
        in_config=True,
    ),
    Keyword(
        "background",
        "detector",
        "A dark level, or a dark frame.",
        "frames",
        "LEVEL|FILE|fit",
        words=("fit",),
        inline=True,
        in_config=True,
    ),
    Keyword(
        "saturation",
        "detector",
        "Values from here up are lower bounds.",
        "number",
        "LEVEL",
        is_light=True,
    ),
    Keyword(
        "counts_per_unit",
        "detector",
        "b times this is a count, for the loss poisson.  [default: 1]",
        "number",
        "NUMBER",
    ),
    Keyword(
        "dark_counts",
        "detector",
        "The mean count without light, for that loss.",
        "number",
        "COUNT",
    ),
    Keyword(
        "gains",
        "detector",
        "The exposure of each frame.",
        "array",
        "G1,G2,...|FILE|fit",
        words=("fit",),
        inline=True,
        in_config=True,
    ),
    Keyword(
        "flat",
        "detector",
        "The beam without the sample; frames are averaged.",
        "frames",
        "FILE",
        is_light=True,
    ),
    Keyword(
        "fit",
        "optics",
        "Fit these parameters of the instrument too.",
        "names",
        "NAME,...",
        in_config=True,
    ),
    Keyword(
        "support",
        "signal",
        "True where x may be nonzero; auto is shrinkwrap.",
        "array",
        "FILE|auto",
        words=("auto",),
        in_config=True,
    ),
    Keyword("sparsity", "signal", "At most K entries are nonzero.", "count", "K", in_config=True),
    Keyword(
        "signal_rank",
        "signal",
        "x has R modes: X = U U* has that rank; auto finds it.",
        "count",
        "R|auto",
        words=("auto",),
        in_config=True,
    ),
    Keyword("x0", "signal", "A first guess.", "array", "FILE"),
    Keyword(
        "start", "signal", "How to make one: a name, or a function of A and b.", in_config=True
    ),
    Keyword("callback", "run", "A function that is called with x after each iteration."),
)


def as_text() -> str:
    """A line for each, for a docstring."""
    lines = []
    width = max(len(keyword.name) for keyword in KEYWORDS)
    for keyword in KEYWORDS:
        words = " or ".join(f'"{word}"' for word in keyword.words)
        meaning = f"{keyword.meaning} It takes {words}." if words else keyword.meaning
        lines.append(f"{keyword.name:<{width}}  {meaning}")
    return "\n        ".join(lines)
