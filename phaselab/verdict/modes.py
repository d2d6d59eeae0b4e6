"""Whether b shows more modes than x has. Their light then passes for noise, and x is wrong."""

from collections.abc import Iterator

import numpy as np

from phaselab.diagnostics import residuals
from phaselab.fitting import factor, factor_modes
from phaselab.fitting.factor import FactorFit
from phaselab.methods.low_rank import restarts
from phaselab.model import watch
from phaselab.verdict.finding import Remark, cause, note, warning
from phaselab.verdict.review import Review

UNLIKELY = 1e-5  # Noise alone gains so much too seldom to be met in a day's work.
MORE_MODES = 3  # That are tried on a small problem. With many, no single one may stand out.
STEPS = 40  # Of a fit with more modes. One that is to be exact needs about 15.
FEW_STEPS = 6  # The same for a large problem, where only the significance is sought.
PROMISING = 0.45  # Variances for each unknown. A large fit is skipped if its first step gains less.
TINY = 32  # Above this n, a problem whose rank was not given counts as large,
AMPLE = 12  # and so it does above this m / n, where the first step shows a mode well enough.
MOVED = 0.01  # A relative MSE below which an x counts as right.
HIDDEN = 0.05  # By which one more mode may move x: half the relative MSE of a wrong x.
LEAST_SPARE = 0.5  # For each unknown of one more mode. With fewer, a test for it has no power.


def remarks(found: FactorFit, rng: np.random.Generator) -> Iterator[Remark]:
    """On a fit that is not exact. A rank that the user has given is held to more than a default."""
    problem = found.problem
    is_given = bool(problem.prior.signal_rank) or not problem.A.has_fields
    if len(found.V) == problem.sensing.largest_rank:
        return
    with watch.aside():
        first, shown = _wider(found, is_given, rng)
    if shown:
        yield _too_low(found, shown, is_given)
    elif is_given and _could_hide(found, first):
        yield warning(
            f"with m = {problem.used.sum()} at this noise, a rank above {len(found.V)} cannot be "
            "ruled out; add measurements"
        )


def _too_low(found: FactorFit, wider: FactorFit, is_given: bool) -> Remark:
    problem = found.problem
    is_exact = wider.is_exact()
    how = "exactly" if is_exact else f"{np.sqrt(found.squares / wider.squares):.2g} times better"
    words = f"the rank {len(found.V)} is too low: {len(wider.V)} modes fit b {how}"
    if len(wider.V) > problem.prior.rank:
        words += f"; pass --signal-rank {len(wider.V)}" + ("" if is_exact else " or more")
    if problem.A.has_fields and not is_exact and problem.detector.background is None:
        words += ", unless b has a dark level (--background fit)"
    is_far = restarts.distance(found, wider) > MOVED
    if is_far and (is_given or is_exact):
        return cause(words)
    return warning(words) if is_far or is_given or is_exact else note(words)


def _could_hide(found: FactorFit, first: FactorFit) -> bool:
    """Whether one more mode could make x wrong, and yet not show."""
    added = first.freedom - found.freedom
    has_no_power = first.residual_freedom < LEAST_SPARE * added
    return has_no_power or restarts.distance(found, first) > HIDDEN


def _wider(
    found: FactorFit, is_given: bool, rng: np.random.Generator
) -> tuple[FactorFit, FactorFit | None]:
    """The fit with one more mode; and the widest that chance does not explain, if any."""
    problem = found.problem
    is_tiny = problem.A.n <= TINY and problem.A.m <= AMPLE * problem.A.n
    fits = [found]
    shown = None
    for _ in range(min(MORE_MODES, problem.sensing.largest_rank - len(found.V))):
        wider = factor_modes.with_another_mode(fits[-1], rng)
        is_small = factor.is_small(problem, len(wider.V)) and (is_given or is_tiny)
        if wider.residual_freedom > 0 and (is_small or _is_promising(wider, found)):
            steps = STEPS if is_small else FEW_STEPS
            wider = factor.fit(wider, gain=factor.ROUGH_GAIN, steps=steps)
        fits.append(wider)
        if wider.residual_freedom <= 0:
            break
        if _is_shown(wider, shown or found):
            shown = wider
        if wider.is_exact() or not is_small or shown not in (None, wider):
            break
    return fits[1], shown


def _is_promising(unfitted: FactorFit, found: FactorFit) -> bool:
    variance = found.squares / max(found.residual_freedom, 1)
    gain = (found.squares - unfitted.squares) / (unfitted.freedom - found.freedom)
    return gain > PROMISING * variance


def _is_shown(wider: FactorFit, narrower: FactorFit) -> bool:
    return wider.is_exact() or factor_modes.chance_of_the_gain(wider, narrower) < UNLIKELY


def of_phase_retrieval(review: Review) -> Iterator[Remark]:
    """Where the optics may be off, a second mode would take up that error, and prove nothing."""
    problem = review.problem
    prior = problem.prior
    may_be_off = problem.instrument.scene.model_may_be_off and not prior.signal_rank
    has_more_unknowns = problem.instrument.free or problem.is_blurred or prior.thin is not None
    if review.evidence is None or review.stacked or not review.fit.x.any():
        return
    if not review.result.converged:  # A second mode also leads out of a false minimum.
        return
    if may_be_off or has_more_unknowns or prior.selective:
        return
    as_modes = problem
    weights = residuals.variances(review.fit) ** -0.5
    found = FactorFit(as_modes, as_modes.modes(review.fit.x), weights)
    if factor.is_small(as_modes, 1):  # Its own fit may have had other weights.
        with watch.aside():
            found = factor.fit(found, gain=factor.ROUGH_GAIN)
    yield from remarks(found, review.rng)
