"""What a config's text stands for: a number, a switch, a word, a list or a range."""

import re
from decimal import Decimal
from typing import Any

from phaselab.experiments.config.document import COMMA_HINT, Node

MAX_CASES = 100_000  # Grid points times methods.
_NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,3})?", re.ASCII)
_WORDS = {
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **dict.fromkeys(("null", "none", "~"), None),
}


def single(node: Node) -> Any:
    """The one value that `node` stands for."""
    text = node.text()
    if node.quoted:
        return text
    if not text:
        raise node.error("has no value; give one, or remove the key")
    if re.fullmatch(r"[+-]?\d+(,\d+)+([eE][+-]?\d+)?", text):
        raise node.error(f"{text!r} is not a number; {COMMA_HINT}, and a list in [brackets]")
    if re.fullmatch(r"[1-9]\d{0,2}\.000", text):
        raise node.error(f"{text!r} can be read in two ways; write {text[:-4]} or {text[:-4]}000")
    if _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return _WORDS.get(text.lower(), text)


def several(node: Node) -> list[Any]:
    """The values of a scalar, a range, or a list of either."""
    if isinstance(node.value, list):
        values: list[Any] = []
        for item in node.value:
            values += several(item)
            _limit(node, len(values))
        if not values:
            raise node.error("is an empty list; give at least one value")
        return values
    if isinstance(node.value, dict):
        parts = {key: item.text() for key, item in node.entries(("start", "stop", "step")).items()}
        if not {"start", "stop"} <= parts.keys():
            raise node.error("a range needs both ends, as in {start: 60, stop: 150, step: 3}")
        return _range(node, parts["start"], parts.get("step", "1"), parts["stop"])
    words = [word.strip() for word in node.text().split(":")]
    if len(words) in (2, 3) and all(map(_NUMBER.fullmatch, words)):
        return _range(node, words[0], words[1] if len(words) == 3 else "1", words[-1])
    return [single(node)]


def _range(node: Node, *words: str) -> list[Any]:
    """start, start + step, ..., stop, in decimal arithmetic so that 0.1 steps land exactly."""
    for word in words:
        if not _NUMBER.fullmatch(word):
            raise node.error(f"a range is made of numbers, and {word!r} is not one")
    start, step, stop = map(Decimal, words)
    if not step or (stop - start) / step < 0 or 0 < abs(stop - start) < abs(step):
        raise node.error(
            f"steps of {step} do not lead from {start} to {stop}; "
            "a range is start:step:stop, as in 60:3:150"
        )
    size = int((stop - start) / step) + 1
    _limit(node, size)
    whole = start == int(start) and step == int(step)
    return [(int if whole else float)(start + k * step) for k in range(size)]


def _limit(node: Node, size: int) -> None:
    if size > MAX_CASES:
        raise node.error(f"has more than the limit of {MAX_CASES:,} values; use a coarser grid")
