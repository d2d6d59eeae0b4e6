"""Run what a config lacks, on any pool, and store each row as it arrives."""

from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from phaselab import machine
from phaselab.errors import InputError
from phaselab.experiments.analysis.summary import Summary, summarise, write_summary
from phaselab.experiments.config.loading import Config
from phaselab.experiments.run import resume
from phaselab.experiments.run.rows import Table
from phaselab.experiments.run.store import Store
from phaselab.experiments.run.trials import Outcome, run_trial
from phaselab.parallel.cluster import ClusterPool
from phaselab.parallel.local import LocalPool
from phaselab.parallel.progress import tracked
from phaselab.parallel.window import Pool, run_all

Note = Callable[[str], None]


def plan(config: Config, store: Store, fresh: bool = False) -> Table:
    """The stored rows that the config builds on, with room for the rest. It changes nothing."""
    stored = {} if fresh else store.read()
    try:
        return resume.reconcile(stored, config)
    except InputError as error:
        raise InputError(f"{store.folder}: {error}") from None


def workers(config: Config, jobs: int | None) -> int:
    return jobs or machine.affordable_workers(config.memory)


def sweep(
    config: Config,
    root: Path,
    note: Note,
    jobs: int | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    progress: bool = True,
) -> Summary:
    store = Store(config.folder(root))
    with closing(_pool(config, jobs, scheduler, note)) as pool, store.locked():
        if fresh and (aside := store.move_aside()):
            note(f"moved the old run to {aside}")
        table = plan(config, store)
        left, total = resume.count_missing(table, config), config.rows
        planned = left + sum(len(resume.finished(outcomes)) for outcomes in table.values())
        for message in resume.revised(table, config) if left else ():
            note(message)
        if planned > total:
            note(
                f"{planned - total} stored rows lie outside this config; they are kept and plotted"
            )
        store.write_record(config.resolved(), planned, computing=left > 0)
        if left:
            answers = run_all(pool, run_trial, resume.missing(table, config))
            if progress:
                answers = tracked(answers, config.name, total, done=total - left)
            with store.appending(table) as append:
                for trial, answer in answers:
                    append(
                        trial, answer if isinstance(answer, Outcome) else Outcome.failure(answer)
                    )
        store.write(table)
        summary = summarise(store.folder, table, planned)
        write_summary(summary)
    return summary


def _pool(config: Config, jobs: int | None, scheduler: str | None, note: Note) -> Pool:
    if scheduler is None:
        return LocalPool(workers(config, jobs))
    return ClusterPool(scheduler, note)
