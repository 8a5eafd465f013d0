"""When a pool without `idling` may say "idle", so as to leave customers to later pools."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from sojourn._lang.expr import Expr, as_expr, maximum, total
from sojourn._lang.folding import Truth, all_of, any_of
from sojourn._lang.network.parts import IDLE, Count, PoolData
from sojourn._lang.network.points import Point
from sojourn._lang.rules import Plan, Rule, RuleLike


class Leaving(NamedTuple):
    allowed: dict[str, Expr]  # By pool without idling: whether later pools are sure to take all whom it could.
    obliged: dict[str, dict[str, Expr]]  # By pool with idling, then earlier pool: whether that has left it somebody.

    def among(self, alternatives: Mapping[str, list[str]]) -> dict[str, list[str]]:
        """Return the names that each decision's rule may use."""
        return {decision: names + [IDLE] * (decision in self.allowed) for decision, names in alternatives.items()}

    def guarded(self, rules: dict[str, str | Rule], alternatives: Mapping[str, list[str]]) -> dict[str, str | Rule]:
        """Return the rules with "idle" held to these conditions, if any of them leaves customers."""
        leavers = {pool: _guarded(rules[pool], when) for pool, when in self.allowed.items() if pool in rules}
        if all(each is rules[pool] for pool, each in leavers.items()):
            return rules
        for pool in self.obliged.keys() & rules.keys():
            when = as_expr(any_of(self.obliged[pool].values()))
            services = tuple(name for name in alternatives[pool] if name != IDLE)
            at_last = Rule("cases", (Rule("priority", services),), (when,))
            leavers[pool] = Rule("otherwise", (_guarded(rules[pool], ~when), at_last))
        return rules | leavers


def _guarded(rule: RuleLike, when: Expr) -> str | Rule:
    """Return the rule itself if it never says "idle". A solved policy says so only where it may."""
    if isinstance(rule, str):
        return Rule("cases", (IDLE,), (when,)) if rule == IDLE else rule
    assert isinstance(rule, Rule)
    parts = rule._parts if rule._table else tuple(_guarded(part, when) for part in rule._parts)
    return rule if all(map(operator.is_, parts, rule._parts)) else replace(rule, _parts=parts)


def leaving_under(origin: Point, rules: Mapping[str, RuleLike]) -> Leaving:
    """Return the conditions that these rules need: none, unless one may say "idle" for a pool without idling."""
    own = (rules[pool.name] for pool in origin.layout.pools if pool.name in rules and not pool.idling)
    return leaving(origin) if any(map(_may_say_idle, own)) else Leaving({}, {})


def _may_say_idle(rule: RuleLike) -> bool:
    return any(map(_may_say_idle, rule._parts)) if isinstance(rule, Rule) else isinstance(rule, Plan) or rule == IDLE


def leaving(origin: Point) -> Leaving:
    """Return conditions under which no free server of a pool without idling is left with somebody to serve."""
    layout, found = origin.layout, Leaving({}, {})
    if origin.limits_on_servers():
        return found
    queues = {pool.name: layout.queues_of(pool) for pool in layout.pools}

    @cache
    def can_clear(*names: str) -> Expr:
        """Return whether pools that are yet to act have a free server for everyone who waits in any of their queues."""
        pools = [layout.pool[name] for name in names]
        return total([Count("waiting", each) for each in layout.queues_of(*pools)]) <= total(list(map(_free, pools)))

    @cache
    def some_can_clear(names: tuple[str, ...]) -> Truth:
        return any_of([*map(can_clear, names), len(names) > 1 and can_clear(*names)])

    mixed = {pool for pool, own in queues.items() if any(map(layout.is_mixed, own))}
    # What a preemptive pool does is worked out once all services have started, so its conditions may not read those.
    unable = {pool.name for pool in layout.pools if pool.preemptive and pool.name in mixed}
    for place, pool in enumerate(layout.pools):
        later = [
            each
            for each in layout.pools[place + 1 :]
            if each.name not in unable or not (pool.preemptive or each.idling)
        ]
        takers = {
            queue: tuple(each.name for each in later if queue in queues[each.name]) for queue in queues[pool.name]
        }
        if pool.idling or pool.name in unable or not any(takers.values()):
            continue
        are_taken = (any_of([Count("waiting", queue) <= 0, some_can_clear(own)]) for queue, own in takers.items())
        found.allowed[pool.name] = as_expr(all_of(are_taken))
        for each in (each for each in later if each.idling):
            if waits := [Count("waiting", queue) > 0 for queue in takers if queue in queues[each.name]]:
                is_left = all_of([Count("busy", pool.name) < pool.servers, any_of(waits)])
                found.obliged.setdefault(each.name, {})[pool.name] = as_expr(is_left)
    return found


def _free(pool: PoolData) -> Expr:
    return pool.servers if pool.preemptive else maximum(pool.servers - Count("busy", pool.name), 0)
