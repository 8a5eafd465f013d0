"""Networks without a room get proven bounds, which hold answers that are known otherwise."""

import numpy as np
import pytest

import sojourn as sj


def assert_proven(result, truth):
    lower, upper = result.truncation.bounds
    assert "proven" in repr(result.truncation)
    assert lower - 1e-9 * truth <= truth <= upper + 1e-9 * truth
    assert upper - lower <= 1e-6 * truth


def test_many_servers_who_may_idle_while_callers_give_up():
    centre = sj.Network()
    callers = centre.queue("callers", arrivals=10, cost=1, patience=2)
    centre.pool("agents", servers=10, preemptive=False, idling=True).serves(callers, time=1)
    assert_proven(sj.solve(centre), sj.formulas.erlang_a(10, 1, 10, 2).in_system)


def test_a_server_who_chooses_the_speed_of_each_service():
    shop = sj.Network()
    jobs = shop.queue("jobs", arrivals=1, cost=1)
    server = shop.pool("server", preemptive=False, idling=True)
    server.serves(jobs, time=2, name="slow")
    server.serves(jobs, time=0.7, cost=10, name="fast")
    assert_proven(sj.solve(shop), 10 + 0.7 / 0.3)  # Always fast, as a wide written limit shows.


def two_classes():
    net = sj.Network()
    first = net.queue("first", arrivals=0.7, cost=3, patience=3, abandon_cost=2)
    second = net.queue("second", arrivals=0.35, cost=1, patience=3, abandon_cost=2)
    pool = net.pool("pool", servers=2, preemptive=False, idling=True)
    pool.serves(first, time=1)
    pool.serves(second, time=2)
    return net


def feedback():
    net = sj.Network()
    first, second = net.queue("first", arrivals=0.6, cost=1), net.queue("second", cost=2)
    net.pool("front", servers=2, preemptive=False, idling=True).serves(first, time=1, then=second)
    net.pool("back", servers=2, preemptive=False, idling=True).serves(second, time=0.9, then={first: 0.3})
    return net


def slow_or_fast():
    net = sj.Network()
    first, second = net.queue("first", arrivals=0.4, cost=1), net.queue("second", arrivals=0.4, cost=2)
    server = net.pool("server", preemptive=False, idling=True)
    server.serves(first, time=2, then={second: 0.6}, name="slow")
    server.serves(first, time=0.7, then={second: 0.6})
    server.serves(second, time=sj.duration(0.6, cv=0.75))
    return net


@pytest.mark.parametrize(
    ("make", "objective"),
    [
        (two_classes, sj.Average()),
        (two_classes, sj.Discounted(rate=0.1)),
        (feedback, sj.Average()),
        (slow_or_fast, sj.Average()),
    ],
)
def test_idling_without_preemption_agrees_with_a_wide_written_limit(make, objective):
    result, net = sj.solve(make(), objective), make()
    for name, limit in result.truncation.limits.items():
        net.truncate(net[name] <= limit + 20)
    assert_proven(result, np.mean(sj.solve(net, objective, tol=1e-9).bounds))
