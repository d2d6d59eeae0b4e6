"""The table of methods. A new method is one file and one line here."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from phaselab.errors import SettingError, suggest
from phaselab.model.arrays import Signal
from phaselab.model.problem import Problem
from phaselab.settings import respell
from phaselab.solvers import auto, custom
from phaselab.solvers.base import Estimate, MethodOptions
from phaselab.solvers.iterative import (
    amplitude_flow,
    fienup,
    gerchberg_saxton,
    rrr,
    vamp,
    wirtinger_flow,
)
from phaselab.solvers.lifted import (
    dca,
    logdet,
    phasecut,
    phaselift,
    phaselift_feasibility,
    phaseliftoff,
)
from phaselab.solvers.lifted.subproblem.base import SolverOptions
from phaselab.solvers.parts import descent


class Method(NamedTuple):
    title: str
    solve: Callable[[Problem, Any, np.random.Generator], Estimate]
    options: type[MethodOptions]

    def configure(self, values: Mapping[str, Any], signal: Signal) -> MethodOptions:
        """Checked options, with the defaults filled in."""
        options = self.options.parse(values)
        options.check(signal)
        if isinstance(self.solve, custom.Custom) and isinstance(options, custom.Options):
            self.solve.check(options)
        return options


METHODS = {  # Tables and legends keep this order.
    "auto": Method("auto", auto.solve, auto.Options),
    "rrr": Method("RRR", rrr.solve, rrr.Options),
    "vamp": Method("VAMP", vamp.solve, vamp.Options),
    "fienup": Method("Fienup", fienup.solve, fienup.Options),
    "phaseliftoff": Method("PhaseLiftOff", phaseliftoff.solve, phaseliftoff.Options),
    "logdet": Method("log-det", logdet.solve, logdet.Options),
    "phaselift": Method("PhaseLift", phaselift.solve, dca.LossOptions),
    "phaselift_feasibility": Method(
        "PhaseLift feasibility", phaselift_feasibility.solve, SolverOptions
    ),
    "phasecut": Method("PhaseCut", phasecut.solve, phasecut.Options),
    "wirtinger_flow": Method("Wirtinger flow", wirtinger_flow.solve, descent.Options),
    "amplitude_flow": Method("amplitude flow", amplitude_flow.solve, amplitude_flow.Options),
    "gerchberg_saxton": Method(
        "Gerchberg-Saxton", gerchberg_saxton.solve, gerchberg_saxton.Options
    ),
}


def find(word: str) -> tuple[str, Method]:
    """The proper name of the method that `word` spells, or of "module:function", and the method."""
    if ":" in word:
        return word, Method(word, custom.Custom(word), custom.Options)
    name = respell(word, METHODS)
    if name not in METHODS:
        raise SettingError("method", f"unknown method {word!r}; {suggest(word, METHODS)}")
    return name, METHODS[name]
