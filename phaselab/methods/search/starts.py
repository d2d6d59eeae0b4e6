"""Where a method that runs once starts."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy  # Its submodules load when they are first used.

from phaselab.errors import SettingError, suggest
from phaselab.methods.low_rank.starts import first_modes
from phaselab.methods.own import MATRIX_FREE, Custom, Options
from phaselab.model import watch
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, gaussian
from phaselab.numerics.factors import as_flat
from phaselab.numerics.krylov import leading_eigenvectors
from phaselab.settings import respell
from phaselab.usercode.function import UserFunction

START_TOLERANCE = 1e-4  # Of its eigenvector. The start itself is far further from x.
DARKEST = 1e-3  # The reciprocal weight stops here, or one value would decide the start.
MEDIAN_OF_REAL = 0.455  # The median of |z|^2 over its mean, for a real Gaussian z,
MEDIAN_OF_COMPLEX = np.log(2)  # and for a complex one.


def _largest(y: Array, share: float) -> Array:
    return y >= np.quantile(y, 1 - share)


# The weight T(y) of each row in a spectral start, from y = b / mean(b) and from m / n.
WEIGHTS: dict[str, Callable[[Array, float], Array]] = {
    # Candès, Li and Soltanolkotabi (2015).
    "spectral": lambda y, ratio: y,
    # Chen and Candès (2015).
    "truncated": lambda y, ratio: np.where(y <= 9, y, 0),
    # Mondelli and Montanari, "Fundamental limits of weak recovery" (2019): the lowest threshold.
    "optimal": lambda y, ratio: (y - 1) / (y + np.sqrt(max(ratio, 1.1)) - 1),
    # Wang, Giannakis and Eldar (2018): the orthogonality-promoting start.
    "orthogonal": lambda y, ratio: np.where(_largest(y, 1 / 6), 1.0, 0),
    # Wang, Giannakis, Saad and Chen (2017): the weighted maximal correlation.
    "weighted": lambda y, ratio: np.where(_largest(y, 3 / 13), y**0.25, 0),
    # Luo, Alghamdi and Lu, "Optimal spectral initialization" (2019): the best overlap if noiseless.
    "reciprocal": lambda y, ratio: 1 - 1 / np.maximum(y, DARKEST),
    # Against outliers: its weights are bounded, and its mean of b comes from the median.
    "median": lambda y, ratio: (y - 1) / (y + 0.5),
}
NAMES = (*WEIGHTS, "random")
OF_INTENSITIES = tuple(name for name in WEIGHTS if name != "spectral")  # They need b >= 0.
TOO_LONG = 1.2  # Times the norm of x. A blind guess of that length has a relative MSE of 2.4.
WRONG_SIZE = 3  # A flow's step is set by b, so from so many times too far it diverges or crawls.
WRONG_SIZE_WORDS = (
    f"the start is over {WRONG_SIZE} times too {{}} for b, and a start of your own is not "
    "rescaled; give it the size at which |Ax|^2 sums to the sum of b"
)


class OwnStart(NamedTuple):
    """A user's function of A and b, and its options."""

    function: UserFunction
    options: dict[str, Any]


def checked(start: Any) -> str | OwnStart | None:
    """The proper name of a start, or the user's function."""
    if start is None or isinstance(start, OwnStart):
        return start
    if callable(start) or isinstance(start, UserFunction) or ":" in str(start):
        return OwnStart(UserFunction.of(start), {})
    name = respell(str(start), NAMES)
    if name not in NAMES:
        raise SettingError("start", f"unknown value {start!r}; {suggest(name, NAMES)}")
    return name


def with_options(
    start: Any, options: dict[str, Any], is_the_methods: Callable[[str], bool], shared: bool
) -> str | OwnStart | None:
    """The start with its share of `options`. Those that the method has no use for are taken out.

    A key that both take goes to the method and, if it is `shared`, to the start too.
    """
    start = checked(start)
    if not isinstance(start, OwnStart):
        return start
    own = {}
    for key in filter(start.function.takes, list(options)):
        if not is_the_methods(key):
            own[key] = options.pop(key)
        elif shared and start.function.names(key):
            own[key] = options[key]
    if MATRIX_FREE in options and not start.function.takes(MATRIX_FREE):
        own[MATRIX_FREE] = options[MATRIX_FREE] if shared else options.pop(MATRIX_FREE)
    Custom(start.function).check(Options.parse(own), "start")
    return start._replace(options=own)


def doubt_of_size(problem: Problem, x: Array) -> str | None:
    """What to say of a user's start that is far from the size which b implies."""
    size = np.linalg.norm(x)
    implied = np.linalg.norm(to_scale(problem, x))
    if size > WRONG_SIZE * implied:
        return WRONG_SIZE_WORDS.format("large")
    if WRONG_SIZE * size < implied or not size:
        return WRONG_SIZE_WORDS.format("small")
    return None


def first_guess(
    problem: Problem, rng: np.random.Generator, usual: str = "optimal", as_factor: bool = False
) -> Array:
    """x0, or the start that was asked for; else the instrument's flat start, or the `usual` one.

    Where the support is still to be found, a spectral start knows no more than a random one.
    """
    prior = problem.prior
    noise = gaussian(rng, (problem.A.n,), problem.real)
    if prior.x0 is not None:
        return problem.oriented(prior.x0)
    if isinstance(prior.start, OwnStart):
        function, options = prior.start
        with watch.aside():
            return problem.oriented(Custom(function)(problem, Options.parse(options), rng).x)
    if as_factor or problem.is_low_rank:
        weights = WEIGHTS.get(prior.start or usual)
        return as_flat(first_modes(problem, prior.rank, weights, rng))
    x = None if prior.start else next(guided_starts(problem), None)
    name = prior.start or ("random" if prior.shrinkwrap else usual)
    if x is None:
        x = noise if name == "random" else spectral_start(problem, noise, name)
    # With a real A that start is real, and descent would never leave the real signals.
    nudge = 1e-3 * np.linalg.norm(x) / np.sqrt(len(x))
    x = to_scale(problem, prior.oriented(x) + nudge * noise)
    if name == "median":
        even = problem.equilibrated
        return x * np.sqrt(_power(even, name) / (_power(even, "spectral") or 1))
    return _within_the_implied_norm(problem, x) if prior.start in WEIGHTS else x


def _within_the_implied_norm(problem: Problem, x: Array) -> Array:
    """x, unless it is much longer than a typical signal that gives this b. It then lies along
    directions that A shrinks, and is replaced by the x of that length whose fields are nearest.

    That is Tikhonov's filter s^2 / (s^2 + shift) on its coordinates.
    """
    even = problem.equilibrated
    svd = even.svd
    if svd.Vh is None:  # An instrument's dim pixels are rightly made up for.
        return x
    light = np.mean(even.amplitudes[even.used] ** 2) * even.A.m
    implied = np.sqrt(light * even.A.n / np.sum(svd.s**2))
    if np.linalg.norm(x) <= TOO_LONG * implied:
        return x
    coordinates = svd.coordinates(x)

    def filtered(log_shift: float) -> Array:
        return svd.signal(coordinates * svd.s**2 / (svd.s**2 + np.exp(log_shift)))

    def excess(log_shift: float) -> float:
        return float(np.linalg.norm(filtered(log_shift)) - implied)

    bracket = 2 * np.log([1e-3 * svd.s.min(), 1e8 * svd.s.max()])
    return filtered(scipy.optimize.brentq(excess, *bracket, xtol=1e-3))


def guided_starts(problem: Problem) -> Iterator[Array]:
    """Those that the instrument offers, at any scale."""
    A = problem.instrument
    for guess in A.guesses.starts(problem.amplitudes) if A.scene.flat_start_is_near else ():
        x = problem.contract(guess)
        yield problem.prior.oriented(x if x.any() else x + 1)


def to_scale(problem: Problem, x: Array) -> Array:
    """x with as much light as b has."""
    sample = Fit(problem.equilibrated, x).sample
    even = sample.problem
    light = sample.intensities
    measured = np.sum(even.amplitudes**2) if even.sensing.has_fields else np.sum(np.abs(even.b))
    return x * np.sqrt(measured / (np.sum(np.abs(light[even.used])) or 1))


def stretch(problem: Problem) -> Array:
    """The singular values that the start and the descent see: A's own, as in their sources, unless
    A is worse conditioned than a Gaussian matrix. Then all are 1.

    On a Gaussian A, its own give more recoveries. On a badly conditioned one they slow the descent,
    and the spectral start is merely the direction that A shrinks most.
    """
    svd = problem.svd
    root = np.sqrt(problem.A.m / problem.A.n)
    usual = (root + 1) / max(root - 1, 0.1)  # The condition number, by Marchenko and Pastur.
    whiten = svd.Vh is None or svd.s.max() > 1.5 * usual * svd.s.min()
    return np.ones(len(svd.s)) if whiten else svd.s / svd.s.max()


def _power(problem: Problem, name: str) -> float:
    """The mean of b, as the start of this name estimates it."""
    light = problem.amplitudes[problem.used] ** 2
    if name != "median" or problem.detector.photons or not np.median(light):
        return float(np.mean(light))
    return float(np.median(light)) / (MEDIAN_OF_REAL if problem.real_fields else MEDIAN_OF_COMPLEX)


def _squared_lengths(problem: Problem) -> Array:
    """Of the rows, relative to the longest; 1 for a row of zeros."""
    squares = problem.A.norms**2
    return np.where(squares > 0, squares / squares.max(), 1)


def spectral_start(problem: Problem, noise: Array, name: str) -> Array:
    """The top eigenvector of A* diag(T(b)) A, for rows of equal norm."""
    problem = problem.equilibrated
    svd = problem.svd
    size = problem.svd.U.n
    y = problem.amplitudes**2 / _power(problem, name)
    # A tall matrix keeps rows that are nearly even. This start's paper is about their angles alone.
    lengths = _squared_lengths(problem) if name == "orthogonal" else 1.0
    weights = WEIGHTS[name](y / lengths, problem.used.sum() / problem.A.n) / lengths
    weights = weights * (problem.used | (y > 0))
    s = stretch(problem)

    def apply(v: Array) -> Array:
        return s * svd.pull(weights * svd.U.forward(s * v))

    (v,) = leading_eigenvectors(apply, noise[:size], 1, START_TOLERANCE, shift=2)[1]
    return svd.signal(s * v)
