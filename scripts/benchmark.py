"""Measure speed, memory and accuracy, and print Markdown tables.

    python scripts/benchmark.py [SECTION]...

Rivals run on the same instances, in one run, with one thread each unless a section says
otherwise. Keep the machine otherwise idle.
"""

import argparse
import os

from phaselab.machine import THREAD_VARIABLES

os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # Before NumPy loads.

from benchmarks import (
    applications,
    auto,
    beyond,
    calibration,
    lifted,
    low_rank,
    peer,
    ranks,
    steps,
    sweeps,
)

from phaselab.experiments.run.store import environment

SECTIONS = {
    section.__name__: section
    for section in (
        lifted.trial,
        lifted.loose,
        lifted.subproblem,
        lifted.large,
        lifted.growth,
        lifted.blas,
        lifted.shortcuts,
        lifted.fista,
        steps.factor_step,
        steps.factor_step_1024,
        steps.open_dca,
        beyond.factor,
        beyond.many,
        auto.noiseless,
        auto.sparse,
        auto.scans,
        auto.wrong,
        auto.bound,
        peer.peer,
        low_rank.dca,
        low_rank.manifold,
        low_rank.modes,
        low_rank.efficiency,
        applications.completion,
        applications.tomography,
        applications.found_rank,
        ranks.ranks,
        ranks.ranks_tuning,
        calibration.verdict,
        calibration.tuning,
        sweeps.workers,
        sweeps.scale,
        sweeps.bookkeeping,
        sweeps.traces,
        sweeps.counting,
        sweeps.report,
        sweeps.coverage,
        sweeps.startup,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or list(SECTIONS)
    unknown = set(names) - SECTIONS.keys()
    if unknown:
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    print(", ".join(f"{key} {value}" for key, value in environment().items()))
    for name in names:
        print(f"\n## {name}\n\n{SECTIONS[name].__doc__}\n", flush=True)
        SECTIONS[name]()
