"""Queues that are served both with and without preemption."""

import itertools

import numpy as np
import pytest
from fixtures.networks import agrees, assert_same, station

import sojourn as sj

ARRIVALS, COSTS, PATIENCE, ROOM = (0.9, 0.8), (3.0, 1.0), 2.5, 4
STAFF_TIMES, HELPER_TIMES = (2.5, 1.2), (0.5, 0.9)


def desk(*, helper_first, staff=2, helpers=1, idling=False, cv=1):
    net = sj.Network()
    queues = [
        net.queue(name, arrivals=rate, cost=cost, waiting_cost=1, patience=PATIENCE, lost_cost=4)
        for name, rate, cost in zip("ab", ARRIVALS, COSTS, strict=True)
    ]
    net.room(ROOM, *queues)
    for is_helper in helper_first, not helper_first:
        name, servers, times = ("helper", helpers, HELPER_TIMES) if is_helper else ("staff", staff, STAFF_TIMES)
        pool = net.pool(name, servers, preemptive=is_helper, idling=idling and not is_helper)
        for queue, time in zip(queues, times, strict=True):
            pool.serves(queue, time=time if is_helper else sj.duration(time, cv))
    return net, queues


def optimum_by_value_iteration():
    """The state is (present, with staff) before services start, and an action is the starts and the helper's queue."""
    pairs = [np.array(each) for each in itertools.product(range(ROOM + 1), repeat=2)]
    states = [(*n, *s) for n in pairs for s in pairs if n.sum() <= ROOM and s.sum() <= 2 and (s <= n).all()]
    number, unit, rows = {state: place for place, state in enumerate(states)}, np.eye(2, dtype=int), []
    for state, held, helped in itertools.product(states, pairs, [*unit, np.zeros(2, dtype=int)]):
        present = np.array(state[:2])
        waiting = present - held - helped
        if held.sum() > 2 or (held < state[2:]).any() or (waiting < 0).any():
            continue
        if waiting.any() and (held.sum() < 2 or not helped.any()):
            continue
        rates, is_full = np.zeros(len(states)), present.sum() == ROOM
        for k in range(2):
            for rate, after in [
                (ARRIVALS[k], (*(present + unit[k] * (not is_full)), *held)),
                (waiting[k] / PATIENCE + helped[k] / HELPER_TIMES[k], (*(present - unit[k]), *held)),
                (held[k] / STAFF_TIMES[k], (*(present - unit[k]), *(held - unit[k]))),
            ]:
                rates[number[after] if rate else 0] += rate
        cost = present @ COSTS + waiting.sum() + 4 * sum(ARRIVALS) * is_full
        rows.append((number[state], cost, rates))
    source, cost, rates = map(np.array, zip(*rows, strict=True))
    values, gain, leaving = np.zeros(len(states)), 0.0, rates.sum(axis=1)
    for _ in range(400):  # Semi-Markov, since nothing is decided between events.
        best = np.full(len(states), np.inf)
        np.minimum.at(best, source, (cost - gain + rates @ values) / leaving)
        gain, values = gain + 0.3 * best[0], (values + best - best[0]) / 2
    return gain


@pytest.mark.parametrize("helper_first", [False, True])
def test_the_optimum_is_over_all_assignments(helper_first):
    net, queues = desk(helper_first=helper_first)
    best = sj.solve(net)
    assert best.gain == pytest.approx(optimum_by_value_iteration(), rel=1e-6)
    assert best.policy(a=1) == {"staff": ("idle", "idle"), "helper": "a"}
    assert_same(net, queues, best.policy, best)
    with pytest.raises(sj.ModelError, match="only be given whole"):
        sj.solve(net, fix={"staff": best.policy})


@pytest.mark.parametrize("helper_first", [False, True])
def test_rules_act_as_the_pools_were_declared(helper_first):
    net, queues = desk(helper_first=helper_first)
    rules = {"staff": sj.priority("b", "a"), "helper": sj.priority("a", "b")}
    ruled = sj.evaluate(net, rules)
    assert ruled.policy(a=1) == (
        {"staff": ("idle", "idle"), "helper": "a"} if helper_first else {"staff": ("a", "idle"), "helper": "idle"}
    )
    assert_same(net, queues, rules, ruled)
    fixed = sj.solve(net, fix={"helper": rules["helper"]})
    assert sj.solve(net).gain <= fixed.gain * (1 + 1e-6) <= ruled.gain * (1 + 1e-5)
    assert_same(net, queues, fixed.policy, fixed)


@pytest.mark.parametrize("helper_first", [False, True])
def test_shifts(helper_first):
    net, queues = desk(helper_first=helper_first, staff=sj.schedule([1, 1, 2]), helpers=sj.schedule([1, 0, 1]))
    policy = net.heuristics()["c-mu"] if helper_first else sj.solve(net, tol=1e-3).policy
    assert_same(net, queues[:1], policy, sj.evaluate(net, policy, tol=1e-4))


@pytest.mark.parametrize("is_first", [False, True])
def test_equal_servers_make_erlang_a(is_first):
    net, line, _ = station(2.2, 1, 2, preemptive=is_first, patience=3)
    net.pool("other", preemptive=not is_first).serves(line, time=1)
    exact, best = sj.formulas.erlang_a(2.2, 1, 3, 3), sj.solve(net)
    assert best.gain == pytest.approx(exact.in_system, rel=1e-6)
    assert best.policy(line=1) == {"pool": ("line", "idle"), "other": "idle"}
    assert best.wait(line).served_within(0.4) == pytest.approx(sj.formulas.service_level(2.2, 1, 3, 0.4, 3), rel=1e-6)
    run = sj.simulate(net, {}, time=3000)
    assert agrees(run.gain, exact.in_system)
    assert agrees(run.rate("line abandons"), 2.2 * exact.abandoned)


def test_rules_that_the_state_cannot_hold_are_refused():
    net, _ = desk(helper_first=True)
    with pytest.raises(sj.ModelError, match="declare that pool first"):
        sj.evaluate(net, net.heuristics()["longest queue"])
    with pytest.raises(sj.ModelError, match="declare 'staff' before 'helper'"):
        sj.solve(net, fix={"staff": sj.priority("a", "b")})
    with pytest.raises(sj.ModelError, match=r"without sj\.mix"):
        sj.solve(net, fix={"helper": sj.mix({"a": 1, "b": 1})})
