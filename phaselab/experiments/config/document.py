"""A YAML file as a tree of text that remembers its lines.

PyYAML only parses here. Its own typing would read 1e-4 as text, 010 as 8 and 5:10:55 as 18655,
so scalars stay text until the key that they belong to says what they are.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import count, pairwise
from pathlib import PurePath
from typing import Any

import yaml

from phaselab.errors import InputError, suggest
from phaselab.settings import respell

MAX_CONFIG_BYTES = 100_000
MAX_DEPTH = 20
MAX_NODES = 100_000  # After aliases are expanded.
WHOLE = "value"  # The key under which a list or a mapping is one value.
COMMA_HINT = "write decimals with a point, and put a space after each comma of a list"


@dataclass
class Node:
    value: "str | list[Node] | dict[str, Node]"
    place: str  # Such as "noisy.yaml:12".
    key: str  # Such as "problem.n".
    quoted: bool = False

    def error(self, reason: str) -> InputError:
        return InputError(": ".join(part for part in (self.place, self.key, reason) if part))

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.error("must be a single value; quote it if it holds brackets or braces")
        return self.value.strip()

    def items(self) -> list["Node"]:
        """The entries of a list. Anything else is a list of one."""
        return self.value if isinstance(self.value, list) else [self]

    def entries(self, known: Iterable[str], only: bool = True) -> dict[str, "Node"]:
        """This mapping under the `known` spellings of its keys; if `only`, there are no others."""
        if not isinstance(self.value, dict):
            raise self.error("must be a mapping, with entries like `key: value`")
        names = list(known)
        found: dict[str, Node] = {}
        for word, node in self.value.items():
            name = respell(word, names)
            if name in found:
                raise node.error(f"repeats the key at {found[name].place}; keep one")
            if name[:1].isdigit():
                raise node.error(f"is not a key; {COMMA_HINT}")
            if only and name not in names:
                raise node.error(f"unknown key; {suggest(word, names)}")
            found[name] = node
        return found


def parse(text: str, origin: str, key: str = "", numbered: bool = True) -> Node:
    """The tree of a YAML text. Messages call it `origin`, with a line number if `numbered`."""

    def place(mark: yaml.Mark | None) -> str:
        return f"{origin}:{mark.line + 1}" if mark and numbered else origin

    def convert(node: yaml.Node, key: str, where: str, depth: int, size: Iterator[int]) -> Node:
        result = Node("", where, key, quoted=bool(getattr(node, "style", None)))
        if depth > MAX_DEPTH or next(size) > MAX_NODES:
            limits = f"{MAX_NODES:,} values or {MAX_DEPTH} levels"
            raise InputError(f"{where}: aliases expand past the limit of {limits}; use fewer")
        if node.tag.startswith("!") or "python" in node.tag:
            raise result.error("tags have no meaning here; remove the tag, or quote the text")
        if isinstance(node, yaml.ScalarNode):
            result.value = node.value
        elif isinstance(node, yaml.SequenceNode):
            if _has_decimal_commas(node):
                raise result.error(f"this list seems to have decimal commas; {COMMA_HINT}")
            places = [(item, place(item.start_mark)) for item in node.value]
            result.value = [convert(item, key, at, depth + 1, size) for item, at in places]
        else:
            own: dict[str, Node] = {}
            for name, item in node.value:
                word = name.value.strip() if isinstance(name.value, str) else "?"
                path = f"{key}.{word}" if key else word
                child = convert(item, path, place(name.start_mark), depth + 1, size)
                if word in own:
                    raise child.error(f"repeats the key at {own[word].place}; keep one")
                own[word] = child
            result.value = _merged(own)
        return result

    try:
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):  # Unlike compose, this does not recurse.
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                reason = f"nested past the limit of {MAX_DEPTH} levels; flatten it"
                raise InputError(f"{place(event.start_mark)}: {reason}")  # type: ignore[arg-type]
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        fix = "indent with spaces" if "\\t" in str(error.problem) else "check brackets and quotes"
        reason = f"not valid YAML ({error.problem}); {fix}"
        raise InputError(f"{place(error.problem_mark)}: {reason}") from None
    except yaml.YAMLError:
        raise InputError(f"{origin} holds control characters; save it as plain text") from None
    if root is None:
        return Node("", origin, key)
    return convert(root, key, place(root.start_mark), 0, count())


def from_python(value: Any, name: Callable[[str, Any], str | None], key: str = "") -> Node:
    """The tree of a config that is a dict. `name` gives the text that stands for an object which
    has none, such as a function, and otherwise None.
    """
    if isinstance(value, Mapping):
        inner = {str(k): from_python(v, name, f"{key}.{k}".lstrip(".")) for k, v in value.items()}
        return Node(inner, "config", key)
    text = name(key.rpartition(".")[2], value)
    if text is not None:
        return Node(text, "config", key, quoted=True)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return Node([from_python(item, name, key) for item in value], "config", key)
    verbatim = isinstance(value, str) and WHOLE in key.split(".")[2:]
    return Node(str(value), "config", key, quoted=verbatim or isinstance(value, PurePath))


def as_text(root: Node) -> str:
    """YAML that `parse` reads as this tree, with a line for each key and each of its entries."""

    def flow(node: Node) -> str:
        if isinstance(node.value, dict):
            entries = (f"{word(key)}: {flow(item)}" for key, item in node.value.items())
            return f"{{{', '.join(entries)}}}"
        if isinstance(node.value, list):
            return f"[{', '.join(map(flow, node.value))}]"
        return json.dumps(node.value, ensure_ascii=False) if node.quoted else word(node.value)

    def word(text: str) -> str:
        is_plain = re.fullmatch(r"[\w.+-]+( [\w.+-]+|:[\w.+-]+|/[\w.+-]+)*", text) and text != "-"
        return text if is_plain else json.dumps(text, ensure_ascii=False)

    assert isinstance(root.value, dict)
    lines = []
    for key, node in root.value.items():
        if isinstance(node.value, list) and node.value:
            lines += [f"{word(key)}:", *(f"  - {flow(item)}" for item in node.value)]
        else:
            lines.append(f"{word(key)}: {flow(node)}")
    return "\n".join([*lines, ""])


def method_entry(node: Node) -> Node:
    """An entry under `methods` as a mapping: a bare name is short for {method: name}."""
    return Node({"method": node}, node.place, node.key) if isinstance(node.value, str) else node


def _merged(own: dict[str, Node]) -> dict[str, Node]:
    """A mapping with its `<<: *alias` entries filled in. Its own keys win, however spelt."""
    merge = own.pop("<<", None)
    if merge:
        for base in merge.items():
            merged = base.entries((), only=False).items()
            own = {key: node for key, node in merged if respell(key, own) not in own} | own
    return own


def _has_decimal_commas(node: yaml.SequenceNode) -> bool:
    """Whether a list reads like [0,01] or [0,5, 1,5], as opposed to [60,63,66]."""
    tight = []
    spaced = False
    for left, right in pairwise(node.value):
        if right.start_mark.index > left.end_mark.index + 1:
            spaced = True
        elif isinstance(left, yaml.ScalarNode) and isinstance(right, yaml.ScalarNode):
            tight.append(f"{left.value},{right.value}")
    decimals = [pair for pair in tight if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", pair)]
    return any(spaced or re.search(r",0\d", pair) for pair in decimals)
