"""What a solve gives back."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sojourn._analysis.constraints import Constraint, Measure, Standing, Term
from sojourn._analysis.measures import LongRun
from sojourn._analysis.time import CycleMeasures, TimedTruncation, cycle_mean
from sojourn._analysis.truncation import Growth, Truncation
from sojourn._analysis.wider_measures import WiderMeasures
from sojourn._api.policy import AxisLike, Policy
from sojourn._api.timed_policy import TimedPolicy
from sojourn._base.errors import NotAvailable, WrongType
from sojourn._engine import Solved, TimedSolved, read_only
from sojourn._lang.description import rules_of
from sojourn._lang.expr import Expr, ExprLike, Parameter, total
from sojourn._lang.model import Event, Model
from sojourn._lang.objectives import Average, Stopping, kind_of
from sojourn._lang.summary import Summarised, Summary, decision_facts, limits_text, listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sojourn._analysis.network import Known, Span, WiderWaits
    from sojourn._api.waits import Wait
    from sojourn._lang.network import Queue


@dataclass(frozen=True)
class Stats:
    """How the work was done."""

    states: int  # How many there are.
    method: str  # The one that finished the work.
    iterations: int  # For value iteration, sweeps.
    build_seconds: float  # For the states and their transitions.
    solve_seconds: float  # For the values and their bounds.
    threads: int  # The most that it could use.
    isa: str  # The kernels' instruction set.


class Result(Summarised):
    """A policy and its values, with proven bounds.

    Amounts are cost minus reward, or the reverse if the model maximises. Arrays are read-only, are made when first
    asked for, and list the states sorted by the variables as they were declared.
    """

    def __init__(
        self,
        solved: Solved,
        growth: Growth | None = None,
        standings: tuple[Standing, ...] = (),
        charges: tuple[Term, ...] = (),
        constraints: tuple[Constraint, ...] = (),
    ) -> None:
        self._solved = solved
        self._charges = charges
        self._constraints = constraints
        self._standings = standings
        self._growth = growth
        self._known_waits: Known = {}
        self._built = solved.built
        self._solution = solved.solution
        self._description = solved.built.description

    @property
    def gain(self) -> float:
        """The long-run average from the start state."""
        self._require_average("gain", "value()")
        return self._description.reported(self._solution.headline)

    @cached_property
    def gains(self) -> NDArray[np.float64]:
        """The long-run average from each state."""
        self._require_average("gains", "values")
        gains = self._solution.gains
        return read_only(np.full(self._built.mdp.timed_size, self.gain)) if gains is None else self._reported(gains)

    @cached_property
    def values(self) -> NDArray[np.float64]:
        """The value of each state; for `Average`, relative values."""
        return self._reported(self._in_range(self._solution.values))

    def value(self, /, **state: int) -> float:
        """Return the value of one state. Variables left out take their start value."""
        return self._description.reported(float(self._in_range(self._solution.values[self._built.number(state)])))

    @property
    def bounds(self) -> tuple[float, float]:
        """Proven bounds `(lower, upper)` on the gain, or else on the start state's value, converged or not."""
        lower, upper = sorted(self._description.reported(float(end)) for end in self._in_range(self._solution.bounds))
        return lower, upper

    @property
    def converged(self) -> bool:
        """Whether every finite entry of `gains`, or else of `values`, is proven to be within the tolerance."""
        return self._solution.converged

    @property
    def states(self) -> NDArray[np.int64]:
        """A row for each state, in the order of `values`, and a column for each variable."""
        return self._built.declared_states

    @cached_property
    def policy(self) -> Policy:
        """The policy: `policy(**state)` gives the decisions in one state."""
        plain = (TimedPolicy if isinstance(self._solved, TimedSolved) else Policy)(self._solved)
        if self._description.wiring is None:
            return plain
        from sojourn._api.network_policy import NetworkPolicy

        return NetworkPolicy(plain)

    @cached_property
    def distribution(self) -> NDArray[np.float64]:
        """The long-run share of time in each state, in the order of `states`."""
        return read_only(self._built.to_declared(self._long_run.shares))

    def mean(self, expr: ExprLike) -> float:
        """Return the long-run mean of an expression; for a condition, the share of time for which it holds."""
        if isinstance(expr, Expr) and not isinstance(self._solved, TimedSolved) and self._description.clock != "steps":
            expr = cycle_mean(expr, self._description.clock)  # The long run is the same at every moment.
        return self._measures.mean(expr)

    def rate(self, event: str | Event, choice: str | None = None, *, of: ExprLike | None = None) -> float:
        """Return how often an event fires in the long run, or fires with one choice, per unit time or per step.

        Events that share a name count as one. A firing that changes nothing counts, and a blocked one does not.
        With `of`, it is the sum of that over the firings. It may use the event's or stage's state, draws and amount.
        """
        return self._measures.rate(event, choice, of)

    def wait(self, queue: Queue, arriving: tuple[float, float] | None = None) -> Wait:
        """Return the exact distribution of the time from joining a network's queue until service first starts.

        Giving up, or being displaced, also ends a wait. Each visit counts, and lost arrivals do not. With schedules,
        `arriving=(a, b)` takes those who join in that span of the cycle, which may wrap. Automatic limits widen
        as far as each question needs.
        """
        from sojourn._api.waits import Wait, asked

        wiring, solved = self._description.wiring, self._solved
        period = solved.course.timeline.calendar.period if isinstance(solved, TimedSolved) else None
        name, span = asked(None if wiring is None else wiring.written, queue, arriving, period)
        wait = Wait(name, partial(self._exact_waits, name, span))
        wait._exact = self._exact_waits(name, span)  # Errors come now. Only a pickled one waits to be asked.
        return wait

    def _exact_waits(self, queue: str, span: Span | None) -> WiderWaits:
        from sojourn._analysis.network import WiderWaits

        return WiderWaits(self._solved, self._measures, queue, span, self._known_waits)

    def sensitivity(self, name: str | Parameter, *, of: Measure | None = None) -> float:
        """Return the derivative of the gain, or else of the start state's value, in a parameter.

        The policy is held, except that under `subject_to` it moves so as to go on meeting the constraints.
        With `of`, an `sj.mean`, an `sj.rate` or a weighted sum of them, it is the derivative of that long-run measure,
        and the policy is always held.

        Raises:
            ModelError: There is none, as when the parameter shapes the states or a condition, or sits at a kink.
            NotConverged: The result has not converged, or the derivative does not settle as the limits widen.
        """
        if isinstance(self._measures, CycleMeasures):
            raise NotAvailable(
                "there are no sensitivities with schedules or over a Horizon; evaluate result.policy at two values"
            )
        if of is None:
            return self._measures.sensitivity(name)
        if not isinstance(of, Measure):
            raise WrongType(f"`of` must be a measure, such as sj.mean(jobs) or sj.rate(event), not {of!r:.100}")
        return self._measures.measure_sensitivity(name, of._terms, Policy)

    @property
    def constraints(self) -> tuple[Standing, ...]:
        """For each constraint of `subject_to`, its `.value` under the policy and its `.shadow_price`."""
        return self._standings

    @cached_property
    def truncation(self) -> Truncation:
        """The artificial limits, and their effect on the answer."""
        kind = TimedTruncation if isinstance(self._solved, TimedSolved) else Truncation
        return kind(self._solved, self._growth, is_constrained=bool(self._standings))

    @cached_property
    def stats(self) -> Stats:
        """How the work was done. With automatic limits the seconds cover all solves, and the rest is of the last."""
        mdp, stats = self._built.mdp, self._solution.stats
        build_seconds = self._built.build_seconds if self._growth is None else self._growth.build_seconds
        return Stats(
            mdp.timed_size, stats.method, stats.iterations, build_seconds, stats.solve_seconds, stats.threads, stats.isa
        )

    @property
    def model(self) -> Model:
        """A copy of the model as it was when solved. The variables of the original are its variables too."""
        if (wiring := self._description.wiring) is not None:
            from sojourn._lang.network import Network

            return Network._from_description(wiring.written)
        return Model._from_description(self._description.as_written())

    def plot_values(
        self,
        x: AxisLike | None = None,
        y: AxisLike | None = None,
        at: Mapping[Any, int | range] | None = None,
        *,
        truncation: bool | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the values along one axis or over two, and return the axes. The arguments are `Policy.plot`'s."""
        from sojourn._plots import Section, plot_values

        section = Section(self._built, x, y, at, lambda: self.policy._times)
        return plot_values(self._solved, section, section.of(self.values), self.policy._distortion, truncation, ax)

    def plot_distribution(
        self,
        x: AxisLike | None = None,
        y: AxisLike | None = None,
        at: Mapping[Any, int | range] | None = None,
        *,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the long-run distribution along one axis or two, among the states within `at`, and return the axes."""
        from sojourn._plots import Section, plot_distribution

        section = Section(self._built, x, y, at, lambda: self.policy._times, project=True)
        return plot_distribution(section, section.of(self.distribution), ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to a file, whole or not at all. `sj.load` brings it back."""
        from sojourn._io.saved import save

        save(self, path)

    @cached_property
    def _measures(self) -> WiderMeasures | CycleMeasures:
        if isinstance(self._solved, TimedSolved):
            return CycleMeasures(self._solved)
        return WiderMeasures(self._solved, self._standings, self._charges, self._constraints)

    @property
    def _long_run(self) -> LongRun | CycleMeasures:
        return self._measures.first.long_run if isinstance(self._measures, WiderMeasures) else self._measures

    def _at_cycle_start(self, *, may_widen: bool) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Return states, and their long-run distribution at time 0 of the cycle."""
        measures = self._measures
        # The limits of a discounted solve, or of a queue without a cost, may cut deep into that distribution.
        height = 1 + total([abs(each) for each in self._description.variables]) if may_widen else None
        solved, shares = measures.distribution_for(height)
        return solved.built.declared_states, solved.built.to_declared(shares)

    def _in_range(self, costs: Any) -> Any:
        """Keep rounding from taking a probability past 0 or 1."""
        if not isinstance(self._solved.objective, Stopping):
            return costs
        return np.clip(costs, -1, 0) if self._description.maximize else np.clip(costs, 0, 1)

    def _reported(self, costs: NDArray[np.float64]) -> NDArray[np.float64]:
        vector = self._built.to_declared(costs)
        from_zero = np.subtract if self._description.maximize else np.add  # Neither leaves a negative zero.
        return read_only(from_zero(0.0, vector, out=vector))

    def _require_average(self, name: str, instead: str) -> None:
        objective = self._solved.objective
        if not isinstance(objective, Average):
            raise NotAvailable(f"only Average has .{name}; for {kind_of(objective)}, use .{instead}")

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (self._solved, self._growth, self._standings, self._charges, self._constraints)

    def _summary(self) -> Summary:
        description, objective, stats = self._description, self._solved.objective, self.stats
        name = "gain" if isinstance(objective, Average) else "value"
        lower, upper = self.bounds
        work = f"{stats.method}, {stats.iterations:,} iterations, {stats.build_seconds + stats.solve_seconds:.2g} s"
        measure = " of reward" if description.maximize else " of cost"
        facts = [
            ("bounds", f"[{lower:.9g}, {upper:.9g}]"),
            ("objective", f"{objective!r:.100}{'' if isinstance(objective, Stopping) else measure}"),
            ("states", f"{stats.states:,}"),
            ("truncate", limits_text(description, artificial=True)),
            ("its error", self.truncation._verdict()),
            *decision_facts(description),
            ("rules", listed(f"{decision}: {rule!r:.100}" for decision, rule in rules_of(description).items())),
            *(
                ("subject to", f"{each.constraint}: at {each.value:.7g}, shadow price {each.shadow_price:.4g}")
                for each in self._standings
            ),
            ("solved by", work),
        ]
        verdict = "" if self.converged else ", not converged"
        return Summary(f"Result with {name} {description.reported(self._solution.headline):.7g}{verdict}", facts)
