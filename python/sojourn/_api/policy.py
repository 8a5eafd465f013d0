"""The policy of a solved model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sojourn._analysis.horizon import ShorterHorizons
from sojourn._analysis.measures import LongRun
from sojourn._analysis.policy_binding import hold, within_reach
from sojourn._analysis.signals import with_limits
from sojourn._analysis.structural_equality import is_ending_of, same_model
from sojourn._analysis.time import timed_rule
from sojourn._analysis.truncation_sensitivity import Distortion
from sojourn._api.signal_policy import shares_after_signal, signal_thresholds, signals_apart
from sojourn._api.tables import policy_table, switching_points
from sojourn._base.errors import ModelError, NotAvailable, NotConverged, real_number, unknown_name, whole_number
from sojourn._engine import Appraiser, Built, Solved, TimedPicks, picks_for, read_only
from sojourn._lang.description import Description, rules_of
from sojourn._lang.expr import Expr, Variable
from sojourn._lang.objectives import Horizon, Objective, Total
from sojourn._lang.rules import Plan, Rule, RuleLike, Table, has_kind
from sojourn._lang.signals import Signal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


AxisLike: TypeAlias = str | Expr | Mapping[str, str | Expr]

_TIE = 1e-3  # A margin below this share of the terms compared is no preference.
_OWN_HORIZON = (
    "the policy of a Horizon changes with the steps left, so it can only be evaluated on its own model, "
    "over that Horizon or its last steps. To follow one step's policy at all times, write policy.at(steps_left)."
)


class Policy(Plan):
    """What to do in each state. For a finite horizon this is the first step's policy, and `at` gives the others."""

    def __init__(self, solved: Solved, is_one_step: bool = False, shorter: ShorterHorizons | None = None) -> None:
        self._solved = solved
        self._is_one_step = is_one_step  # Asked for with `at`, and so fit to be followed at all times.
        self._names = solved.built.description.alternatives()
        self._drawn = list(range(len(self._names)))  # The decisions that a picture shows unless it is told.
        self._shorter = shorter or ShorterHorizons(solved)
        self._by_step: dict[int, Policy] = {}

    def __call__(self, /, **state: float) -> dict[str, str | int | dict[Any, float] | None]:
        """Return the option, choice or amount taken for each decision, or None where it does not arise.

        Variables left out take their start value. Signals are given by name too. Where a rule picks at random, or the
        choice depends on a signal that is left out, the answer is `{name: probability}`. A stage's decision reads the
        state as that stage finds it.
        """
        built = self._solved.built
        number, seen = self._locate(state)
        stages = dict(zip(self._names, built.lowered.stage_of, strict=True))
        by_stage = {
            stage: self._shares(int(built.in_stage(np.array([number], dtype=np.int32), stage)[0]), seen)
            for stage in set(stages.values())
        }
        return {name: _named(self._labels[name], by_stage[stage].get(name, [])) for name, stage in stages.items()}

    def _shares(self, number: int, seen: Mapping[str, float]) -> dict[str, list[tuple[int, float]]]:
        """Return, by decision, the alternatives taken in one state with their probabilities. -1 is no state."""
        if number < 0:
            return {}
        solved, description = self._solved, self._solved.built.description
        odds = [[] if place < 0 else [(place, 1.0)] for place in solved.decide(number)]
        if description.rules:
            ruled = solved.ruled_shares(number, [seen.get(decision, math.nan) for decision in self._names])
            odds = [by_rule or decided for by_rule, decided in zip(ruled, odds, strict=True)]
        shares = dict(zip(self._names, odds, strict=True))
        for decision in description.signals().keys() - description.rules.keys():
            shares[decision] = shares_after_signal(solved, decision, number, seen.get(decision)) or shares[decision]
        return shares

    @cached_property
    def _labels(self) -> dict[str, Sequence[str | int]]:
        """By decision, its alternatives as users see them: amounts are integers."""
        amounts = self._solved.built.description.amounts()
        return {name: amounts[name]._values if name in amounts else names for name, names in self._names.items()}

    def at(self, steps_left: int | None = None, *, time: float | None = None) -> Policy:
        """Return the policy of one moment, frozen: at a `time` since the start or, for a horizon of steps, when
        `steps_left` of them remain, the present one included.
        """
        solved = self._solved
        is_finite = isinstance(solved.objective, Horizon)
        if time is None and not is_finite:
            raise ModelError("only the policy of a Horizon changes with the steps left; this one holds at all times")
        if time is not None and self._is_one_step:
            raise ModelError("this is the policy of one moment already; ask result.policy for another")
        moment = checked_time(solved, steps_left, time)
        if not isinstance(solved.objective, Horizon):
            return self
        steps = int(steps_left or int(solved.objective.steps or 0) - int(moment))
        if steps not in self._by_step:
            solved = self._shorter.at(steps) if steps < solved.objective._length else solved
            self._by_step[steps] = Policy(solved, is_one_step=True, shorter=self._shorter)
        return self._by_step[steps]

    @cached_property
    def actions(self) -> NDArray[np.int32]:
        """For an imported model, the number of the action taken in each state; -1 where none is needed."""
        if self._solved.built.description.arrays is None:
            raise NotAvailable("only an imported model has numbered actions; call policy(**state) for the decisions")
        return self._alternatives[:, 0]

    def table(self, *, margins: bool = False) -> pd.DataFrame:
        """Return a row for each state, in the order of `values`, with a column for each variable and each decision.

        An entry is missing where its decision does not arise, and is the likeliest pick where that depends on chance or
        on a signal. `margins=True` adds the column "<decision> margin".
        """
        built = self._solved.built
        found = self._appraiser.margins(range(len(self._names)), built.order) if margins else []
        amounts = {decision: each.amount for decision, each in zip(self._names, found, strict=False)}
        return policy_table(self._variable_names, built.declared_states, self._labels, self._alternatives, amounts)

    def thresholds(self, decision: str, along: str | Variable | Signal) -> pd.DataFrame:
        """Return a row for each point at which a decision switches, as `along` grows and the other variables stay.

        The variables' columns give the first state that takes the alternative `after` instead of `before`. `forced`
        says that one side of the switch had no choice. `threshold_form` is false on every line of states where,
        among those with a choice, an alternative is left and later taken again. It ignores the states near a truncation
        in which wider limits change the policy; a switch there is `distorted`. Finding those takes one more solve.

        A decision that sees a signal switches along that: its column gives the limit from which `after` is taken.
        """
        place = self._place_of(decision)
        built = self._at_stage_of([place])
        if decision in built.description.signals():
            return signal_thresholds(self._solved, built, decision, along, self._distortion, _TIE)
        index = built.description.variable(along)._index
        margins, picks = self._appraiser.margins([place], built.order)[0], self._taken_in(built)[:, place]
        is_clear = margins.contested & (margins.amount > _TIE * margins.stake + self._solved.solution.tie_slack)
        distorted = self._distortion.distorted(
            built.order, lambda wider, numbers: is_clear & (wider.alternatives()[numbers, place] != picks)
        )
        return switching_points(
            self._variable_names,
            built.declared_states,
            index,
            self._labels[decision],
            picks,
            margins.contested,
            distorted,
        )

    def margin(self, /, **state: float) -> dict[str, float | None]:
        """Return, for each decision, how much worse the second-best alternative is in one state.

        For a control that is an amount per unit time, or per step, for as long as the state lasts. For an event it is
        an amount per firing. It is 0 for a tie, `inf` if there is no choice, and None if the decision does not arise.
        For a signal that is left out, it is the mean loss from doing without the likeliest choice.
        """
        number, seen = self._locate(state)
        numbers = np.array([number], dtype=np.int32)
        found = self._appraiser.margins(range(len(self._names)), numbers, [seen.get(name) for name in self._names])
        amounts = {decision: float(each.amount[0]) for decision, each in zip(self._names, found, strict=True)}
        return {decision: None if math.isnan(amount) else amount for decision, amount in amounts.items()}

    def plot(
        self,
        x: AxisLike | None = None,
        y: AxisLike | None = None,
        at: Mapping[Any, float | range | tuple[float, float]] | None = None,
        *,
        by: Mapping[Any, Iterable[float]] | None = None,
        decision: str | None = None,
        ties: float = 1e-3,
        truncation: bool | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the policy along one axis or over two, and return the Matplotlib axes; with `by`, an array of them.

        Args:
            x, y: Each is a variable, an expression or `{label: expression}`, and one may be a signal; by default the
                first two variables that `at` does not hold, and then a signal. Where states share a point, it shows
                the choice that has most of their time. `x="time"` draws a policy that follows the clock against it.
            at: Values of the other variables, by default the likeliest that show the decision, and a `range` to narrow
                `x` or `y`. A signal takes a value, or if it is drawn a pair `(low, high)`. Left out, it gives the
                likeliest choice.
            by: `{variable: values}`, for a panel at each value, with one legend.
            decision: The one decision to draw; by default all of them.
            ties: A margin below this share of the terms compared is marked as a near tie; 0 marks none.
            truncation: Whether to mark the zone that the truncation distorts, which takes one more solve with wider
                limits. By default that is done for up to a million states, and beyond that the boundary is marked.
            ax: The axes to draw on, with `by` one for each panel; by default a new figure's.
        """
        from sojourn._plots import panel_of, plot_policy

        places = self._drawn if decision is None else [self._place_of(decision)]
        if not places:
            raise ModelError("the model has no decisions to draw; result.plot_values() draws its values")
        description = self._solved.built.description
        if isinstance(x, str) and x == "time" and x not in [*self._variable_names, *description.signal_names()]:
            if by:
                raise ModelError("`by` cannot be used against the time; draw each panel with at= and ax=")
            return self._plot_over_time(y, at, places, ax)
        if real_number(ties, "`ties`") < 0:
            raise ModelError(f"`ties` cannot be negative, but is {ties}")
        names = {name: each for place, (name, each) in enumerate(self._labels.items()) if place in places}
        return plot_policy(names, lambda held: panel_of(self, places, x, y, held, ties, truncation), at, by, ax)

    @cached_property
    def _times(self) -> NDArray[np.float64]:
        """The time spent in each state, in the engine's order: in the long run, or else before the end."""
        if isinstance(self._solved.objective, Horizon | Total):
            return self._solved.occupation(self._solved.built.context())
        long_run = LongRun(self._solved)
        try:
            return long_run.shares
        except NotConverged:  # A picture can do without the digits of the tiniest shares.
            return long_run.shares_so_far()

    def _plot_over_time(self, variable: Any, at: Mapping[Any, Any] | None, places: list[int], ax: Axes | None) -> Axes:
        raise ModelError("only a policy with schedules, or of Horizon(time=...), can be drawn against the time")

    def _locate(self, state: Mapping[str, object]) -> tuple[int, dict[str, float]]:
        """Return the engine's number of a state, and by decision the value that is given for its signal."""
        built = self._solved.built
        point, seen = signals_apart(built.description, state)
        return built.number(point, in_any_stage=True), seen

    def _at_stage_of(self, decisions: Sequence[int]) -> Built:
        """Return the model with the states in which these decisions are made; the timed ones if their stages differ."""
        built = self._solved.built
        stages = {built.lowered.stage_of[decision] for decision in decisions}
        return built.at_stage(stages.pop() if len(stages) == 1 else 0)

    def _taken_in(self, built: Built) -> NDArray[np.int32]:
        return self._alternatives if built is self._solved.built else self._solved.alternatives_at(built.order)

    def _place_of(self, decision: str) -> int:
        if not isinstance(decision, str) or decision not in self._names:
            raise unknown_name("decision", decision, self._names)
        return list(self._names).index(decision)

    @property
    def _variable_names(self) -> list[str]:
        return [variable.name for variable in self._solved.built.description.variables]

    @cached_property
    def _appraiser(self) -> Appraiser:
        return Appraiser(self._solved, self._shorter.at)

    @cached_property
    def _distortion(self) -> Distortion:
        return Distortion(self._solved)

    @cached_property
    def _alternatives(self) -> NDArray[np.int32]:
        """By state in declared order and by decision, the place in `_names` of what is taken, or -1."""
        return read_only(self._solved.alternatives_at(self._solved.built.order))

    def _rule_for(self, decision: str) -> RuleLike | None:
        description, objective = self._solved.built.description, self._solved.objective
        if decision in description.rules or decision not in self._names:
            return description.rules.get(decision)
        if isinstance(objective, Horizon) and not self._is_one_step:
            if (picks := self._own_picks()) is None:
                raise ModelError(_OWN_HORIZON)
            return timed_rule(self._solved.built, picks, decision)
        parts: tuple[RuleLike, ...] = tuple(self._names[decision])
        built = self._at_stage_of([place := self._place_of(decision)])
        entries = np.ascontiguousarray(self._taken_in(built)[:, place])
        states = self._narrow_states if built is self._solved.built else built.declared_states.astype(np.int32)
        if isinstance(objective, Total):  # Once it is over, anything will do.
            entries = np.where(entries < 0, np.int32(len(parts)), entries)
            parts = (*parts, Rule("priority", parts))
        variables = tuple(self._variable_names)
        return with_limits(Rule("table", parts, _table=Table(variables, states, entries)), self._solved, decision)

    @cached_property
    def _narrow_states(self) -> NDArray[np.int32]:
        return self._solved.built.declared_states.astype(np.int32)

    def _home(self) -> Description | None:
        description = self._solved.built.description
        is_tabular = self._names.keys() - description.rules.keys() or has_kind("table", *description.rules.values())
        return description if is_tabular else None

    def _picks_on(self, description: Description) -> tuple[Description, TimedPicks] | None:
        home = self._solved.built.description
        if [each.start for each in home.variables] != [each.start for each in description.variables]:
            return None
        if not same_model(description, home.as_written()):
            return None
        held = within_reach(hold(description, rules_of(home), "the policy"), self)
        picks = self._own_picks() if same_model(held, home) else None
        return None if picks is None else (held, picks)

    def _own_picks(self) -> TimedPicks | None:
        """Return the picks by state in declared order, unless the policy is better followed as rules."""
        description, objective = self._solved.built.description, self._solved.objective
        if description.signals() or self._home() is None:
            return None
        picks = first = self._picks()
        if self._is_one_step or not isinstance(objective, Horizon):
            return TimedPicks(first)
        changes = []
        for time in range(1, int(objective._length)):
            earlier, picks = picks, self.at(time=time)._picks()
            states = np.flatnonzero((picks != earlier).any(axis=1)).astype(np.int32)
            changes += [(float(time), states, picks[states])] if states.size else []
        return TimedPicks.of(first, changes, objective._length, repeats=False)

    def _picks(self) -> NDArray[np.int32]:
        built = self._solved.built
        return picks_for(built.description, built.to_declared(self._solved.alternatives(), with_stages=True))

    def _fixed_by_induction(self, description: Description, objective: Objective) -> Mapping[str, RuleLike] | None:
        home, own = self._solved.built.description, self._solved.objective
        if self._is_one_step or not isinstance(own, Horizon):
            return None
        is_ending = isinstance(objective, Horizon) and is_ending_of(objective, own)
        if is_ending and not self._solved.solution.out_of_time and same_model(description, home.as_written()):
            return home.rules
        if self._names.keys() - home.rules.keys():
            raise ModelError(_OWN_HORIZON)
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        return Policy, (self._solved, self._is_one_step)

    def __repr__(self) -> str:
        return f"<policy for {list(self._names)} over {self._solved.built.mdp.timed_size:,} states>"


def checked_time(solved: Solved, steps_left: int | None, time: float | None) -> float:
    """Return the time since the start for the arguments of `Policy.at`."""
    end = solved.objective._length if isinstance(solved.objective, Horizon) else math.inf
    if (steps_left is None) == (time is None):
        raise ModelError("policy.at needs either the steps left or time=, and not both")
    if time is None:
        if not 1 <= (steps := whole_number(steps_left, "steps_left")) <= end:
            raise ModelError(f"steps_left must be from 1 to the horizon's {end:.0f} steps, not {steps}")
        return end - steps
    moment, is_stepped = real_number(time, "time"), solved.built.description.clock == "steps"
    if is_stepped and not moment.is_integer():
        raise ModelError(f"on the step clock `time` counts steps, so it cannot be {time}")
    if not 0 <= moment <= end - is_stepped or moment == math.inf:
        reach = "finite and not negative" if end == math.inf else f"from 0 to {end - is_stepped:g}, within the horizon"
        raise ModelError(f"time must be {reach}, not {time}")
    return moment


def _named(names: Sequence[str | int], shares: list[tuple[int, float]]) -> str | int | dict[Any, float] | None:
    if len(shares) > 1:
        return {names[place]: probability for place, probability in shares}
    return names[shares[0][0]] if shares else None
