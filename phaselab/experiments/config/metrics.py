"""More scores of an estimate than its relative MSE: ours, and the user's own functions."""

from collections.abc import Mapping, Sequence

import numpy as np

from phaselab.errors import InputError, suggest
from phaselab.experiments.config.document import Node
from phaselab.experiments.config.inputs import Finder
from phaselab.experiments.config.setup import is_function
from phaselab.experiments.config.values import several
from phaselab.numerics import factors
from phaselab.numerics.arrays import Array, abs2
from phaselab.numerics.metrics import decibels, overlaps
from phaselab.operators.instrument import Apparatus
from phaselab.settings import respell
from phaselab.usercode.function import UserFunction


def cosine(estimate: Array, truth: Array, A: Apparatus) -> float:
    """|<estimate, truth>| / (||estimate|| ||truth||)."""
    return float(overlaps(estimate.ravel(), truth.ravel()))


def psnr(estimate: Array, truth: Array, A: Apparatus) -> float:
    """The peak of |truth|^2 over the mean squared error, in dB."""
    return decibels(abs2(estimate - truth).mean() / abs2(truth).max())


def matrix_error(estimate: Array, truth: Array, A: Apparatus) -> float:
    """The squared Frobenius error of X, or of h g*, over its squared norm."""
    return A.symmetry.of_factors.matrix_error(estimate.ravel(), truth.ravel())


def fidelity(estimate: Array, truth: Array, A: Apparatus) -> float:
    """Uhlmann's, squared, of the two matrices X at trace 1."""
    return factors.fidelity(factors.as_modes(estimate, A.n), factors.as_modes(truth, A.n))


BUILT_IN = {metric.__name__: metric for metric in (cosine, psnr, matrix_error, fidelity)}


def column_of(word: str) -> str:
    """A function's own name, without its module."""
    return word.rpartition(":")[2]


def chosen(node: Node, finder: Finder) -> tuple[str, ...]:
    """The metrics that a config names, each as a built-in name or as module:function."""
    words: dict[str, str] = {}
    for given in map(str, several(node) if node.value != [] else ()):
        word = given if is_function(given) else respell(given, BUILT_IN)
        if is_function(word):
            try:
                finder.function(word, "metrics").signature.bind(None, None)
            except TypeError:
                raise node.error(f"{word} must take two arguments, estimate and truth") from None
            except InputError as error:
                raise node.error(str(error)) from None
        elif word not in BUILT_IN:
            hint = suggest(word, BUILT_IN)
            raise node.error(f"unknown metric {word!r}; {hint}, or name a module:function")
        if words.setdefault(column_of(word), word) != word:
            raise node.error(f"two metrics are called {column_of(word)}; rename one")
    return tuple(words.values())


def versions(words: Sequence[str], functions: Mapping[str, UserFunction]) -> dict[str, str]:
    """What a row records of these metrics, so that an edited one is computed again."""
    return {word: functions[word].fingerprint if is_function(word) else "" for word in words}


def score(
    word: str, functions: Mapping[str, UserFunction], estimate: Array, truth: Array, A: Apparatus
) -> float:
    if word in BUILT_IN:
        return BUILT_IN[word](estimate, truth, A)
    answer = functions[word].call(estimate.copy(), truth.copy())
    value = np.asarray(answer)
    if value.size != 1 or value.dtype.kind not in "biuf":
        raise InputError(f"{word} must return one real number, not {answer!r:.60}")
    return float(value.item())
