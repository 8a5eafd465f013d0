"""Rules that leave customers to a later pool."""

import pytest

import sojourn as sj
from networks import agrees, random_network
from sojourn._lang.network.parts import Count


def slow_and_fast(*, preemptive, idling=False, order=("slow", "fast")):
    net = sj.Network()
    queue = net.queue("q", arrivals=0.6, cost=1)
    for name in order:
        pool = net.pool(name, preemptive=preemptive, idling=idling and name == "fast")
        pool.serves(queue, time={"slow": 4, "fast": 1}[name])
    net.room(12, queue)
    return net


@pytest.mark.parametrize(("preemptive", "idling"), [(True, False), (True, True), (False, False), (False, True)])
def test_leaving_is_the_same_as_declaring_the_other_pool_first(preemptive, idling):
    net = slow_and_fast(preemptive=preemptive, idling=idling)
    rules = {"slow": sj.priority("idle", "q"), "fast": "q"}
    exact = sj.evaluate(slow_and_fast(preemptive=preemptive, order=("fast", "slow")), {}).gain
    assert sj.evaluate(net, rules).gain == pytest.approx(exact, rel=1e-6)
    assert sj.solve(net, fix={"slow": rules["slow"]}).gain <= exact * (1 + 1e-6)
    assert agrees(sj.simulate(net, rules, time=5000).gain, exact)


def test_a_pool_cannot_idle_once_it_has_been_left_a_customer():
    net = slow_and_fast(preemptive=False, idling=True)
    exact = sj.evaluate(slow_and_fast(preemptive=False, order=("fast", "slow")), {}).gain
    rules = {"slow": sj.priority("idle", "q"), "fast": sj.cases((Count("busy", "slow") > 0, "q"), default="idle")}
    assert sj.evaluate(net, rules).gain == pytest.approx(exact, rel=1e-6)
    assert agrees(sj.simulate(net, rules, time=5000).gain, exact)


def test_the_last_pool_has_nobody_to_leave_a_customer_to():
    with pytest.raises(sj.ModelError, match="idle"):
        sj.evaluate(slow_and_fast(preemptive=False), {"fast": sj.priority("idle", "q")})


@pytest.mark.parametrize(("seed", "mixes"), [(1, False), (8, False), (10, True)])
def test_the_solver_and_the_simulator_agree(seed, mixes):
    net, _, _ = random_network(seed, mixes=mixes)
    rules = net.heuristics()["c-mu"] | {"p0": sj.priority("idle", "a")}
    exact = sj.evaluate(net, rules).gain
    assert exact != pytest.approx(sj.evaluate(net, net.heuristics()["c-mu"]).gain, rel=1e-3)
    assert agrees(sj.simulate(net, rules, time=3000).gain, exact)


@pytest.mark.parametrize("first", ["q", sj.priority("idle", "q")])
def test_the_policy_of_rules_under_a_schedule_can_be_evaluated_again(first):
    net = sj.Network()
    queue = net.queue("q", arrivals=0.6, cost=1)
    net.pool("slow", preemptive=False).serves(queue, time=4)
    net.pool("fast", sj.schedule([1, 2], every=1), preemptive=False).serves(queue, time=1)
    net.room(4, queue)
    result = sj.evaluate(net, {"slow": first}, tol=1e-4)
    assert sj.evaluate(net, result.policy, tol=1e-4).gain == pytest.approx(result.gain, rel=1e-3)
