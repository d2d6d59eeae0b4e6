"""Progress on stderr: a bar on a terminal, and an occasional plain line in a log."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
SECONDS_BETWEEN_LINES = 30


def tracked(items: Iterable[Item], title: str, total: int, done: int = 0) -> Iterator[Item]:
    """`items`, counted from `done` to `total` as they go by."""
    if sys.stderr.isatty():
        yield from tqdm(items, title, total, initial=done, unit="", smoothing=0)
        return
    print(f"{title}: {done} of {total} done", file=sys.stderr, flush=True)
    start = shown = time.monotonic()
    for count, item in enumerate(items, 1):
        yield item
        now = time.monotonic()
        left = total - done - count
        if now >= shown + SECONDS_BETWEEN_LINES or not left:
            shown = now
            wait = tqdm.format_interval((now - start) * left / count)
            line = f"{title}: {total - left} of {total} done, {wait} left"
            print(line, file=sys.stderr, flush=True)
