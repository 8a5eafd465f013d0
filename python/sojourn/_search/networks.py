"""The regrets of a network's own decisions, which its plain model makes several at a time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sojourn._analysis.network.decisions import Assigned, Decisions
from sojourn._base.arrays import Ints, Mask
from sojourn._engine import Floats, Solved
from sojourn._lang.description import Description
from sojourn._lang.expr import Expr
from sojourn._lang.network.leaving import leaving
from sojourn._lang.network.parts import PoolData
from sojourn._lang.network.points import origin_of
from sojourn._search.cases import Cases, Decision, Order
from sojourn._search.regrets import Regrets, features_at, regrets_of, sample, weighted
from sojourn._search.scenario import Picks, Scenario, away_from_limits


def leavers(description: Description) -> set[str]:
    """Return the pools without idling that may leave customers to later ones, and overrule no fixed rule by it."""
    if (wiring := description.wiring) is None:
        return set()
    allowed, obliged = leaving(origin_of(wiring.written))
    return allowed.keys() - {earlier for pool in obliged.keys() & wiring.rules.keys() for earlier in obliged[pool]}


class NetworkScenario(Scenario):
    def __init__(self, optimum: Solved, decisions: Sequence[Decision], features: Mapping[str, Expr]) -> None:
        super().__init__(optimum, decisions, features)
        # Only the optimum's model lists the alternatives that a rule passes over, so it is read with the rule's values.
        self._reader = Decisions(optimum, lambda: optimum.solution.values)
        self._plain = set(optimum.built.description.decisions) - self._reader.wiring.compiled.stands_for.keys()

    def regrets(self, solved: Solved, occupation: Floats) -> list[Regrets]:
        states, weights = sample(solved.built, occupation)
        self._reader.values = solved.solution.values
        found = {
            name: weighted(features_at(solved.built, self.features, points), costs, np.isfinite(costs), own)
            for name, points, own, costs in self._costs(states, weights)
        }
        for name in self._plain & {each.name for each in self._decisions}:
            (found[name],) = regrets_of(
                solved, occupation, [solved.built.description.decisions.index(name)], self.features
            )
        return [found.get(each.name) or self._never(each) for each in self._decisions]

    def picks(self, decision: Decision, found: Cases, solved: Solved) -> Picks:
        if decision.name in self._plain:
            return super().picks(decision, found, solved)
        if decision.name not in self._choices:
            return self._never(decision).features, np.zeros(0, dtype=np.int32)
        features, available = self._choices[decision.name]
        orders = np.array([each.places for each in found.actions if isinstance(each, Order)])[found.case_of(features)]
        first = np.take_along_axis(available.T, orders, axis=1).argmax(axis=1)
        return features, orders[np.arange(len(first)), first]

    @cached_property
    def _choices(self) -> dict[str, tuple[Floats, Mask]]:
        """By decision, the features and what is available wherever it arises."""
        states, found = np.flatnonzero(away_from_limits(self.optimum.built)).astype(np.int32), {}
        for name, points, _, costs in self._costs(states, np.ones(len(states))):
            arises = (available := np.isfinite(costs)).any(axis=0)
            found[name] = features_at(self.optimum.built, self.features, points[arises]), available[:, arises]
        return found

    def _never(self, decision: Decision) -> Regrets:
        nothing = np.zeros((len(decision.alternatives), 0))
        return Regrets(np.zeros((len(self.features), 0)), nothing, nothing > 0)

    def _costs(self, states: Ints, weights: Floats) -> Iterator[tuple[str, NDArray[np.int64], Floats, Floats]]:
        """Yield each decision's name, the points that its rule reads, their weights, and its alternatives' costs."""
        reader, points = self._reader, self.optimum.built.points(states)
        for name, outcome in reader.routed(states):
            yield name, points, weights, outcome.costs()
        pools = [pool for pool in reader.wiring.layout.pools if pool.name not in reader.wiring.rules]
        for pool in (each for each in pools if each.preemptive):
            yield pool.name, points, weights, self._first_picks(pool, reader.allocated(pool, points, states))
        if nonpreemptive := [each for each in pools if not each.preemptive]:
            edges, _, before = reader.approaches
            by_state = np.bincount(states, weights, self.optimum.built.mdp.size)
            flows = np.bincount(before, by_state[edges.source] * edges.rate * edges.share)
            passed = np.flatnonzero(flows).astype(np.int32)
            started = reader.started(points := reader.frame.points(passed))[0]
            for pool in nonpreemptive:
                yield pool.name, points, flows[passed].astype(float), self._first_picks(pool, started)

    def _first_picks(self, pool: PoolData, assigned: Assigned) -> Floats:
        """Return the cost of putting each alternative first, which gives it as many servers as it can take."""
        costs, services = assigned.costs(), self._reader.wiring.layout.services_of(pool.name)
        counts = np.array([[starts.get(service, 0) for starts in assigned.starts] for service in services])
        rows = []
        for own in counts[:, :, None]:
            most = np.where(np.isfinite(costs), own, 0).max(axis=0)
            rows.append(np.where((own == most) & (own > 0), costs, np.inf).min(axis=0))
        if pool.idling or any(each.may_leave and each.name == pool.name for each in self._decisions):
            rows.append(costs[counts.sum(axis=0) == 0].min(axis=0, initial=np.inf))
        return np.array(rows).reshape(-1, costs.shape[1])
