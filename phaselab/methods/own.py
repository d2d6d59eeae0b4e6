"""A user's own function as a method: `function(A, b, **options)` returns x, or (x, info)."""

import random
import re
from collections.abc import Mapping
from contextlib import suppress
from contextvars import copy_context
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import ConfigDict

from phaselab.errors import InputError, NoAnswerError, NotFiniteError, SettingError
from phaselab.methods.base import Estimate, MethodOptions, Step, stopped
from phaselab.methods.uses import LOW_RANK
from phaselab.model import watch
from phaselab.model.detector import Counter
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, as_numbers
from phaselab.operators import products
from phaselab.operators.base import as_linear
from phaselab.operators.instrument import Apparatus, Bare, as_instrument
from phaselab.operators.matrix import as_operator
from phaselab.usercode.function import UserFunction
from phaselab.words import first_few

# In what NumPy says of unlike arrays.
_OF_SHAPE = re.compile("broadcast|shape|dimension|size|unpack|indices")
# What a function is given if it has a parameter of that name.
OFFERED = (
    *("signal", "rng", "callback", "x0", "sparsity", "signal_rank", "support", "valid"),
    *Counter.model_fields,
)

COUNTS = ("iterations", "products")
CALLED_AGAIN = "it raised an error of shapes, so it was called again with a flat b and x"
MATRIX_FREE = "matrix_free"  # An option of ours, unless the function takes it.


class Options(MethodOptions):
    model_config = ConfigDict(extra="allow")


class Custom:
    def __init__(self, function: UserFunction) -> None:
        self.function = function
        # The hash in rows of revision 1 is of one file, and says nothing of any others.
        several_files = function.code and not function.is_pickled and len(function.code.modules) > 1
        self.revision = 2 if several_files else 1
        try:
            uses = {"nonnegative", *filter(function.names, ("x0", "sparsity", "support"))}
        except InputError as error:
            raise SettingError("method", str(error)) from None
        if function.names("valid"):
            uses.add("bounds")
        self.uses = LOW_RANK | uses

    def check(self, options: Options, key: str = "method") -> None:
        """Raise a SettingError unless the function, which `key` names, takes these options."""
        given = dict.fromkeys(filter(self.function.names, OFFERED)) | (options.model_extra or {})
        if not self.function.takes(MATRIX_FREE) and given.pop(MATRIX_FREE, 0) not in (0, 1):
            raise SettingError(MATRIX_FREE, "must be true or false")
        try:
            self.function.signature.bind(None, None, **given)
        except TypeError as error:
            blamed = next((name for name in given if repr(name) in str(error)), key)
            reason = f"{error}; the function takes {self.function.signature}, with A and b first"
            raise SettingError(blamed, reason) from None

    def __call__(self, problem: Problem, options: Options, rng: np.random.Generator) -> Estimate:
        """b has the shape of an instrument's frames. Code for a matrix trips over that, and is
        then given flat arrays, with the same random numbers.
        """
        if len(problem.A.data_shape) == 1:
            return _Call(self.function, problem, flat=True).run(options, rng)
        spent = products.tally().done
        states = rng.bit_generator.state, np.random.get_state(), random.getstate()  # noqa: NPY002
        try:
            return _Call(self.function, problem, flat=False).run(options, rng)
        except (ValueError, IndexError) as error:
            if isinstance(error, InputError) or not _OF_SHAPE.search(str(error)):
                raise
            first = error
        rng.bit_generator.state = states[0]
        np.random.set_state(states[1])  # noqa: NPY002
        random.setstate(states[2])
        products.tally().done = spent
        watch.begin_again()
        try:
            estimate = _Call(self.function, problem, flat=True).run(options, rng)
            return replace(estimate, notes=(*estimate.notes, CALLED_AGAIN))
        except (ValueError, IndexError, TypeError) as second:
            if isinstance(second, InputError) or not _OF_SHAPE.search(str(second)):
                raise second from first  # It got past the shapes, so this is the cause.
            first.add_note(f"With a flat b it raised {type(second).__name__}: {second}")
        raise first


class _Call:
    """One call of the function, between our arrays and its own."""

    def __init__(self, function: UserFunction, problem: Problem, flat: bool) -> None:
        self.function = function
        self.problem = problem
        # An instrument is passed whole, with its unlit pixels; a matrix, as far as it is in use.
        self.A = as_instrument(problem.A) if problem.A.is_dense else problem.instrument
        self.is_wider = self.A is not problem.sensing
        self.signal_shape = (self.A.n,) if flat else self.A.signal_shape
        self.data_shape = (self.A.m,) if flat else self.A.data_shape
        self.context = copy_context()  # It holds the watcher.
        self.tally = products.tally()
        self.before = self.tally.done, self.tally.is_whole  # As the start has left it.
        self.dropped: dict[str, None] = {}  # What the callback was given, and is no number.
        self.own_rank = 1  # Its option `signal_rank`, which lets it answer with so many modes.

    def run(self, options: Options, rng: np.random.Generator) -> Estimate:
        own = dict(options.model_extra or {})
        is_matrix_free = not self.function.takes(MATRIX_FREE) and own.pop(MATRIX_FREE, False)
        keywords = self._keywords(own, rng)
        self.own_rank = own.get("signal_rank", 1)
        b = self.problem.b.reshape(self.data_shape).copy()
        with watch.watching(None):  # A solve inside the function is not one of its iterations.
            answer = self.function.call(self._given(is_matrix_free), b, **keywords)
        given: Mapping[Any, Any] = {}
        if isinstance(answer, tuple) and len(answer) == 2 and isinstance(answer[1], Mapping):
            answer, given = answer
        X = self._lifted(given.get("X"))
        given = {key: one for key, one in given.items() if key != "X" or X is None}
        info = _without_false_counts(_numbers(given))
        notes = _dropped([*self.dropped, *(key for key in given if str(key) not in info)])
        if is_matrix_free and self.before[1] and not self.tally.is_whole:
            notes += ("it made A dense, so its products are not counted; use only @ and .H",)
        status = stopped(info.pop("converged", True))
        called = watch.count().done
        iterations = info.pop("iterations", called)
        if answer is None:
            raise NoAnswerError(info)
        x = self._ours(answer)
        if not np.isfinite(x).all():
            raise NotFiniteError("the function's result holds NaN or infinity; has it diverged?")
        if called and iterations != called:
            notes += (
                "its `iterations` is not its number of calls of `callback`, as a trace's are",
            )
        watch.count().done = int(iterations)
        with products.counting():  # This product is ours, and not the function's.
            history = (Step.ended(self.problem.residual(x)),) if iterations else ()
        return Estimate(x, status, history, X, info=info, notes=notes)

    def _given(self, is_matrix_free: bool) -> Any:
        """A for the function. Only as an instrument can its products be counted."""
        A = self.A.as_given()
        if isinstance(A, Apparatus):
            A.tally = self.tally
            return A
        if not is_matrix_free:
            products.give_up()
            return A
        inner = as_operator(A)
        inner.tally = self.tally
        return Bare(as_linear(inner))

    def _keywords(self, options: dict[str, Any], rng: np.random.Generator) -> dict[str, Any]:
        problem = self.problem
        prior = problem.prior
        offered: dict[str, Any] = {"signal": problem.signal, "rng": rng, "callback": self._callback}
        if prior.sparsity is not None:
            offered["sparsity"] = prior.sparsity
        if prior.signal_rank is not None or self.function.requires("signal_rank"):
            offered["signal_rank"] = prior.rank
        offered |= dict(problem.detector.counter or {})
        if prior.x0 is not None:
            offered["x0"] = self._theirs(prior.x0)
        if self.is_wider or self.function.requires("support"):
            offered["support"] = self._theirs(np.ones(problem.A.n, bool))
        if problem.bounded is not None or self.function.requires("valid"):
            offered["valid"] = problem.used.reshape(self.data_shape).copy()
        keywords = {key: offered[key] for key in offered if self.function.names(key)}
        keywords |= self.function.arguments(options)
        if self.function.requires("sparsity") and "sparsity" not in keywords:
            raise InputError(f"{self.function.name} needs `sparsity`; give the problem one")
        for key in filter(self.function.requires, Counter.model_fields.keys() - keywords.keys()):
            raise InputError(f"{self.function.name} needs `{key}`; give it")
        if self.function.requires("x0") and "x0" not in keywords:
            raise InputError(f"{self.function.name} needs `x0`; give it a `start`")
        return keywords

    def _callback(self, x: Any, *_state: Any, **given: Any) -> None:
        """Some of SciPy's optimisers pass their state after x."""
        numbers = _numbers(given)
        self.dropped |= {key: None for key in given if str(key) not in numbers}
        if "products" in numbers:  # The function's own count stands for ours.
            stated = numbers.pop("products")
            self.tally.is_stated = 0 <= stated < np.inf
            self.tally.is_whole = self.before[1] and self.tally.is_stated
            self.tally.done = self.before[0] + (stated if self.tally.is_stated else 0)
        if self.own_rank != 1:
            self._ours(x)  # It may show that the problem has several modes.
        self.context.run(watch.offer, self.problem, lambda: self._ours(x), numbers=numbers.copy)

    def _lifted(self, X: Any) -> Array | None:
        """The X of its info, if that is a finite n x n matrix."""
        is_matrix = isinstance(X, np.ndarray) and X.shape == (self.A.n,) * 2 and self.A.n > 1
        if not (is_matrix and X.dtype.kind in "iufc" and np.isfinite(X).all()):
            return None
        X = as_numbers(X, "X")
        return self.problem.contract(self.problem.contract(X).T).T if self.is_wider else X

    def _theirs(self, x: Array) -> Array:
        whole = self.problem.expand(x) if self.is_wider else x
        modes = () if whole.size == self.A.n else (-1,)
        return whole.reshape(*self.signal_shape, *modes).copy()

    def _ours(self, answer: Any) -> Array:
        x = as_numbers(answer, "the function's result", gaps=True)
        if x.shape[:-1] in ((self.A.n,), self.A.signal_shape) and x.shape[-1] == self.own_rank:
            self.problem = self.problem.with_rank(self.own_rank)
        if x.size != self.A.n and not self.problem.is_low_rank:
            raise InputError(f"the function returned {x.size} values; x needs {self.A.n}")
        if x.size != self.A.n and x.shape[:-1] not in ((self.A.n,), self.A.signal_shape):
            wanted = (*self.signal_shape, self.problem.prior.rank)
            raise InputError(f"the function returned the shape {x.shape}; x needs {wanted}")
        return self.problem.contract(x.ravel()) if self.is_wider else x.ravel()


def _numbers(info: Mapping[Any, Any]) -> dict[str, Any]:
    """The entries that are one real number each."""
    found = {}
    for key, value in info.items():
        with suppress(ValueError, TypeError):
            array = np.asarray(value)
            if array.size == 1 and array.dtype.kind in "biuf":
                found[str(key)] = array.item() + 0  # True becomes 1.
    return found


def _without_false_counts(info: dict[str, Any]) -> dict[str, Any]:
    """A count that is NaN, infinite or negative was not counted."""
    return {key: one for key, one in info.items() if key not in COUNTS or 0 <= one < np.inf}


def _dropped(keys: list[Any]) -> tuple[str, ...]:
    listed = first_few(map(str, keys))
    return (f"dropped from its info, since each must be one real number: {listed}",) if keys else ()
