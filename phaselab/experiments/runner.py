"""Run what a config lacks, on any pool, and store each row as it arrives."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from phaselab import __version__, machine
from phaselab.errors import InputError
from phaselab.experiments.analysis.summary import Summary, summarise, write_summary
from phaselab.experiments.config.cases import Case
from phaselab.experiments.config.kept import ENTRY
from phaselab.experiments.config.loading import Config
from phaselab.experiments.run import keeping, merging, provenance, resume, scrambled, tuning
from phaselab.experiments.run.outcome import Outcome
from phaselab.experiments.run.repeats import Repeats
from phaselab.experiments.run.rows import Table
from phaselab.experiments.run.store import Store, environment
from phaselab.experiments.run.trials import Trial, outcome_of, run_trial
from phaselab.experiments.run.warming import Warming
from phaselab.parallel.cluster import ClusterPool
from phaselab.parallel.local import LocalPool
from phaselab.parallel.progress import tracked
from phaselab.parallel.window import Pool, run_all

Note = Callable[[str], None]
Answers = Iterator[tuple[Trial, Outcome]]


def plan(
    config: Config, store: Store, fresh: bool = False, redo: Sequence[str] = ()
) -> tuple[Table, Table]:
    """The stored rows that the config builds on, with room for the rest; and those to `redo`.

    It changes nothing.
    """
    stored = {} if fresh else store.read(config.resolved())
    stored = scrambled.set_apart(stored, config, store.read_record())
    tried = {} if fresh else store.tuning.read()
    stale = resume.to_redo(stored | tried, redo, config)
    try:
        kept = resume.reconcile({c: rows for c, rows in stored.items() if c not in stale}, config)
        every = kept | tried
        begun = [case for case in every if resume.finished(every[case]) and case not in stale]
        provenance.check_files(store.read_record(), provenance.file_hashes(config), begun)
    except InputError as error:
        raise InputError(f"{store.folder}: {error}") from None
    return kept, {case: rows for case, rows in stored.items() if case in stale}


def workers(config: Config, jobs: int | None) -> int:
    return jobs or machine.affordable_workers(config.memory)


def sweep(
    config: Config,
    root: Path | None,
    note: Note,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool = True,
    redo: Sequence[str] = (),
) -> Summary:
    store = Store(config.folder(root))
    with closing(_pool(config, jobs, scheduler, note)) as pool, store.locked():
        aside = store.move_aside() if fresh else None
        if aside:
            note(f"moved the old run to {aside}")
            if config.kept and config.kept.folder.resolve() == store.folder.resolve():
                keeping.copy(aside, store.folder)
        table, stale = plan(config, store, redo=redo)
        _set_aside(store, stale, resume.to_redo(store.tuning.read(), redo, config), note)
        left = resume.count_missing(table, config)
        total = config.rows
        planned = sum(len({*rows, *config.work.get(case, ())}) for case, rows in table.items())
        for message in resume.revised(table, config) if left else ():
            note(message)
        if planned > total:
            note(
                f"{planned - total} stored rows lie outside this config; they are kept and plotted"
            )
        record = _record(config, store, planned)
        store.keep_arrays(config.inputs.arrays)
        if any(case.variant.revision == resume.UNVOUCHED for case in table):
            store.write(table)  # Before the record that vouches for the others.
            tried = scrambled.set_apart(store.tuning.read(), config, store.read_record())
            if tried:
                store.tuning.write(tried)
        store.write_record(record, [environment()] if left else [])
        repeats = Repeats()
        warming = Warming()

        def run(trials: Iterable[Trial], name: str, total: int, left: int) -> Answers:
            answers = run_all(pool, run_trial, map(warming.allowing, trials))
            if progress:
                answers = tracked(answers, name, total, done=total - left)
            for trial, answer in answers:
                outcome = outcome_of(trial, answer)
                warming.offer(trial, outcome)
                yield trial, outcome

        choices = _tuned(table, config, store, run, note)
        left = resume.count_missing(table, config)
        if left:
            with store.appending(table) as append:
                trials = resume.missing(table, config, choices)
                for trial, outcome in run(trials, config.name, total, left):
                    append(trial, outcome)
                    repeats.offer(trial, outcome)
            _forget_outputs(config, store, note)
        summary = _finish(store, table, planned)
        for message in (*summary.messages, *warming.notes(), *repeats.warnings(pool)):
            note(message)
        return replace(summary, unscored=store.unscored)


def _tuned(
    table: Table, config: Config, store: Store, run: Callable[..., Answers], note: Note
) -> dict[Case, str]:
    """The choice for each tuned case. Rows that were made under another one are set aside."""
    before = tuning.stored_choices(table)
    stored = store.tuning.read()
    cases = tuning.open_cases(table, stored, config)
    if not cases:
        return before
    tried = tuning.with_room(stored, cases, config)
    trials = tuning.missing(tried, cases, config)
    with store.tuning.appending(tried) as append:
        for trial, outcome in run(trials, f"{config.name}, tuning", len(trials), len(trials)):
            append(trial, outcome)
    store.tuning.write(tried)
    new = {case: tuning.choose(tried, case) for case in cases}
    errors = tuning.errors(tried)
    for message, count in errors.most_common(1):
        note(
            f"{errors.total()} tuning trials raised, and count as failures until a sweep has "
            f"tried them again: {count} x {message}"
        )
    for message in tuning.remarks(new):
        note(message)
    outdated = {case: table[case] for case in cases if before.get(case, new[case]) != new[case]}
    if outdated:
        note("tuning now chooses other values, so their trials are computed again")
        _set_aside(store, outdated, (), note)
        table.update({case: {} for case in outdated})
    return before | new


def _set_aside(store: Store, stale: Table, of_tuning: Collection[Case], note: Note) -> None:
    """Move these rows, and these tuning trials, to a new folder with a copy of their code."""
    if not (stale or of_tuning):
        return
    aside = Store(store.set_aside(stale))
    kept = keeping.copy(store.folder, aside.folder)
    if kept:
        aside.write_record({ENTRY: kept.record()}, [])
    if of_tuning:
        tried = store.tuning.read()
        aside.tuning.write({case: rows for case, rows in tried.items() if case in of_tuning})
        store.tuning.write({case: rows for case, rows in tried.items() if case not in of_tuning})
    note(f"moved the old rows to {aside.folder}")


def _record(config: Config, store: Store, planned: int) -> dict[str, Any]:
    """The entries of run.json."""
    record: dict[str, Any] = {"planned_rows": planned, "config": config.resolved()}
    record[scrambled.SWEPT_BY] = __version__
    if config.shard:
        record["shard"] = merging.shard_record(config)
    before = store.read_record()
    record[ENTRY] = keeping.keep(config, store.folder).record()
    if config.inputs.functions:
        record["code"] = provenance.path_from(store.folder, config.home)  # For a replay.
    marks = provenance.marks_of(before) | provenance.code_marks(config, store.folder)
    files = before.get("files", {}) | provenance.file_hashes(config)
    return record | {key: value for key, value in {"marks": marks, "files": files}.items() if value}


def _forget_outputs(config: Config, store: Store, note: Note) -> None:
    """A named file that changes while the sweep runs, such as a log, cannot be held to one hash."""
    record = store.read_record()
    for word, content in provenance.file_hashes(config).items():
        if record.get("files", {}).get(word, content) != content:
            note(f"warning: {word} changed during the sweep; if a method reads it, use --redo")
            del record["files"][word]
            store.write_record(record, [])


def merge(folders: Sequence[Path], target: Path, note: Note) -> tuple[Summary, str]:
    """Join runs into `target`, with any rows that it has. Also says what is missing."""
    store = Store(target)
    sources = [Store(folder) for folder in folders if not Store(folder).was_set_aside]
    for folder in folders:
        if Store(folder).was_set_aside:
            note(f"left out {folder}, whose rows were set aside; to merge them, rename it")
    if not sources:
        raise InputError("there is nothing to merge; name the folders of runs")
    for source in sources:
        if not (source.trials.exists() or source.record.exists()):
            raise InputError(f"{source.folder} holds no trials.csv; name the folders of runs")
    parts = [merging.Part.read(source) for source in sources]
    parts.sort(key=lambda part: ("shard" not in part.record, -len(part.cases)))
    merging.joined(parts)  # Refuse before anything is made.
    with store.locked():
        own = [merging.Part.read(store)] if store.trials.exists() else []
        kept, discarded = merging.without_discarded([*parts, *own], [store, *sources])
        if discarded:
            note(f"left out {discarded} rows that --redo or --fresh had set aside in a folder .old")
        table = merging.joined(kept)
        lacking = merging.lacking(parts, table)
        planned = sum(len(resume.finished(rows)) for rows in table.values()) + sum(lacking.values())
        record = {"planned_rows": planned, **_joined_record([*parts, *own], target)}
        record |= _kept_by_any([*(Path(part.name) for part in parts), target], target)
        _join_tuning([*sources, store], store, table)
        store.write_record(record, [e for p in parts for e in p.record.get("environments", [])])
        for source in sources:
            store.keep_arrays(source.read_arrays())
        listed = ", ".join(f"{count} rows of {name}" for name, count in lacking.items())
        return _finish(store, table, planned), listed and f"missing: {listed}; run, and merge again"


def _kept_by_any(folders: Sequence[Path], target: Path) -> dict[str, Any]:
    """The config and the code of the first run that has them, as those of a whole sweep."""
    copies = (keeping.copy(folder, target) for folder in folders)
    kept = next(filter(None, copies), None)
    return {ENTRY: kept._replace(shard=None).record()} if kept else {}


def _join_tuning(stores: Sequence[Store], target: Store, table: Table) -> None:
    candidates = {variant for case in table for variant in case.variant.candidates}
    tried: Table = {}
    for store in stores:
        for case, outcomes in store.tuning.read().items():
            for number, outcome in outcomes.items() if case.variant in candidates else ():
                known = tried.setdefault(case, {}).setdefault(number, outcome)
                tried[case][number] = merging.most_of(known, outcome)
    if tried:
        target.tuning.write(tried)


def _joined_record(parts: Sequence[merging.Part], target: Path) -> dict[str, Any]:
    record: dict[str, Any] = {"config": parts[0].record.get("config")}
    for part in reversed(parts):
        folder = Path(part.name)
        if "code" in part.record:
            record["code"] = provenance.path_from(target, folder / part.record["code"])
            marks = provenance.moved_marks(part.record, folder, target)
            record.setdefault("marks", {}).update(marks)
        if "files" in part.record:
            record.setdefault("files", {}).update(part.record["files"])
    return record


def _finish(store: Store, table: Table, planned: int) -> Summary:
    store.write(table)
    summary = summarise(store.folder, table, planned, store.read_record())
    write_summary(summary)
    return summary


def _pool(config: Config, jobs: int | None, scheduler: str | None, note: Note) -> Pool:
    if scheduler is None:
        return LocalPool(workers(config, jobs))
    guarded = bool(config.inputs.functions or config.header.timeout)
    return ClusterPool(scheduler, note, guarded)
