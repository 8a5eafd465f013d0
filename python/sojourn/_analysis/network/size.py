"""Refusing at once a network whose automatic limits would have to hold too many states."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from itertools import accumulate

from sojourn._analysis.network.loads import Demand, by_pools, has_own_events, least_demands, refuse_overloaded_pools
from sojourn._analysis.truncation import open_axes
from sojourn._analysis.truncation.limits import MOST_STATES
from sojourn._base.errors import TooLarge
from sojourn._lang.description import Description
from sojourn._lang.schedules import at_time

WITHOUT_STATES = (
    "A network of any size can be controlled with sj.approximate(network), and simulated, as in "
    'sj.simulate(network, network.heuristics()["c-mu"]).'
)

MANY_QUEUES = 5  # With fewer, the growth of the limits soon tells.
_SHORTEST, _LONGEST = 2, 10_000  # The least limit of any queue, and the greatest that is counted.


def refuse_if_too_large(description: Description, tol: float) -> None:
    """Count the states within limits that the queues, and their sum, pass with a chance of `tol` under any policy."""
    if description.wiring is None or len((layout := description.wiring.layout).queues) < MANY_QUEUES:
        return
    refuse_overloaded_pools(written := description.wiring.written)
    unlimited = {axis.variable.name for axis in open_axes(at_time(description, 0.0))} & layout.queue.keys()
    if len(unlimited) < MANY_QUEUES:
        return
    demands, tail = least_demands(layout, unlimited), min(max(tol, 1e-12), 0.5)

    def limit(own: Collection[Demand]) -> int:
        queued = [] if has_own_events(written) else [_queued(group, tail) for group in by_pools(own)]
        return min(math.ceil(max(_SHORTEST, _served(own, tail), *queued)), _LONGEST)

    most = limit(demands.values())
    states = _points((limit([demands[name]] if name in demands else []) for name in unlimited), most)
    if states > MOST_STATES:
        raise TooLarge(
            f"the network is too large to solve: its {len(unlimited)} queues without a room need space for {most:,} "
            f"customers or more, which makes at least {min(states, 10**300):.2g} states. Merge queues, or give them "
            f"small rooms. {WITHOUT_STATES}"
        )


def _served(demands: Iterable[Demand], tail: float) -> float:
    """The queues hold at least those in service, who with unlimited servers would be a Poisson number."""
    from scipy.special import pdtrik

    load = sum(each.load for each in demands)
    return float(pdtrik(1 - tail, load)) if load > 0 else 0.0


def _queued(group: list[Demand], tail: float) -> float:
    """Those whose services take at least some time are at least as many as in the M/M/c queue with that time."""
    from scipy.special import pdtrc

    servers, longest = group[0].servers, 0.0
    for time in {each.time for each in group}:
        load = time * sum(each.flow for each in group if each.time >= time)
        if 0 < load < servers and (all_busy := pdtrc(servers - 1, load)) > tail:
            longest = max(longest, servers + math.log(tail / all_busy) / math.log(load / servers))
    return longest


def _points(limits: Iterable[int], most: int) -> int:
    """Return the number of points from 0 to these limits whose sum is at most `most`."""
    by_sum = [1] + [0] * most
    for limit in limits:
        below = [0, *accumulate(by_sum)]
        by_sum = [below[size + 1] - below[max(size - limit, 0)] for size in range(most + 1)]
    return sum(by_sum)
