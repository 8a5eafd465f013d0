"""A model's costs and transitions on a whole region, as polynomials."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sojourn._analysis.truncation.proof.polynomials import (
    Number,
    Polynomial,
    combine,
    constant,
    exact,
    is_constant,
    minus,
    times,
)
from sojourn._analysis.truncation.proof.regions import Algebra, Region, Unprovable
from sojourn._base.errors import ModelError
from sojourn._engine import Lowered, RuleFollower, SignalCosts
from sojourn._engine.firing import can_fire, is_available, target_of
from sojourn._engine.lowering import Event, Option
from sojourn._lang.expr import Expr, Variable, as_expr, walk
from sojourn._lang.rules import Rule, RuleLike
from sojourn._lang.signals import signals_in

_MOST_ACTIONS = 512

# What the proofs take account of. A model that uses any other field is not covered.
_KNOWN_FIELDS = {
    "Lowered": "clock maximize variables limits free controls decisions arrays stage_of states",
    "Control": "decision options",
    "Decision": "name alternatives rule",
    "Option": "name when cost events",
    "Event": "name number first_branch rate when decision branches signal amount is_counted",
    "Branch": "name alternative when cost by_signal updates",
    "Update": "variable value relative",
}

Shares = dict[int, Number]  # By alternative, a probability.


class Move(NamedTuple):
    rate: Polynomial
    branch: int
    target: tuple[Polynomial, ...]  # By variable.


@dataclass
class Activity:
    """A cost per unit time and some moves: of an option, of a choice, or of all that no decision affects."""

    cost: Polynomial = field(default_factory=dict)
    moves: list[Move] = field(default_factory=list)


class Piece(NamedTuple):
    """The model on one region. An action is a set of activities: the first, and one of each decision that arises."""

    algebra: Algebra
    activities: list[Activity]
    decisions: list[tuple[int, list[int]]]  # The activity in which each arises, and its alternatives. Outer ones first.
    is_exact: bool  # Otherwise it has more actions than the model, or lower costs.

    def actions(self) -> list[list[int]]:
        actions = [[0]]
        for parent, members in self.decisions:
            actions = [
                old + new for old in actions for new in ([[each] for each in members] if parent in old else [[]])
            ]
            if len(actions) > _MOST_ACTIONS:
                raise Unprovable
        return actions

    def moves(self, action: Sequence[int] | None = None) -> Iterator[Move]:
        """Yield the moves of one action, or of all."""
        for place in range(len(self.activities)) if action is None else action:
            yield from self.activities[place].moves

    def costs(self) -> list[Polynomial]:
        """Return the costs per unit time that the actions can have. There may be far fewer than actions."""
        costs = [[activity.cost] for activity in self.activities]  # With those of the decisions that arise in it.
        for parent, members in reversed(self.decisions):
            sums = (combine((1, own), (1, more)) for own in costs[parent] for at in members for more in costs[at])
            costs[parent] = list({frozenset(each.items()): each for each in sums}.values())
            if len(costs[parent]) > _MOST_ACTIONS:
                raise Unprovable
        return costs[0]

    def jumps(self, move: Move) -> list[Polynomial]:
        """Return the change in each variable."""
        return list(map(minus, move.target, self.algebra.point))


class _Open(Exception):
    """What a rule does here is not known, so its decision counts as open."""


class Generator:
    """`ranges` are those of the variables. All of the model's limits count as real."""

    def __init__(self, model: Lowered, ranges: Sequence[tuple[float, float]]) -> None:
        updates = [update for branch in model.branches for update in branch.updates]
        parts = [model, *model.controls, *model.decisions, *model.options, *model.events, *model.branches, *updates]
        if model.arrays is not None or not all(map(_is_known, parts)):
            raise Unprovable
        self.model = model
        low, high = (tuple(end if math.isinf(end) else int(end) for end in ends) for ends in zip(*ranges, strict=True))
        self.everywhere = Region(low, high)
        limits = [limit.condition for limit in model.limits]
        shared = _Sharing()
        self.targets = [list(map(shared, target_of(each, model.variables))) for each in model.branches]  # By variable.
        self.fires = [  # By branch.
            shared(as_expr(can_fire(event.when, branch, model.variables, limits)))
            for event in model.events
            for branch in event.branches
        ]
        self._available = {  # By decision and option.
            decision: [
                as_expr(is_available(option.when, [each for event in option.events for each in self.fires[event.span]]))
                for option in options
            ]
            for decision, options in model.controls
        }
        self._signal_costs = {event.number: SignalCosts(event) for event in model.events if event.signal is not None}

    def has_states(self, algebra: Algebra) -> bool:
        return all(algebra.holds(limit.condition) for limit in self.model.limits)

    def piece(self, algebra: Algebra) -> Piece:
        """Return the model on a region that `has_states`."""
        return _PieceWriter(self, algebra).write()


class _Sharing:
    """Makes equal parts of expressions one object, which a region then evaluates once. Branches repeat the limits."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Expr] = {}

    def __call__(self, root: Expr) -> Expr:
        copies: dict[int, Expr] = {}
        for node in walk(root):
            operands = tuple(copies[id(each)] for each in node._operands)
            if node._op == "constant":
                key: Hashable = node._value, node._is_condition
            else:
                key = (node._op, *map(id, operands)) if operands and node._value is None else id(node)
            if key not in self._known:
                self._known[key] = node._with_operands(operands) if operands and key != id(node) else node
            copies[id(node)] = self._known[key]
        return copies[id(root)]


def _is_known(part: Any) -> bool:
    names = getattr(part, "_fields", None) or [each.name for each in dataclasses.fields(part)]
    known = _KNOWN_FIELDS.get(type(part).__name__, "").split()
    others = (getattr(part, name) for name in names if name not in known)
    return all(
        each is None or (isinstance(each, int | tuple | list | dict | frozenset) and not each) for each in others
    )


class _PieceWriter:
    """Rules are followed as the engine's `PolicyRestriction` follows them, but on a region instead of at a point."""

    def __init__(self, generator: Generator, algebra: Algebra) -> None:
        self._generator = generator
        self._model = generator.model
        self._algebra = algebra
        self._activities = [Activity()]
        self._decisions: list[tuple[int, list[int]]] = []
        self._is_exact = not generator._signal_costs

    def write(self) -> Piece:
        self._add_option(0, self._model.free, 1)
        for decision, options in self._model.controls:
            available = [
                at for at, when in enumerate(self._generator._available[decision]) if self._algebra.holds(when)
            ]
            for owner, place, share in self._decide(0, available, self._shares(decision, available)):
                self._add_option(owner, options[place], share)
        return Piece(self._algebra, self._activities, self._decisions, self._is_exact)

    def _firing(self, event: Event) -> dict[int, int]:
        """Return, by alternative, the places of the branches that can fire."""
        pairs = enumerate(zip(event.branches, self._generator.fires[event.span], strict=True))
        return {branch.alternative: place for place, (branch, fires) in pairs if self._algebra.holds(fires)}

    def _decide(self, parent: int, available: list[int], shares: Shares | None) -> list[tuple[int, int, Number]]:
        """Return the alternatives that may be taken, each between its activity and its share."""
        if shares is not None or len(available) < 2:
            return [(parent, *each) for each in (shares or dict.fromkeys(available, 1)).items()]
        members = list(range(len(self._activities), len(self._activities) + len(available)))
        self._activities += [Activity() for _ in members]
        self._decisions.append((parent, members))
        return [(member, alternative, 1) for member, alternative in zip(members, available, strict=True)]

    def _add_option(self, owner: int, option: Option, weight: Number) -> None:
        self._charge(owner, combine((weight, self._algebra.value(option.cost))))
        for event in option.events:
            if (firing := self._firing(event)) and (rate := combine((weight, self._algebra.value(event.rate)))):
                self._add_event(owner, event, firing, rate)

    def _add_event(self, parent: int, event: Event, firing: dict[int, int], rate: Polynomial) -> None:
        impulses = {each: self._algebra.value(event.branches[place].cost) for each, place in firing.items()}
        if event.signal is None:
            shares = self._shares(event.decision, list(firing))
        else:
            shares = self._signal_shares(event, firing)
            impulses = self._with_signal(event, firing, impulses)
        for owner, alternative, share in self._decide(parent, list(firing), shares):
            flow, number = combine((share, rate)), event.first_branch + firing[alternative]
            self._charge(owner, times(flow, impulses[alternative]))
            target = tuple(map(self._algebra.value, self._generator.targets[number]))
            if list(target) != self._algebra.point:
                self._activities[owner].moves.append(Move(flow, number, target))

    def _charge(self, owner: int, cost: Polynomial) -> None:
        self._activities[owner].cost = combine((1, self._activities[owner].cost), (1, cost))

    def _with_signal(
        self, event: Event, firing: dict[int, int], impulses: dict[int, Polynomial]
    ) -> dict[int, Polynomial]:
        """Return costs for the choices that no policy undercuts on average."""
        costs = self._generator._signal_costs[event.number]
        table = costs.table[list(firing.values())]
        if are_numbers := all(map(is_constant, impulses.values())):
            table = table + np.array([[float(impulse.get((), 0))] for impulse in impulses.values()])
        cheapest = table.min(axis=0)
        least = constant(exact(float((cheapest - 1e-9 * np.abs(cheapest)) @ costs.probabilities)))
        return {each: least if are_numbers else combine((1, impulse), (1, least)) for each, impulse in impulses.items()}

    def _signal_shares(self, event: Event, firing: dict[int, int]) -> Shares | None:
        """A rule that tests nothing but the signal and fixed variables has the same shares at every point."""
        rule = self._model.rule_of(event.decision)
        terms = [term for part in rule._walk() for term in part._terms] if isinstance(rule, Rule) else []
        if not any(list(signals_in(term)) for term in terms):
            return self._shares(event.decision, list(firing))
        assert isinstance(rule, Rule)
        read = [node._index for term in terms for node in walk(term) if isinstance(node, Variable)]
        if any(self._algebra.spans[at] for at in read) or any(part._table for part in rule._walk()):
            return None
        corner = np.array([[each.get((), 0) for each in self._algebra.point]], dtype=np.int64)
        available = np.isin(np.arange(len(event.branches)), list(firing.values()))[:, None]
        try:
            shares = RuleFollower(self._model).choices(event.number, corner, available)[0][:, 0]
        except ModelError:
            return None
        return {each: exact(float(shares[place])) for each, place in firing.items() if shares[place]}

    def _shares(self, decision: int | None, available: list[int]) -> Shares | None:
        """Return what a rule takes, or None if the decision is open."""
        if decision is None or (rule := self._model.rule_of(decision)) is None or not available:
            return None
        names = self._model.decisions[decision].alternatives
        try:
            if shares := self._follow(rule, {names[each]: each for each in available}):
                return shares
        except _Open:
            self._is_exact = False
            return None
        raise Unprovable  # The rule picks nothing here, which is an error.

    def _follow(self, rule: RuleLike, available: dict[str, int]) -> Shares:
        if not isinstance(rule, Rule):
            return {available[rule]: 1} if isinstance(rule, str) and rule in available else {}
        match rule._kind:
            case "priority" | "otherwise":
                parts = (part for part in rule._parts if not self._is_beyond(part))
                return next(filter(None, (self._follow(part, available) for part in parts)), {})
            case "cases":
                pairs = zip(rule._parts, rule._terms, strict=True)
                return next((self._follow(part, available) for part, when in pairs if self._algebra.holds(when)), {})
            case "argmax":
                return self._best(rule, available)
            case "mix":
                return self._mixed(rule, available)
        raise _Open

    def _is_beyond(self, rule: RuleLike) -> bool:
        """Whether the rule is a solved policy that covers none of the region."""
        if not isinstance(rule, Rule) or rule._table is None:
            return False
        points = {each.name: point for each, point in zip(self._model.variables, self._algebra.point, strict=True)}
        columns = [points[name] for name in rule._table.variables]
        states = rule._table.states
        edges = [*zip(columns, states.max(axis=0), strict=True)]
        edges.append((combine(*((1, column) for column in columns)), states.sum(axis=1, dtype=np.int64).max()))
        return any(self._algebra.least(quantity) > int(most) for quantity, most in edges)

    def _best(self, rule: Rule, available: dict[str, int]) -> Shares:
        best: Shares = {}
        leader = 0
        for place, part in enumerate(rule._parts):
            if shares := self._follow(part, available):
                lead = minus(self._algebra.value(rule._terms[place]), self._algebra.value(rule._terms[leader]))
                if not best or self._algebra.is_positive(lead, (id(rule), leader, place), or_zero=False):
                    best, leader = shares, place
        return best

    def _mixed(self, rule: Rule, available: dict[str, int]) -> Shares:
        sums: Shares = {}
        for part, term in zip(rule._parts, rule._terms, strict=True):
            if (weight := self._algebra.value(term)) and (shares := self._follow(part, available)):
                if not is_constant(weight) or weight[()] < 0:
                    raise _Open
                for alternative, share in shares.items():
                    sums[alternative] = sums.get(alternative, 0) + weight[()] * share
        return {alternative: Fraction(share) / sum(sums.values()) for alternative, share in sums.items()}
