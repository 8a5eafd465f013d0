"""Rules of thumb for any network."""

from __future__ import annotations

from collections.abc import Callable

from sojourn._lang.expr import Expr, is_zero, minimum, total
from sojourn._lang.network.parts import ADMIT, NOBODY, Count, Layout, Service, Source, Way
from sojourn._lang.rules import RuleLike, argmax


def heuristics(layout: Layout) -> dict[str, dict[str, RuleLike]]:
    """Return the policies that `Network.heuristics` describes."""
    common: dict[str, RuleLike] = {queue.name: ADMIT for queue in layout.queues if queue.admission}
    common |= {each.decision: NOBODY for each in layout.displacements}
    routers: list[Source | Service] = [*layout.sources, *layout.services]
    for each in routers:
        if each.decision is not None:
            common[each.decision] = argmax({name: -layout.queue[name].present for name in each.ways[0].queues})

    def cost(queue: str) -> Expr:
        return total(
            [each for each in (layout.queue[queue].cost, layout.queue[queue].waiting_cost) if not is_zero(each)]
        )

    def load(queue: str) -> Expr:
        return cost(queue) * layout.queue[queue].present

    def load_ahead(way: Way) -> Expr:
        """That of the queue to which the customer would be routed now."""
        fewest, found = layout.queue[way.queues[0]].present + 0, load(way.queues[0])
        for queue in way.queues[1:]:
            present = layout.queue[queue].present
            fewest, found = minimum(fewest, present), Expr("where", (present < fewest, load(queue), found))
        return way.share * found

    def pressure(service: Service) -> Expr:
        ahead = total([load_ahead(way) for way in service.ways if way.queues])
        return (load(service.queue) - ahead) / service.time._mean

    def policy(score: Callable[[Service], Expr]) -> dict[str, RuleLike]:
        scores = {
            pool.name: {each.name: score(each) for each in layout.services_of(pool.name)} for pool in layout.pools
        }
        return common | {pool: argmax(own) for pool, own in scores.items() if own}

    return {
        "c-mu": policy(lambda service: cost(service.queue) / service.time._mean),
        "longest queue": policy(lambda service: Count("waiting", service.queue)),
        "max pressure": policy(pressure),
    }
