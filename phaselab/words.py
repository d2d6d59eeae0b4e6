"""Small pieces of the sentences that phaselab prints."""

from collections.abc import Iterable
from itertools import islice

MAX_LISTED = 8  # Enough to see a pattern, and few enough for one line.


def first_few(words: Iterable[str]) -> str:
    """
    >>> first_few("abcdefghi")
    'a, b, c, d, e, f, g, h, ...'
    """
    listed = list(islice(words, MAX_LISTED + 1))
    if len(listed) > MAX_LISTED:
        listed[-1] = "..."
    return ", ".join(listed)


def span(counts: Iterable[int]) -> str:
    """
    >>> span([10, 8, 10]), span([10, 10])
    ('8 to 10', '10')
    """
    least, *others = sorted(set(counts))
    return f"{least} to {others[-1]}" if others else str(least)


def each_of(names: Iterable[str]) -> str:
    """The subject of a sentence in the singular.

    >>> each_of("A"), each_of("ABC")
    ('A', 'Each of A, B and C')
    """
    *others, last = names
    return f"Each of {', '.join(others)} and {last}" if others else last
