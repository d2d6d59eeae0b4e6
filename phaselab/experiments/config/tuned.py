"""Options that are written as `{tune: [...]}`: one variant, which holds all its candidates."""

from typing import Any

from phaselab.errors import SettingError
from phaselab.experiments.config.cases import TUNE, varying
from phaselab.experiments.config.document import Node
from phaselab.experiments.config.setup import is_function


def lists_of(nodes: dict[str, Node]) -> dict[str, Node]:
    """For each key that is tuned, its values."""
    found = {}
    for key, node in nodes.items():
        if isinstance(node.value, dict) and "tune" in map(str.lower, node.value):
            found[key] = node.entries(["tune"])["tune"]
            if found[key].value in ([], ""):
                raise node.error("has nothing to tune; list some values, as in {tune: [0.1, 0.2]}")
    return found


def joined(candidates: list[dict[str, Any]], tuned: list[str], trials: int) -> dict[str, Any]:
    """The options of the tuned variant, from those of its candidates."""
    first = candidates[0]
    keys = dict.fromkeys(key for options in candidates for key in options)
    differing = varying(candidates)
    open_keys = [key for key in keys if key in tuned or key in differing]
    for key in {"start", "penalty"} & {*tuned}:
        if any(is_function(options.get(key)) for options in candidates):
            raise SettingError(key, "your own functions cannot be tuned; list them without `tune`")
    choices = [{key: options.get(key) for key in sorted(open_keys)} for options in candidates]
    return first | dict.fromkeys(open_keys) | {TUNE: {"choices": choices, "trials": trials}}
