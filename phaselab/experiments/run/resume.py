"""Which stored rows a config can build on, and what is left to do."""

from collections.abc import Iterable, Iterator
from typing import Any

from phaselab.errors import InputError
from phaselab.experiments.config.cases import OPERATOR_NORM, SOURCE, Case, labelled, show
from phaselab.experiments.config.loading import Config
from phaselab.experiments.run.rows import Table
from phaselab.experiments.run.trials import ERROR, Outcome, Trial


def reconcile(stored: Table, config: Config) -> Table:
    """The stored rows together with the config's cases, all under the config's labels.

    A grid may grow or shrink, and rows that it no longer covers are kept. But a setting that had
    one value and now lacks it makes a different experiment, which is refused.
    """
    cases, current = config.cases, _revisions(config)
    planned = set(cases)
    stored = {c._replace(variant=c.variant.beside(current)): rows for c, rows in stored.items()}
    begun = [case for case in stored if finished(stored[case])]
    others = [case for case in begun if case not in planned]
    if others:
        _require_same_experiment(begun, cases)
    names = labelled(case.variant for case in (*cases, *others))
    table = {}
    for case in (*cases, *others):
        retried = config.header.trials if case in planned else 0  # Other errors are moot.
        outcomes = stored.get(case, {}).items()
        kept = {k: outcome for k, outcome in outcomes if k < retried or outcome.status != ERROR}
        table[case._replace(variant=names[case.variant])] = kept
    return table


def finished(outcomes: dict[int, Outcome]) -> set[int]:
    """The trials that have a result. One that raised has none, and is tried again."""
    return {number for number, outcome in outcomes.items() if outcome.status != ERROR}


def count_missing(table: Table, config: Config) -> int:
    trials = config.header.trials
    return sum(trials - sum(k < trials for k in finished(table[case])) for case in config.cases)


def missing(table: Table, config: Config) -> Iterator[Trial]:
    """The work that is left. It goes trial by trial, so a partial sweep covers the whole grid."""
    cases = [(case, finished(table[case])) for case in config.cases]
    for number in range(config.header.trials):
        for case, done in cases:
            if number not in done:
                matrix = config.matrices.get(case.setup.matrix or "")
                yield Trial(case, number, matrix, config.code.get(case.variant.method))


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


def _require_same_experiment(old: list[Case], new: list[Case]) -> None:
    def problem(cases: list[Case]) -> list[dict[str, Any]]:
        return [{"seed": s, **setup.model_dump()} for s, setup in {case[:2] for case in cases}]

    changes = list(_changes("", problem(old), problem(new)))
    before, after = ({case.variant for case in cases} for cases in (old, new))
    for family in sorted({v.family for v in before - after} & {v.family for v in after}):
        was, now = ([v.settings for v in side if v.family == family] for side in (before, after))
        changes += _changes(f"{family}: ", was, now)
    if len({OPERATOR_NORM in {v.method for v in side} for side in (before, after)}) > 1:
        changes.append("kind has changed")
    if changes:
        raise InputError(
            f"the stored rows were made under other settings ({'; '.join(changes)}). Move them "
            "aside with `sweep --fresh`, or keep both runs with another name or --out"
        )


def _changes(owner: str, old: list[dict[str, Any]], new: list[dict[str, Any]]) -> Iterable[str]:
    for key in dict.fromkeys(key for settings in (*old, *new) for key in settings):
        was, now = ({settings.get(key) for settings in side} for side in (old, new))
        if len(was) == 1 and not was & now:
            values = ", ".join(sorted(map(show, now))[:5])
            change = f"{key} was {show(was.pop())}, now {values}"
            yield owner + ("its module was edited, or one it imports" if key == SOURCE else change)
