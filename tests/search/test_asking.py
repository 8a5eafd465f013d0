"""The rules of a search, asked about one state, against the same rules evaluated over all states."""

import numpy as np
import pytest

import sojourn as sj
from networks import random_network
from small_models import admission
from sojourn._search.approximate import bound_rules
from sojourn._search.indices.policy import Rules


def as_found(model, rules):
    return Rules(bound_rules(model._description, rules), model._description, {})


@pytest.mark.parametrize("seed", range(12))
def test_pools_pick_as_the_evaluated_rules_do(seed):
    net, _, pools = random_network(seed)
    rules = net.heuristics()["max pressure" if seed % 2 else "longest queue"]
    exact, asked = sj.evaluate(net, rules).policy, as_found(net, rules)
    table = exact.table()[[each.name for each in net.variables]]
    for row in np.random.default_rng(seed).choice(len(table), 6):
        state = table.iloc[row].to_dict()
        found, wanted = asked(**state), exact(**state)
        assert found.keys() == wanted.keys()
        assert [found[pool.name] for pool in pools] == [wanted[pool.name] for pool in pools]


def test_a_plain_model():
    model = admission()
    asked = as_found(model, {"arrive": sj.cases((model["jobs"] < 3, "admit"), default="reject")})
    assert [asked(jobs=jobs)["arrive"] for jobs in (2, 3)] == ["admit", "reject"]
    with pytest.raises(sj.ModelError, match="not a state"):
        asked(jobs=-1)
    with pytest.raises(sj.ModelError, match="did you mean 'jobs'"):
        asked(job=1)


def test_the_time_of_day():
    net = sj.Network()
    callers = net.queue("callers", arrivals=1, admission=True)
    net.pool("agents", sj.schedule([1, 3]), preemptive=False).serves(callers, time=1)
    asked = as_found(net, {"callers": sj.cases((callers.present < sj.schedule([2, 5]), "admit"), default="reject")})
    assert asked(callers=2) == {"callers": "reject", "agents": ("callers",)}
    assert asked.at(time=3.5)(callers=2) == {"callers": "admit", "agents": ("callers", "callers", "idle")}


@pytest.mark.parametrize(("preemptive", "idling"), [(True, False), (False, False), (False, True)])
def test_a_pool_that_leaves_a_customer_to_a_later_one(preemptive, idling):
    net = sj.Network()
    queue = net.queue("q", arrivals=0.6, cost=1)
    net.pool("slow", preemptive=preemptive).serves(queue, time=4)
    net.pool("fast", preemptive=preemptive, idling=idling).serves(queue, time=1)
    net.room(6, queue)
    rules = {"slow": sj.argmax({"q": 0, "idle": 1}), "fast": sj.argmax({"q": 0, "idle": 1}) if idling else "q"}
    exact, asked = sj.evaluate(net, rules).policy, Rules(rules, net._description, {})
    assert asked(q=1) == {"slow": "idle", "fast": "q"}
    assert [asked(q=count) for count in range(1, 5)] == [exact(q=count) for count in range(1, 5)]


def test_forced_picks_are_given_and_decisions_that_cannot_arise_are_not():
    net = sj.Network()
    first, left, right = net.queue("first", arrivals=1, admission=True), net.queue("left"), net.queue("right")
    net.pool("desk", preemptive=False).serves(first, time=0.5, then=[left, right], full="lose")
    for queue in left, right:
        net.pool(f"{queue.name} server", preemptive=True).serves(queue, time=1)
    for queue in first, left, right:
        net.room(2, queue)
    rules = {"first": "admit", "after desk first": sj.priority("right", "left")}
    exact, asked = sj.evaluate(net, rules).policy, as_found(net, rules)
    assert asked(first=2)["first"] == "reject"
    assert [asked(first=count)["after desk first"] for count in (0, 1)] == [None, "right"]
    for state in exact.table()[[each.name for each in net.variables]].to_dict("records"):
        assert asked(**state) == exact(**state)
