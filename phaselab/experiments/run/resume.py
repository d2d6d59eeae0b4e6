"""Which stored rows a config can build on, and what is left to do."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from phaselab.errors import InputError, suggest
from phaselab.experiments.config.cases import OPERATOR_NORM, SOURCE, Case, Variant, labelled, show
from phaselab.experiments.config.loading import Config
from phaselab.experiments.run.rows import Table
from phaselab.experiments.run.trials import ERROR, Outcome, Trial

_EDITED = {
    SOURCE: "its module was edited, or one it imports",
    "source": "the problem's code was edited",
}


def reconcile(stored: Table, config: Config) -> Table:
    """The stored rows together with the config's cases, all under the config's labels.

    A grid may grow or shrink, and rows that it no longer covers are kept. But a setting that had
    one value and now lacks it makes a different experiment, which is refused.
    """
    cases, current = config.cases, _revisions(config)
    planned = set(cases)
    stored = {
        case._replace(variant=_rehashed(case.variant, config).beside(current)): outcomes
        for case, outcomes in stored.items()
    }
    begun = [case for case in stored if finished(stored[case])]
    others = [case for case in begun if case not in planned]
    if others and (changes := differences(begun, cases)):
        raise InputError(
            f"the stored rows were made under other settings ({'; '.join(changes)}). Compute "
            "one method again with `sweep --redo LABEL`, move all aside with `--fresh`, or "
            "keep both runs with another name or --out"
        )
    names = labelled(case.variant for case in (*cases, *others))
    table = {}
    for case in (*cases, *others):
        retried = config.work.get(case, ())  # Other errors are moot.
        outcomes = stored.get(case, {}).items()
        kept = {k: outcome for k, outcome in outcomes if k in retried or outcome.status != ERROR}
        table[case._replace(variant=names[case.variant])] = kept
    return table


def finished(outcomes: dict[int, Outcome]) -> set[int]:
    """The trials that have a result. One that raised has none, and is tried again."""
    return {number for number, outcome in outcomes.items() if outcome.status != ERROR}


def to_redo(stored: Table, labels: Iterable[str], config: Config) -> set[Case]:
    """The stored cases that these labels name, as they were stored or as the config has them."""
    chosen: set[Case] = set()
    for label in labels:
        named = [variant for variant in config.variants if variant.is_called(label)]
        if not named:
            hint = suggest(label, dict.fromkeys(variant.family for variant in config.variants))
            raise InputError(f"--redo: the config has no method called {label!r}; {hint}")
        chosen |= {c for c in stored if c.variant.is_called(label) or c.variant in named}
    return chosen


def count_missing(table: Table, config: Config) -> int:
    return sum(len(set(trials) - _done(table[c], config)) for c, trials in config.work.items())


def missing(table: Table, config: Config) -> Iterator[Trial]:
    """The work that is left. It goes trial by trial, so a partial sweep covers the whole grid."""
    cases = [(case, trials, _done(table[case], config)) for case, trials in config.work.items()]
    inputs = {case: config.inputs.of(case) for case in config.work}
    for number in range(config.header.trials):
        for case, trials, done in cases:
            if number in trials and number not in done:
                yield Trial(case, number, inputs[case], config.header.trace)


def _done(outcomes: dict[int, Outcome], config: Config) -> set[int]:
    traced = config.header.trace and config.header.kind != OPERATOR_NORM
    return {k for k in finished(outcomes) if not traced or outcomes[k].trace is not None}


def _rehashed(variant: Variant, config: Config) -> Variant:
    """A row of format 1 or 2 hashes its code to the letter. If that is unedited, it is ours."""
    function, options = config.inputs.functions.get(variant.method), json.loads(variant.options)
    if not (function and function.code and options.get(SOURCE) == function.code.fingerprint):
        return variant
    options[SOURCE] = function.fingerprint
    return replace(variant, options=json.dumps(options, sort_keys=True))


def revised(table: Table, config: Config) -> Iterator[str]:
    """What to say of stored rows whose method has changed since."""
    current = _revisions(config)
    for old in dict.fromkeys(case.variant for case in table):
        if (now := current.get(old.method, old.revision)) != old.revision:
            yield (
                f"{old.method} has changed from revision {old.revision} to {now}; its old rows "
                f"are kept as {old.label!r}, and the new ones are computed"
            )


def _revisions(config: Config) -> dict[str, int]:
    return {variant.method: variant.revision for variant in config.variants}


def differences(old: list[Case], new: list[Case]) -> list[str]:
    """What makes these two sets of cases different experiments."""

    def problem(cases: list[Case]) -> list[dict[str, Any]]:
        return [
            {"seed": seed, **setup.model_dump(exclude={"parameters"}), **setup.own}
            for seed, setup in {case[:2] for case in cases}
        ]

    changes = list(_changes("", problem(old), problem(new)))
    before, after = ({case.variant for case in cases} for cases in (old, new))
    for family in sorted({v.family for v in before - after} & {v.family for v in after}):
        was, now = ([v.settings for v in side if v.family == family] for side in (before, after))
        changes += _changes(f"{family}: ", was, now)
    if len({OPERATOR_NORM in {v.method for v in side} for side in (before, after)}) > 1:
        changes.append("kind has changed")
    return changes


def _changes(owner: str, old: list[dict[str, Any]], new: list[dict[str, Any]]) -> Iterable[str]:
    for key in dict.fromkeys(key for settings in (*old, *new) for key in settings):
        was, now = ({settings.get(key) for settings in side} for side in (old, new))
        if len(was) == 1 and not was & now:
            values = ", ".join(sorted(map(show, now))[:5])
            change = f"{key} was {show(was.pop())}, now {values}"
            yield owner + _EDITED.get(key, change)
