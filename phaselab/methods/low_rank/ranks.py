"""The least rank that explains b, found by adding one mode after another."""

from dataclasses import replace

import numpy as np

from phaselab.diagnostics import residuals
from phaselab.diagnostics.likelihood import STRONG, likelihood_ratio
from phaselab.fitting import calibration, modes, validation
from phaselab.fitting.local import FINAL_GAIN, ROUGH_GAIN, fit
from phaselab.methods.low_rank.search import descended, first_fit
from phaselab.methods.low_rank.starts import first_modes
from phaselab.methods.search.starts import WEIGHTS
from phaselab.model.fit import Fit, best_fit
from phaselab.model.problem import Problem
from phaselab.numerics import factors

PATIENCE = 3  # Ranks that are tried beyond the best. Of equal modes, the first may gain little.
MOST_MODES = 64  # That are sought. An X with more is hardly of low rank.
SHOWN = 1e-3  # The chance of a gain under which further modes count as shown.
RIDGE = 0.5  # Of the held-out variance, of which the rest is the error of the fit itself.
ROUNDS = 2  # Of each rank: its first ridge is that of the rank before, and so too large.
NOISELESS = 1e-3  # A misfit so small may be the ridge's alone.


def by_likelihood(problem: Problem, rng: np.random.Generator) -> Fit:
    """The fit of the least rank beyond which further modes gain no more than noise gives them."""
    chosen = last = None
    for rank in range(1, min(problem.sensing.largest_rank, MOST_MODES) + 1):
        at_rank = replace(problem, prior=replace(problem.prior, signal_rank=rank))
        if chosen and at_rank.residual_freedom() <= 0 and rank < problem.sensing.largest_rank:
            break
        ends = [first_fit(at_rank, rng)]
        if last and not ends[0].exact:
            wider = modes.with_more_modes(last.under(at_rank.equilibrated), None, rng)
            ends.append(descended(wider).under(at_rank))
        last = best_fit(ends)
        if last.exact:
            return last
        last = calibration.weighted(last, ROUGH_GAIN)
        if chosen is None or _is_shown(last, chosen):
            chosen = last
        elif rank >= chosen.rank + PATIENCE * (1 if likelihood_ratio(chosen) > STRONG else 2):
            break
    assert chosen is not None
    return chosen


def _is_shown(wider: Fit, narrower: Fit) -> bool:
    weights = residuals.weights_of(wider)
    refitted = fit(narrower, weights, tol=ROUGH_GAIN)
    return modes.chance_of_the_gain(wider, refitted, weights) < SHOWN


def by_validation(problem: Problem, most: int, rng: np.random.Generator) -> Fit:
    """The fit of a table, under a ridge, at the least rank that predicts held-out values within a
    standard error of the best: the rule of Breiman, Friedman, Olshen and Stone (1984).
    """
    held = validation.folds(problem, rng)[0]
    shown = validation.without(problem, held)
    found = Fit(shown, factors.as_flat(first_modes(shown, 1, WEIGHTS["spectral"], rng)))
    variance = float(np.var(problem.b[problem.used]))
    path = []
    for rank in range(1, min(most, MOST_MODES) + 1):
        if rank > 1:
            found = modes.with_more_modes(found, None, rng)
        for _ in range(ROUNDS):
            variance = min(variance, float(validation.misses(found, problem, held).mean()))
            found = found.with_detector(ridge=RIDGE * variance)
            found = fit(found, tol=ROUGH_GAIN, steps=validation.STEPS)
        path.append((found, validation.misses(found, problem, held)))
        best = min(range(rank), key=lambda k: path[k][1].mean())
        if rank > best + PATIENCE or found.amplitude_misfit < NOISELESS:
            break
    gaps = [errors - path[best][1] for _, errors in path]
    least = next(k for k, gap in enumerate(gaps) if gap.mean() <= gap.std() / len(gap) ** 0.5)
    found, errors = path[least]
    found = found.under(problem.with_detector(ridge=RIDGE * float(errors.mean())))
    found = fit(found, tol=FINAL_GAIN, steps=validation.STEPS)
    plain = descended(found.under(problem), validation.STEPS)
    plain = descended(plain) if plain.amplitude_misfit < NOISELESS else plain
    return modes.without_unshown_modes(plain) if plain.exact else found
