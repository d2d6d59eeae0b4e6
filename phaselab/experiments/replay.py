"""One stored trial, drawn or run again in this process."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from phaselab import machine
from phaselab.errors import InputError
from phaselab.experiments.analysis.points import varying_problem
from phaselab.experiments.analysis.selection import narrowed
from phaselab.experiments.analysis.summary import Summary
from phaselab.experiments.config.cases import SOURCE, Case
from phaselab.experiments.config.inputs import Inputs, functions_of
from phaselab.experiments.config.kept import Kept
from phaselab.experiments.config.setup import is_function
from phaselab.experiments.run import failures, provenance
from phaselab.experiments.run.instances import Instance, draw
from phaselab.experiments.run.outcome import ERROR, TIMEOUT, Outcome
from phaselab.experiments.run.rows import Table
from phaselab.experiments.run.store import Store
from phaselab.experiments.run.trials import Measured, Trial, measure, outcome_of
from phaselab.experiments.run.tuning import stored_choices
from phaselab.files.atomic import replacing
from phaselab.operators.base import as_linear
from phaselab.parallel.worker import DeadWorkerError, Worker
from phaselab.usercode.function import UserFunction, as_loaded

MAX_DENSE = 2**22  # An instrument is saved as a matrix too, up to this many entries.


class Replay(NamedTuple):
    cases: list[Case]  # Of one problem, under one method or several.
    trial: int
    table: Table
    store: Store
    known: Inputs  # Of a sweep that has just run here.
    note: Callable[[str], None]

    @classmethod
    def of(
        cls,
        summary: Summary,
        label: str | None,
        trial: int,
        where: Mapping[str, Any],
        known: Inputs,
        note: Callable[[str], None],
    ) -> "Replay":
        chosen = narrowed(summary, [label] if label else [], where)
        points = chosen.every_point
        if not points:
            raise InputError(f"{summary.folder} has no trials yet")
        keys = varying_problem(points)
        if keys:
            example = f"{keys[0]}={points[0].problem.get(keys[0])}"
            raise InputError(f"choose one grid point: give {' and '.join(keys)}, as in {example}")
        numbers = {k for found in chosen.table.values() for k in found}
        if trial not in numbers:
            raise InputError(f"there is no trial {trial}; choose {min(numbers)} to {max(numbers)}")
        cases = [point.case for point in points]
        return cls(cases, trial, chosen.table, Store(summary.folder), known, note)

    def instance(self) -> Instance:
        seed, setup, _ = self.cases[0]
        inputs = self._inputs(setup.functions)
        with as_loaded(inputs.functions.values()):
            return draw(seed, setup, self.trial, inputs)

    def run(self) -> Callable[[], Outcome]:
        """Check the choice, and give a function that runs it. That raises what the method does."""
        case, *others = self.cases
        if others:
            labels = "; ".join(one.variant.label for one in self.cases)
            raise InputError(f"choose one method by its label: {labels}")
        runner = self._runner(case)

        def run() -> Outcome:
            measured = runner()
            if measured.cause:
                raise measured.cause
            choice = stored_choices({case: self.table[case]}).get(case)
            return measured.outcome._replace(choice=choice)

        return run

    def run_each(self) -> dict[str, Measured]:
        """The trial under each method, by its label. One that raises has the status of an error."""
        found = {}
        for case in self.cases:
            runner = self._runner(case)
            try:
                found[case.variant.label] = runner()
            except Exception as error:
                self.note(f"{case.variant.label}: {failures.described(error)}")
                found[case.variant.label] = Measured(Outcome(ERROR))
        return found

    def _runner(self, case: Case) -> Callable[[], Measured]:
        stored = self.table[case].get(self.trial)
        metrics = tuple(stored.metrics) if stored else ()
        inputs = self._inputs([*functions_of(case), *filter(is_function, metrics)])
        if not _is_unedited(case, inputs):
            self.note(
                f"{case.variant.label} has changed since the sweep; this runs it as it is now"
            )
        choice = stored_choices({case: self.table[case]}).get(case) or (stored and stored.choice)
        if case.variant.choices and not choice:
            raise InputError(f"{case.variant.label} has not been tuned here yet; sweep again")
        trial = Trial(case, self.trial, inputs, metrics=metrics, reload=True, choice=choice)
        if stored and stored.status == TIMEOUT:
            return partial(self._run_apart, trial._replace(timeout=stored.seconds))
        if stored and (stored.message or "").startswith(failures.CRASH):
            return partial(self._run_apart, trial)
        return partial(_run_here, trial)

    def _run_apart(self, trial: Trial) -> Measured:
        """A trial that has ended its worker would end this process too."""
        with closing(Worker()) as worker:
            try:
                return worker.call(_run_here, trial)
            except DeadWorkerError as death:
                if not death.overdue:
                    raise RuntimeError(f"{death}{failures.place_of(death)}") from None
                self.note(f"the timeout stopped it{failures.place_of(death)}")
                return Measured(outcome_of(trial, death))

    def save(self, path: Path) -> None:
        """Write A, b and x, which `phaselab solve` reads; and what defines an instrument."""
        problem, x, *_ = self.instance()
        A = problem.instrument
        b = problem.raw_b
        arrays: dict[str, Any] = {"b": b.reshape(A.data_shape), "x": problem.shaped(x)} | A.arrays()
        if A.has_fields and (A.is_dense or A.m * A.n <= MAX_DENSE):
            flat = x.reshape(A.n, -1) if x.size > A.n else x
            arrays |= {"A": as_linear(A).matrix(), "b": b, "x": flat}
        with replacing(path) as file:
            np.savez(file, **arrays)

    def _inputs(self, names: list[str]) -> Inputs:
        """The arrays that the run kept, and these functions as they are now. Where their files
        are gone, as on another machine, the run's own copies serve.
        """
        record = self.store.read_record()
        folders = [self.store.folder / record.get("code", "."), Path()]
        known = self.known.functions
        inputs = Inputs(self.store.read_arrays() | self.known.arrays)
        kept = Kept.of(self.store.folder)
        if kept and not provenance.files_are_here(record, self.store.folder):
            kept.check()
            folders = kept.folders
            inputs = replace(inputs, folder=kept.working_folder)
        if kept and provenance.other_files(record, Path()):
            inputs = replace(inputs, folder=kept.working_folder)
        for word in provenance.other_files(record, Path(inputs.folder or "")):
            self.note(f"{word} is not the file that the sweep read, so the result may differ")
        if kept:
            known = {name: kept.pickled(name) for name in kept.pickles if name in names} | known
        setup = self.cases[0].setup
        for name in names:
            own = known.get(name)
            own = own if own and own.is_pickled else UserFunction.read(name, folders)
            inputs.functions[name] = own
            _ = own.function
        for tag in setup.matrix, setup.x:
            if tag and tag not in (*inputs.arrays, *inputs.functions, "smooth"):
                raise InputError(f"{self.store.arrays} lacks {tag}; sweep again, which writes it")
        if not inputs.is_unedited(setup.source, setup.functions):
            self.note("the problem's code was edited, so this may not be the sweep's instance")
        return inputs


def _is_unedited(case: Case, inputs: Inputs) -> bool:
    variant = case.variant
    if variant.has_changed:
        return False
    return inputs.is_unedited(variant.settings.get(SOURCE), variant.functions)


def _run_here(trial: Trial) -> Measured:
    with machine.blas().limit(limits=1):  # As in a worker, so that both round alike.
        return measure(trial)
