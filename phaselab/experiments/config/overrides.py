"""`--set KEY=VALUE`, applied to a config's tree before the config is checked."""

from phaselab.errors import InputError
from phaselab.experiments.config.document import Node, method_entry, parse
from phaselab.settings import respell

_RIVALS = {"m": "oversampling", "oversampling": "m", "lam": "lam_mu", "lam_mu": "lam"}


def override(root: Node, assignment: str) -> None:
    """Set `problem.n`, or an option as `methods.lam`, `methods.0.lam` or `methods.logdet.lam`."""
    key, value = split(assignment)
    _assign(root, key.split("."), value)


def split(assignment: str, flag: str = "--set") -> tuple[str, Node]:
    """The key and the value of KEY=VALUE."""
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (key and equals):
        raise InputError(f"{flag} {assignment}: write KEY=VALUE, with an equals sign")
    return key, parse(text, f"{flag} {assignment}", key, numbered=False)


def _assign(node: Node, path: list[str], value: Node) -> None:
    head, *rest = path
    if isinstance(node.value, list):
        for index in _selected(node.value, head, value) if rest else range(len(node.value)):
            node.value[index] = method_entry(node.value[index])
            _assign(node.value[index], rest or path, value)
    elif isinstance(node.value, dict):
        name = respell(head, node.value)
        if rest:
            _assign(node.value.setdefault(name, Node({}, value.place, name)), rest, value)
            return
        node.value[name] = value
        rival = _RIVALS.get(respell(head, _RIVALS))
        if rival:
            node.value.pop(respell(rival, node.value), None)
    else:
        raise value.error(f"{node.key} has no keys below it; set {node.key} itself")


def _selected(entries: list[Node], word: str, value: Node) -> list[int]:
    """The entries that `word` names, by position from 0, by method or by label."""

    def names(index: int, entry: Node) -> list[str]:
        if not isinstance(entry.value, dict):
            return [str(index), entry.text()]
        own = entry.entries(("method", "label"), only=False)
        return [str(index), *(own[key].text() for key in ("method", "label") if key in own)]

    every = [names(k, entry) for k, entry in enumerate(entries)]
    chosen = [k for k, own in enumerate(every) if respell(word, own) in own]
    if not chosen:
        raise value.error(f"no entry is {word!r}; use its name, its label or its position from 0")
    return chosen
