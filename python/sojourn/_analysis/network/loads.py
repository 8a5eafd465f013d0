"""The work that a network's pools must do under any policy, from its traffic equations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sojourn._base.errors import Unstable
from sojourn._lang.arithmetic import values_over_time
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr
from sojourn._lang.network.parts import Layout, Way

_MOST_VISITS = 1000  # Later ones are left out, which only lowers the flows.
_ROUNDING = 1e-9


class Demand(NamedTuple):
    """What one queue asks of its pools, at the least."""

    flow: float
    time: float
    pools: tuple[str, ...]
    servers: int  # The most that those pools ever have.

    @property
    def load(self) -> float:
        """The mean number in service."""
        return self.flow * self.time


def least_demands(layout: Layout, unlimited: Collection[str]) -> dict[str, Demand]:
    """Return those of the queues that nobody leaves unserved, counting only the flows that no decision can stop."""

    def share(ways: tuple[Way, ...], queue: str) -> float:
        return sum(_least(way.share) for way in ways if way.queues == (queue,))

    names = [queue.name for queue in layout.queues if queue.name in unlimited and queue.patience is None]
    services, inflows = {name: layout.services_for(name) for name in names}, layout.inflows()
    entering = np.array([sum(_least(each.rate) * share(each.ways, name) for each in inflows) for name in names])
    entering = entering * [not layout.queue[name].admission for name in names]
    onward = np.array([[min(share(each.ways, b) for each in services[a]) for b in names] for a in names])
    flows = entering
    for _ in range(_MOST_VISITS):
        flows = entering + flows @ onward
    demands = {}
    for name, flow in zip(names, flows.tolist(), strict=True):
        pools = layout.pools_for(name)
        time = min(_least(each.time._mean) for each in services[name])
        demands[name] = Demand(flow, time, tuple(pool.name for pool in pools), sum(pool.most for pool in pools))
    return demands


def by_pools(demands: Collection[Demand]) -> list[list[Demand]]:
    """Return the demands in groups that have the same pools."""
    groups = defaultdict(list)
    for demand in demands:
        groups[demand.pools].append(demand)
    return list(groups.values())


def has_own_events(written: Description) -> bool:
    """Return whether customers may come and go in ways that the traffic equations do not know."""
    return bool(written.events())


def refuse_overloaded_pools(written: Description) -> None:
    """Raise `Unstable` if some pools cannot keep up, and every customer who is left over has a cost."""
    layout = written.layout
    if layout is None or has_own_events(written) or written.limits or layout.rooms:
        return
    impulses = [each.cost for each in layout.services]
    impulses += [cost for queue in layout.queues for cost in (queue.abandon_cost, queue.lost_cost)]
    others = [*impulses, *(cost for activity in written.activities() for cost in activity.costs)]
    if any(values_over_time(cost) is None for cost in others):  # One that reads the state might cancel the rest.
        return
    if not all(_least(queue.cost, -np.inf) + _least(queue.waiting_cost, -np.inf) > 0 for queue in layout.queues):
        return
    groups = by_pools(least_demands(layout, layout.queue).values())
    for group in sorted(groups, key=lambda own: -sum(each.load / each.servers for each in own)):
        load, (_, _, pools, servers) = sum(each.load for each in group), group[0]
        if load > servers * (1 + _ROUNDING):
            raise Unstable(
                f"the queues grow without limit under any policy: the work that arrives for "
                f"{' and '.join(map(repr, pools))} would keep {load:.4g} servers busy, and there "
                f"{'is 1' if servers == 1 else f'are {servers}'}. Add servers, or turn some customers away."
            )


def _least(expr: Expr, unknown: float = 0.0) -> float:
    return min(values_over_time(expr) or [unknown])
