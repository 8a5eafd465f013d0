"""Growing the limits until the answer is proven or, failing that, has settled."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from sojourn._analysis.truncation.borrowed import appraise
from sojourn._analysis.truncation.certificate import Certifier
from sojourn._analysis.truncation.effort import Effort
from sojourn._analysis.truncation.ends import Ends
from sojourn._analysis.truncation.error_estimate import ErrorEstimate
from sojourn._analysis.truncation.geometric_tail import with_geometric_tail
from sojourn._analysis.truncation.limits import MOST_STATES, Limits
from sojourn._analysis.truncation.lookout import Obstacle, needed_heights, taking_in, with_room
from sojourn._analysis.truncation.occupation import marginals_of
from sojourn._analysis.truncation.outlook import Outlook, open_axes
from sojourn._analysis.truncation.proof import Prover
from sojourn._analysis.truncation.report import Growth, half_width
from sojourn._analysis.truncation.rounds import SMALL_STATES, TAIL_SHARE, Plan, Round
from sojourn._analysis.truncation.trials import Runner, Trials
from sojourn._base.arrays import Floats
from sojourn._base.errors import ModelError, NotConverged, TooLarge, Unstable
from sojourn._engine import Built, Solved, prepare_signals
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr
from sojourn._lang.objectives import Average, Horizon, Total

# The effort allowed while the answer is settling, and while it shows no sign of that. `max_seconds` lifts the latter.
_MOST_STATES_IN_DOUBT = 2e6
_SKETCH_WEIGHT = 4  # A state with stages or draws counts for so many.
_MOST_SECONDS, _MOST_SECONDS_IN_DOUBT = 300.0, 30.0  # Of processor time.
# With a proof, the search may take so many times the processor time that the estimate needs, and so many seconds more.
_PROOF_FACTOR, _PROOF_SECONDS = 4, 15.0
_PROOF_SOLVES = 3  # The truncated model, and one for each end.

_LOOSEST, _LOOSE_SHARE = 1e-3, 1e-3  # An early round is solved only to a share of the error that its limits cause.
_HOPE = 1.5  # A solve may be this much quicker than the last one suggests.
_FAR_OFF, _LEAST_GROWTH = 1000, 2  # An error of so many tolerances needs a model at least so many times larger.
_WIDENINGS = 4  # Of limits within which a total is infinite.

_ADVICE = "Check that the system is stable, and then try a larger tol or max_seconds, or write a model.truncate(...)."


def solve_within_limits(
    description: Description, run: Runner, constrained: Sequence[Expr] | None = None
) -> tuple[Solved, Growth | None]:
    """Solve a description, and choose limits for the variables that have none.

    If the run has constraints, `constrained` lists the expressions whose means they limit.
    """
    trials, preparation = Trials(run, constrained), prepare_signals(description)
    if open_axes(description):
        trials.build_seconds = preparation
        solved, growth = LimitSearch(description, trials).finish()
    else:
        solved, growth = run.solve(description), None
        solved.built.build_seconds += preparation
    return solved, appraise(description, solved, growth, trials)


def refuse_if_unstable(description: Description, seconds: float) -> None:
    """Raise `Unstable` if a proof that the average cost is infinite turns up in about this time."""
    if description.has_plain_events and (axes := open_axes(description)):
        Outlook(description, Average()).refuse_if_unstable(range(len(axes)), time.monotonic() + seconds, effort=2)


class _Overflow(Obstacle):
    """A rate or a cost is too large for a double."""


class _TooLittleTime(Obstacle):
    """No further solve would end within the caller's `max_seconds`."""

    def __init__(self) -> None:
        super().__init__("the time (max_seconds) ran short")


class LimitSearch:
    def __init__(self, description: Description, trials: Trials) -> None:
        self._began = time.monotonic() - trials.build_seconds
        self._description = description
        self._trials = trials
        self._run = run = trials.run
        self._outlook = trials.outlook(description)
        self._prover = Prover(description, run.objective)
        is_provable = trials.constrained is None and self._outlook.follows_moves
        ends = Ends(description, self._prover, run, self._outlook)
        self._certifier = Certifier(self._prover, ends, run, is_wanted=is_provable)
        self._has_deadline = run.deadline < math.inf
        self._out_of_time = f"the time{' (max_seconds)' * self._has_deadline} ran out"
        self._most_volume = math.inf  # Lowered when the model turns out to be undefined further out.
        self._effort = Effort()
        self._most_effort = _MOST_SECONDS
        self._seconds = self._last_effort = 0.0  # Of the last solve.
        self._estimate_effort = 0.0  # What the search would take without a proof.
        self._estimate_states = 0.0  # Of that search's next solve, or 0 once its error is small enough.
        self._round: Round | None = None
        self._tried: Solved | None = None  # At whose limits the proof was last tried.

    def finish(self) -> tuple[Solved, Growth]:
        run = self._run
        self._allow()
        limits, self._solved = self._solve_first()
        obstacle, is_cut_short, error = "", False, None
        try:
            self._grow(limits, self._solved)
        except TooLarge:
            obstacle = "memory ran out"
        except NotConverged as stop:
            obstacle = str(stop) if isinstance(stop, Obstacle) else "a wider model could not be solved"
            obstacle = self._out_of_time if run.context.out_of_time else obstacle
            is_cut_short = isinstance(stop, _TooLittleTime)
            is_open = isinstance(stop, _Overflow) and self._trials.constrained is None
            if (
                is_open
                and self._round
                and (closed := with_geometric_tail(self._description, run, self._round, self._solved))
            ):
                (self._solved, error), obstacle = closed, ""
        latest = self._round
        if not self._certifier.is_done and (latest is None or latest.estimate.mass.any()):
            suspects = range(len(limits.axes)) if latest is None else latest.suspects()
            self._outlook.refuse_if_unstable(suspects, run.deadline, effort=2 if obstacle else 0)
        solved = self._solved if obstacle else self._trials.final(self._solved)
        solution, bounds, build_seconds = solved.solution, self._certifier.bounds, self._trials.build_seconds
        solution.stats.solve_seconds = time.monotonic() - self._began - build_seconds
        mass = latest.estimate.boundary_mass if latest and latest.states == solved.built.mdp.size else None
        if not obstacle:
            if bounds is not None:
                error = math.nextafter(max(solution.headline - bounds[0], bounds[1] - solution.headline), math.inf)
            elif latest is None or self._certifier.is_done:
                error = self._certifier.width * abs(solution.headline)
            elif error is None:
                error = latest.error * abs(latest.headline) + half_width(solved)
            return solved, Growth(error, mass, build_seconds, bounds=bounds)
        solution.converged = False
        error = math.inf
        if latest and latest.before and latest.headline and latest.is_settling and not latest.seems_settled:
            error = max(latest.error, latest.change) * abs(latest.headline) + latest.uncertainty
        complaint = f"{obstacle} before the automatic limits had settled. {self._history()} {_ADVICE}"
        return solved, Growth(error, mass, build_seconds, complaint, is_cut_short=is_cut_short)

    def _grow(self, limits: Limits, solved: Solved) -> None:
        """Leave in `_solved` an answer that is proven or has settled, or else raise `Obstacle`."""
        run = self._run
        while not solved.solution.out_of_time:
            is_assessed = self._round is not None and solved is self._solved
            latest = self._round if is_assessed else self._assess(limits, solved)
            if run.context.out_of_time and (latest is None or isinstance(solved.objective, Horizon)):
                break  # The occupation was cut short.
            if latest is None:
                plan: Plan | None = self._keep_escaping(limits)
            else:
                self._round, self._solved = latest, solved
                plan = self._next_plan(latest, solved)
            if plan is None:
                return
            is_settling = latest is None or latest.is_settling or latest.seems_settled
            self._most_effort = _MOST_SECONDS if is_settling else _MOST_SECONDS_IN_DOUBT
            self._allow()
            if run.context.out_of_time and not plan.is_for_proof:
                break
            began, spent = time.monotonic(), self._effort.spent
            if not plan.is_for_proof:
                limits, solved = self._solve_next(plan, limits, solved)
            elif wider := self._solve_for_proof(plan, limits, solved):
                limits, solved = wider
            else:
                continue
            self._seconds, self._last_effort = time.monotonic() - began, self._effort.spent - spent
            if (
                plan.error > _FAR_OFF * run.tol
                and solved.solution.converged
                and self._time_allows(solved) < _LEAST_GROWTH
            ):
                self._solved = solved
                raise _TooLittleTime
            # Estimating the error takes as long as a solve, and a proof makes it needless.
            is_ready = plan.is_for_proof and limits is plan.limits and not self._trials.is_loose
            if is_ready and self._certifier.is_worth_trying(plan.error, solved):
                with self._proving():
                    is_proven = self._proves(limits, solved)
                if is_proven:
                    self._round, self._solved = None, solved
                    return
        raise Obstacle(self._out_of_time)

    def _next_plan(self, latest: Round, solved: Solved) -> Plan | None:
        """Return the limits to try next, or None if these will do."""
        run, certifier = self._run, self._certifier
        again = Plan(latest.limits, 0)
        if certifier.is_hopeful:
            self._cost_estimate(latest)
            with self._proving():
                plan = self._plan_for_proof(latest, solved)
            if certifier.is_done or (plan and certifier.is_hopeful):
                return plan
        if latest.seems_settled or not latest.estimate.stops_anything:
            plan = self._look_beyond(latest, solved) if latest.estimate.stops_anything else None
            return plan or (again if self._trials.is_loose else None)
        if (
            not solved.solution.converged
            and latest.uncertainty >= latest.error * abs(latest.headline)
            and latest.before
        ):
            raise Obstacle(f"{solved.solution.stats.method} made no more progress")
        if not latest.is_settling:
            self._outlook.refuse_if_unstable(
                latest.suspects(), run.deadline, effort=1 + (latest.states > SMALL_STATES / 10)
            )
        is_patient = latest.is_settling or self._has_deadline
        in_doubt = _MOST_STATES_IN_DOUBT / (_SKETCH_WEIGHT if self._outlook.is_sketch else 1)
        most, in_time = MOST_STATES if is_patient else in_doubt, self._time_allows(solved) * latest.states
        if (plan := latest.plan_by_estimate(min(most, in_time))) is not None:
            return plan
        raise _TooLittleTime if in_time < most else Obstacle(f"the model grew to {latest.states:,} states")

    def _allow(self, at_most: float = math.inf) -> None:
        self._run.allow(self._effort.seconds_until(self._most_effort), at_most)

    def _cost_estimate(self, latest: Round) -> None:
        """Note what the search would take without a proof, as far as its next solve."""
        is_enough = latest.error <= TAIL_SHARE * self._run.tol
        if is_enough and self._estimate_effort and not self._estimate_states:
            return  # What has been spent since went on the proof.
        plan = None if is_enough else latest.plan_by_estimate(math.inf)
        self._estimate_states = latest.states_at(plan.limits) if plan else 0
        self._estimate_effort = self._effort.spent + self._last_effort * self._estimate_states / latest.states

    @property
    def _proof_effort(self) -> float:
        return _PROOF_FACTOR * self._estimate_effort + _PROOF_SECONDS

    @contextmanager
    def _proving(self, at_most: float = math.inf) -> Iterator[None]:
        """Work within the proof's share of the time, and give the proof up if that runs out."""
        self._allow(min(self._effort.seconds_until(self._proof_effort), at_most))
        try:
            yield
        finally:
            if self._run.context.out_of_time:
                self._certifier.give_up()
                self._effort = Effort()  # The estimate must not go short for it.
            self._allow()

    def _plan_for_proof(self, latest: Round, solved: Solved) -> Plan | None:
        """Try the proof if it is near. Return the limits at which to go on with it, if it is still open."""
        certifier = self._certifier
        if (gaps := certifier.gaps(latest, solved)) is None:
            return None
        if self._tried is not solved and certifier.is_worth_trying(gaps.sum(), solved):
            if self._trials.is_loose:
                return Plan(latest.limits, 0, is_for_proof=True)
            if self._proves(latest.limits, solved):
                return None
        if self._tried is solved:
            gaps = certifier.corrected(gaps)
        plan = certifier.plan(latest, solved, gaps) if solved.solution.converged else None
        if plan is None or plan.limits.volume() >= self._most_volume:
            return None
        ahead = _PROOF_SOLVES * self._last_effort * latest.states_at(plan.limits) / latest.states
        # A small solve says little about the time of a large one.
        return None if latest.states > SMALL_STATES and self._effort.spent + ahead > self._proof_effort else plan

    def _solve_for_proof(self, plan: Plan, limits: Limits, solved: Solved) -> tuple[Limits, Solved] | None:
        """Solve at the limits that a proof asks for, or else give the proof up."""
        assert self._round is not None
        was_loose = self._trials.is_loose
        # A step far past the estimate's must leave time for that one.
        is_detour = self._round.states_at(plan.limits) > 2 * self._estimate_states
        with self._proving((self._run.deadline - time.monotonic()) / 2 if is_detour else math.inf):
            try:
                wider = self._solve_next(plan, limits, solved)
                if wider[1].solution.converged:
                    return wider
            except (NotConverged, TooLarge):
                pass
        self._certifier.give_up()
        self._trials.is_loose = was_loose
        return None

    def _time_allows(self, solved: Solved) -> float:
        """Return by what factor, at the very most, the next model may be larger and be solved within `max_seconds`."""
        if not self._has_deadline or solved.built.mdp.size <= SMALL_STATES or not self._seconds:
            return math.inf
        return _HOPE * (self._run.deadline - time.monotonic()) / self._seconds

    def _proves(self, limits: Limits, solved: Solved) -> bool:
        self._tried = solved
        self._certifier.attempt(limits, solved)
        return self._certifier.is_done

    def _look_beyond(self, latest: Round, solved: Solved) -> Plan | None:
        """Return wider limits if something beyond these might overturn an answer that has settled without a proof."""
        outlook, limits, estimate = self._outlook, latest.limits, latest.estimate
        decay = np.zeros(len(limits.axes))
        for place in latest.suspects():
            if not latest.is_overflowing(place):
                decay[place] = max(estimate.decay[place], estimate.decay[-1] * (place in limits.summed))
        needed = np.max([needed_heights(each, solved, limits, estimate, decay) for each in outlook.moments], axis=0)
        if needed.any():
            outlook.refuse_if_unstable(np.flatnonzero(needed[:-1]).tolist(), self._run.deadline, effort=1)
            most_volume = min(limits.volume() * MOST_STATES / latest.states, self._most_volume)
            return Plan(taking_in(needed, limits, most_volume), 0)
        wider = with_room(outlook, limits, latest.states, is_met=bool(estimate.mass.any()))
        return None if wider is None or self._most_volume < math.inf else Plan(wider, 0)

    def _keep_escaping(self, limits: Limits) -> Plan:
        """Make the limits absorbing for a process that drifts away. Sending it back makes its time overflow."""
        wider = limits.resized(limits.sizes, keep=list(filter(self._outlook.escapes, range(len(limits.axes)))))
        if wider.keeping == limits.keeping:
            raise Obstacle("the time spent in each state could no longer be computed")
        return Plan(wider, 0)

    def _assess(self, limits: Limits, solved: Solved) -> Round | None:
        estimate = self._trials.estimate(self._description, limits, solved)
        if estimate is None:
            return None
        headline, states, before = solved.solution.headline, solved.built.mdp.size, self._round
        if before is not None and before.limits is limits:  # The same round, solved more exactly.
            before = before.before
        watched = self._watched_errors(limits, solved, estimate)
        return Round(
            self._outlook, self._run.tol, limits, states, headline, half_width(solved), estimate, watched, before
        )

    def _watched_errors(self, limits: Limits, solved: Solved, estimate: ErrorEstimate) -> Floats:
        """Return, by limit, about what share of a constrained mean lies beyond it."""
        errors = np.zeros(len(limits.sizes))
        for expr in self._outlook.watched:
            weights = estimate.shares * solved.built.tabulate(abs(expr), "a constraint", estimate.shares)
            if weights.any():
                at_limits = np.array([each[-1] for each in marginals_of(solved.built, limits, weights)]) * (
                    estimate.mass > 0
                )
                errors = np.maximum(
                    errors, at_limits / weights.sum() / np.clip(estimate.decay, 1 / max(limits.sizes), 1)
                )
        return errors

    def _solve_first(self) -> tuple[Limits, Solved]:
        tightest = self._outlook.tightest_limits()
        if max(tightest.sizes) >= MOST_STATES or self._outlook.fewest_states(tightest) > MOST_STATES:
            raise TooLarge(
                f"automatic limits allow {MOST_STATES:,.0f} states, and limits that hold the start state need more. "
                "To go further, write a model.truncate(...)."
            )
        first = self._outlook.first_limits()
        try:
            return self._solve_finite(first if self._outlook.fewest_states(first) <= MOST_STATES else tightest, None)
        except Unstable:
            raise
        except ModelError:
            # A model that only clears its start state need not be defined beyond it.
            return self._solve_finite(tightest, None)

    def _solve_next(self, plan: Plan, limits: Limits, solved: Solved) -> tuple[Limits, Solved]:
        """Where the model is undefined or overflows, step back to the widest limits at which it is not."""
        was_loose = self._trials.is_loose
        wider, is_large = plan.limits, self._round is not None and self._round.states_at(plan.limits) > SMALL_STATES
        loose = min(_LOOSE_SHARE * plan.error, _LOOSEST) if is_large and self._outlook.follows_moves else 0
        while True:
            try:
                return self._solve_finite(wider, solved, loose)
            except ModelError as error:
                if isinstance(error, Unstable) or self._trials.constrained is not None:
                    raise
                self._most_volume = wider.volume()
                sizes = (np.array(limits.sizes) + wider.sizes) // 2
                if (sizes <= 1.02 * np.array(limits.sizes)).all():
                    if plan.is_for_proof or (self._round is not None and self._round.seems_settled):
                        self._trials.is_loose = was_loose
                        return limits, solved
                    if not re.search(r"\binf\b", str(error)):
                        raise
                    raise _Overflow(f"the numbers left the range of doubles ({str(error).rstrip('.')})") from None
                wider = wider.resized(sizes.tolist())

    def _solve_finite(self, limits: Limits, warm_start: Solved | None, loose: float = 0) -> tuple[Limits, Solved]:
        """Solve at these limits, or at wider ones if the total is infinite: a limit may be what bars the way."""
        run, outlook, places = self._run, self._outlook, range(len(limits.axes))
        for _ in range(_WIDENINGS):
            try:
                return limits, self._trials.solve(self._description, limits, warm_start, loose)
            except Unstable:
                if not isinstance(run.objective, Total):
                    raise
                truncated, by_volume = limits.impose(self._description), outlook.fewest_states(limits) / limits.volume()
                if limits.is_box:
                    if not (blocking := Built(truncated, run.context).blocking_truncations()).any():
                        raise  # These are all the states that there are.
                    by_volume = len(blocking) / limits.volume()
            goal = None if run.objective.until is None else outlook.goal
            self._prover.refuse_if_endless(truncated, goal, run.tol, run.context)
            outlook.refuse_if_unstable(places, run.deadline, effort=1)
            # Only the axes that must reach far leave the sum, so that the others stay short.
            short = [place for place in places if limits.sizes[place] < outlook.clear_sizes[place]]
            sizes = np.array(limits.sizes) * (1 if short else 4 ** (1 / len(places)))
            sizes = np.maximum(sizes, np.minimum([*outlook.clear_sizes, 0], MOST_STATES))
            limits = limits.resized(sizes.tolist(), () if limits.is_box else short or places)
            if by_volume * limits.volume() > MOST_STATES:
                raise TooLarge(
                    f"automatic limits allow {MOST_STATES:,.0f} states, and the total is infinite within all that were "
                    "tried: perhaps its end lies further out. To go further, write a model.truncate(...)."
                )
        raise NotConverged(f"the total is infinite within all limits that were tried, but not proven to be. {_ADVICE}")

    def _history(self) -> str:
        rounds: list[str] = []
        each = self._round
        while each is not None and len(rounds) < 3:
            rounds.insert(0, f"{self._description.reported(each.headline):.9g} at {each.limits}")
            each = each.before
        moving = "The last answers were" if self._round and self._round.seems_settled else "The answer was still moving"
        told = f"{moving}: {'; '.join(rounds)}." if len(rounds) > 1 else "Only the first were tried."
        return f"{told} The bounds cover the truncated model only."
