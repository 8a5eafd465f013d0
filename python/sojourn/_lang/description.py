"""A model as plain data. `Model` checks and records what the user writes here, and the engine lowers it.

Every amount is a cost: a reward is held with a minus sign, also in a model that maximises.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn._base.arrays import Floats, Ints, Mask
from sojourn._base.errors import ModelError, unknown_name, whole_number
from sojourn._base.scope import note_new_model
from sojourn._lang.draws import Amount, Source
from sojourn._lang.expr import Expr, Parameter, Variable, leaves, lookup, total
from sojourn._lang.rules import Rule, RuleLike
from sojourn._lang.signals import Signal

if TYPE_CHECKING:
    from sojourn._lang.network.parts import Layout, PoolData
    from sojourn._lang.network.wiring import Wiring

ARRAY_VARIABLE = "state"
ARRAY_DECISION = "action"


class Limit(NamedTuple):
    condition: Expr
    artificial: bool  # A truncation, not a limit of the real system.


class Effect(NamedTuple):
    """What an event or a choice does. `step` and `to` are by the variable's index, and are never changed."""

    step: Mapping[int, Expr]
    to: Mapping[int, Expr]
    when: Expr | None  # None is true.
    cost: Expr | None  # None is 0.
    by_signal: Expr | None = None  # What a choice costs on top of that, as a function of its event's signal alone.

    def expressions(self) -> list[Expr | None]:
        """Return what may hold a draw or an amount."""
        return [*self.step.values(), *self.to.values(), self.when, self.cost]


@dataclass(eq=False)
class EventData:
    """An event, or a stage, whose rate is 1."""

    name: str
    rate: Expr
    effect: Effect
    choices: dict[str, Effect] = field(default_factory=dict)
    signal: Signal | None = None
    amount: Amount | None = None
    draws: frozenset[str] = frozenset()  # The keys of their sources. They stay when an analysis waives the costs.
    draw_pattern: tuple[int, ...] = ()  # Which uses are of one draw, without the random keys, for a study's digest.

    def copy(self) -> EventData:
        return EventData(**{**vars(self), "choices": dict(self.choices)})

    @property
    def decision(self) -> str | None:
        """The name of the decision that is made as it fires, if there is one."""
        return self.amount.name if self.amount is not None else self.name if self.choices else None

    @property
    def draws_after_deciding(self) -> bool:
        return bool(self.draws and (self.choices or self.amount is not None))

    def outcomes(self) -> Iterator[tuple[str, Effect]]:
        """Yield each choice's name, `when`, and whole change and cost; without choices, one outcome named ""."""
        own = self.effect
        if not self.choices:
            yield "", Effect(own.step, own.to, None, own.cost, own.by_signal)
        for name, choice in self.choices.items():
            step = dict(own.step)
            for index, change in choice.step.items():
                step[index] = step[index] + change if index in step else change
            cost = own.cost if choice.cost is None else choice.cost if own.cost is None else own.cost + choice.cost
            yield name, Effect(step, {**own.to, **choice.to}, choice.when, cost, choice.by_signal)


@dataclass(eq=False)
class Activity:
    """The costs per unit time and the events of an option, or those of the model that no control affects."""

    when: Expr | None = None  # An option's own condition, if it has one.
    costs: list[Expr] = field(default_factory=list)
    events: list[EventData] = field(default_factory=list)

    def copy(self) -> Activity:
        return Activity(self.when, list(self.costs), [event.copy() for event in self.events])


@dataclass(frozen=True, eq=False)
class Arrays:
    """A model given as a sparse row of rates for each pair of a state and an action that is available there.

    Whoever makes one has checked the numbers, and never changes the arrays: the engine reads them in place.
    """

    first_pair: NDArray[np.int64]  # State s has the pairs from first_pair[s] to before first_pair[s + 1].
    action: Ints  # By pair, ascending within a state.
    cost: Floats  # By pair: finite, per unit time.
    row: NDArray[np.int64]  # By pair: its row of the CSR matrix below.
    row_start: NDArray[np.int64]
    target: Ints
    rate: Floats
    action_names: tuple[str, ...]  # By action number.
    labels: Mapping[str, Mask] = field(default_factory=dict)  # Named sets of states.


@dataclass(eq=False)
class Description:
    maximize: bool
    clock: str
    variables: list[Variable] = field(default_factory=list)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    limits: list[Limit] = field(default_factory=list)
    free: Activity = field(default_factory=Activity)
    controls: dict[str, dict[str, Activity]] = field(default_factory=dict)  # By name, each control's options.
    decisions: list[str] = field(default_factory=list)  # In the order of declaration.
    arrays: Arrays | None = None
    untruncated: Description | None = None  # The model that this one was made from by adding automatic limits.
    spilling: Mapping[str, int] = field(default_factory=dict)  # By variable, the automatic limits that lose the excess.
    keeping: frozenset[str] = frozenset()  # Those of them that absorb: a path that reaches one has escaped.
    rules: Mapping[str, str | Rule] = field(default_factory=dict)  # By decision, for those not to be optimised.
    stages: list[EventData] = field(default_factory=list)  # In the order in which they run.
    states: str = "all"
    layout: Layout | None = None  # The queues and pools of a network, which are not yet written out.
    wiring: Wiring | None = None  # Once they are, the way back to them.

    def __new__(cls, *_: object, **__: object) -> Description:
        description = super().__new__(cls)
        note_new_model(description)  # Here, so that copies and pickles count too.
        return description

    def copy(self) -> Description:
        """Return a copy that shares only what never changes, the variables included."""
        return replace(
            self,
            variables=list(self.variables),
            parameters=dict(self.parameters),
            limits=list(self.limits),
            free=self.free.copy(),
            controls={
                control: {name: option.copy() for name, option in options.items()}
                for control, options in self.controls.items()
            },
            decisions=list(self.decisions),
            stages=[stage.copy() for stage in self.stages],
        )

    @property
    def pools(self) -> tuple[PoolData, ...]:
        """Those of a network that is not yet written out."""
        return () if self.layout is None else self.layout.pools

    def conditions(self, *, artificial: bool) -> list[Expr]:
        """Return those of `truncate`, or of `require`."""
        return [limit.condition for limit in self.limits if limit.artificial == artificial]

    def as_written(self) -> Description:
        """Return the model without any automatic limits."""
        return self if self.untruncated is None else self.untruncated.as_written()

    def at_automatic_limit(self) -> Expr:
        """Return the condition that a state lies at one of the automatic limits."""
        added = self.limits[len(self.as_written().limits) :]
        return total([held == bound for held, bound in (limit.condition._operands for limit in added)]) > 0

    def activities(self) -> Iterator[Activity]:
        """Yield what no control affects, then each option in turn."""
        yield self.free
        for options in self.controls.values():
            yield from options.values()

    def events(self) -> list[EventData]:
        """Return the events of each activity in turn, and the stages, in the order in which the engine numbers them."""
        events = list(self.free.events)
        controls: list[EventData] = []
        for stage in self.stages:
            (controls if stage.draws_after_deciding else events).append(stage)
        for options in self.controls.values():
            for option in options.values():
                events += option.events
        return events + controls

    @property
    def has_stages(self) -> bool:
        """Whether the engine's model has them. A decision before an event's draws takes a stage too."""
        return bool(self.stages) or any(event.draws_after_deciding for event in self.events())

    @property
    def has_plain_events(self) -> bool:
        """Whether it has neither stages nor draws."""
        return not self.stages and not any(event.draws for event in self.events())

    def amounts(self) -> dict[str, Amount]:
        """Return the amounts, by the names of their decisions."""
        return {event.amount.name: event.amount for event in self.events() if event.amount is not None}

    def alternatives(self) -> dict[str, list[str]]:
        """Return, for each decision in order, the names of its options or choices, or its amounts as text."""
        if self.arrays is not None:
            return {ARRAY_DECISION: list(self.arrays.action_names)}
        names = {decision: dict.fromkeys(self.controls.get(decision, ())) for decision in self.decisions}
        for event in self.events():
            if event.choices:
                names[event.name].update(dict.fromkeys(event.choices))
            elif event.amount is not None:
                names[event.amount.name] = dict.fromkeys(map(str, event.amount._values))
        return {decision: list(found) for decision, found in names.items()}

    def signals(self) -> dict[str, Signal]:
        """Return, by decision, the signal that is seen before it. Options that share one agree on its name."""
        return {event.name: event.signal for event in self.events() if event.signal is not None and event.choices}

    def signal_names(self) -> list[str]:
        """Return the names of all signals, each once."""
        return list(dict.fromkeys(event.signal.name for event in self.events() if event.signal is not None))

    def named(self, name: str) -> Expr:
        """Return the variable, parameter or signal of this name, or the condition that an imported label stands for."""
        by_name: dict[str, Expr] = {each.name: each for each in self.variables}
        by_name = {**self.amounts(), **by_name, **self.parameters}
        by_name.update({event.signal.name: event.signal for event in self.events() if event.signal is not None})
        labels = {} if self.arrays is None else self.arrays.labels
        if name in labels:
            return lookup(labels[name], self.variables[0])
        if name in by_name:
            return by_name[name]
        raise unknown_name("variable or label" if labels else "variable", name, [*by_name, *labels])

    def variable(self, given: object) -> Variable:
        """Return the variable that is given by its name, or as itself. A queue stands for its number present."""
        if isinstance(given := getattr(given, "present", given), Variable):
            self.check(given, "the question")
            return given
        name = given.name if isinstance(given, Signal) else given
        if isinstance(name, str) and name in self.signal_names():
            raise ModelError(f"{name!r} is a signal, which is no part of the state, and here a variable is needed")
        by_name = {variable.name: variable for variable in self.variables}
        if not isinstance(given, str) or given not in by_name:
            raise unknown_name("variable", given, by_name)
        return by_name[given]

    def point(self, state: Mapping[str, object]) -> dict[str, int]:
        """Return the value of each variable in a state that is given by names. Those left out take their start."""
        point = {variable.name: variable.start for variable in self.variables}
        for name, value in state.items():
            if name not in point:
                raise unknown_name("variable", name, point)
            point[name] = whole_number(value, f"the variable {name!r}")
        return point

    def check(self, expr: Expr, what: str, signal: Signal | None = None, allow: tuple[type, ...] = ()) -> Expr:
        """Return `expr` if its variables and parameters are this model's, and it uses no signal but the given one.

        `what` is the subject of the error. Draws and amounts are refused, unless `allow` holds `Source` or `Amount`.
        """
        for leaf in leaves(expr) if expr._operands else (expr,):
            if isinstance(leaf, Variable):
                if leaf._index >= len(self.variables) or self.variables[leaf._index]._key != leaf._key:
                    raise ModelError(f"{what} uses the variable {leaf.name!r}, which belongs to another model")
            elif leaf._op != "constant" and not isinstance(leaf, allow):
                self._check_leaf(leaf, what, signal)
        return expr if self.wiring is None else self.wiring.read(expr, what)

    def _check_leaf(self, leaf: Expr, what: str, signal: Signal | None) -> None:
        if leaf._op == "count" and self.layout is None and self.wiring is None:
            raise ModelError(f"{what} uses {leaf!r}, which belongs to a network")
        if isinstance(leaf, Source):
            raise ModelError(
                f"{what} uses a draw, but a draw comes after the decision, and may appear only in the `step`, "
                "`to`, `cost` and `reward` of an event or stage, and in its rate(of=). Keep it in a variable."
            )
        if isinstance(leaf, Amount):
            raise ModelError(
                f"{what} uses the amount {leaf.name!r}, but an amount may appear only in the `step`, `to`, `when`, "
                "`cost` and `reward` of an event or stage, and in its rate(of=). Keep it in a variable."
            )
        if isinstance(leaf, Signal) and (signal is None or leaf._key != signal._key):
            raise ModelError(
                f"{what} uses the signal {leaf.name!r}, but a signal may appear only in the cost or reward of a "
                "choice of its own event, and in a rule for that choice"
            )
        if isinstance(leaf, Parameter) and not self.declares(leaf):
            raise ModelError(f"{what} uses the parameter {leaf.name!r}, which belongs to another model")

    def outcomes_named(self, event: str, choice: str | None) -> list[tuple[str, str | None]]:
        """Return the events and choices that count as these. Only a network's have other names."""
        return [(event, choice)] if self.wiring is None else self.wiring.outcomes(event, choice)

    def declares(self, parameter: Parameter) -> bool:
        """Return whether the model has a parameter of the same name and value."""
        return parameter.name in self.parameters and self.parameters[parameter.name]._number == parameter._number

    def reported(self, cost: float) -> float:
        """Return a cost in the sign that results have, never as a negative zero."""
        return 0.0 - cost if self.maximize else 0.0 + cost


def decisions_of(description: Description) -> dict[str, list[str]]:
    """Return the alternatives of each decision that users see. A network's are not those of its plain model."""
    written = description if description.wiring is None else description.wiring.written
    return ({} if written.layout is None else written.layout.alternatives()) | written.alternatives()


def rules_of(description: Description) -> Mapping[str, RuleLike]:
    """Return the rules by the decisions that users see."""
    return description.rules if description.wiring is None else description.wiring.rules
