"""Which stored rows today's code would give again.

A row records a revision: its method's, and more under options whose results have changed while
the method's others have not. The first such change adds one and each later one two, so the
revision of a method itself rises by two.
"""

from collections.abc import Mapping
from typing import Any

from phaselab.methods.lifted.subproblem.base import SolverOptions
from phaselab.methods.search.starts import WEIGHTS
from phaselab.methods.table import METHODS, ends_in_a_fit

# What a row of an earlier revision ran with, for options that came with a later one.
EARLIER_OPTIONS = {
    ("phaseliftoff", 1): {"inner_tol": 1e-8},
    ("logdet", 1): {"inner_tol": 1e-8},
}


def revision_of(name: str, options: Mapping[str, Any]) -> int:
    """The revision of the rows that a built-in method gives today under these options."""
    alone = _has_changed_alone(name, options) + 2 * _has_changed_again(name, options)
    return METHODS[name].revision + alone


def _has_changed_again(name: str, options: Mapping[str, Any]) -> bool:
    """A spectral start by Lanczos's method, and a lam that rises until X has its rank."""
    if name == "phaseliftoff" and not any(options.get(key) for key in ("lam", "lam_mu", "rank")):
        return True
    return name != "auto" and options.get("start") in WEIGHTS


def _has_changed_alone(name: str, options: Mapping[str, Any]) -> bool:
    if name == "auto":
        return False
    if ends_in_a_fit(options) or options.get("start") == "orthogonal":
        return True
    if not issubclass(METHODS[name].options, SolverOptions):
        return False
    usual = SolverOptions.always_stored()  # Under these, no cap is ever reached.
    is_capped = any(options.get(key) != usual[key] for key in ("solver", "max_iterations"))
    return is_capped or options.get("rank") is not None


def options_of_a_row(name: str, revision: int, stored: dict[str, Any]) -> dict[str, Any]:
    """The stored options, and for each that came later the value that keeps the old behaviour."""
    if name not in METHODS:
        return stored
    earlier = EARLIER_OPTIONS.get((name, revision), {})
    whole = METHODS[name].options.always_stored() | earlier | stored
    return whole if earlier or revision_of(name, whole) == revision else stored


def runs_as_it_did(name: str, revision: int, options: Mapping[str, Any]) -> bool:
    """Whether today's code, under the options of such a row, gives that row again."""
    if (name, revision) in EARLIER_OPTIONS:
        return revision_of(name, options) == METHODS[name].revision
    return revision_of(name, options) == revision
