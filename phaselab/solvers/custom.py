"""A user's own function as a method: `function(A, b, **options)` returns x."""

import hashlib
import importlib
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ConfigDict

from phaselab.errors import InputError, SettingError, suggest
from phaselab.model.arrays import as_numbers
from phaselab.model.operators import CodedDiffraction
from phaselab.model.problem import Problem
from phaselab.solvers.base import Estimate, MethodOptions, Status


class Options(MethodOptions):
    model_config = ConfigDict(extra="allow")


class Custom:
    """The function that "module:function" names."""

    def __init__(self, name: str) -> None:
        module_name, _, function_name = name.partition(":")
        try:
            self.module = importlib.import_module(module_name)
        except (Exception, SystemExit) as error:
            raise SettingError(
                "method",
                f"cannot import {module_name!r} ({type(error).__name__}: {error}); "
                "it must import cleanly, from beside the config or from the current folder",
            ) from None
        functions = dict(inspect.getmembers(self.module, callable))
        if function_name not in functions:
            hint = suggest(function_name, functions)
            raise SettingError("method", f"{module_name} has no function {function_name!r}; {hint}")
        self.function: Callable[..., Any] = functions[function_name]
        try:
            self.signature = inspect.signature(self.function)
            self.file = Path(inspect.getfile(self.module))
        except (TypeError, ValueError):
            raise SettingError("method", f"{name} is in no Python file; wrap it in one") from None

    def fingerprint(self) -> str:
        """A hash of the module's file, so that rows from edited code are told apart."""
        return hashlib.sha256(self.file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:12]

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
        A: Any = problem.A
        if isinstance(A, CodedDiffraction):
            A, b = CodedDiffraction(A.masks.copy()), problem.b.reshape(A.masks.shape).copy()
        else:
            A, b = A.matrix().copy(), problem.b.copy()
        answer = self.function(A, b, **self._keywords(options, signal=problem.signal, rng=rng))
        x = as_numbers(answer, "the function's result").ravel()
        if x.size != problem.A.n:
            raise InputError(f"the function returned {x.size} values; x needs {problem.A.n}")
        return Estimate(x, Status.CONVERGED, ())

    def _keywords(self, options: Options, **offered: Any) -> dict[str, Any]:
        wanted = {key: value for key, value in offered.items() if key in self.signature.parameters}
        return wanted | (options.model_extra or {})


def search_in(*folders: Path) -> None:
    """Let modules be found in these folders too. Workers that start later inherit this."""
    sys.path.extend(path for f in folders if (path := str(f.resolve())) not in sys.path)
    importlib.invalidate_caches()
