"""One run of one method: what it is shown of a problem, its start, and the fit that may end it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from phaselab.fitting import calibration
from phaselab.fitting.local import MAX_STEPS, fit
from phaselab.methods.base import Estimate, MethodOptions, Status, Step, stopped
from phaselab.methods.iterative import rpie
from phaselab.methods.search import starts
from phaselab.methods.table import Method, find
from phaselab.methods.uses import unusable
from phaselab.model import watch
from phaselab.model.dense import measured_rows
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, Signal

REWEIGHTINGS = 2  # Under a noise that was named. A third changes nothing that can be seen.
LIKELIHOOD_GAIN = 1e-7  # The `tol` of those fits, which are to be the likeliest x to many digits.


FOR_THE_FIT = 0.2  # The share of `max_iterations` that is kept for a last fit, up to MAX_STEPS.
CUT_SHORT = (
    "max_iterations = {} cut it short, and caps all subproblems together; to cap each one, as "
    "before release 1.4, set inner_iterations"
)


class Call(NamedTuple):
    """A method, ready to run."""

    name: str
    method: Method
    options: MethodOptions
    seed: int
    callback: Callable[[Array], Any] | None = None

    @classmethod
    def of(cls, word: str, options: dict[str, Any], signal: Signal, seed: int) -> "Call":
        name, method = find(word)
        method = method.with_penalty(options.get("penalty"))
        return cls(name, method, method.configure(options, signal), seed)

    @property
    def uses(self) -> frozenset[str]:
        return self.options.uses(self.method.uses)


def attempt(problem: Problem, call: Call) -> Estimate:
    """Run the method on a problem that has passed the checks."""
    zero = np.zeros(problem.A.n * problem.prior.rank)
    lit = problem.A.norms > 1e-12 * problem.A.norms.max()
    if not np.any(lit * problem.amplitudes):  # No method can do better than x = 0.
        return Estimate(zero, Status.STALLED_AT_ZERO if problem.b.any() else Status.CONVERGED, ())
    try:
        estimate = _estimate(problem, call)
    except np.linalg.LinAlgError:
        if call.method.own_function or isinstance(problem.prior.start, starts.OwnStart):
            raise  # The errors of a user's own function are reported.
        return Estimate(zero, Status.BREAKDOWN, ())
    if not np.isfinite(np.vdot(estimate.x, estimate.x)):
        return Estimate(zero, Status.BREAKDOWN, estimate.history, warning=estimate.warning)
    return estimate


def _estimate(problem: Problem, call: Call) -> Estimate:
    rng = np.random.default_rng(call.seed)
    with watch.aside():
        seen, warning = _started(_as_usable(problem, call.uses), rng)
    cap = call.options.cap
    ends_in_a_fit = _wants_a_fit(problem, call.options.refine, problem.instrument.free)
    reserve = min(int(FOR_THE_FIT * cap), MAX_STEPS) if ends_in_a_fit else 0
    with watch.counting(cap - reserve) as count:
        estimate = call.method.solve(seen, call.options, rng)
        count.cap = cap
        problem = problem.with_rank(estimate.x.size // problem.sensing.n)
        optics = estimate.A or seen.instrument
        if optics.free:
            problem = problem.with_instrument(optics)
        if watch.left() and _needs_a_fit(problem, estimate, call.options.refine):
            estimate = _fitted(problem, estimate)
    has_inner_cap = "inner_iterations" in type(call.options).model_fields
    if has_inner_cap and count.done >= cap - reserve and estimate.status is Status.ITERATION_CAP:
        estimate = replace(estimate, notes=(*estimate.notes, CUT_SHORT.format(cap)))
    return replace(estimate, warning=warning)


def _started(problem: Problem, rng: np.random.Generator) -> tuple[Problem, str | None]:
    """The problem with a first probe and the x0 that was asked for; and any doubt of that."""
    problem = rpie.with_first_probe(problem, rng)
    if not problem.prior.start:
        return problem, None
    x0 = starts.first_guess(problem, rng)
    is_own = isinstance(problem.prior.start, starts.OwnStart)
    warning = starts.doubt_of_size(problem, x0) if is_own else None
    return replace(problem, prior=replace(problem.prior, x0=x0, start=None)), warning


def _as_usable(problem: Problem, uses: frozenset[str]) -> Problem:
    if problem.bounded is not None and "bounds" not in uses:
        problem = measured_rows(problem)
    if "signal" in unusable(uses, problem.prior):
        problem = replace(problem, prior=replace(problem.prior, signal="real"))
    return problem


def _needs_a_fit(problem: Problem, estimate: Estimate, refine: bool) -> bool:
    has_no_x = estimate.status in (Status.STALLED_AT_ZERO, Status.BREAKDOWN, Status.UNBOUNDED)
    if estimate.is_fitted or has_no_x:
        return False
    unfitted_optics = problem.instrument.free
    if estimate.A:  # The method has fitted the probe itself.
        unfitted_optics -= {"probe"}
    return _wants_a_fit(problem, refine, unfitted_optics)


def _wants_a_fit(problem: Problem, refine: bool, unfitted_optics: frozenset[str]) -> bool:
    """Whether the user asked for a least-squares fit, or for something that only it can do."""
    detector = problem.detector
    refine = refine or problem.is_blurred
    return bool(refine or detector.free or detector.kind != "auto" or unfitted_optics)


def _fitted(problem: Problem, estimate: Estimate) -> Estimate:
    """Unless the noise was named, the values keep the weights that they have."""
    if estimate.X is not None:  # Its prior has done its work.
        problem = replace(problem, prior=problem.prior.linear)
    final = Fit(problem, problem.oriented(estimate.x))
    fits_optics = bool(problem.instrument.free)
    if fits_optics:
        final = fit(final, amplitudes=True).settled(freely=True)
    final = fit(final, amplitudes=fits_optics and not problem.detector.free)
    if problem.detector.kind != "auto":
        for _ in range(REWEIGHTINGS):
            final = calibration.weighted(final, tol=LIKELIHOOD_GAIN)
    final = final.settled()
    r = problem.censored_residual(final.intensities, final.problem.b)
    return replace(
        estimate,
        x=final.x,
        status=stopped(final.converged),
        history=(*estimate.history, Step.ended(r @ r / 2)),
        detector=final.problem.detector,
        A=final.problem.instrument,
        is_fitted=True,
    )
