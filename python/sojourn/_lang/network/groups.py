"""Preemptive pools that are decided together, and the queues that they share with pools without preemption.

A group is a control, which is set in the state after services have started. So a pool without preemption may leave a
shared queue's customers unserved at an event, if some allocation of the group will then serve them.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from sojourn._base.errors import ModelError
from sojourn._lang.expr import Expr, leaves, variables_in
from sojourn._lang.folding import Truth, all_of, any_of, negation, product, union
from sojourn._lang.network.moves import Starts, is_feasible, with_zeros
from sojourn._lang.network.parts import Count, PoolData
from sojourn._lang.network.points import Point
from sojourn._lang.network.ruling import RuleShares, Turns
from sojourn._lang.rules import RuleLike, has_kind, rules_in


class Group(NamedTuple):
    """Preemptive pools that share queues. They are one control, whose options are allocations of their servers."""

    control: str
    pools: list[PoolData]
    options: dict[str, Starts]
    queues: list[str]
    partners: list[PoolData]  # The pools without preemption that serve their queues too.

    @property
    def has_shifts(self) -> bool:
        return any(pool.has_shifts for pool in (*self.pools, *self.partners))

    def is_read_by(self, expr: Expr) -> bool:
        """Return whether an expression depends on the allocation."""
        counts = (leaf for leaf in leaves(expr) if isinstance(leaf, Count) and leaf._what != "blocked")
        names = [pool.name for pool in self.pools]
        return any(leaf._names[0] in (self.queues if leaf._what == "waiting" else names) for leaf in counts)

    def allocated(self, point: Point, starts: Starts) -> Point:
        return point.started(with_zeros(point, self.pools, starts))

    def can_settle(self, point: Point, *, at_all_times: bool = False) -> Truth:
        """Return whether some allocation leaves nobody waiting whom a free server of a partner would have to take."""

        def settles(starts: Starts) -> Truth:
            after = self.allocated(point, starts)
            shifts = [] if at_all_times else [pool for pool in self.pools if pool.has_shifts]
            return all_of(
                [
                    *(after.waiting(service.queue) >= 0 for service in starts),
                    *(after.busy(pool.name) <= pool.servers for pool in shifts),
                    *(after.is_settled(pool, at_all_times=at_all_times) for pool in self.partners),
                ]
            )

        is_mixed = point.layout.is_mixed
        return any_of(settles(each) for each in self.options.values() if all(is_mixed(own.queue) for own in each))

    def narrowed(self, origin: Point, whens: dict[str, Truth]) -> dict[str, Truth]:
        """Keep the options that settle the partners. Where none does, no time passes, and all are kept."""
        settles = {
            name: all_of(map(self.allocated(origin, starts).is_settled, self.partners))
            for name, starts in self.options.items()
        }
        if all(each is True for each in settles.values()):
            return whens
        none_does = negation(any_of(all_of([whens[name], settles[name]]) for name in whens))
        return {name: all_of([when, any_of([settles[name], none_does])]) for name, when in whens.items()}

    def check_rules(self, origin: Point, rules: Mapping[str, RuleLike]) -> None:
        """Refuse rules under which the allocation cannot be told from the state after services have started."""
        layout, point = origin.layout, self.allocated(origin, {})
        for pool in self.pools:
            rule, later = rules.get(pool.name), layout.pools[list(layout.pool).index(pool.name) + 1 :]
            names = {each.name for each in later}
            counters = {variable._index for each in layout.services if each.pool in names for variable in each.phases}
            terms = [
                t for part in rules_in(rule) if part._kind != "argmax" or len(part._terms) > 1 for t in part._terms
            ]
            if counters & variables_in(*(point.read(term, f"the rule for {pool.name!r}") for term in terms)):
                raise ModelError(
                    f"the rule for the preemptive pool {pool.name!r} reads the services of a later pool without "
                    "preemption; for the solver, declare that pool first"
                )
            if self.partners and has_kind("mix", rule):
                raise ModelError(
                    f"the preemptive pool {pool.name!r} shares a queue with {self.partners[0].name!r}, which is not "
                    "preemptive, so it needs a rule without sj.mix"
                )
            followers = [each.name for each in self.partners if each.name in names]
            near = names.intersection(each.name for each in (*self.pools, *self.partners))
            fixed = [name for name in near & rules.keys() if len(layout.alternatives()[name]) > 1]
            if rule is None and followers and fixed:
                raise ModelError(
                    f"to fix the rule of {min(fixed)!r} while the preemptive pool {pool.name!r} is optimised, declare "
                    f"{followers[0]!r} before {pool.name!r}"
                )


def by_group(expr: Expr, groups: Sequence[Group]) -> Iterator[tuple[Group | None, Expr]]:
    """Split an expression into terms, each with the one group whose decision it reads."""
    pending = [expr]
    while pending:
        term = pending.pop()
        read, operands = [group for group in groups if group.is_read_by(term)], term._operands
        if len(read) < 2:
            yield read[0] if read else None, term
        elif term._op in ("add", "subtract"):
            pending += [operands[0], operands[1] if term._op == "add" else -operands[1]]
        elif term._op == "negate":
            pending.append(-1 * operands[0])
        elif term._op in ("multiply", "divide") and not any(group.is_read_by(operands[1]) for group in read):
            pending += [Expr(term._op, (part, operands[1])) for _, part in by_group(operands[0], read)]
        elif term._op == "multiply" and not any(group.is_read_by(operands[0]) for group in read):
            pending += [operands[0] * part for _, part in by_group(operands[1], read)]
        else:
            raise ModelError(
                f"the solver cannot read the decisions of {read[0].control!r} and {read[1].control!r} in one "
                "term, since preemptive pools that share no queue are decided apart; write a sum of a term for each"
            )


class SharedTurns:
    """What pools without preemption do at one point, when they take turns with the groups whose queues they share."""

    def __init__(self, ruling: RuleShares, point: Point, pools: Sequence[PoolData], groups: Sequence[Group]) -> None:
        self._point, self._groups = point, groups
        names = {pool.name for pool in itertools.chain(pools, *(group.pools for group in groups))}
        self._pools = [pool for pool in point.layout.pools if pool.name in names]
        self._turns = Turns(ruling, point, self._pools)

    def share(self, starts: Starts) -> Truth:
        """Return the probability of just these starts, given that pools without a rule make theirs."""
        if not self._groups:
            return self._turns.share(starts)
        return union(
            product(is_feasible(self._point, self._pools, each), self._turns.share(each))
            for each in self._completed(starts)
        )

    def stalls(self, starts: Starts) -> Truth:
        """Return whether after these starts a rule picks nothing, though a server could take a customer."""
        return any_of(map(self._turns.stalls, self._completed(starts)))

    def _completed(self, starts: Starts) -> Iterator[Starts]:
        for allocations in itertools.product(*(group.options.values() for group in self._groups)):
            yield {service: count for each in (starts, *allocations) for service, count in each.items()}
