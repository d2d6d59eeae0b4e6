"""Watching one long solve: its progress on stderr, and the best x so far."""

import sys
import time
from collections.abc import Callable

import numpy as np

from phaselab.methods.auto import shrinkwrap
from phaselab.model.problem import Problem
from phaselab.numerics.arrays import Array
from phaselab.verdict.finding import Finding

FIRST_LINE = 3.0  # Seconds. A quicker solve shows nothing.
SECONDS_BETWEEN_LINES = 15  # In a log; a terminal has one line, which is kept up to date.


class Monitor:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.start = time.monotonic()
        self.latest: Callable[[], Array] | None = None
        self.x: Array | None = None
        self.misfit = np.inf
        self.is_compact = False  # A support that has spread fits any b, so it does not count.
        self.next_look = 0.2
        self.next_line = FIRST_LINE

    def __call__(self, signal: Callable[[], Array], _numbers: object) -> None:
        self.latest = signal
        now = time.monotonic() - self.start
        if now >= self.next_look:
            self._look()
            spent = time.monotonic() - self.start - now
            self.next_look = now + max(0.2, 30 * spent)
            if now >= self.next_line:
                self._show(now)

    def finding(self, method: str) -> Finding | None:
        """What to report of a solve that was interrupted."""
        self._look()
        if self.x is None:
            return None
        x = self.problem.shaped(self.problem.admissible(self.x))
        misfit = None if self.problem.instrument.free else self.misfit
        words = "the solve was interrupted: this is the best x so far, and it has not been judged"
        return Finding(x, "no_fit", method, "interrupted", misfit, causes=[words])

    def close(self) -> None:
        if sys.stderr.isatty() and self.next_line > FIRST_LINE:
            print("\r\033[K", end="", file=sys.stderr, flush=True)

    def _look(self) -> None:
        if self.latest is not None:
            with np.errstate(all="ignore"):
                x = self.latest()
                self.latest = None
                # Under optics that is being fitted we cannot score x, and the latest is the best.
                misfit = self.problem.residual(x)
                is_compact = shrinkwrap.is_compact(self.problem, x)
                is_better = (is_compact, -misfit) > (self.is_compact, -self.misfit)
                if np.isfinite(misfit) and (is_better or self.problem.instrument.free):
                    self.is_compact = is_compact
                    self.x = x
                    self.misfit = misfit

    def _show(self, now: float) -> None:
        text = f"solving: {now:.0f} s"
        if self.is_compact and not self.problem.instrument.free:
            text += f", least misfit {self.misfit:.2e}"
        if sys.stderr.isatty():
            print(f"\r{text}", end="", file=sys.stderr, flush=True)
            self.next_line = now + 0.5
        else:
            print(text, file=sys.stderr, flush=True)
            self.next_line = now + SECONDS_BETWEEN_LINES
