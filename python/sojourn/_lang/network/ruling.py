"""The probabilities that rules give to a network's moves, as expressions of the state before the event."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sojourn._base.errors import TooLarge
from sojourn._lang.expr import Expr, Variable, lookup, where
from sojourn._lang.folding import Truth, all_of, any_of, negation, product, union
from sojourn._lang.network.moves import Starts, with_zeros
from sojourn._lang.network.parts import IDLE, PoolData
from sojourn._lang.network.points import Point
from sojourn._lang.rules import Rule, RuleLike, Table

_LARGEST_BOX = 20_000_000


class Picked(NamedTuple):
    shares: dict[str, Truth]  # By alternative.
    picks: Truth  # Whether it picks anything.


class RuleShares:
    """Works out what each decision's rule picks at a point. Equal questions get the same expressions."""

    def __init__(self, rules: Mapping[str, RuleLike], variables: Sequence[Variable]) -> None:
        self.rules = rules
        self._variables = {variable.name: variable for variable in variables}
        self._picked: dict[object, tuple[Picked, object, object]] = {}
        self._entries: dict[Table, Expr] = {}

    def follow(self, decision: str, point: Point, available: Mapping[str, Truth]) -> Picked:
        """Return what a decision's rule picks at a point."""
        key = decision, point.key, *map(id, available.values())
        if key not in self._picked:
            picked = self._follow(self.rules[decision], point, available, f"the rule for {decision!r}")
            self._picked[key] = picked, point, available  # No `id` is reused.
        return self._picked[key][0]

    def _follow(self, rule: RuleLike, point: Point, available: Mapping[str, Truth], what: str) -> Picked:
        if isinstance(rule, str):
            return Picked({rule: available.get(rule, False)}, available.get(rule, False))
        assert isinstance(rule, Rule)
        parts = [self._follow(part, point, available, what) for part in rule._parts]
        terms = [point.read(term, what) for term in rule._terms]
        picks = any_of(part.picks for part in parts)
        weights: list[Truth]
        if rule._kind == "mix":
            sizes = [where(part.picks, term, 0) for part, term in zip(parts, terms, strict=True)]
            whole = sum(sizes[1:], sizes[0])
            weights, picks = [where(whole > 0, size / whole, 0) for size in sizes], whole > 0
        elif rule._kind == "argmax":
            weights = [
                all_of(
                    any_of([negation(parts[rival].picks), score > other if rival < place else score >= other])
                    for rival, other in enumerate(terms)
                    if rival != place
                )
                for place, score in enumerate(terms)
            ]
        elif rule._table is not None:
            entry = point.read(self._entry(rule._table))
            weights = [entry == place for place in range(len(parts))]
        else:
            weights, rest = [], all_of([])
            tests: Sequence[Truth] = terms if terms else list[Truth](part.picks for part in parts)
            for test in tests:
                weights.append(all_of([rest, test]))
                rest = all_of([rest, negation(test)])
        if rule._kind in ("cases", "table"):
            picks = any_of(all_of([weight, part.picks]) for weight, part in zip(weights, parts, strict=True))
        pairs = list(zip(weights, parts, strict=True))
        names = dict.fromkeys(name for part in parts for name in part.shares)
        return Picked(
            {name: union(product(w, part.shares.get(name, False)) for w, part in pairs) for name in names}, picks
        )

    def _entry(self, table: Table) -> Expr:
        """Return a solved policy's entry for the state, or -1."""
        if table not in self._entries:
            least, most = table.states.min(axis=0).tolist(), table.states.max(axis=0).tolist()
            shape = [high - low + 1 for low, high in zip(least, most, strict=True)]
            if math.prod(shape) > _LARGEST_BOX:
                raise TooLarge(
                    "this solved policy is too large to be taken apart by decision, or carried to a network of another "
                    "shape. Give it whole, on a network with the same queues and pools, or use sj.simulate."
                )
            box = np.full(shape, -1.0)
            box[tuple((table.states - least).T)] = table.entries
            places = [self._variables[name] - low for name, low in zip(table.variables, least, strict=True)]
            inside = all_of((place >= 0) & (place < size) for place, size in zip(places, shape, strict=True))
            self._entries[table] = where(inside, lookup(box, *places), -1)
        return self._entries[table]


class Turns:
    """Pools that act in order from one point, each for one free server at a time."""

    def __init__(self, ruling: RuleShares, point: Point, pools: Sequence[PoolData]) -> None:
        self._ruling, self._pools = ruling, pools
        self._point = point.started(with_zeros(point, pools, {}))
        self._services = list(with_zeros(point, pools, {}))
        self._places = [[n for n, each in enumerate(self._services) if each.pool == pool.name] for pool in pools]
        self._reached: dict[tuple[int, tuple[int, ...]], Truth] = {}
        self._picked: dict[tuple[int, tuple[int, ...]], tuple[Picked, Truth]] = {}

    def share(self, starts: Starts) -> Truth:
        """Return the probability of just these starts, given that pools without a rule make theirs."""
        counts = tuple(starts.get(service, 0) for service in self._services)
        return self._finished(len(self._pools) - 1, counts)

    def stalls(self, starts: Starts) -> Truth:
        """Return whether after these starts a rule picks nothing, though a server could take a customer."""
        counts, cases = tuple(starts.get(service, 0) for service in self._services), []
        for turn, pool in enumerate(self._pools):
            if pool.name in self._ruling.rules and not any(counts[self._places[turn][-1] + 1 :]):
                picked, can_start = self._pick(turn, counts)
                cases.append(all_of([self._reach(turn, counts), can_start, negation(picked.picks)]))
        return any_of(cases)

    def _finished(self, turn: int, counts: tuple[int, ...]) -> Truth:
        if turn < 0:
            return True
        if self._pools[turn].name not in self._ruling.rules:
            return self._finished(
                turn - 1, tuple(0 if n in self._places[turn] else each for n, each in enumerate(counts))
            )
        picked, can_start = self._pick(turn, counts)
        stops = union([negation(can_start), product(can_start, picked.shares.get(IDLE, False))])
        return product(self._reach(turn, counts), stops)

    def _reach(self, turn: int, counts: tuple[int, ...]) -> Truth:
        """Return the probability that the counts come up in a pool's turn."""
        pending = [counts]
        while pending:  # A pool may have more servers than Python has frames.
            now = pending[-1]
            earlier = {n: (*now[:n], now[n] - 1, *now[n + 1 :]) for n in self._places[turn] if now[n]}
            if missing := [each for each in earlier.values() if (turn, each) not in self._reached]:
                pending += missing
                continue
            if (turn, now) not in self._reached:
                steps = (
                    product(
                        self._reached[turn, each], self._pick(turn, each)[0].shares.get(self._services[n].name, False)
                    )
                    for n, each in earlier.items()
                )
                self._reached[turn, now] = union(steps) if earlier else self._finished(turn - 1, now)
            pending.pop()
        return self._reached[turn, counts]

    def _pick(self, turn: int, counts: tuple[int, ...]) -> tuple[Picked, Truth]:
        if (turn, counts) not in self._picked:
            pool, point = self._pools[turn], self._point.started(dict(zip(self._services, counts, strict=True)))
            own = [self._services[place] for place in self._places[turn]]
            available = {service.name: point.can_start(service) for service in own}
            can_start = any_of(available.values())
            later = {service.queue for service in self._services[self._places[turn][-1] + 1 :]}
            may_idle = pool.idling or any(service.queue in later for service in own)
            picked = self._ruling.follow(pool.name, point, {**available, IDLE: may_idle})
            self._picked[turn, counts] = picked, can_start
        return self._picked[turn, counts]
