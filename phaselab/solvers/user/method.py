"""A user's own function as a method: `function(A, b, **options)` returns x, or (x, info)."""

import re
from collections.abc import Mapping
from contextlib import suppress
from contextvars import copy_context
from typing import Any

import numpy as np
from pydantic import ConfigDict

from phaselab.errors import InputError, NotFiniteError, SettingError
from phaselab.model.arrays import Array, as_numbers
from phaselab.model.operators.base import Operator
from phaselab.model.operators.matrix import Matrix
from phaselab.model.problem import Problem
from phaselab.solvers import watch
from phaselab.solvers.base import Estimate, MethodOptions, Step, stopped
from phaselab.solvers.user.function import UserFunction

_OF_SHAPE = re.compile("broadcast|shape|dimension|size")  # In what NumPy says of unlike arrays.


class Options(MethodOptions):
    model_config = ConfigDict(extra="allow")


class Custom:
    def __init__(self, function: UserFunction) -> None:
        self.function, self.takes = function, function.takes
        # The hash in rows of revision 1 is of one file, and says nothing of any others.
        self.revision = 1 + bool(function.code and len(function.code.sources) > 1)
        try:
            known = set(filter(function.names, ("x0", "sparsity", "support")))
        except InputError as error:
            raise SettingError("method", str(error)) from None
        self.uses = frozenset({"nonnegative", *known, *["bounds"] * function.names("valid")})
        self._wants_flat = False

    def check(self, options: Options) -> None:
        """Raise a SettingError unless the function can be called with these options."""
        given = self._keywords(options, signal=None, rng=None, callback=None, x0=None)
        try:
            self.function.signature.bind(None, None, **given)
        except TypeError as error:
            key = next((key for key in given if repr(key) in str(error)), "method")
            reason = f"{error}; the function takes {self.function.signature}, with A and b first"
            raise SettingError(key, reason) from None

    def __call__(self, problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
        """b has the shape of an instrument's frames. Code for a matrix trips over that, and is
        then given flat arrays, with the same random numbers.
        """
        # An instrument is passed whole, with its unlit pixels; a matrix, as far as it is in use.
        A = problem.A if isinstance(problem.A, Matrix) else problem.instrument
        state = rng.bit_generator.state
        if len(A.data_shape) > 1 and not self._wants_flat:
            try:
                return self._run(problem, A, A.signal_shape, A.data_shape, options, rng)
            except (ValueError, IndexError) as error:
                if isinstance(error, InputError) or not _OF_SHAPE.search(str(error)):
                    raise
                rng.bit_generator.state = state
                estimate = self._run(problem, A, (A.n,), (A.m,), options, rng)
                self._wants_flat = True
                return estimate
        return self._run(problem, A, (A.n,), (A.m,), options, rng)

    def _run(
        self,
        problem: Problem,
        A: Operator,
        signal_shape: tuple[int, ...],
        data_shape: tuple[int, ...],
        options: Options,
        rng: np.random.Generator,
    ) -> Estimate:
        whole, prior, calls = A is not problem.A, problem.prior, 0
        outside = copy_context()

        def shown(x: Array) -> Array:
            return (problem.expand(x) if whole else x).reshape(signal_shape)

        def ours(answer: Any) -> Array:
            x = as_numbers(answer, "the function's result", gaps=True).ravel()
            if x.size != A.n:
                raise InputError(f"the function returned {x.size} values; x needs {A.n}")
            return problem.contract(x) if whole else x

        def callback(x: Any) -> None:
            nonlocal calls
            calls += 1
            outside.run(watch.offer, problem, lambda: ours(x))

        known = {
            "sparsity": prior.sparsity,
            "x0": None if prior.x0 is None else shown(prior.x0),
            "support": shown(np.ones(problem.A.n, bool)) if whole else None,
            "valid": None if problem.bounded is None else problem.used.reshape(data_shape),
        }
        offered = {key: value for key, value in known.items() if value is not None}
        keywords = self._keywords(
            options, signal=problem.signal, rng=rng, callback=callback, **offered
        )
        b, info = problem.b.reshape(data_shape).copy(), dict[str, Any]()
        with watch.watching(None):  # A solve inside the function is not one of its iterations.
            answer = self.function.call(A.as_given(), b, **keywords)
        if isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[1], Mapping):
            answer, info = answer[0], _numbers(answer[1])
        if not np.isfinite(x := ours(answer)).all():
            raise NotFiniteError("the function's result holds NaN or infinity; has it diverged?")
        iterations, status = int(info.pop("iterations", calls)), stopped(info.pop("converged", 1))
        history = (Step(problem.residual(x), iterations),) if iterations else ()
        return Estimate(x, status, history, info=info)

    def _keywords(self, options: Options, **offered: Any) -> dict[str, Any]:
        wanted = {key: value for key, value in offered.items() if self.function.names(key)}
        return wanted | (options.model_extra or {})


def _numbers(info: Mapping[Any, Any]) -> dict[str, Any]:
    """The entries that are one real number each."""
    found = {}
    for key, value in info.items():
        with suppress(ValueError, TypeError):
            if (array := np.asarray(value)).ndim == 0 and array.dtype.kind in "biuf":
                found[str(key)] = array.item() + 0  # True becomes 1.
    return found
