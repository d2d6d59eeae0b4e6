"""Rows of release 1.4.0 on a `Quadratic` of sparse complex matrices, whose entries it mixed up.

Only a user's own `measurement` makes such an A, so one trial of each such problem is drawn again.
"""

from contextlib import chdir, suppress
from dataclasses import replace
from functools import cache
from typing import Any

from phaselab.experiments.config.loading import Config
from phaselab.experiments.config.setup import Setup, is_function
from phaselab.experiments.run.instances import draw
from phaselab.experiments.run.resume import UNVOUCHED
from phaselab.experiments.run.rows import Table
from phaselab.usercode.function import as_loaded

SWEPT_BY = "phaselab"  # The entry of run.json that names the last release to sweep; from 1.5 on.


def set_apart(stored: Table, config: Config, record: dict[str, Any]) -> Table:
    """The rows, with those of scrambled matrices under the revision UNVOUCHED."""
    if SWEPT_BY in record or "'1.4.0'" not in str(record.get("environments")):
        return stored

    @cache
    def was_scrambled(seed: int, setup: Setup) -> bool:
        inputs = config.inputs
        # A problem that cannot be drawn gets no new rows to be mixed with.
        with suppress(Exception), chdir(inputs.folder or "."), as_loaded(inputs.functions.values()):
            return draw(seed, setup, 0, inputs).problem.instrument.was_scrambled
        return False

    table: Table = {}
    for case, outcomes in stored.items():
        if is_function(case.setup.measurement) and was_scrambled(case.seed, case.setup):
            case = case._replace(variant=replace(case.variant, revision=UNVOUCHED))
        table.setdefault(case, {}).update(outcomes)
    return table
