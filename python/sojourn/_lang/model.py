"""Writing a model: variables, limits, costs, events, choices and controls."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from sojourn._base.errors import ModelError, WrongType, real_number, truth_value, unknown_name, whole_number
from sojourn._base.scope import check_not_shared
from sojourn._lang.description import (
    ARRAY_DECISION,
    ARRAY_VARIABLE,
    Activity,
    Arrays,
    Description,
    Effect,
    EventData,
    Limit,
)
from sojourn._lang.draws import Amount, Source, leaves_in
from sojourn._lang.expr import (
    MAX_COORDINATE,
    Expr,
    ExprLike,
    Parameter,
    Variable,
    as_condition,
    as_expr,
    as_truth,
    brief,
)
from sojourn._lang.schedules import schedules_in
from sojourn._lang.signals import Signal, signals_in, split_cost
from sojourn._lang.summary import Summarised, Summary, model_summary

Changes: TypeAlias = "Mapping[Any, ExprLike] | Iterable[tuple[Expr, ExprLike]] | None"

_CLOCKS = ("continuous", "steps")
_STATES = ("all", "reachable")
_RANDOM = (Source, Amount)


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
        _check_editable(description)
        _check_name(name, "a choice", data.choices, f" in {self._place}")
        place = f"choice {name!r} of {self._place}"
        effect = _effect(description, place, step, to, when, cost, reward, data.signal)
        _check_apart(description, place, {**data.effect.step, **effect.step}, {**data.effect.to, **effect.to})
        amount, draws = _own_leaves(description, data, leaves_in(effect.expressions()), place)
        if amount is not None:
            raise ModelError(
                f"{self._place} has both a choice and the amount {amount.name!r}, but makes only one decision. "
                "Give the other a stage of its own."
            )
        if data.signal is not None and draws:
            raise _signal_beside(self._place)
        if not data.choices:
            self._owner._declare_decision(data.name)
        data.choices[name], data.draws = effect, draws
        effects = (data.effect, *data.choices.values()) if draws else ()
        data.draw_pattern = _pattern_of(leaves_in(root for each in effects for root in each.expressions()))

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
        _check_editable(description)
        if data in description.stages:
            raise ModelError(f"{self._place} cannot see a signal; draw the number into a variable in an earlier stage")
        if data.draws or data.amount is not None:
            raise _signal_beside(self._place)
        taken = [*(variable.name for variable in description.variables), *description.parameters]
        _check_name(name, "a signal")
        _check_name(name, "a signal and a variable or parameter", taken)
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
        _check_editable(self._description)
        self._activity.costs.append(_own(self._description, expr, f"a cost of {self._place}"))

    def reward(self, expr: ExprLike) -> None:
        """Add a reward per unit time."""
        _check_editable(self._description)
        self._activity.costs.append(-_own(self._description, expr, f"a reward of {self._place}"))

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
        _check_editable(description)
        _check_name(name, "an event")
        _check_name(name, "an event and a stage", [stage.name for stage in description.stages])
        place = f"event {name!r}"
        effect = _effect(description, place, step, to, when, cost, reward)
        data = EventData(name, _own(description, rate, f"the rate of {place}"), effect)
        return self._add(data, place, self._activity.events)

    def _add(self, data: EventData, place: str, events: list[EventData]) -> Event:
        description = self._description
        _check_apart(description, place, data.effect.step, data.effect.to)
        own = leaves_in(data.effect.expressions())
        data.amount, data.draws = _own_leaves(description, data, own, place)
        data.draw_pattern = _pattern_of(own)
        if data.amount is not None:
            if data.amount.name in description.decisions:
                raise _repeated_decision(data.amount.name)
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
            raise _repeated_decision(name)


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
        _check_editable(description)
        options = description.controls[self._name]
        _check_name(name, "an option", options, f" in control {self._name!r}")
        place = f"option {name!r} of control {self._name!r}"
        options[name] = Activity(None if when is None else _guard(description, when, place))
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
        _check_editable(self._description)
        variables = self._description.variables
        _check_name(name, "a variable", [variable.name for variable in variables])
        _check_name(name, "a variable and a parameter", self._description.parameters)
        _check_name(name, "a variable and a signal", self._description.signal_names())
        min = None if min is None else _coordinate(min, "min", name)
        max = None if max is None else _coordinate(max, "max", name)
        start = (min or 0) if start is None else _coordinate(start, "start", name)
        if min is not None and max is not None and max < min:
            raise ModelError(f"variable {name!r} has min={min} and max={max}, so the model has no states")
        if (min is not None and start < min) or (max is not None and start > max):
            raise ModelError(f"variable {name!r} has start={start}, which is not a state with min={min} and max={max}")
        variables.append(Variable(name, len(variables), min, max, start))
        return variables[-1]

    def param(self, name: str, value: float) -> Parameter:
        """Add a named number for use in expressions. `Result.sensitivity` gives the derivative in it."""
        description = self._description
        _check_editable(description)
        _check_name(name, "a parameter", description.parameters)
        _check_name(name, "a variable and a parameter", [variable.name for variable in description.variables])
        _check_name(name, "a parameter and a signal", description.signal_names())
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
        _check_editable(self._description)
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
        _check_editable(description)
        _check_name(name, "a stage", [stage.name for stage in description.stages])
        _check_name(name, "an event and a stage", [event.name for event in description.events()])
        place = f"stage {name!r}"
        data = EventData(name, as_expr(1), _effect(description, place, step, to, when, cost, reward))
        return self._add(data, place, description.stages)

    def control(self, name: str) -> Control:
        """Add a control. Controls are independent of each other, and their terms add."""
        description = self._description
        _check_editable(description)
        _check_name(name, "a control")
        if name in description.decisions:
            raise _repeated_decision(name)
        description.decisions.append(name)
        description.controls[name] = {}
        return Control(description, name)


def _check_editable(description: Description) -> None:
    check_not_shared(description)
    if description.arrays is not None:
        raise ModelError("an imported model cannot be added to: change its arrays and import it again")


def _check_name(name: object, kind: str, taken: Iterable[str] = (), within: str = "") -> None:
    if not isinstance(name, str) or not name:
        raise WrongType(f"the name of {kind}{within} must be a string that is not empty, not {name!r}")
    if name in taken:
        raise ModelError(f"the name {name!r} is used twice for {kind}{within}")


def _repeated_decision(name: str) -> ModelError:
    return ModelError(
        f"the name {name!r} is used twice for a decision. Each control, amount and event with choices needs a name "
        "of its own; only events in different options of one control may share one."
    )


def _pattern_of(leaves: list[Source | Amount]) -> tuple[int, ...]:
    keys = [leaf._key for leaf in leaves if isinstance(leaf, Source)]
    return tuple(map(keys.index, keys))


def _signal_beside(place: str) -> ModelError:
    return ModelError(f"{place} cannot have both a signal and a draw or amount; move those to a stage")


def _own_leaves(
    description: Description, data: EventData, own: list[Source | Amount], place: str
) -> tuple[Amount | None, frozenset[str]]:
    """Return the amount and the draws that an event has with these too. No other event may have them."""
    amount, draws = data.amount, set(data.draws)
    others = description.events() if own else []
    for leaf in own:
        for other in others:
            if other is not data and (leaf._key in other.draws or leaf._key == getattr(other.amount, "_key", None)):
                what = f"the amount {leaf.name!r}" if isinstance(leaf, Amount) else "a draw"
                raise ModelError(
                    f"{place} uses {what} that belongs to {other.name!r}. To use one number in two events or stages, "
                    "keep it in a variable; for another number, make another."
                )
        if isinstance(leaf, Source):
            draws.add(leaf._key)
        elif amount is not None and amount._key != leaf._key:
            raise ModelError(
                f"{place} has the amounts {amount.name!r} and {leaf.name!r}, but can have only one. "
                "Give the other a stage of its own."
            )
        else:
            amount = leaf
    return amount, frozenset(draws)


def _coordinate(value: object, role: str, variable: str) -> int:
    if type(value) is int and abs(value) <= MAX_COORDINATE:
        return value
    if isinstance(value, Expr):
        raise WrongType(
            f"the {role} of variable {variable!r} must be an integer, not the expression {brief(value)}: "
            "what shapes the states cannot be a parameter or another variable here. Use a number, or a require."
        )
    number = whole_number(value, f"the {role} of variable {variable!r}")
    if abs(number) > MAX_COORDINATE:
        raise ModelError(f"variable {variable!r} has {role}={number}, but must stay within {MAX_COORDINATE:,} of 0")
    return number


def _own(
    description: Description, value: object, what: str, signal: Signal | None = None, allow: tuple[type, ...] = ()
) -> Expr:
    return description.check(as_expr(value, what), what, signal, allow)


def _guard(description: Description, when: object, place: str, allow: tuple[type, ...] = ()) -> Expr:
    what = f"the `when` of {place}"
    return description.check(as_truth(when, what), what, allow=allow)


def _effect(
    description: Description,
    place: str,
    step: Changes,
    to: Changes,
    when: object,
    cost: object,
    reward: object,
    signal: Signal | None = None,
) -> Effect:
    steps: dict[int, Expr] = {}
    for variable, change in _pairs(description, step, f"the `step` of {place}"):
        steps[variable._index] = steps[variable._index] + change if variable._index in steps else change
    targets: dict[int, Expr] = {}
    for variable, target in _pairs(description, to, f"the `to` of {place}"):
        if variable._index in targets:
            raise ModelError(f"{place} sets the variable {variable.name!r} twice")
        targets[variable._index] = target

    amount = None if _is_zero(cost) else _own(description, cost, f"the cost of {place}", signal, _RANDOM)
    if not _is_zero(reward):
        earned = _own(description, reward, f"the reward of {place}", signal, _RANDOM)
        amount = -earned if amount is None else amount - earned
    by_signal = None
    if amount is not None and signal is not None and list(signals_in(amount)):
        amount, by_signal = split_cost(amount, f"the cost, less the reward, of {place}")
    guard = None if when is True else _guard(description, when, place, (Amount,))
    return Effect(steps, targets, guard, amount, by_signal)


def _is_zero(value: object) -> bool:
    return isinstance(value, (int, float)) and value == 0


def _pairs(description: Description, changes: Changes, what: str) -> list[tuple[Variable, Expr]]:
    if changes is None:
        return []
    try:
        given = [(key, value) for key, value in (changes.items() if isinstance(changes, (dict, Mapping)) else changes)]
    except (TypeError, ValueError) as error:
        raise WrongType(f"{what} must be a dict such as {{x: +1}}, or a list of pairs, not {changes!r:.100}") from error
    pairs = []
    for key, value in given:
        if not isinstance(key, Variable):
            raise WrongType(f"{what} must have variables as its keys, as `var` returns them, not {key!r:.100}")
        description.check(key, what)
        pairs.append((key, _own(description, value, what, allow=_RANDOM)))
    return pairs


def _check_apart(description: Description, place: str, step: Mapping[int, Expr], to: Mapping[int, Expr]) -> None:
    if both := step.keys() & to.keys():
        name = description.variables[min(both)].name
        raise ModelError(f"{place} has both `step` and `to` for the variable {name!r}; give only one of them")
