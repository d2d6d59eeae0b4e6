"""The choice of a tuned option at each grid point.

Each candidate runs on trials -1, -2, ..., whose problems no reported trial has. The choice reads
no clock, so every machine and every shard makes the same one.
"""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from phaselab.experiments.config.cases import Case, describe, show, varying
from phaselab.experiments.config.loading import Config
from phaselab.experiments.config.values import comparable
from phaselab.experiments.run import resume
from phaselab.experiments.run.outcome import ERROR, Outcome
from phaselab.experiments.run.rows import Table
from phaselab.experiments.run.trials import Trial
from phaselab.numerics.metrics import decibels
from phaselab.words import first_few

ROUNDING_DB = 180  # An SNR above this owes digits to rounding, which differs between machines.
DECIMALS = 6  # Of a mean SNR in dB. Machines round alike to there, and closer means are a tie.


def _numbers(case: Case) -> range:
    return range(-1, -1 - case.variant.tuning_trials, -1)


def _candidates(case: Case) -> list[Case]:
    return [case._replace(variant=variant) for variant in case.variant.candidates]


def stored_choices(table: Table) -> dict[Case, str]:
    """The choice that the trials of each point were given."""
    return {
        case: outcome.choice
        for case, outcomes in table.items()
        if case.variant.choices
        for outcome in outcomes.values()
        if outcome.status != ERROR and outcome.choice
    }


def open_cases(table: Table, tried: Table, config: Config) -> list[Case]:
    """Those that have trials to run and no choice yet, or a choice that rests on void trials."""
    chosen = stored_choices(table)
    waiting = set(resume.unfinished(table, config))

    def is_open(case: Case) -> bool:
        if case not in chosen:
            return case in waiting
        outcomes = (one for other in _candidates(case) for one in tried.get(other, {}).values())
        return any(_is_void(one, config) for one in outcomes)

    return [case for case in config.work if case.variant.choices and is_open(case)]


def errors(tried: Table) -> Counter[str]:
    outcomes = (one for found in tried.values() for one in found.values())
    return Counter(one.message or "" for one in outcomes if one.status == ERROR)


def with_room(stored: Table, cases: Iterable[Case], config: Config) -> Table:
    """The stored tuning trials, under today's labels, with a place for each that is to come."""
    table: Table = {candidate: {} for case in cases for candidate in _candidates(case)}
    for case, outcomes in stored.items():
        is_open = case in table
        kept = {k: one for k, one in outcomes.items() if not (is_open and _is_void(one, config))}
        table.setdefault(case, {}).update(kept)
    return table


def _is_void(outcome: Outcome, config: Config) -> bool:
    return outcome.status == ERROR or resume.has_more_time(outcome, config)


def missing(tried: Table, cases: Iterable[Case], config: Config) -> list[Trial]:
    wanted = {(one, k): 0 for case in cases for one in _candidates(case) for k in _numbers(case)}
    return [
        Trial(case, number, config.inputs.of(case), timeout=config.header.timeout)
        for case, number in wanted
        if number not in tried[case]
    ]


def merit(outcomes: list[Outcome], noisy: bool) -> tuple[float, ...]:
    """The greater the better. A trial that raised has failed.

    Without noise: the most successes, and then the fewest iterations in those. Under noise, where
    nothing succeeds, or where those tie: the greatest mean SNR.
    """
    worst = decibels(np.inf)
    snrs = [worst if one.recovery_snr_db is None else one.recovery_snr_db for one in outcomes]
    snr = round(float(np.mean(np.minimum(snrs, ROUNDING_DB))), DECIMALS)
    if noisy:
        return snr, -sum(one.iterations or 0 for one in outcomes)
    successes = [one for one in outcomes if one.success]
    if not successes:
        return 0, snr
    return len(successes), -sum(one.iterations or 0 for one in successes), snr


def choose(tried: Table, case: Case) -> str:
    """Of candidates that tie, the first."""
    outcomes = ([tried[one][number] for number in _numbers(case)] for one in _candidates(case))
    merits = [merit(own, case.setup.noisy) for own in outcomes]
    return case.variant.choices[merits.index(max(merits))]


def at_an_end(case: Case, choice: str) -> Iterator[str]:
    """The chosen numbers beyond which a better one may lie."""
    every = [comparable(one) for one in case.variant.choices]
    for key, value in comparable(choice).items():
        values = {one[key] for one in every}
        are_numbers = all(type(one) in (int, float) for one in values)
        if are_numbers and len(values) > 1 and value in (min(values), max(values)):
            yield f"{key}={show(value)}"


def remarks(choices: dict[Case, str]) -> Iterator[str]:
    """A sentence for each method and value that was chosen at the end of its list."""
    keys = varying(case.setup.effective() for case in choices)
    places: dict[tuple[str, str], list[str]] = {}
    for case, choice in choices.items():
        for words in at_an_end(case, choice):
            where = describe("", case.setup.effective(), keys)
            where = f"({where})" if len(keys) > 1 else where
            places.setdefault((case.variant.label, words), []).append(where)
    for (label, words), found in places.items():
        where = f" at {first_few(found)}" if keys else ""
        yield f"{label}: tuning chose {words}{where}, at the end of its list; try a wider list"
