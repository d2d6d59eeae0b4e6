"""The table of methods. A new method is one file and one line here."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from phaselab.errors import SettingError, suggest
from phaselab.methods import auto, own
from phaselab.methods.base import Estimate, MethodOptions
from phaselab.methods.iterative import (
    amplitude_flow,
    fienup,
    gerchberg_saxton,
    kaczmarz,
    phaselamp,
    phasemax,
    raar,
    rpie,
    rrr,
    start_only,
    vamp,
    wirtinger_flow,
)
from phaselab.methods.lifted import (
    any_penalty,
    logdet,
    phasecut,
    phaselift,
    phaselift_feasibility,
    phaseliftoff,
    sparse_phaseliftoff,
)
from phaselab.methods.lifted.options import LossOptions
from phaselab.methods.lifted.subproblem.base import SolverOptions
from phaselab.methods.low_rank import factored_gd, gradient, scaled_gd
from phaselab.methods.search import alternation, starts
from phaselab.methods.sparse import gamp, htp, sparta
from phaselab.methods.uses import DESCENT, EVERYTHING, LIFTED, LOW_RANK, SPARSE, Knowledge
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Signal
from phaselab.settings import respell
from phaselab.usercode.function import UserFunction


class Method(NamedTuple):
    title: str
    solve: Callable[[Problem, Any, np.random.Generator], Estimate]
    options: type[MethodOptions]
    uses: frozenset[str] = frozenset()
    revision: int = 1  # Raise it by two when the method's results change: see revisions.py.
    ending: str | None = None  # What it does at the end that its name does not promise.
    is_sparse: bool = False  # Whether it is a method for sparse signals alone.

    @property
    def own_function(self) -> UserFunction | None:
        """The user's function, if this is one."""
        return self.solve.function if isinstance(self.solve, own.Custom) else None

    @property
    def needs_sparsity(self) -> bool:
        if self.own_function:
            return self.own_function.requires("sparsity")
        return self.is_sparse

    @property
    def penalty(self) -> UserFunction | None:
        """The function of the eigenvalues, if it is the method that takes one."""
        return self.solve.function if isinstance(self.solve, any_penalty.Solver) else None

    def with_penalty(self, penalty: Any) -> "Method":
        """The method for this value of its option `penalty`."""
        return self._replace(solve=any_penalty.Solver(penalty)) if self.penalty else self

    def claims(self, keyword: str) -> bool:
        """A keyword that a user's function takes is left to it, even if we know it too."""
        if isinstance(self.solve, any_penalty.Solver):
            return self.solve.claims(keyword)
        return self.own_function is not None and self.own_function.takes(keyword)

    def configure(
        self, values: Mapping[str, Any], signal: Signal, low_rank: bool = False
    ) -> MethodOptions:
        """Checked options, with the defaults filled in."""
        values = self.options.for_low_rank(values) if low_rank else values
        if isinstance(self.solve, any_penalty.Solver):
            options: MethodOptions = self.solve.configure(values)
        else:
            options = self.options.parse(values)
        options.check(signal)
        if isinstance(self.solve, own.Custom) and isinstance(options, own.Options):
            self.solve.check(options)
        return options

    def with_start(self, start: Any, options: dict[str, Any]) -> str | starts.OwnStart | None:
        """The start, with those of the `options` that are for it. They are taken out."""

        def is_the_methods(key: str) -> bool:
            fields = self.options.model_fields
            return respell(key, fields) in fields or self.claims(key)

        shared = self.own_function is not None
        return starts.with_options(start, options, is_the_methods, shared=shared)


OF_A_DCA = LIFTED | LOW_RANK | {"x0"}
SETTLING = "ends with error reduction"

METHODS = {  # Colours and markers follow this order.
    "auto": Method("auto", auto.solve, auto.Options, EVERYTHING | LOW_RANK, 6),
    "rrr": Method("RRR", rrr.solve, rrr.Options, EVERYTHING, 3),
    "vamp": Method("VAMP", vamp.solve, vamp.Options, DESCENT, 3),
    "fienup": Method("Fienup", fienup.solve, fienup.Options, EVERYTHING, 5, SETTLING),
    "raar": Method("RAAR", raar.solve, raar.Options, EVERYTHING, 4, SETTLING),
    "phaseliftoff": Method("PhaseLiftOff", phaseliftoff.solve, phaseliftoff.Options, OF_A_DCA, 2),
    "logdet": Method("log-det", logdet.solve, logdet.Options, OF_A_DCA, 2),
    "phaselift": Method("PhaseLift", phaselift.solve, LossOptions, LIFTED | LOW_RANK),
    "phaselift_feasibility": Method(
        "PhaseLift feasibility", phaselift_feasibility.solve, SolverOptions, LIFTED | {"modes"}
    ),
    "phasecut": Method("PhaseCut", phasecut.solve, phasecut.Options),
    "phasemax": Method("PhaseMax", phasemax.solve, phasemax.Options, DESCENT, 4),
    "wirtinger_flow": Method(
        "Wirtinger flow", wirtinger_flow.solve, wirtinger_flow.Options, DESCENT, 4
    ),
    "amplitude_flow": Method(
        "amplitude flow", amplitude_flow.solve, amplitude_flow.Options, DESCENT, 5
    ),
    "gerchberg_saxton": Method(
        "Gerchberg-Saxton", gerchberg_saxton.solve, alternation.Options, EVERYTHING, 5
    ),
    "kaczmarz": Method("Kaczmarz", kaczmarz.solve, kaczmarz.Options, frozenset({"x0"}), 3),
    "rpie": Method("rPIE", rpie.solve, rpie.Options, DESCENT),
    "gamp": Method(
        "GAMP", gamp.solve, gamp.Options, SPARSE, 2, "ends each run with HTP", is_sparse=True
    ),
    "sparta": Method("SPARTA", sparta.solve, sparta.Options, SPARSE, 2, is_sparse=True),
    "htp": Method("HTP", htp.solve, htp.Options, SPARSE, is_sparse=True),
    "sparse_phaseliftoff": Method(
        "sparse PhaseLiftOff",
        sparse_phaseliftoff.solve,
        sparse_phaseliftoff.Options,
        LIFTED | {"sparsity", "x0"},
        2,
        is_sparse=True,
    ),
    "phaselamp": Method("PhaseLamp", phaselamp.solve, phaselamp.Options, DESCENT, 4),
    "start_only": Method("start only", start_only.solve, start_only.Options, DESCENT | LOW_RANK, 3),
    "factored_gd": Method(
        "factored GD", factored_gd.solve, gradient.Options, DESCENT | LOW_RANK, 3
    ),
    "scaled_gd": Method("ScaledGD", scaled_gd.solve, gradient.Options, DESCENT | LOW_RANK, 3),
    "dca": Method("DCA", any_penalty.Solver(), any_penalty.Options, OF_A_DCA),
}


def ends_in_a_fit(options: Mapping[str, Any]) -> bool:
    """Whether these options of a row ask for a least-squares fit after the method."""
    asked = any(options.get(key) for key in ("refine", "background", "gains", "fit"))
    return asked or options.get("noise") not in (None, "auto")


def extra_work(name: str, options: Mapping[str, Any]) -> str:
    """What a method does under these options of a row that its name does not promise, in words."""
    if name not in METHODS:  # Any other key may be the function's own.
        return "is refined by least squares" if options.get("refine") else ""
    if name == "auto":
        return ""
    parts = []
    if "starts" in options and options["starts"] != 1:
        parts.append(f"takes the best of {options['starts'] or 'several'} starts")
    if METHODS[name].ending:
        parts.append(str(METHODS[name].ending))
    if ends_in_a_fit(options) or (name == "phaseliftoff" and options.get("rank")):
        parts.append("is refined by least squares")
    if options.get("factor_step") and name != "start_only":
        parts.append("fits a factor by least squares after each step")
    return " and ".join(parts)


def find(given: str | Callable[..., Any] | UserFunction) -> tuple[str, Method]:
    """The proper name of the method that is `given`, and the method."""
    if not isinstance(given, str) or ":" in given:
        custom = own.Custom(UserFunction.of(given))
        name = custom.function.name
        title = name.removeprefix("__main__:")
        return name, Method(title, custom, own.Options, custom.uses, custom.revision)
    name = respell(given, METHODS)
    if name not in METHODS:
        raise SettingError("method", f"unknown method {given!r}; {suggest(given, METHODS)}")
    return name, METHODS[name]


def refusal(name: str, knowledge: Knowledge) -> str:
    able = ", ".join(other for other, method in METHODS.items() if knowledge.use in method.uses)
    if knowledge.use in LOW_RANK:
        how = " with these options" if name in able.split(", ") else ""
        return f"{name}{how} cannot take {knowledge.words}; use one of {able}"
    return f"{name} cannot use {knowledge.words}; leave it out, or use one of {able}"
