"""A user's own function as a method: `function(A, b, **options)` returns x."""

import importlib
import inspect
import sys
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict

from phaselab.errors import InputError, SettingError, suggest
from phaselab.model.arrays import as_numbers
from phaselab.model.operators.matrix import Matrix
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate, MethodOptions, Status
from phaselab.solvers.user.snapshot import UserCode


class Options(MethodOptions):
    model_config = ConfigDict(extra="allow")


class Custom:
    """The function that "module:function" names."""

    def __init__(self, name: str, code: UserCode | None = None) -> None:
        module_name, _, function_name = name.partition(":")
        self._scope = code.active if code else nullcontext
        # The hash in rows of revision 1 is of one file, and says nothing of any others.
        self.revision = 1 + bool(code and len(code.sources) > 1)
        try:
            with self._scope():
                module = importlib.import_module(module_name)
        except (Exception, SystemExit) as error:
            raise SettingError(
                "method",
                f"cannot import {module_name!r} ({type(error).__name__}: {error}); "
                "it must import cleanly, from beside the config or from the current folder",
            ) from None
        functions = dict(inspect.getmembers(module, callable))
        if function_name not in functions:
            hint = suggest(function_name, functions)
            raise SettingError("method", f"{module_name} has no function {function_name!r}; {hint}")
        self.function: Callable[..., Any] = functions[function_name]
        try:
            self.signature = inspect.signature(self.function)
            inspect.getfile(module)
        except (TypeError, ValueError):
            raise SettingError("method", f"{name} is in no Python file; wrap it in one") from None
        named = self.signature.parameters
        self.uses = frozenset({"nonnegative"} | named.keys() & {"x0", "sparsity", "support"})
        self.uses |= {"bounds"} if "valid" in named else set()

    def takes(self, keyword: str) -> bool:
        parameters = self.signature.parameters
        return keyword in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())

    def check(self, options: Options) -> None:
        """Raise a SettingError unless the function can be called with these options."""
        given = self._keywords(options, signal=None, rng=None)
        try:
            self.signature.bind(None, None, **given)
        except TypeError as error:
            key = next((key for key in given if repr(key) in str(error)), "method")
            reason = f"{error}; the function takes {self.signature}, with A and b first"
            raise SettingError(key, reason) from None

    def __call__(self, problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
        # An instrument is passed whole, with its unlit pixels; a matrix, as far as it is in use.
        operator = problem.A if isinstance(problem.A, Matrix) else problem.instrument
        prior, shape = problem.prior, operator.data_shape
        known: dict[str, Any] = {"sparsity": prior.sparsity, "x0": prior.x0}
        if operator is not problem.A:
            known["support"] = problem.expand(np.ones(problem.A.n, bool)).reshape(
                operator.signal_shape
            )
            known["x0"] = None if prior.x0 is None else problem.expand(prior.x0)
        if known["x0"] is not None:
            known["x0"] = known["x0"].reshape(operator.signal_shape)
        if problem.bounded is not None:
            known["valid"] = problem.used.reshape(shape)
        offered = {key: value for key, value in known.items() if value is not None}
        keywords = self._keywords(options, signal=problem.signal, rng=rng, **offered)
        with self._scope():
            answer = self.function(operator.as_given(), problem.b.reshape(shape).copy(), **keywords)
        x = as_numbers(answer, "the function's result").ravel()
        if x.size != operator.n:
            raise InputError(f"the function returned {x.size} values; x needs {operator.n}")
        return Estimate(x if operator is problem.A else problem.contract(x), Status.CONVERGED, ())

    def _keywords(self, options: Options, **offered: Any) -> dict[str, Any]:
        wanted = {key: value for key, value in offered.items() if key in self.signature.parameters}
        return wanted | (options.model_extra or {})


def search_in(*folders: Path) -> None:
    """Let modules be found in these folders too. Workers that start later inherit this."""
    sys.path.extend(path for f in folders if (path := str(f.resolve())) not in sys.path)
    importlib.invalidate_caches()
