"""Lowering: what the user wrote, in the one shape that the engine and the analyses read.

The shape is a sum over controls, of a minimum over options, of a sum over events, of a minimum over branches. Events,
branches and decisions are numbered as the engine numbers them, and carry the user's names.

A stage is an event that is certain to fire, in states of its own in which no time passes. A last, hidden variable, the
stage counter, tells those from the timed states, where it is 0.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn._base.arrays import Ints
from sojourn._base.errors import ModelError, unknown_name
from sojourn._engine.effects import AmountBranches, Branch, Update, branch_of
from sojourn._engine.firing import can_fire, target_of
from sojourn._lang.description import Activity, Arrays, Description, EventData, Limit
from sojourn._lang.expr import Expr, Variable, as_expr, total, where
from sojourn._lang.folding import any_of
from sojourn._lang.rules import Rule
from sojourn._lang.signals import Signal


@dataclass(frozen=True, eq=False)
class Event:
    name: str
    number: int  # Its place in `Lowered.events`.
    first_branch: int  # The place of its first branch in `Lowered.branches`.
    rate: Expr
    when: Expr | None
    decision: int | None  # Without a decision there is exactly one branch.
    branches: Sequence[Branch]
    signal: Signal | None  # Seen before the decision.
    stage: int = 0  # The stage counter's value where it can fire.
    is_stage: bool = False  # Whether it was written as one.
    amount: str = ""  # The name of the amount whose values the branches are, if they are.
    is_counted: bool = True  # False for one that only leads to the stage in which it decides and draws.

    @property
    def choices(self) -> dict[str, Branch]:
        """The branches by name, if there is a decision."""
        return {} if self.decision is None else {branch.name: branch for branch in self.branches}

    @property
    def span(self) -> slice:
        """Where its branches lie in `Lowered.branches`."""
        return slice(self.first_branch, self.first_branch + len(self.branches))

    @property
    def raised(self) -> set[int]:
        """The indices of the variables that some branch may increase."""
        return {
            variable
            for branch in self.branches
            for variable, value, relative in branch.all_updates
            if not relative or value._op != "constant" or value._value > 0
        }

    def alternatives_of(self, places: Ints) -> Ints:
        """Return the decision's alternatives for these places among the branches. -1 stays -1."""
        return np.array([*(branch.alternative for branch in self.branches), -1], dtype=np.int32)[places]

    def places_of(self, alternatives: Ints) -> Ints:
        """Return the inverse: -1 where the event lacks the alternative, as it may when options share a decision."""
        own = [branch.alternative for branch in self.branches]
        places = np.full(max(*own, alternatives.max(initial=0)) + 2, -1, dtype=np.int32)
        places[own] = range(len(own))
        return places[alternatives]


class Option(NamedTuple):
    name: str
    when: Expr | None  # None: available where one of its events can fire, or always if it has none.
    cost: Expr | None  # Per unit time.
    events: tuple[Event, ...]


class Control(NamedTuple):
    decision: int
    options: tuple[Option, ...]  # Option k is alternative k of the decision.


class Decision(NamedTuple):
    name: str
    alternatives: list[str]
    rule: str | Rule | None  # None if it is optimised.


class Stage(NamedTuple):
    """A value of the stage counter."""

    name: str
    next_if_idle: int  # Where the probability that nothing fires takes the counter; -1 if that means waiting.
    must_fire: bool  # Whether it is an error for real limits to block every branch that is open.


@dataclass(frozen=True, eq=False)
class Lowered:
    clock: str
    maximize: bool
    variables: tuple[Variable, ...]
    limits: tuple[Limit, ...]
    free: Option  # The cost and the events that no control affects.
    controls: tuple[Control, ...]
    decisions: tuple[Decision, ...]
    arrays: Arrays | None
    stages: tuple[Stage, ...]  # By the counter's value. If there are any, the counter is the last of `variables`.
    stage_of: tuple[int, ...]  # By decision, the counter's value where it is made.
    states: str

    def when_timed(self, expr: Expr) -> Expr:
        """Return the expression in the timed states, and 0 or false in the stages."""
        if not self.stages:
            return expr
        return where(self.variables[-1] == 0, expr, False if expr._is_condition else 0)

    @cached_property
    def options(self) -> tuple[Option, ...]:
        """`free`, then the options of each control in turn."""
        return self.free, *(option for control in self.controls for option in control.options)

    @cached_property
    def events(self) -> tuple[Event, ...]:
        """The events of each of `options` in turn."""
        return tuple(event for option in self.options for event in option.events)

    @cached_property
    def branches(self) -> tuple[Branch, ...]:
        """The branches of each of `events` in turn."""
        return tuple(branch for event in self.events for branch in event.branches)

    def controlled_events(self) -> Iterator[tuple[int, int, Event]]:
        """Yield each event of an option, after its control's decision and the option's place."""
        for decision, options in self.controls:
            yield from ((decision, place, event) for place, option in enumerate(options) for event in option.events)

    def rule_of(self, decision: int | None) -> str | Rule | None:
        """Return the rule that a decision follows, if there is one."""
        return None if decision is None else self.decisions[decision].rule

    def with_rules(self, rules: Mapping[int, str | Rule]) -> Lowered:
        """Return the model in which just these decisions follow rules."""
        decisions = (each._replace(rule=rules.get(number)) for number, each in enumerate(self.decisions))
        return replace(self, decisions=tuple(decisions))

    def with_event(self, event: Event) -> Lowered:
        """Return the model with this event in place of the one that has its number."""
        return self.with_events(lambda old: event if old.number == event.number else old)

    def with_events(self, change: Callable[[Event], Event]) -> Lowered:
        """Return the model with each event changed."""

        def changed(option: Option) -> Option:
            return option._replace(events=tuple(map(change, option.events)))

        controls = (control._replace(options=tuple(map(changed, control.options))) for control in self.controls)
        return replace(self, free=changed(self.free), controls=tuple(controls))

    def rates_and_costs(self) -> list[Expr | None]:
        """Return the cost of each option, then the rate of each event, then the cost of each branch."""
        costs = [option.cost for option in self.options]
        return [*costs, *(event.rate for event in self.events), *(branch.cost for branch in self.branches)]

    def structure(self) -> Iterator[tuple[str, Expr]]:
        """Yield the expressions that decide what is a state and what can happen there, each after its role."""
        for limit in self.limits:
            yield f"a {'truncate' if limit.artificial else 'require'}, which shapes the states", limit.condition
        for option in self.options:
            if option.when is not None:
                yield f"the condition `when` of option {option.name!r}", option.when
        for event in self.events:
            place = f"{'stage' if event.is_stage else 'event'} {event.name!r}"
            for when in (event.when, *(branch.when for branch in event.branches)):
                if when is not None:
                    yield f"a condition `when` of {place}", when
            chances = [branch.chance for branch in event.branches if branch.chance is not None]
            for update in (update for branch in event.branches for update in branch.all_updates):
                yield f"a `{'step' if update.relative else 'to'}` of {place}", update.value
            for draw in (draw for chance in chances for draw in chance.draws if draw.kind == "binomial"):
                yield f"`n` of a binomial draw of {place}", draw.arguments[0]

    def branches_named(self, event: str, choice: str | None) -> list[int]:
        """Return the numbers of the branches of all events of one name, or those of one choice."""
        found = [
            (each.first_branch + place, branch.name)
            for each in self.events
            if each.name == event and each.is_counted
            for place, branch in enumerate(each.branches)
        ]
        if not found:
            raise unknown_name("event", event, dict.fromkeys(each.name for each in self.events))
        choices = list(dict.fromkeys(name for _, name in found if name))
        if choice is not None and not choices:
            raise ModelError(f"event {event!r} has no choices, so it has no choice {choice!r}")
        if choice is not None and choice not in choices:
            for amount in (each.amount for each in self.events if each.name == event and each.amount):
                raise ModelError(
                    f"{event!r} has no choice {choice!r}, but the amount {amount!r}. "
                    f"To count one of its values, write rate({event!r}, of=model[{amount!r}] == {choices[0]})."
                )
            raise unknown_name(f"choice of {event!r} named", choice, choices)
        return [number for number, name in found if choice in (None, name)]


def lower(description: Description) -> Lowered:
    """Return the description in the engine's shape. Later changes to the description do not reach it."""
    return _Lowering(description).model()


def without_events(
    variables: Sequence[Variable], decisions: Iterable[Decision], limits: Sequence[Limit] = ()
) -> Lowered:
    """Return a model that only carries rules to the engine, for a caller that has events of its own form."""
    model = lower(Description(False, "continuous", list(variables), limits=list(limits)))
    return replace(model, decisions=tuple(decisions))


class _Lowering:
    """The stage counter says how many stages are left to run. Its values above those follow an event that has yet to
    decide and draw, which is a stage of that event alone.
    """

    def __init__(self, description: Description) -> None:
        self._description = description
        self._alternatives = description.alternatives()
        self._decisions = {name: number for number, name in enumerate(self._alternatives)}
        self._events = self._branches = 0  # How many have been numbered.
        self._first = len(description.stages)  # The counter after an event.
        private = [event for each in description.activities() for event in each.events if event.draws_after_deciding]
        self._counters = {event: place for place, event in enumerate([*reversed(description.stages), *private], 1)}
        self._variables = list(description.variables)
        if self._counters:
            self._variables.append(Variable("", len(self._variables), 0, len(self._counters), 0))
        for event in private:
            if sum(other.decision == event.decision for other in description.events()) > 1:
                raise ModelError(
                    f"the decision {event.decision!r} comes before a draw, so options cannot share it; "
                    "give it a name of its own in each"
                )

    def model(self) -> Lowered:
        description = self._description
        free = self._option("", description.free)
        forks = (self._stage(stage) for stage in description.stages if not stage.draws_after_deciding)
        free = free._replace(events=(*free.events, *forks))
        controls = [
            Control(self._decisions[control], tuple(self._option(*option) for option in options.items()))
            for control, options in description.controls.items()
        ]
        controls += [self._control(stage) for stage in self._counters if stage.draws_after_deciding]
        counters = {event.decision: counter for event, counter in self._counters.items()}
        return Lowered(
            description.clock,
            description.maximize,
            tuple(self._variables),
            tuple(description.limits),
            free,
            tuple(controls),
            tuple(Decision(name, each, description.rules.get(name)) for name, each in self._alternatives.items()),
            description.arrays,
            self._stages(),
            tuple(counters.get(name, 0) for name in self._alternatives),
            description.states,
        )

    def _stages(self) -> tuple[Stage, ...]:
        # On the step clock the stages run whether or not an event fires.
        unfired = self._first if self._description.clock == "steps" else 0
        stages = [
            Stage(event.name, counter - 1, True) if counter <= self._first else Stage(event.name, unfired, False)
            for event, counter in self._counters.items()
        ]
        return (Stage("", unfired or -1, False), *stages) if stages else ()

    def _at(self, counter: int, when: Expr | None) -> Expr | None:
        if not self._counters:
            return when
        now = self._variables[-1] == counter
        return now if when is None else now & when

    def _option(self, name: str, activity: Activity) -> Option:
        cost = total(activity.costs) if activity.costs else None
        if cost is not None and self._counters:
            cost = where(self._variables[-1] == 0, cost, 0)
        is_by_events = activity.when is None and (activity.events or not name)
        when = None if is_by_events else self._at(0, activity.when)
        return Option(name, when, cost, tuple(map(self._timed, activity.events)))

    def _timed(self, data: EventData) -> Event:
        if not data.draws_after_deciding:
            return self._event(data, data.rate, 0, self._branches_of(data, self._first))
        entry = self._entry(self._branches_of(data, self._first), self._setting(self._counters[data]))
        return replace(self._event(data, data.rate, 0, [entry], decides=False), is_counted=False)

    def _entry(self, branches: Sequence[Branch], setting: tuple[Update, ...]) -> Branch:
        """Return the branch that leads to an event's own stage, and is blocked where all of the event's are."""
        variables, limits = self._variables, self._description.limits
        every, real = [each.condition for each in limits], [each.condition for each in limits if not each.artificial]
        tests = [as_expr(can_fire(None, branch, variables, real)) for branch in branches]
        able = as_expr(any_of(tests))
        fixed = [(branch, test) for branch, test in zip(branches, tests, strict=True) if not branch.has_random_target]
        if not fixed or len(real) == len(every):
            return Branch("", 0, able, None, None, setting)
        # Where truncations alone block them all, it takes the step of one, so that the engine sees what stops it.
        is_free = any_of(can_fire(None, branch, variables, every) for branch in branches)
        steps: dict[int, Expr] = {}
        for branch, test in fixed:
            target = target_of(branch, variables)
            for index in {*steps, *(update.variable for update in branch.updates)} - {setting[0].variable}:
                steps[index] = where(test, target[index] - variables[index], steps.get(index, 0))
        updates = [Update(index, where(is_free, 0, step), relative=True) for index, step in steps.items()]
        return Branch("", 0, able, None, None, (*updates, *setting))

    def _stage(self, data: EventData) -> Event:
        counter = self._counters[data]
        return self._event(data, as_expr(1), counter, self._branches_of(data, counter - 1))

    def _control(self, data: EventData) -> Control:
        """A decision before draws is a minimum over sums, so each alternative is an option with one event."""
        assert data.decision is not None
        counter, certain = self._counters[data], as_expr(1)
        options = (
            Option(branch.name, None, None, (self._event(data, certain, counter, [branch], decides=False),))
            for branch in self._branches_of(data, min(counter - 1, self._first))
        )
        return Control(self._decisions[data.decision], tuple(options))

    def _setting(self, counter: int) -> tuple[Update, ...]:
        return (Update(len(self._variables) - 1, as_expr(counter), relative=False),) if self._counters else ()

    def _branches_of(self, data: EventData, then: int) -> Sequence[Branch]:
        """Return the branches, which leave the stage counter at `then`."""
        places = {name: place for place, name in enumerate(self._alternatives[data.name])} if data.choices else {"": 0}
        width, setting = len(self._variables), self._setting(then)
        branches = [
            branch_of(name, places[name], effect, width, has_draws=bool(data.draws), last=setting)
            for name, effect in data.outcomes()
        ]
        if data.amount is None:
            return branches
        return AmountBranches(branches[0]._replace(when=data.effect.when), data.amount._values)

    def _event(
        self, data: EventData, rate: Expr, counter: int, branches: Sequence[Branch], *, decides: bool = True
    ) -> Event:
        decision = self._decisions[data.decision] if decides and data.decision is not None else None
        when = self._at(counter, data.effect.when if data.amount is None else None)
        numbers = self._events, self._branches
        self._events += 1
        self._branches += len(branches)
        signal = data.signal if data.choices else None
        is_stage, amount = 0 < counter <= self._first, "" if data.amount is None else data.amount.name
        return Event(data.name, *numbers, rate, when, decision, branches, signal, counter, is_stage, amount)
