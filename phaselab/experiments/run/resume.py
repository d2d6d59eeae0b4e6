"""Which stored rows a config can build on, and what is left to do."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from phaselab.errors import InputError, suggest
from phaselab.experiments.config import metrics
from phaselab.experiments.config.cases import OPERATOR_NORM, SOURCE, Case, labelled, show
from phaselab.experiments.config.inputs import Inputs, functions_of
from phaselab.experiments.config.loading import Config
from phaselab.experiments.config.values import as_json
from phaselab.experiments.run.outcome import ERROR, TIMEOUT, Outcome
from phaselab.experiments.run.rows import Table
from phaselab.experiments.run.trials import Trial
from phaselab.usercode.fingerprint import is_earlier

UNVOUCHED = 0  # The revision of rows that may not be of today's code or problem.
_EDITED = {
    SOURCE: "its module was edited, or one it imports",
    "source": "the problem's code was edited",
}


def reconcile(stored: Table, config: Config) -> Table:
    """The stored rows together with the config's cases, all under the config's labels.

    A grid may grow or shrink, and rows that it no longer covers are kept. But a setting that had
    one value and now lacks it makes a different experiment, which is refused.
    """
    cases = config.cases
    planned = set(cases)
    stored = _brought_up_to_date(stored, config)
    begun = [case for case in stored if finished(stored[case])]
    others = [case for case in begun if case not in planned]
    comparable = [case for case in begun if case.variant.revision != UNVOUCHED]
    changes = differences(comparable, cases) if others else []
    if changes:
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
        for number in retried:
            if number in kept and has_more_time(kept[number], config):
                del kept[number]
        table[case._replace(variant=names[case.variant])] = kept
    return table


def has_more_time(outcome: Outcome, config: Config) -> bool:
    """Whether a trial was stopped by a shorter timeout than the config has now."""
    allowed = config.header.timeout or math.inf
    return outcome.status == TIMEOUT and (outcome.seconds or 0) < allowed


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
        named += [one for variant in named for one in variant.candidates]
        chosen |= {c for c in stored if c.variant.is_called(label) or c.variant in named}
    return chosen


def count_missing(table: Table, config: Config) -> int:
    return sum(len(set(trials) - _done(table[c], config)) for c, trials in config.work.items())


def unfinished(table: Table, config: Config) -> list[Case]:
    return [c for c, trials in config.work.items() if set(trials) - _done(table[c], config)]


def missing(table: Table, config: Config, choices: dict[Case, str]) -> Iterator[Trial]:
    """The work that is left. It goes trial by trial, so a partial sweep covers the whole grid."""
    cases = [(case, trials, _done(table[case], config)) for case, trials in config.work.items()]
    inputs = {case: config.inputs.of(case, config.metrics) for case in config.work}
    header = config.header
    for number in range(header.trials):
        for case, trials, done in cases:
            if number in trials and number not in done:
                asked = header.trace, header.timeout, config.metrics
                yield Trial(case, number, inputs[case], *asked, choice=choices.get(case))


def _done(outcomes: dict[int, Outcome], config: Config) -> set[int]:
    """The trials that have all that the config asks for. Others run again for what they lack."""
    if config.header.kind == OPERATOR_NORM:
        return finished(outcomes)
    wanted = metrics.versions(config.metrics, config.inputs.functions)

    def is_whole(outcome: Outcome) -> bool:
        if config.header.trace and outcome.trace is None:
            return False
        return outcome.status == TIMEOUT or wanted.items() <= outcome.metrics.items()

    return {k for k in finished(outcomes) if is_whole(outcomes[k])}


def _brought_up_to_date(stored: Table, config: Config) -> Table:
    table: Table = {}
    for case, outcomes in stored.items():
        seed, setup, variant = _rehashed(case, config.inputs)
        table.setdefault(Case(seed, setup, variant.beside(config.variants)), {}).update(outcomes)
    return table


def _rehashed(case: Case, inputs: Inputs) -> Case:
    """The case under today's hashes, if those of an earlier release prove its code unedited; and
    as the revision UNVOUCHED if they prove neither that nor an edit.
    """
    seed, setup, variant = case
    options = json.loads(variant.options)
    recorded = [(setup.source, setup.functions), (options.get(SOURCE), variant.functions)]
    unedited = {
        hashes: inputs.is_unedited(hashes, names)
        for hashes, names in recorded
        if hashes and inputs.functions.keys() >= set(names)
    }
    if not unedited or variant.revision == UNVOUCHED:
        return case
    if not (all(unedited.values()) and inputs.functions.keys() >= set(functions_of(case))):
        is_doubtful = any(map(is_earlier, unedited))
        return case._replace(variant=replace(variant, revision=UNVOUCHED)) if is_doubtful else case
    if SOURCE in options:
        options[SOURCE] = inputs.source(variant.functions)
    setup = setup.model_copy(update={"source": inputs.source(setup.functions)})
    return Case(seed, setup, replace(variant, options=as_json(options)))


def revised(table: Table, config: Config) -> Iterator[str]:
    """What to say of stored rows whose method has changed since."""
    for old in dict.fromkeys(case.variant for case in table):
        if not old.is_superseded(config.variants):
            continue
        now = max(one.revision for one in config.variants if one.method == old.method)
        change = f"{old.method} has changed from revision {old.revision} to {now}"
        if old.revision == UNVOUCHED:
            change = (
                f"{old.method} has rows whose hash cannot show that your code is unedited, or "
                "whose sparse matrices release 1.4.0 misread"
            )
        yield f"{change}; its old rows are kept as {old.label!r}, and the new ones are computed"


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
    kinds = {variant.method == OPERATOR_NORM for variant in before | after}
    if len(kinds) > 1:
        changes.append("kind has changed")
    return changes


def _changes(owner: str, old: list[dict[str, Any]], new: list[dict[str, Any]]) -> Iterable[str]:
    for key in dict.fromkeys(key for settings in (*old, *new) for key in settings):
        was, now = ({settings.get(key) for settings in side} for side in (old, new))
        if len(was) == 1 and not was & now:
            values = ", ".join(sorted(map(show, now))[:5])
            change = f"{key} was {show(was.pop())}, now {values}"
            yield owner + _EDITED.get(key, change)
