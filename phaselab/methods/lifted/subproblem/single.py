"""The loose part of a path in single precision, which halves the time of a step on a large problem.

It runs in units in which X and the rows of A are of size 1, so that nothing overflows.
"""

from dataclasses import replace

import numpy as np

from phaselab.methods.lifted.subproblem.path import Path, Point, size_of
from phaselab.numerics.arrays import Array, to_single
from phaselab.numerics.definite import is_definite
from phaselab.operators.rank_one import RankOne

LEAST_SIZE = 48  # Below this n, a step takes its time in Python and not in the arithmetic.
LEAST_GAP = 1e-3  # Down to here, single precision takes the same steps as double.
MOST_STEPS = 25  # A path that is not loose by then has met the rounding.


class SinglePath:
    def __init__(self, path: Path, A: RankOne) -> None:
        self.path = path
        problem = path.problem
        self.unit = problem.unit
        self.row_size = A.size / A.m
        self.small = RankOne(to_single(A.A / np.sqrt(self.row_size)), A.real)
        self.b = to_single(problem.b / (self.row_size * self.unit))

    @classmethod
    def of(cls, path: Path) -> "SinglePath | None":
        """None where it would not pay."""
        A = path.problem.A
        pays = A.n >= LEAST_SIZE and not path.bounded
        return cls(path, A) if pays and isinstance(A, RankOne) else None

    def advanced(self, start: Point, W: Array, gap: float, cap: int) -> tuple[Point, int]:
        """A later point of the path, in double precision, or else `start`; and the steps taken."""
        problem = self.path.problem
        size = size_of(W)
        lam = problem.lam * size / (self.row_size**2 * self.unit)
        of_y = size / self.row_size

        def report(X: Array, passes: int) -> None:
            problem.report(self.unit * X.astype(W.dtype), passes)

        path = Path(replace(problem, A=self.small, b=self.b, lam=lam, report=report))
        X, S, y = map(to_single, (start.X / self.unit, start.S / size, start.y / of_y))
        first = Point(X, S, y, start.z, start.shift / size)
        end = path.follow(first, to_single(W / size), max(gap, LEAST_GAP), min(cap, MOST_STEPS))
        X = self.unit * end.point.X.astype(W.dtype)
        y = of_y * end.point.y.astype(float)
        shift = size * float(end.point.shift)
        S = W - problem.A.adjoint(y) + shift * np.eye(len(W))
        is_inside = is_definite(S.copy()) and is_definite(X.copy())
        return Point(X, S, y, start.z, shift) if is_inside else start, end.iterations
