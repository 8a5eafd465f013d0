"""Writing a model: variables, limits, costs, events, choices and controls."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from sojourn._base.errors import ModelError, WrongType, real_number, truth_value, unknown_name
from sojourn._lang.arguments import (
    Changes,
    amount_and_draws,
    check_apart,
    check_editable,
    check_name,
    checked_coordinate,
    checked_effect,
    checked_expr,
    checked_when,
    draw_pattern,
    repeated_decision,
    signal_beside_draw,
)
from sojourn._lang.description import (
    ARRAY_DECISION,
    ARRAY_VARIABLE,
    Activity,
    Arrays,
    Description,
    EventData,
    Limit,
)
from sojourn._lang.draws import leaves_in
from sojourn._lang.expr import (
    Expr,
    ExprLike,
    Parameter,
    Variable,
    as_condition,
    as_expr,
    brief,
)
from sojourn._lang.schedules import schedules_in
from sojourn._lang.signals import Signal
from sojourn._lang.summary import Summarised, Summary, model_summary

_CLOCKS = ("continuous", "steps")
_STATES = ("all", "reachable")


class Event:
    """Something that happens at a rate, or in every step. Made by `Model.event`, `Option.event` or `Model.stage`."""

    def __init__(self, owner: _Scope, data: EventData) -> None:
        self._owner = owner
        self._data = data

    @property
    def name(self) -> str:
        """The event's name, and that of its decision if it has choices."""
        return self._data.name

    def choice(
        self,
        name: str,
        step: Changes = None,
        to: Changes = None,
        when: ExprLike = True,
        cost: ExprLike = 0,
        reward: ExprLike = 0,
    ) -> None:
        """Add an alternative to the decision that is made as the event fires.

        Its `step`, `cost` and `reward` add to the event's own, and its `to` replaces the event's. Only the final target
        must be a state, so if the choice undoes the event's step, give the event a `when`.
        """
        description, data = self._owner._description, self._data
        check_editable(description)
        check_name(name, "a choice", data.choices, f" in {self._place}")
        place = f"choice {name!r} of {self._place}"
        effect = checked_effect(description, place, step, to, when, cost, reward, data.signal)
        check_apart(description, place, {**data.effect.step, **effect.step}, {**data.effect.to, **effect.to})
        amount, draws = amount_and_draws(description, data, leaves_in(effect.expressions()), place)
        if amount is not None:
            raise ModelError(
                f"{self._place} has both a choice and the amount {amount.name!r}, but makes only one decision. "
                "Give the other a stage of its own."
            )
        if data.signal is not None and draws:
            raise signal_beside_draw(self._place)
        if not data.choices:
            self._owner._declare_decision(data.name)
        data.choices[name], data.draws = effect, draws
        effects = (data.effect, *data.choices.values()) if draws else ()
        data.draw_pattern = draw_pattern(leaves_in(root for each in effects for root in each.expressions()))

    @property
    def _place(self) -> str:
        return f"{'stage' if self._data in self._owner._description.stages else 'event'} {self.name!r}"

    def signal(self, name: str, distribution: Any, bins: int | None = None) -> Signal:
        """Add a random number that is seen just before the choice, such as an offered price or an assessment.

        It may appear in the choices' costs and rewards, as a function of the signal plus a function of the state, and
        in a rule for the choice. An event has one signal; the signals of several events may share a name.

        Args:
            name: By this, `policy(...)` takes its value and `model[name]` gives it back.
            distribution: A SciPy distribution; or `(values, probabilities)`, where the values are numbers or, for a
                mixture, distributions; or another event's signal, for a fresh draw from the same distribution.
            bins: By default a solve refines the bins of a continuous distribution until the answer has settled. A
                number fixes that many, of equal probability and each at its mean. A discrete one keeps its values.
        """
        description, data = self._owner._description, self._data
        check_editable(description)
        if data in description.stages:
            raise ModelError(f"{self._place} cannot see a signal; draw the number into a variable in an earlier stage")
        if data.draws or data.amount is not None:
            raise signal_beside_draw(self._place)
        taken = [*(variable.name for variable in description.variables), *description.parameters]
        check_name(name, "a signal")
        check_name(name, "a signal and a variable or parameter", taken)
        if data.signal is not None:
            raise ModelError(f"event {data.name!r} already has the signal {data.signal.name!r}, and can have only one")
        for other in description.events():
            if other.name == data.name and other.signal is not None and other.signal.name != name:
                raise ModelError(f"the events named {data.name!r} must give their signals one name, {other.signal!r}")
        data.signal = Signal._of(name, distribution, bins)
        return data.signal

    def __repr__(self) -> str:
        if self._data in self._owner._description.stages:
            return f"<{self._place}>"
        return f"<event {self.name!r} at rate {brief(self._data.rate)}>"


class _Scope:
    """What a model and an option share: costs per unit time, and events."""

    def __init__(self, description: Description, activity: Activity, place: str, control: str | None = None) -> None:
        self._description = description
        self._activity = activity
        self._place = place
        self._control = control

    def __setattr__(self, name: str, value: object) -> None:
        if name in ("cost", "reward"):  # It would hide the method, and the model would solve without the amount.
            raise WrongType(f"{name} is a method, so write .{name}(expression) and not .{name} = expression")
        super().__setattr__(name, value)

    def cost(self, expr: ExprLike) -> None:
        """Add a cost per unit time."""
        check_editable(self._description)
        self._activity.costs.append(checked_expr(self._description, expr, f"a cost of {self._place}"))

    def reward(self, expr: ExprLike) -> None:
        """Add a reward per unit time."""
        check_editable(self._description)
        self._activity.costs.append(-checked_expr(self._description, expr, f"a reward of {self._place}"))

    def event(
        self,
        name: str,
        rate: ExprLike,
        step: Changes = None,
        to: Changes = None,
        when: ExprLike = True,
        cost: ExprLike = 0,
        reward: ExprLike = 0,
    ) -> Event:
        """Add an event, which can fire where `when` holds and its target is a state.

        `step` adds to variables and `to` sets them: each is a dict, or a list of pairs, from variable to expression.
        `cost` and `reward` are paid at each firing. Every expression reads the state before the event.
        """
        description = self._description
        check_editable(description)
        check_name(name, "an event")
        check_name(name, "an event and a stage", [stage.name for stage in description.stages])
        place = f"event {name!r}"
        effect = checked_effect(description, place, step, to, when, cost, reward)
        data = EventData(name, checked_expr(description, rate, f"the rate of {place}"), effect)
        return self._add(data, place, self._activity.events)

    def _add(self, data: EventData, place: str, events: list[EventData]) -> Event:
        description = self._description
        check_apart(description, place, data.effect.step, data.effect.to)
        own = leaves_in(data.effect.expressions())
        data.amount, data.draws = amount_and_draws(description, data, own, place)
        data.draw_pattern = draw_pattern(own)
        if data.amount is not None:
            if data.amount.name in description.decisions:
                raise repeated_decision(data.amount.name)
            description.decisions.append(data.amount.name)
        events.append(data)
        return Event(self, data)

    def _declare_decision(self, name: str) -> None:
        """Name a decision after an event. Options exclude each other, so those of one control may share it."""
        if name not in self._description.decisions:
            self._description.decisions.append(name)
            return
        options = () if self._control is None else self._description.controls[self._control].values()
        sharing = [option for option in options if any(event.choices and event.name == name for event in option.events)]
        if not sharing or self._activity in sharing:
            raise repeated_decision(name)


class Option(_Scope):
    """One setting of a control, whose costs and events apply while it is chosen. Made by `Control.option`."""

    def __repr__(self) -> str:
        return f"<{self._place}>"


class Control:
    """A decision that is held while in a state, and made afresh after every event. Made by `Model.control`."""

    def __init__(self, description: Description, name: str) -> None:
        self._description = description
        self._name = name

    @property
    def name(self) -> str:
        """The name of the control and of its decision."""
        return self._name

    def option(self, name: str, when: ExprLike | None = None) -> Option:
        """Add an option, available where `when` holds.

        Without `when` it is available where one of its events can fire, or everywhere if it has no events.
        """
        description = self._description
        check_editable(description)
        options = description.controls[self._name]
        check_name(name, "an option", options, f" in control {self._name!r}")
        place = f"option {name!r} of control {self._name!r}"
        options[name] = Activity(None if when is None else checked_when(description, when, place))
        return Option(description, options[name], place, self._name)

    def __repr__(self) -> str:
        return f"<control {self._name!r}>"


class Model(_Scope, Summarised):
    """A Markov decision process over integer variables.

    Results are cost minus reward, or with `maximize=True` reward minus cost. With `clock="steps"` each rate is a
    probability, at most one event fires in a step, and what is left of 1 stays put.

    The states are all points within the limits; with `states="reachable"`, only those that the start state can reach
    under some policy.

    An imported model holds arrays instead of events. It has one variable, `state`, and one decision, `action`, and
    cannot be added to.
    """

    def __init__(self, maximize: bool = False, clock: str = "continuous", *, states: str = "all") -> None:
        if clock not in _CLOCKS:
            raise unknown_name("clock", clock, _CLOCKS)
        if states not in _STATES:
            raise unknown_name("value of `states`", states, _STATES)
        self._hold(Description(truth_value(maximize, "maximize"), clock, states=states))

    def _hold(self, description: Description) -> None:
        super().__init__(description, description.free, "the model")

    @classmethod
    def _from_description(cls, description: Description) -> Model:
        """Return a model that holds a copy of `description`, without its rules."""
        model = cls.__new__(cls)
        model._hold(replace(description.copy(), rules={}))
        return model

    @classmethod
    def _from_arrays(cls, arrays: Arrays, *, maximize: bool, clock: str, start: int) -> Model:
        """Return a model of explicit arrays, whose labels `model[label]` gives as conditions."""
        model = cls(maximize, clock)
        model.var(ARRAY_VARIABLE, max=len(arrays.first_pair) - 2, start=start)
        model._description.decisions.append(ARRAY_DECISION)
        model._description.arrays = arrays
        return model

    def __copy__(self) -> Model:
        return self._from_description(self._description)

    def _summary(self) -> Summary:
        return model_summary(self._description)

    @property
    def maximize(self) -> bool:
        """Whether results are reward minus cost."""
        return self._description.maximize

    @property
    def clock(self) -> str:
        """Either "continuous" or "steps"."""
        return self._description.clock

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The variables, in the order of declaration."""
        return tuple(self._description.variables)

    __iter__ = None  # Otherwise `for` and `in` would ask for the variable named 0.

    def __getitem__(self, name: str) -> Expr:
        """Return the variable, parameter, signal or amount of this name, or an imported label as a condition."""
        arrays = self._description.arrays
        if arrays is not None and isinstance(name, str) and name == ARRAY_VARIABLE and name in arrays.labels:
            raise ModelError(
                f"{name!r} names both the variable and a label. The variable is model.variables[0], "
                f"and sj.Total(until={name!r}) takes the label."
            )
        return self._description.named(name)

    def var(self, name: str, min: int | None = 0, max: int | None = None, start: int | None = None) -> Variable:
        """Add an integer state variable. `min` and `max` are real limits, or None; `start` defaults to `min` or 0."""
        check_editable(self._description)
        variables = self._description.variables
        check_name(name, "a variable", [variable.name for variable in variables])
        check_name(name, "a variable and a parameter", self._description.parameters)
        check_name(name, "a variable and a signal", self._description.signal_names())
        min = None if min is None else checked_coordinate(min, "min", name)
        max = None if max is None else checked_coordinate(max, "max", name)
        start = (min or 0) if start is None else checked_coordinate(start, "start", name)
        if min is not None and max is not None and max < min:
            raise ModelError(f"variable {name!r} has min={min} and max={max}, so the model has no states")
        if (min is not None and start < min) or (max is not None and start > max):
            raise ModelError(f"variable {name!r} has start={start}, which is not a state with min={min} and max={max}")
        variables.append(Variable(name, len(variables), min, max, start))
        return variables[-1]

    def param(self, name: str, value: float) -> Parameter:
        """Add a named number for use in expressions. `Result.sensitivity` gives the derivative in it."""
        description = self._description
        check_editable(description)
        check_name(name, "a parameter", description.parameters)
        check_name(name, "a variable and a parameter", [variable.name for variable in description.variables])
        check_name(name, "a parameter and a signal", description.signal_names())
        number = real_number(value, f"the value of parameter {name!r}")
        if not math.isfinite(number):
            raise ModelError(f"the value of parameter {name!r} must be finite, not {number}")
        description.parameters[name] = Parameter(name, number)
        return description.parameters[name]

    def require(self, condition: ExprLike) -> None:
        """Add a real limit of the system: only points that meet the condition are states."""
        self._limit(condition, "the argument of require", artificial=False)

    def truncate(self, condition: ExprLike) -> None:
        """Add an artificial limit, which keeps the states few and whose effect on the answer is reported."""
        self._limit(condition, "the argument of truncate", artificial=True)

    def _limit(self, condition: ExprLike, what: str, *, artificial: bool) -> None:
        check_editable(self._description)
        if schedules_in(condition):
            raise ModelError(
                f"{what} cannot hold a schedule, since the states never change; put it in an event's `when`"
            )
        self._description.limits.append(Limit(self._description.check(as_condition(condition, what), what), artificial))

    def stage(
        self,
        name: str,
        step: Changes = None,
        to: Changes = None,
        when: ExprLike = True,
        cost: ExprLike = 0,
        reward: ExprLike = 0,
    ) -> Event:
        """Add a stage, which happens once after every step or event, in no time. Its arguments are those of `event`.

        Stages run in the order declared, and each reads the state that the last one left. A stage is skipped where no
        alternative passes its `when`. It may have choices.
        """
        description = self._description
        check_editable(description)
        check_name(name, "a stage", [stage.name for stage in description.stages])
        check_name(name, "an event and a stage", [event.name for event in description.events()])
        place = f"stage {name!r}"
        data = EventData(name, as_expr(1), checked_effect(description, place, step, to, when, cost, reward))
        return self._add(data, place, description.stages)

    def control(self, name: str) -> Control:
        """Add a control. Controls are independent of each other, and their terms add."""
        description = self._description
        check_editable(description)
        check_name(name, "a control")
        if name in description.decisions:
            raise repeated_decision(name)
        description.decisions.append(name)
        description.controls[name] = {}
        return Control(description, name)
