"""A function's first call in a process may compile it. That is not the time of a trial.

So a slow first call is made again, and gets more time than the timeout. Both stop once it has
turned out that the function gains nothing by them.
"""

from collections.abc import Iterator

from phaselab.experiments.run.outcome import TIMEOUT, Outcome
from phaselab.experiments.run.trials import Trial

GRACE_SECONDS = 5.0  # Numba and JAX compile a small solver in less.
GAIN = 0.05  # Seconds. A second call that saves less than this may owe it to chance.


class Warming:
    def __init__(self) -> None:
        self.saved: dict[str, float] = {}  # By method: the most that a second call has saved.

    def allowing(self, trial: Trial) -> Trial:
        variant = trial.case.variant
        if not variant.functions or self.saved.get(variant.method, GAIN) < GAIN:
            return trial
        return trial._replace(grace=max(GRACE_SECONDS, trial.timeout or 0))

    def offer(self, trial: Trial, outcome: Outcome) -> None:
        if trial.grace and (outcome.warm_up is not None or outcome.status == TIMEOUT):
            method = trial.case.variant.method
            self.saved[method] = max(self.saved.get(method, 0), outcome.warm_up or 0)

    def notes(self) -> Iterator[str]:
        for method, seconds in self.saved.items():
            if seconds >= GAIN:
                yield (
                    f"{method}: a first call took up to {seconds:.2g} s longer, as if compiling; "
                    "those trials were timed on a second call"
                )
