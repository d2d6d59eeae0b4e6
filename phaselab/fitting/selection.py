"""Which terms of the camera the data demands: fit with each and without, and compare."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from phaselab.diagnostics import residuals
from phaselab.fitting.local import fit
from phaselab.fitting.terms import TERMS, Term
from phaselab.model.excerpts import EXCERPT_VALUES
from phaselab.model.fit import Fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, dot

FALSE_TERM = 1e-5  # The chance that a term passes its F-test on data without it.
# A model that is only nearly right lets any term pass that test. So it must also leave no more than
WORTHWHILE = 0.8  # this share of the squared misfit or, where the model is in doubt,
BEYOND_DOUBT = 0.2  # this one.
ROUNDED = 1e-6  # A smaller misfit is the rounding of single precision, which needs no term.


def open_terms(given: Problem, found: Fit) -> list[Term]:
    """Those that the user has not settled. A large image tries only those that promise to help."""
    terms = [term for term in TERMS if term.is_open(given)]
    is_large_image = given.A.m >= EXCERPT_VALUES and given.scene.object_is_smooth
    if not is_large_image or found.x.ndim > 1:
        return terms
    return [term for term in terms if term.is_in(found.problem) or term.is_promising(found)]


def with_or_without(term: Term, found: Fit) -> Fit:
    """The fit with this term if the data demands it, and otherwise the fit without."""
    problem = found.problem
    has_it = term.is_in(problem)
    if found.exact and not has_it:
        return found
    toggled = term.removed(problem) if has_it else term.added(problem)
    if toggled is None:
        return found
    weights = residuals.weights_of(found) / problem.response  # Of the raw values.
    refit = fit(found.under(toggled), weights * toggled.response, tol=1e-2, steps=8)
    with_term = found if has_it else refit
    without_term = refit if has_it else found
    shares = share_left(without_term, with_term, weights)
    demanded = is_demanded(shares.min(), term.pooled(shares), lambda: term.is_in_doubt(with_term))
    chosen = with_term if demanded and not term.is_vetoed(with_term) else without_term
    return replace(chosen, work=refit.work)


def is_demanded(least: float, pooled: float, is_in_doubt: Callable[[], bool]) -> bool:
    """Given the share of the squared misfit that a term leaves: in any one signal, and in all."""
    return least < BEYOND_DOUBT or (pooled < WORTHWHILE and not is_in_doubt())


def share_left(without_term: Fit, with_term: Fit, weights: Array) -> Array:
    """For each signal, S(with) / S(without) for the weighted sums of squares S; but 1 unless

        F = (S(without) / S(with) - 1) spare / added

    exceeds what Fisher's distribution gives by chance, for `added` more numbers fitted.
    """

    def squares(found: Fit) -> Array:
        problem = found.problem
        r = weights * (problem.censored_residual(found.intensities, problem.b) * problem.response)
        return dot(r, r)[..., 0]

    lost = residuals.residual_freedom(without_term) - residuals.residual_freedom(with_term)
    added = max(int(lost.max()), 1)
    residual_freedom = np.maximum(residuals.residual_freedom(with_term)[..., 0], 1)
    by_chance = 1 / (1 + added * fdtri(added, residual_freedom, 1 - FALSE_TERM) / residual_freedom)
    beyond_rounding = without_term.problem.residuals(without_term.intensities) > ROUNDED
    left = squares(with_term) / (squares(without_term) + 1e-300)
    return np.where(beyond_rounding & (left < by_chance), left, 1)
