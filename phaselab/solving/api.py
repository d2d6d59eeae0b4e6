"""One call for every method."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field
from scipy import fft

from phaselab import keywords, machine
from phaselab.errors import InputError
from phaselab.fitting import terms
from phaselab.methods.auto import transmission
from phaselab.methods.search import starts
from phaselab.methods.table import find
from phaselab.model import gaps, watch
from phaselab.model.detector import Detector
from phaselab.model.prior import Prior
from phaselab.model.problem import Problem, as_raw_b
from phaselab.numerics.arrays import Array, Signal
from phaselab.operators import products
from phaselab.operators.instrument import Apparatus
from phaselab.operators.matrix import as_operator
from phaselab.settings import Settings
from phaselab.solving import requirements
from phaselab.solving.call import Call, attempt
from phaselab.solving.result import Result

THREADED_MATRIX = 1e6  # Threads only slow down products with fewer entries than this,
THREADED_IMAGE = 2**17  # and FFTs with fewer values than this.


class Arguments(Settings):
    """The plain arguments of `solve` that belong to no method."""

    signal: Literal["complex", "real", "nonnegative", "transmission"]
    seed: int = Field(ge=0)


def solve(
    A: Any, b: Any, method: Any = "auto", *, signal: str = "complex", seed: int = 0, **options: Any
) -> Result:
    """Recover x, up to its global phase, from b = |A @ x|**2.

    A is an m x n matrix, dense or sparse, one of phaselab's instruments, or anything with `shape`,
    `matvec` and `rmatvec`, such as an operator of SciPy or PyLops.
    With a `signal_rank`, or under Quadratic, Bilinear, Completion or Qubits, x is the factor of a
    low-rank `result.matrix`.
    `signal` is "complex", "real", "nonnegative" or "transmission"; `seed` fixes random starts.

    These keywords are for every method:
        {keywords}

    `method` is a name, or your own function of A and b.
    The default method finds outliers, and any of background, saturation and gains that are left
    out and that the data shows. Other keywords are the method's; `phaselab methods` lists them.

    >>> import phaselab
    >>> rng = np.random.default_rng(0)
    >>> A = rng.normal(size=(60, 8)) + 1j * rng.normal(size=(60, 8))
    >>> x = rng.normal(size=8) + 1j * rng.normal(size=8)
    >>> b = abs(A @ x) ** 2
    >>> b[3], b[7] = np.nan, 65535
    >>> result = phaselab.solve(A, b)
    >>> phaselab.relative_mse(result.x, x) < 1e-12, result.missing, result.outliers
    (True, array([3]), array([7]))
    """
    operator = as_operator(A).for_data(b)
    call, known = configure(operator, method, signal, seed, options)
    result = run(known.problem(as_raw_b(operator, b)), call)
    if result.account.warning:
        warnings.warn(result.account.warning, stacklevel=2)
    return result


solve.__doc__ = (solve.__doc__ or "").replace("{keywords}", keywords.as_text())


class Known(NamedTuple):
    """All that a solve is told, but for the raw values."""

    A: Apparatus
    prior: Prior
    detector: Detector

    @classmethod
    def checked(cls, A: Apparatus, signal: Signal, given: dict[str, Any]) -> "Known":
        """From keywords of `solve`."""
        given = given | {"start": starts.checked(given.get("start"))}
        return cls(
            A.optics.freeing(given.get("fit")),
            Prior.checked(A.signal_shape, signal, given),
            Detector.checked(A.data_shape, A.frames, given),
        )

    def problem(self, raw_b: Array) -> Problem:
        A, prior, detector = self
        if not prior.real and A.implies_real(raw_b):
            prior = replace(prior, signal="real")
        exposures = A.exposures(raw_b) if detector.flat is None and detector.gains is None else None
        if exposures is not None:
            detector = replace(detector, background=None).with_flat(exposures)
            detector = replace(detector, background=self.detector.background)
        if not prior.sparsity:
            gaps.check_mask(A, raw_b, detector.valid)
        detector = gaps.without_marks(A, raw_b, detector.seeing(raw_b))
        problem = Problem(A, raw_b, prior, detector)
        return problem if prior.thin is None else transmission.in_beam(problem)


def configure(
    A: Apparatus, method: Any, signal: str, seed: int, given: dict[str, Any]
) -> tuple[Call, Known]:
    """Check the arguments of `solve`."""
    plain = Arguments.parse({"signal": signal, "seed": seed})
    if not (isinstance(method, str) or callable(method)):
        raise InputError(f"method must be a name or a function, not {method!r:.60}")
    name, chosen = find(method)
    chosen = chosen.with_penalty(given.get("penalty"))
    names = [keyword.name for keyword in keywords.KEYWORDS if not chosen.claims(keyword.name)]
    ours = {key: value for key, value in given.items() if key in names}
    options = {key: value for key, value in given.items() if key not in names}
    ours["start"] = chosen.with_start(ours.get("start"), options)
    kind: Signal = "complex" if plain.signal == "transmission" else plain.signal
    if A.only_real and kind == "complex":
        kind = "real"
    if A.scene.counts_outcomes and ours.get("signal_rank") is None and "modes" in chosen.uses:
        ours["signal_rank"] = A.n
    is_low_rank = not A.has_fields or ours.get("signal_rank") not in (None, 1)
    configured = chosen.configure(options, kind, is_low_rank)
    ours["signal_rank"] = configured.signal_rank or ours.get("signal_rank")
    call = Call(name, chosen, configured, plain.seed, ours.get("callback"))
    if not (call.callback is None or callable(call.callback)):
        raise InputError("callback must be a function of x")
    known = Known.checked(A, kind, ours)
    if plain.signal == "transmission":
        if is_low_rank:
            raise InputError("a transmission has one mode, under planes; use signal complex")
        known = Known(*transmission.posed(known.A, known.prior, name), known.detector)
    return call, known


def run(given: Problem, call: Call, tally: products.Tally | None = None) -> Result:
    """`solve`, for arguments that are already checked one by one.

    The `tally` gets the products of the method, and not those of the checks.
    """

    def show(signal: Callable[[], Array], _numbers: Any) -> None:
        if call.callback and watch.count().is_new:
            call.callback(given.shaped(signal()).copy())

    with threads_for(given.instrument), np.errstate(all="ignore"):  # Overflow is a breakdown.
        requirements.check_b(given)
        problem = terms.prepared(given.determined().with_photons())
        notes = requirements.check(given, problem, call)
        with (
            watch.watching(show) if call.callback else nullcontext(),
            products.counting(tally) if tally else nullcontext(),
        ):
            estimate = attempt(problem, call)
        rank = estimate.x.size // problem.A.n
        given = given.with_rank(rank)
        return Result.of(given, problem.with_rank(rank), estimate, call, notes)


@contextmanager
def threads_for(A: Apparatus) -> Iterator[None]:
    """Give the cores to BLAS for a large matrix, and to FFTs for a large image."""
    if machine.is_worker():  # It has one thread already.
        yield
        return
    for_blas = 1
    for_ffts = 1
    if A.is_dense and A.cost >= THREADED_MATRIX:
        for_blas = min(machine.own_cores(), machine.blas_threads())
    if not A.is_dense and A.m >= THREADED_IMAGE:
        for_ffts = machine.own_cores()
    with machine.blas().limit(limits=for_blas), fft.set_workers(for_ffts):
        yield
