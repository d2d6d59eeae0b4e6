"""What auto tries, in order. It goes through the table round after round, until it may stop."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from phaselab.fitting import outliers
from phaselab.fitting.local import ROUGH_GAIN, fit
from phaselab.methods.auto.focus import in_focus
from phaselab.methods.iterative import fienup, raar, rpie, rrr, vamp
from phaselab.methods.low_rank import search as of_factors
from phaselab.methods.search.ensemble import FOUND, SURE, Search, affordable_starts
from phaselab.methods.search.projections import Move
from phaselab.methods.search.starts import guided_starts, spectral_start, to_scale
from phaselab.methods.sparse import gamp
from phaselab.methods.sparse.setting import Setting
from phaselab.model.dense import measured_rows
from phaselab.model.excerpts import excerpt
from phaselab.model.fit import Fit, best_fit
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array, gaussian

Generator = np.random.Generator
WORK = 2e10  # The default budget in multiply-adds: a few seconds.
KEPT = 3  # The best starts of a search, which go on to a fit.
PASSES = 8  # Of rPIE. By then what is left is the slow phase, which the fit finds sooner.
FIRST_RUN = 300  # Iterations of a search in the first round; up to 2n on a larger problem,
LONGEST_FIRST_RUN = 1000  # but at most so many. They double from round to round,
DOUBLINGS = 4  # so many times.
SHORTEST = FIRST_RUN // 2  # However dear they are. Fewer seldom leave the start behind.
MESSAGE_RUN = (150, 500)  # VAMP gets 4n iterations within these. It converges sooner, or never.
MAX_SPIKES = 100  # GAMP starts from so many entries. A later one is seldom in the support.
MANY_ENTRIES = 200  # With fewer RRR is quick, and finds small entries that runs of GAMP all miss.
TRIMS = (0.04, 0.15, 0.08, 0.25)  # The shares of b that searches for outliers leave out.
ROOM = 8  # From one pattern, sharp atoms are found far sooner with room for so many times more,
MAX_SPARE_SHARE = 1 / 16  # as long as that is no larger a share of x.


class Attempt(NamedTuple):
    method: str
    applies: Callable[[Problem, int], bool]  # Given the round, from 0.
    run: Callable[[Problem, int, Generator], list[Fit]]  # Rough fits, of the amplitudes.
    trims: bool = False


# The searches.


def from_x0(problem: Problem, turn: int, rng: Generator) -> list[Fit]:
    x0 = problem.prior.project(problem.prior.oriented(np.asarray(problem.prior.x0)))
    return [_rough(_start(problem, x0))]


def from_support(problem: Problem, turn: int, rng: Generator) -> list[Fit]:
    """A tight support is itself a rough image of x."""
    return [_rough(_start(problem, problem.prior.oriented(np.ones(problem.A.n))))]


def from_spectrum(problem: Problem, turn: int, rng: Generator) -> list[Fit]:
    """For few photons, whose roots are too noisy for a projection."""
    x = spectral_start(problem, gaussian(rng, (problem.A.n,), problem.real), "optimal")
    return [_rough(_start(problem, problem.prior.project(problem.prior.oriented(x))))]


def from_guided(problem: Problem, turn: int, rng: Generator, brief: bool = False) -> list[Fit]:
    """Race the instrument's starts, and go on from the best."""
    starts = list(guided_starts(problem))
    if problem.instrument.is_scan:
        start = _start(problem, _best_on_an_excerpt(problem, starts, rng))
        best = rpie.passes(start, rng, PASSES // 2 if brief else PASSES, last=0.3)
    else:
        best = best_fit(_one_step(_start(problem, x)) for x in starts)
    return [_one_step(best) if brief else _rough(best)]


def near_flat(problem: Problem, turn: int, rng: Generator) -> list[Fit]:
    """RAAR from the flat start; in later rounds, under random phases of a radian."""
    flat = next(guided_starts(problem))
    radians = min(turn, 1) * rng.standard_normal(len(flat))
    x = problem.prior.oriented(flat * np.exp(1j * radians))
    search = Search(problem, 1)
    search.run(raar.move, search.sets.fields(x[None]), _affordable(problem, FIRST_RUN))
    return _fits(search)


def vamp_search(problem: Problem, turn: int, rng: Generator) -> list[Fit]:
    """VAMP, the strongest search on a large random problem. It knows no selective prior."""
    linear = replace(problem, prior=problem.prior.linear)
    cap = int(np.clip(4 * problem.A.n, *MESSAGE_RUN))
    search = vamp.search(linear, affordable_starts(problem, 8), cap, rng, enough=vamp.HAND_OVER)
    search.problem = problem
    search.iterations *= 2  # Each takes as long as two of a projection method.
    return _fits(search)


def gamp_search(problem: Problem, turn: int, rng: Generator) -> list[Fit]:
    """GAMP, the strongest search for a sparse x under a large random matrix. Each round starts
    from the next entries in line.
    """
    setting = Setting(measured_rows(problem) if problem.bounded is not None else problem)
    entries = setting.ranked[turn * gamp.STARTS : (turn + 1) * gamp.STARTS]
    every = sorted(gamp.runs(setting, entries), key=lambda found: found.misfit)
    work = sum(found.iterations for found in every)
    return _finished(problem, (problem.prior.oriented(found.x) for found in every), work)


def by_reflections(move: Move, problem: Problem, turn: int, rng: Generator) -> list[Fit]:
    """Random starts that do not descend, so that no false minimum holds them."""
    search = Search(problem, affordable_starts(problem, 32), goal=SURE if turn else FOUND)
    first = _affordable(problem, int(np.clip(2 * problem.A.n, FIRST_RUN, LONGEST_FIRST_RUN)))
    search.run(move, search.random_starts(rng), first * 2 ** min(turn, DOUBLINGS))
    return _fits(search)


def sparse_rrr(room: int, problem: Problem, turn: int, rng: Generator) -> list[Fit]:
    """RRR for a sparse x, with `room` times as many entries as x has."""
    sparsity = problem.prior.sparsity or 0
    roomy = max(sparsity, min(room * sparsity, int(MAX_SPARE_SHARE * problem.A.n)))
    relaxed = replace(problem, prior=replace(problem.prior, sparsity=roomy))
    search = Search(relaxed, affordable_starts(problem, 32))
    length = FIRST_RUN * 2 ** min(turn + 2, DOUBLINGS)
    search.run(partial(rrr.move, beta=0.5), search.random_starts(rng), length)
    search.problem = problem
    return _fits(search)


def by_trimming(share: float, problem: Problem, turn: int, rng: Generator) -> list[Fit]:
    """RRR that leaves alone the values which fit worst, for they may be outliers."""
    search = Search(problem, affordable_starts(problem, 16), trim=int(np.ceil(share * problem.A.m)))
    search.run(rrr.move, search.random_starts(rng), _affordable(problem, 2 * FIRST_RUN))
    return _fits(search, outliers.robust)


# When each applies.


def _has_x0(problem: Problem, turn: int) -> bool:
    return turn == 0 and problem.prior.x0 is not None


def _has_a_support(problem: Problem, turn: int) -> bool:
    """Where a flat start is near, that is this one."""
    is_pattern = problem.instrument.camera.takes_frames and not _is_guided(problem, turn)
    return turn == 0 and problem.whole is not None and is_pattern and _is_full(problem, turn)


def _has_few_photons(problem: Problem, turn: int) -> bool:
    is_guided = problem.scene.flat_start_is_near
    return turn == 0 and bool(problem.detector.photons) and not is_guided


def _is_guided(problem: Problem, turn: int) -> bool:
    return problem.scene.flat_start_is_near


def _is_guided_at_first(problem: Problem, turn: int) -> bool:
    return turn == 0 and problem.scene.flat_start_is_near


def _is_sparse(problem: Problem, turn: int) -> bool:
    return bool(problem.prior.sparsity)


def _is_sparse_in_patterns(problem: Problem, turn: int) -> bool:
    return _is_sparse(problem, turn) and problem.A.diagonal() is not None


def _is_sparse_under_a_large_matrix(problem: Problem, turn: int) -> bool:
    has_entries_left = turn * gamp.STARTS < min(problem.A.n, MAX_SPIKES)
    is_large = problem.A.n >= MANY_ENTRIES
    return _is_sparse(problem, turn) and problem.A.is_dense and is_large and has_entries_left


def _is_full(problem: Problem, turn: int) -> bool:
    return not problem.prior.sparsity


def _is_overdetermined(problem: Problem, turn: int) -> bool:
    return _is_full(problem, turn) and problem.residual_freedom() > 0


def _can_spare(share: float, problem: Problem, turn: int) -> bool:
    """A sparse x needs most of the work for its own search, so it gets these in one round alone."""
    has_room = 2 * np.ceil(share * problem.A.m) <= problem.residual_freedom()
    return bool(has_room) and (turn == 1 or _is_full(problem, turn))


PLAN = (
    Attempt("least_squares", _has_x0, from_x0),
    Attempt("least_squares", _is_guided_at_first, from_guided),
    Attempt("least_squares", _has_a_support, from_support),
    Attempt("least_squares", _has_few_photons, from_spectrum),
    Attempt("raar", _is_guided, near_flat),
    Attempt("vamp", _is_overdetermined, vamp_search),
    Attempt("gamp", _is_sparse_under_a_large_matrix, gamp_search),
    Attempt("rrr", _is_sparse_in_patterns, partial(sparse_rrr, ROOM)),
    Attempt("rrr", _is_sparse, partial(sparse_rrr, 1)),
    Attempt("rrr", _is_full, partial(by_reflections, rrr.move)),
    *(
        Attempt("rrr", partial(_can_spare, share), partial(by_trimming, share), trims=True)
        for share in TRIMS
    ),
    Attempt("raar", _is_full, partial(by_reflections, partial(raar.move, beta=0.99))),
    Attempt("fienup", _is_full, partial(by_reflections, fienup.move)),
)


def with_first_distances(problem: Problem, rng: Generator) -> Problem:
    """The problem with a first guess at the distances of its planes, if they are to be fitted."""
    if "distances" not in problem.instrument.free or problem.instrument.is_scan:
        return problem

    def misfit(scaled: Problem) -> float:
        return from_guided(scaled, 0, rng, brief=True)[0].amplitude_misfit

    return in_focus(problem, misfit, count=3)


def first_fit(problem: Problem, rng: Generator) -> Fit:
    """What the first search that applies finds: a brief try at a problem."""
    if problem.is_low_rank:
        return of_factors.first_fit(problem, rng)
    if problem.scene.flat_start_is_near:
        return from_guided(with_first_distances(problem, rng), 0, rng, brief=True)[0]
    attempt = next(attempt for attempt in PLAN if attempt.applies(problem, 0))
    return best_fit(attempt.run(problem.equilibrated, 0, rng)).under(problem)


def _start(problem: Problem, x: Array) -> Fit:
    return Fit(problem, to_scale(problem, x))


def _best_on_an_excerpt(problem: Problem, starts: list[Array], rng: Generator) -> Array:
    if len(starts) == 1:
        return starts[0]
    part = excerpt(problem)

    def misfit(x: Array) -> float:
        return rpie.passes(_start(part, part.contract(problem.expand(x))), rng, 2).amplitude_misfit

    return min(starts, key=misfit)


def _affordable(problem: Problem, iterations: int) -> int:
    """No one search may take over a tenth of the usual budget, but each needs some iterations."""
    return min(iterations, max(int(WORK / 10 / problem.A.cost), SHORTEST))


def _one_step(start: Fit) -> Fit:
    return fit(start, amplitudes=True, tol=ROUGH_GAIN, steps=1)


def _rough(start: Fit) -> Fit:
    found = fit(start, amplitudes=True, tol=ROUGH_GAIN)
    if "positions" in start.problem.instrument.free:  # Patches follow them to the nearest pixel.
        found = fit(found.settled(freely=True), amplitudes=True, tol=ROUGH_GAIN)
    return found


def _fits(search: Search, finish: Callable[[Fit], Fit] = _rough) -> list[Fit]:
    return _finished(search.problem, search.candidates(), search.iterations, finish)


def _finished(
    problem: Problem, candidates: Iterable[Array], work: int, finish: Callable[[Fit], Fit] = _rough
) -> list[Fit]:
    """Fits from the first few candidates. The first is charged with the work of the search."""
    fits: list[Fit] = []
    for x in islice(candidates, KEPT):
        fits.append(finish(Fit(problem, x, work=0 if fits else work)))
        if fits[-1].exact:
            break
    return fits
