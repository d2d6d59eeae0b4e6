"""Finding out whether a user's code gives one row for one seed, by running a trial twice.

Global generators are seeded and changed objects are loaded again. But code can still read the
clock, a file, an unseeded generator, or the state of a library.
"""

from collections.abc import Iterator

from phaselab.experiments.config.inputs import functions_of
from phaselab.experiments.run.outcome import ERROR, TIMEOUT, Outcome
from phaselab.experiments.run.trials import Trial, run_trial
from phaselab.parallel.window import Pool, run_all


class Repeats:
    """The first trial that each combination of the user's functions has finished."""

    def __init__(self) -> None:
        self.first: dict[tuple[str, ...], tuple[Trial, Outcome]] = {}

    def offer(self, trial: Trial, outcome: Outcome) -> None:
        functions = tuple(functions_of(trial.case))
        if functions and outcome.status not in (ERROR, TIMEOUT):
            self.first.setdefault(functions, (trial, outcome))

    def warnings(self, pool: Pool) -> Iterator[str]:
        """Run them again, now that all other trials have left their traces."""
        trials = [trial._replace(reload=True) for trial, _ in self.first.values()]
        for trial, again in run_all(pool, run_trial, trials):
            functions = tuple(functions_of(trial.case))
            _, before = self.first[functions]
            if isinstance(again, Outcome) and _scores(again) != _scores(before):
                yield (
                    f"warning: trial {trial.number} of {trial.case.variant.label} gave another row "
                    f"when it was run again, so {' or '.join(functions)} does not depend on the "
                    "seed alone, and a replay or a resumed sweep will differ. Draw from the "
                    "parameter `rng`, and keep no state between trials"
                )


def _scores(outcome: Outcome) -> tuple[object, ...]:
    """Not the user's own numbers, which may be times."""
    return outcome.status, outcome.rel_mse, outcome.residual, outcome.iterations
