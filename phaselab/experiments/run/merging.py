"""Joining the shards of a sweep, or other runs of one experiment."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import combinations
from typing import Any, NamedTuple

from phaselab.errors import InputError
from phaselab.experiments.config import metrics
from phaselab.experiments.config.cases import Case, Variant, labelled
from phaselab.experiments.config.loading import Config, Shard
from phaselab.experiments.config.setup import Setup
from phaselab.experiments.run import resume
from phaselab.experiments.run.outcome import ERROR, TIMEOUT, Outcome
from phaselab.experiments.run.rows import Table
from phaselab.experiments.run.store import Store


class Part(NamedTuple):
    """One run to be joined."""

    name: str
    table: Table
    record: dict[str, Any]
    cases: list[Case]  # Of a shard: those of the whole sweep, in their order.

    @classmethod
    def read(cls, store: Store) -> "Part":
        table = store.read()
        record = store.read_record()
        cases = list(table)
        if "shard" in record:
            try:
                setups = [Setup.parse(values) for values in record["shard"]["setups"]]
                variants = [Variant(**fields) for fields in record["shard"]["variants"]]
                cases = [Case(record["config"]["seed"], s, v) for s in setups for v in variants]
            except (KeyError, TypeError):
                raise InputError(f"{store.record} is damaged; run that shard again") from None
        return cls(str(store.folder), table, record, cases)


def shard_record(config: Config) -> dict[str, Any]:
    """What a shard's run.json holds, so that a merge knows the whole sweep without its config."""
    return {
        **(config.shard or Shard())._asdict(),
        "setups": [setup.model_dump(exclude_defaults=True) for setup in config.setups],
        "variants": [asdict(variant) for variant in config.variants],
    }


def joined(parts: Sequence[Part]) -> Table:
    """All the rows, in the order of one undisturbed run. A trial in two parts counts once."""
    _check_files(parts)
    unlike = {("shard" in part.record, *part.cases): part for part in parts if part.cases}
    for one, other in combinations(unlike.values(), 2):
        changes = resume.differences(one.cases, other.cases)
        if not changes and "shard" in one.record and "shard" in other.record:
            changes = ["their grids or methods differ"]
        if changes:
            raise InputError(
                f"{one.name} and {other.name} are unlike experiments ({'; '.join(changes)}); "
                "merge only runs of one config"
            )
    table: Table = {case: {} for part in parts for case in (*part.cases, *part.table)}
    for part in parts:
        for case, outcomes in part.table.items():
            for number, outcome in outcomes.items():
                known = table[case].get(number)
                table[case][number] = most_of(known, outcome) if known else outcome
    names = labelled(case.variant for case in table)
    return {case._replace(variant=names[case.variant]): rows for case, rows in table.items()}


def most_of(one: Outcome, other: Outcome) -> Outcome:
    """One row for two of the same trial, whatever their order.

    A result beats a timeout, a longer timeout a shorter, and any of those an error. Rows of one
    grade pool their traces and their metrics.
    """
    lesser, greater = sorted((one, other), key=lambda row: (_grade(row), _tie_break(row)))
    if _grade(lesser) < _grade(greater):
        return greater
    traces = [row.trace for row in (one, other) if row.trace is not None]
    fullest = max(traces, key=lambda t: (t.values.size, t.values.tobytes()), default=None)
    pooled = greater._replace(trace=fullest)
    for word, version in lesser.metrics.items():
        column = metrics.column_of(word)
        if word not in greater.metrics or greater.metrics[word] < version:
            pooled = pooled.with_scores({column: lesser.numbers[column]}, {word: version})
    return pooled


def _grade(row: Outcome) -> tuple[bool, bool, float]:
    timed_out = row.status == TIMEOUT
    return row.status != ERROR, not timed_out, (row.seconds or 0) if timed_out else 0


def _tie_break(row: Outcome) -> str:
    return repr(row._replace(numbers={}, metrics={}, choice=None, trace=None))


def without_discarded(parts: Sequence[Part], stores: Sequence[Store]) -> tuple[list[Part], int]:
    """The parts less the results that were set aside from these stores, and how many those are.

    A result is known by its seconds, which no second run of its trial repeats.
    """
    discarded = set()
    for aside in (aside for store in stores for aside in store.asides()):
        with suppress(InputError):
            for case, outcomes in aside.read().items():
                results = {k: row for k, row in outcomes.items() if _grade(row)[:2] == (True, True)}
                discarded |= {(case, k, row.seconds) for k, row in results.items()}
    kept = []
    count = 0
    for part in parts:
        table = {
            case: {k: row for k, row in rows.items() if (case, k, row.seconds) not in discarded}
            for case, rows in part.table.items()
        }
        count += sum(map(len, part.table.values())) - sum(map(len, table.values()))
        kept.append(part._replace(table=table))
    return kept, count


def _check_files(parts: Sequence[Part]) -> None:
    first: dict[str, tuple[str, str]] = {}
    for part in parts:
        for word, content in part.record.get("files", {}).items():
            name, known = first.setdefault(word, (part.name, content))
            if known != content:
                raise InputError(
                    f"{name} and {part.name} were made with two versions of {word}; "
                    "sweep one of them again with --fresh"
                )


def lacking(parts: Sequence[Part], table: Table) -> dict[str, int]:
    """How many rows each shard, or each other run, has yet to deliver."""
    found = {}
    for part in parts:
        if "shard" not in part.record:
            done = sum(len(resume.finished(table[case])) for case in part.table)
            if not any("shard" in other.record for other in parts):
                found[part.name] = part.record.get("planned_rows", done) - done
            continue
        count = part.record["shard"]["parts"]
        trials = part.record["config"]["trials"]
        if f"shard 1/{count}" not in found:
            done_of = [resume.finished(table[case]) for case in part.cases]
            for shard in (Shard(number, count) for number in range(1, count + 1)):
                left = (set(shard.trials(k, trials)) - done for k, done in enumerate(done_of))
                found[f"shard {shard.number}/{count}"] = sum(map(len, left))
    return {name: count for name, count in found.items() if count > 0}
