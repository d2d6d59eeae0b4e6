"""What a config's text stands for: a number, a switch, a word, a list or a range."""

import json
import re
from decimal import Decimal
from typing import Any

from phaselab.experiments.config.document import COMMA_HINT, WHOLE, Node

MAX_CASES = 100_000  # Grid points times methods.
_NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,3})?", re.ASCII)
_INTEGER = re.compile(r"0|-?[1-9]\d*", re.ASCII)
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
        if list(node.value) == [WHOLE]:
            return [_whole(node.value[WHOLE])]
        if "tune" in node.value:
            raise node.error("cannot be tuned here; only a method's option can, as a whole")
        keys = ("start", "stop", "step", "num", "scale")
        if not any(word.lower() in keys for word in node.value):
            raise node.error("is no range; to pass a mapping as one value, write {value: {...}}")
        parts = {key: item.text() for key, item in node.entries(keys).items()}
        if not {"start", "stop"} <= parts.keys():
            raise node.error("a range needs both ends, as in {start: 60, stop: 150, step: 3}")
        if parts.keys() & {"num", "scale"} and parts.keys() != {"start", "stop", "step", "scale"}:
            return _counted(node, parts)
        if parts.get("scale", "linear").lower() != "linear":
            raise node.error("a range with a step is linear; give `num` in place of `step`")
        return _range(node, parts["start"], parts.get("step", "1"), parts["stop"])
    words = [word.strip() for word in node.text().split(":")]
    if len(words) not in (2, 3) or not all(map(_NUMBER.fullmatch, words)):
        return [single(node)]
    values = _range(node, words[0], words[1] if len(words) == 3 else "1", words[-1])
    if len(values) == 1:  # Such as 10:50:10, in Python's order.
        raise node.error(
            f"this range holds only {values[0]}; a range is start:step:stop, as in 10:10:50"
        )
    return values


def _whole(node: Node) -> Any:
    """The list, mapping or scalar under `value`, in which nothing is swept."""
    if isinstance(node.value, list):
        return [_whole(item) for item in node.value]
    if isinstance(node.value, dict):
        return {key: _whole(item) for key, item in node.value.items()}
    return single(node)


def as_json(options: dict[str, Any]) -> str:
    """Options as a row stores them: sorted, but with each mapping among them in its own order."""
    return json.dumps(dict(sorted(options.items())))


def written(text: str) -> dict[str, Any]:
    """The inverse of `as_json`. JSON has made text of keys that were whole numbers.

    >>> written(as_json({"rates": {100: 0.1, "last": 0}}))
    {'rates': {100: 0.1, 'last': 0}}
    """

    def restored(mapping: dict[str, Any]) -> dict[Any, Any]:
        return {int(key) if _INTEGER.fullmatch(key) else key: mapping[key] for key in mapping}

    return json.loads(text, object_hook=restored)


def comparable(text: str) -> dict[str, Any]:
    """The same, with the text of each list or mapping in its place, which a set can hold."""
    return {key: as_scalar(value) for key, value in json.loads(text).items()}


def as_scalar(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


def _range(node: Node, *words: str) -> list[Any]:
    """start, start + step, ..., stop, in decimal arithmetic so that 0.1 steps land exactly."""
    start, step, stop = _decimals(node, *words)
    if not step or (stop - start) / step < 0 or 0 < abs(stop - start) < abs(step):
        raise node.error(
            f"steps of {step} do not lead from {start} to {stop}; "
            "a range is start:step:stop, as in 60:3:150"
        )
    size = int((stop - start) / step) + 1
    _limit(node, size)
    whole = start == int(start) and step == int(step)
    return [(int if whole else float)(start + k * step) for k in range(size)]


def _counted(node: Node, parts: dict[str, str]) -> list[Any]:
    """`num` values from start to stop, evenly spaced on a linear or a logarithmic scale."""
    scale = parts.get("scale", "linear").lower()
    if "step" in parts or "num" not in parts or scale not in ("linear", "log"):
        raise node.error("a range by count looks like {start: 1e-4, stop: 1, num: 5, scale: log}")
    start, stop, num = _decimals(node, parts["start"], parts["stop"], parts["num"])
    fewest = 1 if start == stop else 2
    if num != int(num) or num < fewest:
        raise node.error(f"`num` must be a whole number of at least 2, not {num}")
    if scale == "log" and start * stop <= 0:
        raise node.error("a logarithmic range cannot reach 0; give two ends of the same sign")
    _limit(node, int(num))
    shares = (Decimal(k) / max(int(num) - 1, 1) for k in range(int(num)))
    exact = (
        start * (stop / start) ** t if scale == "log" else start + (stop - start) * t
        for t in shares
    )
    values = [float(f"{value:.12g}") for value in exact]  # So that 0.01 is the 0.01 of a list.
    return [int(value) if value.is_integer() else value for value in values]


def _decimals(node: Node, *words: str) -> list[Decimal]:
    for word in words:
        if not _NUMBER.fullmatch(word):
            raise node.error(f"a range is made of numbers, and {word!r} is not one")
    return list(map(Decimal, words))


def _limit(node: Node, size: int) -> None:
    if size > MAX_CASES:
        raise node.error(f"has more than the limit of {MAX_CASES:,} values; use a coarser grid")
