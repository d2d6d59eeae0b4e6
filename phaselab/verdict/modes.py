"""Whether b shows more modes than x has. Their light then passes for noise, and x is wrong."""

from collections.abc import Iterator

import numpy as np

from phaselab.diagnostics import agreement, residuals
from phaselab.diagnostics.likelihood import STRONG, likelihood_ratio
from phaselab.fitting import factor, modes
from phaselab.fitting.local import ROUGH_GAIN, fit
from phaselab.fitting.terms import Background
from phaselab.model.fit import Fit
from phaselab.numerics.arrays import Array, gaussian
from phaselab.verdict.evidence import simulated
from phaselab.verdict.finding import Remark, cause, note, warning
from phaselab.verdict.review import Review

UNLIKELY = 1e-5  # Noise alone gains so much too seldom to be met in a day's work.
MORE_MODES = 3  # That are tried on a small problem. With many, no single one may stand out.
EVERY_MODE = 8  # Up to this n, the full rank is tried too, as for a state that has lost all phase.
STEPS = 40  # Of a fit with more modes. One that is to be exact needs about 15.
FEW_STEPS = 6  # The same for a large problem, where only the significance is sought.
PROMISING = 0.45  # Variances for each unknown. A large fit is skipped if its first step gains less.
TINY = 32  # Above this n, a problem whose rank was not given counts as large,
AMPLE = 12  # and so it does above this m / n, where the first step shows a mode well enough.
MOVED = 0.01  # A relative MSE below which an x counts as right.
HIDDEN = 0.08  # The share of x in a mode that, with the usual error beside it, makes x wrong.
MARGIN = 0.7  # Of what one more mode removes. Modes that stayed hidden have left under half of it.
SUSPICIOUS = 0.05  # Without a given rank, the chance from which a gain is worth a doubt.
AS_WELL = 1.5  # Times the noise that dropping values leaves. Modes that leave less explain them.


def in_the_outliers(review: Review) -> Iterator[Remark]:
    """Values are neither outliers nor saturated if more modes explain them as well."""
    found = review.fit
    saturation = review.result.account.told.saturation
    everything = found.with_detector(outliers=None, saturation=saturation, noise=None)
    narrower, weights = _refitted(everything)
    _, shown = _wider(narrower, weights, review)
    if shown and (shown.exact or _noise_level(shown) < AS_WELL * _noise_level(found)):
        yield _too_low(review, narrower, shown, weights, ", with no value left out")


def in_the_noise(review: Review) -> Iterator[Remark]:
    """A rank that the user has given is held to more than a default."""
    found, weights = _refitted(review.fit)
    first, shown = _wider(found, weights, review)
    if shown and _is_no_way_out(review, shown, weights):
        yield _too_low(review, found, shown, weights)
    elif _is_in_doubt(review, found, first, weights) and _could_hide(review, found, first, weights):
        yield warning(
            f"with m = {found.problem.used.sum()} at this noise, a rank above {found.rank} cannot "
            "be ruled out; add measurements"
        )


def in_the_background(review: Review) -> Iterator[Remark]:
    """Under rows of equal norm, a dark level gives the same b as light in every mode does."""
    yield warning(
        "the dark level that was fitted may be light in further modes, which gives the same b; if "
        "there is none, pass --background 0 and a higher --signal-rank"
    )


def _is_given(review: Review) -> bool:
    return review.fit.is_factor or bool(review.problem.prior.signal_rank)


def _refitted(found: Fit) -> tuple[Fit, Array]:
    """Under the weights that the wider fits get. Its own fit may have had others."""
    weights = residuals.weights_of(found)
    return fit(found, weights, tol=ROUGH_GAIN) if factor.is_small(found) else found, weights


def _noise_level(found: Fit) -> float:
    absorbed = found.problem.counts.item() / max(found.residual_freedom, 1)
    return found.amplitude_misfit * absorbed**0.5


def _is_no_way_out(review: Review, wider: Fit, weights: Array) -> bool:
    """More modes also lead out of a false minimum, and their leading ones then fit as well."""
    is_convincing = wider.exact or likelihood_ratio(residuals.with_noise(wider)) > STRONG
    if not factor.is_small(wider):
        return review.result.converged or bool(is_convincing)
    leading = fit(modes.with_leading_modes(wider, review.fit.rank), weights, tol=ROUGH_GAIN)
    return bool(review.result.converged or is_convincing) and _is_shown(wider, leading, weights)


def _too_low(review: Review, found: Fit, wider: Fit, weights: Array, how: str = "") -> Remark:
    problem = found.problem
    gain = np.sqrt(modes.squares(found, weights) / (modes.squares(wider, weights) + 1e-300))
    how = ("exactly" if wider.exact else f"{gain:.2g} times better") + how
    words = f"the rank {found.rank} is too low: {wider.rank} modes fit b {how}"
    if wider.rank > problem.prior.rank:
        words += f"; pass --signal-rank {wider.rank}" + ("" if wider.exact else " or more")
    if Background().is_open(problem) and not wider.exact:
        words += ", unless b has a dark level (--background fit)"
    is_far = agreement.distance(problem, review.fit.x, wider.x) > MOVED
    is_sure = _is_given(review) or wider.exact
    if is_far and is_sure and (wider.exact or not problem.scene.rank_is_rough):
        return cause(words)
    return warning(words) if is_far or is_sure else note(words)


def _is_in_doubt(review: Review, found: Fit, first: Fit, weights: Array) -> bool:
    if not factor.is_small(first):  # Then a mode that matters shows.
        return False
    return _is_given(review) or modes.chance_of_the_gain(first, found, weights) < SUSPICIOUS


def _could_hide(review: Review, found: Fit, first: Fit, weights: Array) -> bool:
    """Whether one more mode makes x wrong, or removes about the misfit that such a mode leaves.

    The first counts only for light, whose sum limits the power that a mode can take from noise.
    What a mode leaves is seen by adding a random one to the prediction, and fitting x again.
    """
    problem = found.problem
    has_spare = first.residual_freedom > 0
    is_telling = has_spare and problem.sensing.has_fields
    if is_telling and agreement.distance(problem, found.x, first.x) > agreement.NEVER_SAME:
        return True
    mode = gaussian(review.rng, (1, problem.sensing.n), problem.real)
    mode *= np.sqrt(HIDDEN) * np.linalg.norm(found.x) / np.linalg.norm(mode)
    mixed = simulated(found, found.intensities + problem.sensing.values(mode))
    left = modes.squares(fit(mixed, weights, tol=ROUGH_GAIN, steps=FEW_STEPS), weights)
    after = modes.squares(first, weights) if has_spare else 0.0
    return left < MARGIN * (modes.squares(found, weights) - after)


def _wider(found: Fit, weights: Array, review: Review) -> tuple[Fit, Fit | None]:
    """The fit with one more mode; and the widest that chance does not explain, if any."""
    sensing = found.problem.sensing
    is_tiny = sensing.n <= TINY and sensing.m <= AMPLE * sensing.n
    ranks = [*range(found.rank + 1, sensing.largest_rank + 1)]
    fits = [found]
    shown = None
    for rank in ranks[:MORE_MODES] + ranks[MORE_MODES:][-1:] * (sensing.n <= EVERY_MODE):
        wider = modes.with_more_modes(fits[-1], weights, review.rng, rank - fits[-1].rank)
        is_small = factor.is_small(wider) and (_is_given(review) or is_tiny)
        has_spare = wider.residual_freedom > 0
        if has_spare and (is_small or _is_promising(wider, found, weights)):
            wider = fit(wider, weights, tol=ROUGH_GAIN / 2, steps=STEPS if is_small else FEW_STEPS)
        fits.append(wider)
        if has_spare and _is_shown(wider, shown or found, weights):
            shown = wider
        if wider.exact or not (is_small and has_spare) or shown not in (None, wider):
            break
    return fits[1], shown


def _is_promising(unfitted: Fit, found: Fit, weights: Array) -> bool:
    before = modes.squares(found, weights)
    added = unfitted.parameter_count - found.parameter_count
    gain = (before - modes.squares(unfitted, weights)) / added
    return gain > PROMISING * before / max(found.residual_freedom, 1)


def _is_shown(wider: Fit, narrower: Fit, weights: Array) -> bool:
    if wider.exact:
        return not narrower.exact
    return modes.chance_of_the_gain(wider, narrower, weights) < UNLIKELY
