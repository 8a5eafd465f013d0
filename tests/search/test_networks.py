"""Short rules, slices and derivatives of networks, against enumeration and against the same model written by hand."""

import numpy as np
import pytest
from matplotlib import pyplot

import sojourn as sj
from networks import agrees, random_network, ward


@pytest.mark.parametrize("preemptive", [True, False])
def test_a_door_and_a_pool_do_as_well_as_every_threshold_with_a_priority(preemptive):
    net, urgent, routine, _ = ward(preemptive=preemptive, admission=True, room=7)
    rules = (
        {"doctors": sj.priority("urgent", "routine"), "routine": sj.cases((count < level, "admit"), default="reject")}
        for count in (routine.present, urgent.present + routine.present)
        for level in range(1, 6)
    )
    least = min(sj.evaluate(net, rule).gain for rule in rules)
    card = sj.simplify(sj.solve(net), leaves=2)
    assert set(card.policy) == {"doctors", "routine"}
    assert sj.evaluate(net, card.policy).gain == pytest.approx(card.result.gain)
    assert card.result.gain <= least * (1 + 1e-5)
    assert "doctors_" not in str(card)


@pytest.mark.parametrize("preemptive", [True, False])
def test_the_c_mu_rule_is_found_under_automatic_limits(preemptive):
    net = sj.Network()
    pool = net.pool("pool", preemptive=preemptive)
    for name, cost in ("cheap", 1), ("dear", 3):
        pool.serves(net.queue(name, arrivals=0.2, cost=cost), time=1)
    card = sj.simplify(sj.solve(net), leaves=1)
    high, low = sj.formulas.priority([0.2, 0.2], [1, 1], preemptive=preemptive)
    assert card.result.gain == pytest.approx(3 * high.in_system + low.in_system, rel=1e-5)
    assert "always: dear (failing that: cheap)" in str(card)


def test_a_card_keeps_a_server_in_reserve():
    net = sj.Network()
    urgent = net.queue("urgent", arrivals=0.6, waiting_cost=60, lost_cost=500)
    routine = net.queue("routine", arrivals=2.1, waiting_cost=1, lost_cost=100)
    net.room(12, urgent, routine)
    doctors = net.pool("doctors", servers=3, preemptive=False, idling=True)
    doctors.serves(urgent, time=0.75)
    doctors.serves(routine, time=0.5)
    hold, serve = sj.priority("urgent", "idle"), sj.priority("urgent", "routine")
    reserves = (sj.cases(((doctors.busy >= 2) & (routine.waiting < most), hold), default=serve) for most in range(2, 7))
    card = sj.simplify(sj.solve(net), leaves=2)
    assert card.result.gain <= 1.005 * min(sj.evaluate(net, {"doctors": rule}).gain for rule in reserves)
    assert "doctors busy" in str(card)
    assert "doctors_" not in str(card)
    assert agrees(sj.simulate(net, card.policy, time=5000).gain, card.result.gain)


def test_a_preemptive_pool_is_not_offered_the_servers_of_a_later_one():
    net = sj.Network()
    a, b = (net.queue(name, arrivals=1, waiting_cost=cost, lost_cost=9) for name, cost in (("a", 1), ("b", 4)))
    net.room(3, a, b)
    for pool in net.pool("first", preemptive=True), net.pool("second", 2, preemptive=False):
        pool.serves(a, time=1)
        pool.serves(b, time=1.5)
    card = sj.simplify(sj.solve(net), leaves=2)
    assert "busy" not in str(card)
    assert sj.evaluate(net, card.policy).gain == pytest.approx(card.result.gain)


@pytest.mark.parametrize("preemptive", [True, False])
def test_a_card_does_not_depend_on_which_pool_is_declared_first(preemptive):
    cards = []
    for times in {"slow": 4, "fast": 1}, {"fast": 1, "slow": 4}:
        net = sj.Network()
        jobs = net.queue("jobs", arrivals=0.5, cost=1)
        net.room(8, jobs)
        for name, time in times.items():
            net.pool(name, preemptive=preemptive).serves(jobs, time=time)
        cards.append(sj.simplify(sj.solve(net), leaves=1))
    assert cards[0].result.gain == pytest.approx(sj.evaluate(net).gain)
    assert [card.cases["slow" if card is cards[0] else "fast"][0].order for card in cards] == [
        ("idle", "jobs"),
        ("jobs",),
    ]
    assert "leave them to free servers of later pools (failing that: jobs)" in str(cards[0])


@pytest.mark.parametrize("seed", range(2))
def test_the_rule_is_no_worse_than_c_mu(seed):
    net = random_network(seed)[0]
    card = sj.simplify(sj.solve(net), leaves=2)
    assert card.gap > -1e-5
    assert card.result.gain <= sj.evaluate(net, net.heuristics()["c-mu"]).gain * (1 + 1e-4)


@pytest.mark.parametrize("preemptive", [True, False])
def test_pictures_weigh_the_time_of_the_network(preemptive):
    net, urgent, routine, _ = ward(preemptive=preemptive, admission=True)
    away = net.queue("away", arrivals=2.5)
    net.pool("others", 6, preemptive=True).serves(away, time=1)
    net.room(6, away)
    best = sj.solve(net)
    title = best.policy.plot(urgent, {"all": urgent.present + routine.present}, decision="doctors").get_title()
    assert "away = 2" in title
    assert f"({best.mean(away.present == 2):.0%} of" in title or not preemptive
    assert "(0% of" not in title
    assert len(best.policy.plot(urgent, routine, by={"away": [0, 3]})) == 2
    assert "away = 2" in best.plot_values("urgent", "routine").get_title()
    pyplot.close("all")


@pytest.mark.parametrize("preemptive", [True, False])
def test_the_derivative_of_a_measure(preemptive):
    def model(step):
        net, urgent, routine, _ = ward(preemptive=preemptive, admission=True)
        net.source("extra", net.param("extra", 0.3 + step), urgent)
        return net, routine

    net, routine = model(0)
    best = sj.solve(net)
    up, down = (sj.evaluate(model(step)[0], best.policy) for step in (1e-4, -1e-4))
    slopes = np.subtract(*([each.mean(routine.waiting), each.rate("urgent lost")] for each in (up, down))) / 2e-4
    found = [best.sensitivity("extra", of=each) for each in (sj.mean(routine.waiting), sj.rate("urgent lost"))]
    assert found == pytest.approx(slopes, rel=1e-4)
