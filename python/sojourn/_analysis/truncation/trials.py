"""Solving a model at given limits, and reading their effect off the answer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

from sojourn._analysis.truncation.error_estimate import ErrorEstimate, estimate_error
from sojourn._analysis.truncation.limits import Limits
from sojourn._analysis.truncation.outlook import Outlook
from sojourn._engine import Context, Solved
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr
from sojourn._lang.objectives import Objective

_INNER_SHARES = (0.1, 0.5)  # Of the tolerance, for each solve: the second if rounding rules out the first.


class Runner(Protocol):
    """The settings of a call, and its way to solve a model whose variables all have limits."""

    objective: Objective
    tol: float
    context: Context
    deadline: float  # The context's, on the clock of `time.monotonic`.

    def solve(self, description: Description, warm_start: Solved | None = None, tol: float | None = None) -> Solved: ...

    def allow(self, seconds: float, at_most: float = math.inf) -> None: ...


class Trials:
    """What the search for limits asks of a kind of model. This kind has no schedules."""

    def __init__(self, run: Runner, constrained: Sequence[Expr] | None = None) -> None:
        """If the run has constraints, `constrained` lists the expressions whose means they limit."""
        self.run = run
        self.constrained = constrained
        self.build_seconds = self._volume = 0.0
        self.is_loose = False  # Whether the last solve fell short of the tolerance on purpose.

    def outlook(self, written: Description) -> Outlook:
        return Outlook(written, self.run.objective, self.constrained or ())

    def solve(self, written: Description, limits: Limits, warm_start: Solved | None, loose: float) -> Solved:
        """Solve well within the run's tolerance, or to `loose` if that is much more."""
        run, truncated = self.run, limits.impose(written)
        last_volume, self._volume = self._volume, limits.volume()
        if warm_start and warm_start.solution.stats.method == "multigrid" and self._volume > last_volume:
            warm_start = None  # Its own start, from a halved model, is better than extrapolated values.
        self.is_loose = loose > _INNER_SHARES[-1] * run.tol
        for tol in [loose] if self.is_loose else [share * run.tol for share in _INNER_SHARES]:
            warm_start = solved = run.solve(truncated, warm_start, tol)
            self.build_seconds += solved.built.mdp.build_seconds
            if solved.solution.converged or solved.solution.out_of_time:
                break
        return replace(solved, tol=run.tol)

    def estimate(self, written: Description, limits: Limits, solved: Solved) -> ErrorEstimate | None:
        return estimate_error(solved, limits, written, self.run.context)

    def final(self, solved: Solved) -> Solved:
        """Return the answer to report, once the limits of the last solve have been accepted."""
        return solved
