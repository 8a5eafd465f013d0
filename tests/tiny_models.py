"""Random tiny models of the kinds that solvers get wrong, and the check of a solve against enumeration."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from math import inf, prod

import numpy as np
import pytest

import enumeration
import sojourn as sj

TOLERANCE = 1e-6


@dataclass
class Tiny:
    model: sj.Model
    actions: list  # By state: {decisions, as a policy names them: (cost, {target: rate})}, in the order declared.
    steps: bool

    def followed(self, result):
        if self.steps:
            return [each[action] for each, action in zip(self.actions, result.policy.actions, strict=True)]
        picks = (
            frozenset(item for item in result.policy(state=s).items() if item[1]) for s in range(len(self.actions))
        )
        return [each[pick] for each, pick in zip(self.actions, picks, strict=True)]


def cost_drawer(random, harsh):
    pool = random.choice([[0, 0, 0, 1, 2, 5], [0, 0, 1, 1], [0, 0, 0, 1, 2, 3, -1], [0, 1, -1, 2, -2], [1, 2, 3, 7]])
    scale = random.choice([1, 1, 0.1, 1e-18, 1e18]) if harsh else 1
    outliers = random.choice([[1], [1], [1] * 6 + [1e18], [1] * 6 + [1e-18]]) if harsh else [1]
    return lambda: random.choice(pool) * scale * random.choice(outliers)


def from_random_arrays(random, harsh):
    """Draw a model of arrays. A harsh one has slow leaks and costs of very different sizes."""
    size, width = random.choice([(1, 3), (2, 3), (3, 3), (4, 2), (4, 3), (5, 2), (6, 1)])
    draw_cost = cost_drawer(random, harsh)
    leaks = random.choice([[0], [0, 1e-9], [0, 1e-15], [0, 1e-7, 1e-18], [0, 1e-40, 1e-100]]) if harsh else [0]
    downhill = random.random() < 0.3
    P, costs = np.zeros((width, size, size)), np.full((size, width), inf)
    actions = [{} for _ in range(size)]
    for state, action in product(range(size), range(width)):
        if action > 0 and random.random() < 0.2:
            continue
        row, targets = P[action, state], range(state + 1 if downhill else size)
        for share in random.choice([[1], [1], [0.5, 0.5], [0.25, 0.75], [0.125, 0.375, 0.5]]):
            row[random.choice(targets)] += share
        if row[leak := random.choice(targets)] == 0:
            row[leak] = random.choice(leaks)
            row[row.argmax()] -= row[leak]
        costs[state, action] = draw_cost() if state > 0 or action > 0 or not downhill else 0
        rates = {to: Fraction(p) for to, p in enumerate(row) if p and to != state}
        actions[state][action] = (Fraction(costs[state, action]), rates)
    return Tiny(sj.from_arrays(P, cost=costs), actions, steps=True)


def from_random_controls(random, harsh):
    """Draw a model in continuous time with two controls, and with choices at a free event and within an option."""
    while True:
        tiny = _draw_controls(random, harsh)
        if prod(len(set(map(repr, each.values()))) for each in tiny.actions) <= 150:
            return tiny


def _draw_controls(random, harsh):
    size = random.choice([2, 3, 4])
    model = sj.Model()
    state = model.var("state", max=size - 1, start=random.randrange(size))
    pool = random.choice([[0, 0, 0, 0, 1, 2], [0, 0, 0, 0, 1, 2, -1], [0, 1, 4]])
    speeds = [0, 0, 1, 2] + [2.0**-50] * harsh

    def column(values):
        drawn = [random.choice(values) for _ in range(size)]
        return drawn, sj.lookup(np.array(drawn, dtype=float), state)

    def add_event(owner, name, choices):
        """Return by state the ways in which it can be decided: (decisions, cost, moves)."""
        rates, rate = column(speeds)
        if not choices:
            targets, target = column(range(size))
            owner.event(name, rate=rate, to={state: target})
            return [[((), 0, ((targets[s], rates[s]),))] for s in range(size)]
        event, ways = owner.event(name, rate=rate), [[] for _ in range(size)]
        for choice in "ab":
            (targets, target), (lumps, lump) = column(range(size)), column(pool)
            event.choice(choice, to={state: target}, cost=lump)
            for s in range(size):
                ways[s].append((((name, choice),), Fraction(rates[s]) * lumps[s], ((targets[s], rates[s]),)))
        return [ways[s] if rates[s] else [((), 0, ())] for s in range(size)]

    costs, cost = column(pool)
    model.cost(cost)
    parts = [[[((), costs[s], ())] for s in range(size)], add_event(model, "free", choices=True)]
    for name in ("left", "right"):
        control, ways = model.control(name), [[] for _ in range(size)]
        for label in ("first", "second"):
            (open_in, is_open), (prices, price) = column([0, 1, 1]), column(pool)
            option = control.option(label, when=is_open > 0)
            option.cost(price)
            inner = add_event(option, f"{name} {label}", choices=random.random() < 0.25)
            for s in (s for s in range(size) if open_in[s]):
                ways[s] += [(((name, label), *picks), prices[s] + paid, moves) for picks, paid, moves in inner[s]]
        parts.append([each or [((), 0, ())] for each in ways])
    return Tiny(model, [dict(_combine(way, s) for way in product(*(p[s] for p in parts))) for s in range(size)], False)


def _combine(ways, state):
    rates = {}
    for target, rate in (move for _, _, moves in ways for move in moves):
        if rate and target != state:
            rates[target] = rates.get(target, 0) + Fraction(rate)
    return frozenset(pick for picks, _, _ in ways for pick in picks), (sum(cost for _, cost, _ in ways), rates)


def distinct_actions(tiny):
    return [list({repr(action): action for action in each.values()}.values()) for each in tiny.actions]


def assert_right(tiny, result, found, truth, attained, must_converge):
    """Check the bounds, and if the result has converged, each entry and what the policy attains."""
    start = int(tiny.model["state"].start) if not tiny.steps else 0
    lower, upper = result.bounds
    assert lower <= truth[start] <= upper
    assert result.converged or not must_converge
    if not result.converged:
        return
    largest_cost = max(abs(cost) for cost, _ in tiny.followed(result))
    for state, value in enumerate(truth):
        if value in (inf, -inf):
            assert found[state] == value
            continue
        allowed = TOLERANCE * max(abs(value), abs(truth[start]))
        if abs(value) <= 1e-12 * largest_cost:
            allowed = max(allowed, 1e-12 * largest_cost)
        assert abs(Fraction(found[state]) - value) <= allowed
        assert abs(attained[state] - value) <= 2 * allowed


def check_average(tiny, method="auto"):
    result = sj.solve(tiny.model, sj.Average(), method=method)
    truth = enumeration.best(distinct_actions(tiny), enumeration.chain_gains)
    attained = enumeration.chain_gains(tiny.followed(result))
    assert_right(tiny, result, result.gains, truth, attained, method in ("auto", "policy-iteration"))
    assert np.isfinite(result.values).all()


def check_discounted(tiny, amount, method="auto"):
    """`amount` is the factor on the step clock, and the rate otherwise."""
    factor, rate = (Fraction(amount), 1 / Fraction(amount) - 1) if tiny.steps else (1, Fraction(amount))
    objective = sj.Discounted(factor=amount) if tiny.steps else sj.Discounted(rate=amount)
    result = sj.solve(tiny.model, objective, method=method)

    def values(chain):
        return [value / factor for value in enumeration.chain_discounted(chain, rate)]

    truth, attained = enumeration.best(distinct_actions(tiny), values), values(tiny.followed(result))
    assert_right(tiny, result, result.values, truth, attained, method in ("auto", "policy-iteration"))


def check_total(tiny, goal=None, method="auto"):
    until = None if goal is None else {goal % len(tiny.actions)}
    objective = sj.Total() if until is None else sj.Total(until=tiny.model["state"] == min(until))
    truth = enumeration.best_totals(distinct_actions(tiny), until)
    start = int(tiny.model["state"].start) if not tiny.steps else 0
    if enumeration.UNDEFINED in truth or truth[start] in (inf, -inf):
        with pytest.raises(sj.ModelError, match="no total|unbounded|infinite") as raised:
            sj.solve(tiny.model, objective, method=method)
        assert isinstance(raised.value, sj.Unstable) == (truth[start] in (inf, -inf))
        return
    result = sj.solve(tiny.model, objective, method=method)
    chain = [each[0] for each in enumeration.stopped_at([[action] for action in tiny.followed(result)], until or ())]
    attained = enumeration.chain_totals(chain, until)
    assert_right(tiny, result, result.values, truth, attained, method in ("auto", "policy-iteration"))
    if until is None:
        assert all(got == -inf for got, best in zip(attained, truth, strict=True) if best == -inf)


def check_horizon(tiny, steps, factor):
    result = sj.solve(tiny.model, sj.Horizon(steps=steps, factor=factor))
    later = enumeration.best_over_horizon(distinct_actions(tiny), steps - 1, Fraction(factor))
    truth = enumeration.best_over_horizon(distinct_actions(tiny), steps, Fraction(factor))
    attained = [enumeration.stage(a, state, later, Fraction(factor)) for state, a in enumerate(tiny.followed(result))]
    assert_right(tiny, result, result.values, truth, attained, must_converge=True)
