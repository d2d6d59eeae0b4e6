"""What defines a trial: a problem's settings, a method's settings, a seed and an index."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from phaselab.experiments.config.setup import Setup, is_function
from phaselab.experiments.config.values import as_json, as_scalar, comparable, written
from phaselab.methods.revisions import revision_of, runs_as_it_did
from phaselab.methods.table import METHODS
from phaselab.settings import respell

OPERATOR_NORM = "operator_norm"  # The kind of sweep, and the "method", that solves nothing.
SOURCE = "_source"  # The option that records a hash of a user's code.
TUNE = "_tune"  # The option that records the candidates of a tuned method, and their trials.
_LONG = re.compile(r"(?:^|(?<==))-?\d+\.\d{5,}(?:e[+-]\d+)?(?=,|$)")


def as_source(hashes: Iterable[str]) -> str | None:
    """What a row records of the user's functions: the hash of each, in one cell."""
    return "+".join(hashes) or None


def hashes_of(source: str | None) -> list[str]:
    """The inverse of `as_source`."""
    return source.split("+") if source else []


@dataclass(frozen=True)
class Variant:
    """A method with one value for each option. Its names are no part of its identity."""

    method: str
    options: str  # JSON with sorted keys, defaults included.
    family: str = field(compare=False)  # The label of its entry in the config.
    label: str = field(compare=False)  # The same, with the options that vary in the family.
    revision: int = 1

    @classmethod
    def of(cls, method: str, options: dict[str, Any], family: str, revision: int = 1) -> "Variant":
        return cls(method, as_json(options), family, family, revision)

    @cached_property
    def choices(self) -> list[str]:
        """If it is tuned: as JSON, the options in which each candidate differs from the others."""
        return list(map(as_json, written(self.options).get(TUNE, {}).get("choices", ())))

    @property
    def tuning_trials(self) -> int:
        return written(self.options)[TUNE]["trials"]

    def choosing(self, choice: str | None) -> "Variant":
        """The candidate that one of its `choices` stands for. None leaves it as it is."""
        if choice is None:
            return self
        chosen = written(choice)
        options = written(self.options) | chosen
        del options[TUNE]
        revision = revision_of(self.method, options) if self.is_current else self.revision
        label = describe(self.label, chosen, chosen)
        return Variant(self.method, as_json(options), self.family, label, revision)

    @property
    def candidates(self) -> list["Variant"]:
        """The variants that it may run as."""
        return [self.choosing(choice) for choice in self.choices] or [self]

    @property
    def is_current(self) -> bool:
        """Whether it is a built-in method at the revision that its options have today."""
        if self.method not in METHODS:
            return False
        return revision_of(self.method, self.arguments) == self.revision

    @property
    def has_changed(self) -> bool:
        """Whether it is a built-in method that would now give other rows."""
        is_built_in = self.method in METHODS
        return is_built_in and not runs_as_it_did(self.method, self.revision, self.arguments)

    def is_superseded(self, others: Iterable["Variant"]) -> bool:
        """Whether one of these is a later form of its method."""
        later = (v for v in others if v.method == self.method and v.revision != self.revision)
        if self.method in METHODS:
            has_a_later = any(one.is_current or one.revision > self.revision for one in later)
            return has_a_later and not self.is_current
        return any(one.revision > self.revision for one in later)

    def beside(self, others: Iterable["Variant"]) -> "Variant":
        """This variant, named for its revision if one of the others supersedes it."""
        tag = f" (revision {self.revision})"
        if not self.is_superseded(others) or self.family.endswith(tag):
            return self
        label = self.label.replace(self.family, self.family + tag, 1)
        return replace(self, family=self.family + tag, label=label if tag in label else label + tag)

    @property
    def settings(self) -> dict[str, Any]:
        """Its method and its options, to be compared and shown."""
        settings = {"method": self.method, **comparable(self.options)}
        if self.choices:
            settings |= {"tuning_trials": self.tuning_trials, **self._listed}
            del settings[TUNE]
        return settings

    @cached_property
    def _listed(self) -> dict[str, str]:
        """For each tuned option, the values that are tried."""
        every = [comparable(choice) for choice in self.choices]
        values = {key: dict.fromkeys(show(one[key]) for one in every) for key in every[0]}
        return {key: f"best of {'/'.join(shown)}" for key, shown in values.items()}

    @property
    def arguments(self) -> dict[str, Any]:
        """Its options as they were written, for a call."""
        options = written(self.options)
        return {key: value for key, value in options.items() if key not in (SOURCE, TUNE)}

    @property
    def functions(self) -> list[str]:
        """The names of the user's functions: the method, its start and its penalty."""
        settings = self.settings
        method = [self.method] if is_function(self.method) else []
        has_own_penalty = self.method in METHODS and is_function(settings.get("penalty"))
        penalty = [settings["penalty"]] if has_own_penalty else []
        has_own_start = len(hashes_of(settings.get(SOURCE))) > len(method) + len(penalty)
        return [*method, *([settings["start"]] if has_own_start else []), *penalty]

    def is_called(self, word: str) -> bool:
        """Whether a user means this variant by `word`: its label, its entry's, or its method."""
        names = self.label, self.family, self.method
        return respell(word, names) in names


class Case(NamedTuple):
    """One point of one curve."""

    seed: int
    setup: Setup
    variant: Variant


def varying(settings: Iterable[dict[str, Any]]) -> list[str]:
    """The keys that do not have the same value throughout."""
    rows = list(settings)
    keys = dict.fromkeys(key for row in rows for key in row)
    return [key for key in keys if any(row.get(key) != rows[0].get(key) for row in rows)]


def show(value: Any, digits: int = 12) -> str:
    """A setting's value, for people."""
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f"{value:.{digits}g}" if isinstance(value, float) else str(as_scalar(value))


def brief(texts: Iterable[str]) -> dict[str, str]:
    """Each text with the long numbers of its settings cut to the fewest digits, from three, that
    keep the texts apart.

    >>> brief(["lam=0.000316227766017", "31.6227766017"]).values()
    dict_values(['lam=0.000316', '31.6'])
    """

    def cut(text: str, digits: int) -> str:
        return _LONG.sub(lambda match: show(float(f"{float(match[0]):.{digits}g}")), text)

    texts = list(dict.fromkeys(texts))
    tries = ({text: cut(text, digits) for text in texts} for digits in range(3, 13))
    apart = (short for short in tries if len(set(short.values())) == len(texts))
    return next(apart, {text: text for text in texts})


def describe(name: str, settings: dict[str, Any], keys: Iterable[str]) -> str:
    """A name followed by some settings.

    >>> describe("RRR", {"beta": 0.5, "starts": 8}, ["beta"])
    'RRR, beta=0.5'
    """
    given = [f"{key}={show(settings[key])}" for key in keys if settings.get(key) is not None]
    return ", ".join([name, *given] if name else given)


def labelled(variants: Iterable[Variant]) -> dict[Variant, Variant]:
    """Each variant, with a label that tells it from the others of its family."""
    families: dict[str, list[Variant]] = {}
    for variant in dict.fromkeys(variants):
        families.setdefault(variant.family, []).append(variant)
    result = {}
    for family, members in families.items():
        keys = varying(member.settings for member in members)
        if "penalty" in keys and SOURCE in keys:  # The name of a function says more than its hash.
            keys.remove(SOURCE)
        for member in members:
            result[member] = replace(member, label=describe(family, member.settings, keys))
    return result
