"""Solving a model."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Iterable
from types import TracebackType

from sojourn._analysis.constraints import ConstrainedRun, Constraint, Verdict, as_constraints
from sojourn._analysis.policy_binding import hold, hold_all, within_reach
from sojourn._analysis.signals import RefinedRun
from sojourn._analysis.time import follow, is_timed, solve_in_time
from sojourn._analysis.truncation import Growth, Runner, solve_within_limits
from sojourn._api.result import Result
from sojourn._base.errors import (
    ModelError,
    NotConverged,
    TooLarge,
    WrongType,
    allowed_seconds,
    real_number,
    unknown_name,
    whole_number,
)
from sojourn._base.progress import ProgressBar
from sojourn._base.scope import note_unconverged
from sojourn._engine import METHODS, Built, Context, Solved, TimedPicks, solve_built
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr
from sojourn._lang.model import Model
from sojourn._lang.objectives import Average, Objective, Reach, resolved
from sojourn._lang.rules import PolicyLike

_MAX_THREADS = 1024


def solve(
    model: Model,
    objective: Objective | Reach = Average(),
    *,
    tol: float = 1e-6,
    method: str = "auto",
    threads: int | None = None,
    fix: PolicyLike | None = None,
    subject_to: Iterable[Constraint] | Constraint = (),
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> Result:
    """Return the optimal policy and its values, with proven bounds.

    Args:
        model: The model. Later changes to it do not alter the result.
        objective: `Average()`, `Discounted(...)`, `Total(...)`, `Horizon(...)` or `Reach(...)`.
        tol: The relative error that the bounds must prove.
        method: "auto", "value-iteration", "gauss-seidel" or "policy-iteration".
        threads: The most threads to use; by default, OpenMP's setting.
        fix: `{decision: rule}` for decisions that follow a rule. The others are optimised.
        subject_to: Limits on long-run averages, such as `[sj.rate("arrive", "reject") <= 0.02]`, for `Average`.
            The policy may then be randomised; see `Result.constraints`.
        max_seconds: When building and solving have taken this long, return what is proven so far.
        progress: Whether to show a bar; by default a slow solve shows one on a terminal or in a notebook.

    Raises:
        ModelError: The model or the question is wrong, or no policy meets the constraints.
        Unstable: The answer is infinite.
        TooLarge: The model would not fit in memory.
        NotConverged: The work ended short of `tol`. Its `.result` is the best so far.

    A variable that nothing bounds gets a limit that grows until it no longer matters; see `Result.truncation`.
    Only when `max_seconds` runs out does a result come back unconverged, with a `RuntimeWarning`. Its bounds hold.
    """
    description = snapshot(model)
    objective = resolved(objective, description)
    constraints = as_constraints(subject_to)
    if fix is not None:
        description = within_reach(hold(description, fix, "fix"), fix)
    with Run(description, objective, tol, method, threads, max_seconds, progress) as run:
        if constraints and is_timed(description, objective):
            raise ModelError(
                "subject_to cannot be used with schedules or over a Horizon; put a price on the measure as a cost, "
                "and vary that with sj.sweep"
            )
        constrained = ConstrainedRun(description, constraints, run) if constraints else None
        solved, growth, unsettled = _answer(
            description, constrained or run, None, constrained.means if constrained else None
        )
    return conclude(run, solved, growth, constrained.conclude(solved) if constrained else Verdict(), unsettled)


def evaluate(
    model: Model,
    policy: PolicyLike | None = None,
    objective: Objective | Reach = Average(),
    *,
    tol: float = 1e-6,
    method: str = "auto",
    threads: int | None = None,
    max_seconds: float | None = None,
    progress: bool | None = None,
) -> Result:
    """Return the values of a given policy, with proven bounds.

    `policy` is a solved one, perhaps of another model, or `{decision: rule}` with a rule for every decision. A model
    with nothing to decide needs none. The other arguments, the errors and the result are as for `solve`.
    """
    description, picks = snapshot(model), None
    policy = {} if policy is None else policy
    objective = resolved(objective, description)
    if is_timed(description, objective):
        description, picks = follow(description, policy)
    else:
        description = within_reach(hold_all(description, policy, objective), policy)
    with Run(description, objective, tol, method, threads, max_seconds, progress) as run:
        solved, growth, unsettled = _answer(description, run, picks)
    return conclude(run, solved, growth, Verdict(), unsettled)


def _answer(
    description: Description, run: Runner, picks: TimedPicks | None = None, constrained: list[Expr] | None = None
) -> tuple[Solved, Growth | None, str]:
    """Return the answer, how its limits were chosen, and what has not settled, if anything."""
    if description.wiring is not None and isinstance(run.objective, Average):
        from sojourn._analysis.network import refuse_if_too_large

        refuse_if_too_large(description, run.tol)
    if is_timed(description, run.objective):
        return solve_in_time(description, run, picks)
    refined = RefinedRun(description, run)
    return *solve_within_limits(refined.description, refined, constrained), refined.complaint


def snapshot(model: Model) -> Description:
    """Return the model as it is now."""
    if not isinstance(model, Model):
        raise WrongType(f"the model must be an sj.Model, not {model!r:.100}")
    description = model._description.copy()
    if description.stages and description.clock != "steps" and len(description.events()) == len(description.stages):
        raise ModelError(
            f"the stage {description.stages[0].name!r} would never run: in continuous time stages follow events, and "
            'the model has none. For stages that run once in each period, write sj.Model(clock="steps").'
        )
    if description.layout is None:
        return description
    from sojourn._lang.network import Wiring

    return Wiring(description, {}).model()


def thread_limit(threads: int | None) -> int:
    """Return the engine's form of `threads`, in which 0 is the default."""
    if threads is not None and not 1 <= whole_number(threads, "threads") <= _MAX_THREADS:
        raise ModelError(f"threads must be from 1 to {_MAX_THREADS}, or None for the default, not {threads}")
    return int(threads or 0)


class Run:
    """The checked settings of one call, and the deadline and progress bar that all its solves share."""

    def __init__(
        self,
        description: Description,
        objective: Objective,
        tol: float,
        method: str,
        threads: int | None,
        max_seconds: float | None,
        progress: bool | None,
    ) -> None:
        if not isinstance(objective, Objective):
            raise WrongType(
                "the objective must be sj.Average(), sj.Discounted(...), sj.Total(...), sj.Horizon(...) or "
                f"sj.Reach(...), not {objective!r:.100}"
            )
        if not 0 < real_number(tol, "tol") < math.inf:
            raise ModelError(f"tol must be positive and finite, not {tol}")
        if not isinstance(method, str) or method not in METHODS:
            raise unknown_name("method", method, METHODS)
        most_threads, seconds = thread_limit(threads), allowed_seconds(max_seconds)
        self.objective = objective
        self.tol = float(tol)
        self.method = method
        self._is_network = description.wiring is not None
        self._has_deadline = max_seconds is not None
        self._bar = ProgressBar(progress, description.reported)
        self._start_clock(most_threads, seconds)
        self._own_deadline = self.deadline

    def _start_clock(self, threads: int, seconds: float) -> None:
        self.context = Context(threads, seconds, self._bar.update)
        self.deadline = time.monotonic() + seconds

    def solve(self, description: Description, warm_start: Solved | None = None, tol: float | None = None) -> Solved:
        """Build and solve a description once, in what is left of the time, and to `tol` if that is given."""
        built = Built(description, self.context, self.objective)
        solved = solve_built(built, self.objective, tol or self.tol, self.method, self.context, warm_start)
        if solved.solution.converged:
            self._bar.update(solved.solution.stats.method, 1.0, *solved.solution.bounds)
        return solved

    def allow(self, seconds: float, at_most: float = math.inf) -> None:
        """Set the deadline to this long from now, or to the caller's if given. `at_most` brings either forward."""
        left = self._own_deadline - time.monotonic() if self._has_deadline else seconds
        self._start_clock(self.context.threads, max(min(left, at_most), 0))

    @property
    def is_cut_short(self) -> bool:
        """Whether the caller's own `max_seconds` has run out."""
        return self._has_deadline and self.context.out_of_time

    def __enter__(self) -> Run:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self._bar.close()
        if self._is_network and isinstance(error, TooLarge) and "sj.simulate" not in str(error):
            from sojourn._analysis.network import WITHOUT_STATES

            raise TooLarge(
                f"{error} A network has fewer states with smaller rooms, fewer queues, or sj.duration(..., phases=2). "
                + WITHOUT_STATES
            ) from None


def conclude(run: Run, solved: Solved, growth: Growth | None, verdict: Verdict, unsettled: str) -> Result:
    """Return the result if it has converged. Else raise, or warn if it was the caller who cut the work short."""
    result = Result(solved, growth, verdict.standings, verdict.charges, verdict.constraints)
    complaint = verdict.complaint or unsettled
    if growth is not None and growth.complaint:
        complaint = growth.complaint + (complaint and f" In that model, {complaint}")
        if (wiring := solved.built.description.wiring) is not None:
            from sojourn._analysis.network import MANY_QUEUES, WITHOUT_STATES

            complaint += f" {WITHOUT_STATES}" * (len(wiring.layout.queues) >= MANY_QUEUES)
    elif not complaint and not result.converged:
        complaint = _shortfall(run, result)
    if not complaint:
        return result
    message = f"not converged to tol={solved.tol:g}: {complaint}"
    if not (run.is_cut_short or (growth is not None and growth.is_cut_short)):
        raise NotConverged(message, result)
    note_unconverged(message)
    warnings.warn(message, RuntimeWarning, stacklevel=3)
    return result


def _shortfall(run: Run, result: Result) -> str:
    known = "The answer lies between {!r} and {!r}.".format(*result.bounds)
    if run.is_cut_short:
        return f"max_seconds ran out. {known}"
    advice = 'method="auto"' if run.method != "auto" else "rates and costs whose sizes lie closer together"
    return f"{result.stats.method} made no more progress. {known} Try a larger tol, or {advice}."
