"""The paper's DCA with any penalty of the eigenvalues s of X: 1/2 ||A(X) - b||^2 + lam penalty(s).

Each step takes W = V diag(gradient) V*. spectral.py has the built-in penalties.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from pydantic import Field

from phaselab.errors import InputError, SettingError, suggest
from phaselab.methods.base import Estimate
from phaselab.methods.lifted import dca
from phaselab.methods.lifted.options import DCAOptions, LossOptions
from phaselab.methods.lifted.penalties import Spectral
from phaselab.methods.lifted.phaseliftoff import FRACTION, to_its_rank
from phaselab.methods.lifted.spectral import BUILT_IN
from phaselab.model.problem import Problem
from phaselab.settings import respell
from phaselab.usercode.function import UserFunction

RANK = "signal_rank"  # A penalty that has this parameter is told the problem's.


class Options(LossOptions, DCAOptions):
    penalty: str = Field("frobenius", description=f"{', '.join(BUILT_IN)}, or module:function")
    arguments: dict[str, Any] = Field({}, exclude=True)  # The keys of the penalty.
    claimed: frozenset[str] = Field(frozenset(), exclude=True)  # Those that it has, given or not.

    def stored(self) -> dict[str, Any]:
        ours = super().stored()
        return {key: ours[key] for key in ours if key not in self.claimed} | self.arguments


class Solver:
    """The method, for one penalty."""

    def __init__(self, penalty: Any = None) -> None:
        if isinstance(penalty, str | None) and ":" not in (penalty or ""):
            self.name = respell(penalty or "frobenius", BUILT_IN)
            if self.name not in BUILT_IN:
                hint = suggest(self.name, BUILT_IN)
                raise SettingError(
                    "penalty", f"unknown {penalty!r}; {hint}, or name a module:function"
                )
            self.function = UserFunction.of(BUILT_IN[self.name])
        elif isinstance(penalty, str | UserFunction) or callable(penalty):
            self.function = UserFunction.of(penalty)
            self.name = self.function.name
        else:
            raise SettingError("penalty", f"must be a name or a function, not {penalty!r:.60}")
        try:
            others = list(self.function.signature.parameters)[1:]
            self.keys = frozenset(filter(self.function.names, others))
        except InputError as error:
            raise SettingError("penalty", str(error)) from None

    def claims(self, key: str) -> bool:
        return key in self.keys - {RANK, "penalty"}

    def configure(self, values: Mapping[str, Any]) -> Options:
        """A key that the penalty names is its own, even if the DCA has such an option too."""
        fields = Options.names()

        def is_its_own(key: str) -> bool:
            is_unknown = respell(key, fields) not in fields
            return self.claims(key) or (is_unknown and self.function.takes(key))

        own = {key: one for key, one in values.items() if is_its_own(key) and one is not None}
        ours = {key: one for key, one in values.items() if not is_its_own(key) and one is not None}
        for key in ours:
            if respell(key, fields) not in fields:
                raise SettingError(key, f"unknown key; {suggest(key, [*self.keys, *fields])}")
        for key in filter(self.function.requires, self.keys - own.keys() - {RANK}):
            raise SettingError("penalty", f"{self.name} needs `{key}`; give it")
        for key, value in own.items() if self.name in BUILT_IN else ():
            if not (isinstance(value, int | float) and 0 < value <= (1 if key == "p" else 1e300)):
                limit = ", and at most 1" if key == "p" else ""
                raise SettingError(key, f"must be a number above 0{limit}, not {value!r}")
        return Options.parse(ours | {"penalty": self.name, "arguments": own, "claimed": self.keys})

    def __call__(self, problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
        rank = problem.prior.rank
        arguments = self.function.arguments(options.arguments)
        arguments |= {RANK: rank} if RANK in self.keys else {}
        penalty = Spectral(partial(self.function.call, **arguments), self.name)
        convex = dca.subproblem(problem, options.lam, dca.NEGLIGIBLE, options.loss)
        n = convex.A.n
        trace = 2 * n * convex.unit
        penalty.check_gradient(n, trace)
        if options.lam is not None or not penalty.vanishes_at(rank, n, trace):
            return dca.minimise(convex, penalty, options)
        loop = dca.DCA(convex, penalty, options)
        if options.loss == "l1":
            loop.raise_lam(FRACTION["l1"] / dca.NEGLIGIBLE)
        return to_its_rank(loop, is_tiny=options.loss == "l2")
