"""What auto tries, in order. An attempt searches, unless it has nothing to offer in this round."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from phaselab.model.arrays import Array, Signal
from phaselab.model.operators.matrix import Matrix
from phaselab.model.problem import Problem
from phaselab.solvers.iterative import fienup, raar, rrr, vamp
from phaselab.solvers.lifted import phaseliftoff
from phaselab.solvers.search.ensemble import FOUND, SURE, Search, affordable_starts
from phaselab.solvers.search.projections import error_reduction
from phaselab.solvers.search.starts import flat_start

KEPT = 3  # The best starts of a search, which go on to a fit.
TRIMS = (0.04, 0.15, 0.08, 0.25)  # The shares of b that trimmed searches leave out.


class Found(NamedTuple):
    method: str
    signals: Array
    work: int
    trimmed: bool = False  # Then only a robust fit may follow.


class Stage(NamedTuple):
    turn: int
    confirming: bool  # A convincing fit, whose misfit is noise, waits only for a second start.
    structured: bool  # The best fit so far has a smooth misfit: it may be a shallow false minimum.


Attempt = Callable[[Problem, Stage, np.random.Generator], Found | None]


def from_x0(problem: Problem, stage: Stage, rng: np.random.Generator) -> Found | None:
    """The user's first guess, after a few steps that cannot raise its misfit."""
    if stage.turn or problem.prior.x0 is None:
        return None
    search = Search(problem, 1)
    return _found("gerchberg_saxton", search.run(error_reduction, search.random_starts(rng), 20))


def from_flat(problem: Problem, stage: Stage, rng: np.random.Generator) -> Found | None:
    """RAAR from the instrument's flat start; in later rounds, under random phases of a radian."""
    if (x := flat_start(problem)) is None:
        return None
    if stage.turn:
        x = problem.prior.oriented(x * np.exp(1j * rng.standard_normal(len(x))))
    search = Search(problem, 1)
    return _found("raar", search.run(raar.move, search.sets.fields(x[None]), 200))


def by_messages(problem: Problem, stage: Stage, rng: np.random.Generator) -> Found | None:
    """VAMP: the stronger search on a large random problem. It knows no selective prior."""
    if problem.spare() < 1 or problem.prior.sparsity or (stage.structured and stage.turn % 4):
        return None
    problem = replace(problem, prior=problem.prior.linear)
    starts, cap = affordable_starts(problem, 8), int(np.clip(4 * problem.A.n, 150, 500))
    found = vamp.search(problem, starts, cap, rng, enough=vamp.HAND_OVER)
    return _found("vamp", found)._replace(work=2 * found.iterations)


def by_reflections(problem: Problem, stage: Stage, rng: np.random.Generator) -> Found | None:
    """RRR: the stronger search on a small problem, and under a selective prior."""
    small = problem.A.n <= 96
    if not (small or problem.prior.selective or stage.turn % 3 == 2):
        return None
    if (k := problem.prior.sparsity) and problem.A.diagonal() is not None and stage.turn % 3 != 1:
        # From one pattern, few sharp atoms are found far sooner if there is room for more.
        room = max(k, min(8 * k, problem.A.n // 16))
        problem = replace(problem, prior=replace(problem.prior, sparsity=room))
    search = Search(problem, affordable_starts(problem, 32), goal=SURE if stage.turn else FOUND)
    move = partial(rrr.move, beta=0.5 if problem.prior.sparsity else rrr.BETA)
    cap = 300 * 2 ** min(stage.turn + 2 * bool(problem.prior.sparsity), 4)
    return _found("rrr", search.run(move, search.random_starts(rng), cap))


def by_feedback(problem: Problem, stage: Stage, rng: np.random.Generator) -> Found | None:
    """RAAR and HIO by turns, which leave the false minima of a structured A that trap VAMP."""
    A = problem.A
    if problem.prior.sparsity or (A.n <= 96 and not stage.structured):
        return None
    if stage.confirming and not stage.turn:
        return None
    name, move = "raar", partial(raar.move, beta=0.99)
    if stage.turn % 2:
        name, move = "fienup", partial(fienup.move)
    patience = int(np.clip(4e9 / A.cost, 100, min(100 + 4 * A.n, 1000))) * 2 ** min(
        stage.turn // 2, 2
    )
    search = Search(problem, affordable_starts(problem, 2), goal=SURE)
    return _found(
        name, search.run(move, search.random_starts(rng), 8 * patience, patience=patience)
    )


def trimming(share: float) -> Attempt:
    def by_trimmed_reflections(
        problem: Problem, stage: Stage, rng: np.random.Generator
    ) -> Found | None:
        """RRR that leaves alone the values which fit worst, for they may be outliers."""
        trim = int(np.ceil(share * problem.A.m))
        if 2 * trim > problem.spare() or stage.confirming:
            return None
        if (stage.structured or problem.prior.sparsity) and stage.turn % 3 != 2:
            return None
        search = Search(problem, affordable_starts(problem, 16), trim)
        search.run(rrr.move, search.random_starts(rng), 600 if problem.A.m < 10_000 else 200)
        return _found("rrr", search)._replace(trimmed=True)

    return by_trimmed_reflections


def by_lifting(problem: Problem, stage: Stage, rng: np.random.Generator) -> Found | None:
    """PhaseLiftOff, once, where it is quick."""
    A = problem.A
    if stage.turn or not (isinstance(A, Matrix) and can_lift(A.n, A.m, problem.signal)):
        return None
    if problem.prior.sparsity or stage.confirming:
        return None
    lifted = phaseliftoff.solve(problem.without_bounds(), phaseliftoff.Options.parse({}), rng)
    return Found("phaseliftoff", lifted.x[None], 600 * lifted.iterations)


ATTEMPTS: tuple[Attempt, ...] = (
    from_x0,
    from_flat,
    by_messages,
    by_reflections,
    by_feedback,
    *map(trimming, TRIMS),
    by_lifting,
)


def can_lift(n: int, m: int, signal: Signal) -> bool:
    """Whether PhaseLiftOff takes about a second or less."""
    return n <= (32 if signal == "nonnegative" else 96) and m <= 400


def _found(method: str, search: Search) -> Found:
    return Found(method, search.candidates()[:KEPT], search.iterations)
