"""Lowering one effect: its draws become variables of their own, and its amount each of its values in turn."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from sojourn._base.arrays import Floats
from sojourn._lang.description import Effect
from sojourn._lang.draws import Amount, Source
from sojourn._lang.expr import MAX_COORDINATE, Expr, Variable, as_expr, brief, walk

_Node = TypeVar("_Node", Expr, Expr | None)
_Part = TypeVar("_Part")


class Update(NamedTuple):
    variable: int
    value: Expr
    relative: bool  # It adds `value`; otherwise it sets it.


class Draw(NamedTuple):
    kind: str  # "draw", "poisson" or "binomial".
    variable: Variable  # It stands for the draw, and is numbered after the model's own.
    arguments: tuple[Expr, ...]
    table: Floats | None


class Chance(NamedTuple):
    """The part of a branch that depends on draws."""

    draws: tuple[Draw, ...]  # The arguments of each may read those before it.
    cost: Expr | None
    updates: tuple[Update, ...]

    def expressions(self) -> Iterator[Expr | None]:
        yield from (argument for draw in self.draws for argument in draw.arguments)
        yield self.cost
        yield from (update.value for update in self.updates)


class Branch(NamedTuple):
    """One way in which an event can end, with its whole effect: the event's own and that of the choice."""

    name: str  # Empty if the event has no choices.
    alternative: int  # Its place among the decision's alternatives.
    when: Expr | None  # None is true.
    cost: Expr | None  # Paid at each firing. None is 0.
    by_signal: Expr | None  # Paid on top of that, as a function of the event's signal alone.
    updates: tuple[Update, ...]
    chance: Chance | None = None  # It adds to the cost and the updates.

    @property
    def has_random_target(self) -> bool:
        return self.chance is not None and bool(self.chance.updates)

    @property
    def all_updates(self) -> tuple[Update, ...]:
        """Its own, and those that depend on draws."""
        return self.updates + (() if self.chance is None else self.chance.updates)


def branch_of(
    name: str, alternative: int, effect: Effect, variables: int, *, has_draws: bool, last: tuple[Update, ...] = ()
) -> Branch:
    """Return an effect as a branch of a model with so many variables. It makes the `last` updates too."""
    updates = [Update(index, change, True) for index, change in effect.step.items()]
    updates += [Update(index, target, False) for index, target in effect.to.items()]
    cost, chance = effect.cost, None
    draws, copies = _draws_in([*[update.value for update in updates], cost], variables) if has_draws else ((), {})
    if draws:
        random = [Update(index, copies[id(new)], relative) for index, new, relative in updates if id(new) in copies]
        chance = Chance(draws, copies.get(id(cost)), tuple(random))
        cost = None if id(cost) in copies else cost
        updates = [update for update in updates if id(update.value) not in copies]
    return Branch(name, alternative, effect.when, cost, effect.by_signal, (*updates, *last), chance)


def _draws_in(roots: list[Expr | None], variables: int) -> tuple[tuple[Draw, ...], dict[int, Expr]]:
    """Return the draws, and by `id` a copy of each node that depends on one, in which it is a variable."""
    draws: dict[str, Draw] = {}  # By the key of the source.
    copies: dict[int, Expr] = {}
    for root in roots:
        for node in () if root is None else walk(root, copies):
            if not (operands := node._operands):
                continue
            if is_random := not copies.keys().isdisjoint(map(id, operands)):
                operands = tuple(map(copies.get, map(id, operands), operands))
            if isinstance(source := operands[0], Source):
                own = Variable(brief(node), variables + len(draws), *_range_of(source), 0, source._key)
                draw = draws.setdefault(source._key, Draw(node._op, own, operands[1:], source._table))
                copies[id(node)] = draw.variable
            elif is_random:
                copies[id(node)] = Expr(node._op, operands, node._value, node._is_condition)
    return tuple(draws.values()), copies


def _range_of(source: Source) -> tuple[int, int]:
    return (0, MAX_COORDINATE) if source._table is None else (int(source._table[0, 0]), int(source._table[0, -1]))


class AmountBranches(Sequence[Branch]):
    """A branch for each value of an amount. They are made on demand, since the engine can take `template` instead."""

    def __init__(self, template: Branch, values: Sequence[int]) -> None:
        self.template, self.values = template, values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, place: Any) -> Any:
        return self._branches[place]

    @cached_property
    def _branches(self) -> list[Branch]:
        return by_amount(self.template, self.values)


def _reading_amount(roots: Iterable[Expr | None]) -> Iterable[Expr]:
    """Return the amount and the nodes above it, operands first."""
    found: dict[int, Expr] = {}
    for root in roots:
        for node in () if root is None else walk(root, skip=found):
            if isinstance(node, Amount) or not found.keys().isdisjoint(map(id, node._operands)):
                found[id(node)] = node
    return found.values()


def by_amount(branch: Branch, values: Sequence[int]) -> list[Branch]:
    """Return a branch for each value of the amount. What does not depend on it is shared, the chance included."""
    chance, count = branch.chance, len(values)
    random = [] if chance is None else list(chance.expressions())
    columns: dict[int, list[Expr]] = {}  # By `id`, a node's copy for each value.

    def column(node: _Node) -> Sequence[Expr | _Node]:
        return columns.get(id(node)) or [node] * count

    def rows(parts: Sequence[Sequence[_Part]]) -> Iterable[tuple[_Part, ...]]:
        return zip(*parts, strict=True) if parts else [()] * count

    def copied(updates: tuple[Update, ...]) -> Iterable[tuple[Update, ...]]:
        return rows([[Update(index, new, relative) for new in column(value)] for index, value, relative in updates])

    for node in _reading_amount([branch.when, branch.cost, *[each.value for each in branch.updates], *random]):
        op, own, is_condition = node._op, node._value, node._is_condition
        if node._operands:
            operands = zip(*map(column, node._operands), strict=True)
            columns[id(node)] = [Expr(op, each, own, is_condition) for each in operands]
        else:
            columns[id(node)] = list(map(as_expr, values))
    chances = [chance] * count
    if chance is not None and any(id(root) in columns for root in random):
        draws = [
            [Draw(kind, variable, each, table) for each in rows(list(map(column, arguments)))]
            for kind, variable, arguments, table in chance.draws
        ]
        chances = list(map(Chance, rows(draws), column(chance.cost), copied(chance.updates)))
    effects = column(branch.when), column(branch.cost), [None] * count, copied(branch.updates), chances
    return list(map(Branch, map(str, values), range(count), *effects))
