"""The paper's theorems, each checked on problems of Figure 2's kind by the DCA as it is printed."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.linalg import eigvalsh, norm

from phaselab.experiments.analysis.claims import Claim
from phaselab.numerics.arrays import Array, abs2, gaussian
from phaselab.solving.lifting import LiftedMap, Subproblem, lift

N = 32
M = 128
LEVELS = (5, 25, 45)  # Of the noise, in dB, as in Figure 2.
ABOVE = 1.01  # Times the lambda of Theorem 3.1.
ALPHA = 0.5  # Of Theorem 3.2, which holds for any between 0 and 1.
MAX_STEPS = 400
STILL = 1e-9  # A relative step at which the DCA counts as at its limit.
ROUNDING = 1e-6  # The share of a term that solving each subproblem to 1e-8 may leave wrong.


class Run(NamedTuple):
    A: Array
    lifted: LiftedMap
    b: Array
    truth: Array  # The lifted one.
    noise: float  # Its norm.
    lam: float
    iterates: list[Array]  # From X^0 = 0.

    @classmethod
    def drawn(cls, level: float, index: int) -> "Run":
        rng = np.random.default_rng([int(level), index])
        A = gaussian(rng, (M, N), real=False)
        x = gaussian(rng, (N,), real=False)
        e = 10 ** (-level / 20) * rng.standard_normal(M)
        b = abs2(A @ x) + e
        lifted = lift(A)
        lam = ABOVE * lifted.norm * float(norm(e)) / (np.sqrt(2) - 1)
        convex = Subproblem(A, b, lam)
        iterates = [np.zeros((N, N))]
        for _ in range(MAX_STEPS):
            iterates.append(convex.solve(np.eye(N) - _direction(iterates[-1])).X)
            if norm(iterates[-1] - iterates[-2]) <= STILL * norm(iterates[-1]):
                break
        return cls(A, lifted, b, np.outer(x, x.conj()), float(norm(e)), lam, iterates)

    def objective(self, X: Array) -> float:
        misfit = norm(self.lifted.measure(X) - self.b) ** 2 / 2
        return float(misfit + self.lam * (X.trace().real - norm(X)))


def _direction(X: Array) -> Array:
    """The paper's subgradient of ||X||_F."""
    return X / (norm(X) or 1)


def claims(trials: int) -> Iterator[Claim]:
    runs = [Run.drawn(level, index) for level in LEVELS for index in range(trials)]
    for claim in _rank_one, _error_bound, _decrease, _stationary, _stalling:
        yield claim(runs)


def _rank_one(runs: list[Run]) -> Claim:
    spectra = np.array([eigvalsh(run.iterates[-1]) for run in runs])
    second = spectra[:, -2] / spectra[:, -1]
    return Claim(
        "Theorem 3.1: above lambda = mu / (sqrt(2) - 1), the solution has rank one.",
        f"at {ABOVE} times that, the second eigenvalue is at most {second.max():.0e} of the first",
        f"under {ROUNDING:g} at the limit of each run, which need not be the global minimum",
        list(second < ROUNDING),
    )


def _error_bound(runs: list[Run]) -> Claim:
    constant = np.sqrt(2) / ((np.sqrt(2) - 1) * (1 - ALPHA))
    found = np.array([norm(run.iterates[-1] - run.truth) * M**0.5 / run.noise for run in runs])
    return Claim(
        "Theorem 3.2: the error of X is at most C ||e|| / sqrt(m).",
        f"the least C that holds in every run is {found.max():.2f}",
        f"at most {constant:.2f}, the theorem's C at alpha = {ALPHA}, in each run",
        list(found <= constant),
    )


def _decrease(runs: list[Run]) -> Claim:
    def shortfall(run: Run, X: Array, following: Array) -> float:
        step = following - X
        bend = norm(following) - norm(X) - np.vdot(_direction(X), step).real
        promised = norm(run.lifted.measure(step)) ** 2 / 2 + run.lam * bend
        return float(promised - run.objective(X) + run.objective(following)) / run.objective(X)

    found = np.array([shortfall(run, *pair) for run in runs for pair in pairwise(run.iterates)])
    return Claim(
        "Lemma 4.2: each step lowers the objective, by at least the lemma's amount.",
        f"in {len(found)} steps, it falls short by at most {max(found.max(), 0):.0e} of itself",
        f"under {ROUNDING:g}, at each step",
        list(found < ROUNDING),
    )


def _stationary(runs: list[Run]) -> Claim:
    def violation(run: Run) -> float:
        X = run.iterates[-1]
        gradient = run.lifted.spread(run.lifted.measure(X) - run.b)
        slack = gradient / run.lam + np.eye(N) - _direction(X)
        complementarity = abs(np.vdot(_direction(X), slack))
        return float(max(-eigvalsh(_direction(X))[0], -eigvalsh(slack)[0], complementarity))

    found = np.array(list(map(violation, runs)))
    return Claim(
        "Proposition 4.1: the limit of the DCA meets the KKT conditions.",
        f"they are violated by at most {found.max():.0e}, in units of lambda and ||X||",
        f"under {ROUNDING:g}, in each run",
        list(found < ROUNDING),
    )


def _stalling(runs: list[Run]) -> Claim:
    def stalls(run: Run, lam: float) -> bool:
        return bool(norm(Subproblem(run.A, run.b, lam).solve(np.eye(N)).X) < ROUNDING)

    safe = [(run.b @ run.b - run.noise**2) / (2 * run.truth.trace().real) for run in runs]
    sharp = [eigvalsh(run.lifted.spread(run.b))[-1] for run in runs]
    moves = [not stalls(run, lam / ABOVE) for run, lam in zip(runs, safe, strict=True)]
    stops = [stalls(run, 2 * lam) for run, lam in zip(runs, sharp, strict=True)]
    return Claim(
        "The remark: the DCA leaves X = 0 if lambda < (||b||^2 - ||e||^2) / (2 tr X), and a very "
        "large lambda stalls it there.",
        f"{sum(moves)} of {len(runs)} leave it just below that bound, and {sum(stops)} stall at "
        f"twice ||A*(b)||, which is {np.mean(np.divide(sharp, safe)):.1f} times the bound",
        "each does both",
        [*moves, *stops],
    )
