"""What a network is called, what it refuses, and how it travels."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from fixtures.networks import random_network, station, ward
from scipy import stats

import sojourn as sj


def test_names_and_fits():
    net, *_ = ward(cv=0.75)
    assert [each.name for each in net.variables] == [
        "urgent",
        "routine",
        "doctors_urgent_1",
        "doctors_urgent_2",
        "doctors_routine",
    ]
    assert "2 phases, the last skipped" in repr(net)
    assert isinstance(net, sj.Model)


@pytest.mark.parametrize(
    ("cv", "phases", "count"), [(1 / 3, None, 9), (0.6, None, 3), (3, None, 2), (0, 4, 4), (2, 1, 1)]
)
def test_fits_keep_their_moments(cv, phases, count):
    fit, first, second = sj.duration(1, cv, phases)._phases, 0, 0
    for speed, onward in reversed(fit):
        first, second = 1 / speed + onward * first, 2 / speed**2 + 2 * onward * first / speed + onward * second
    assert (len(fit), first) == (count, pytest.approx(1))
    assert second - 1 == pytest.approx(1 / phases if phases else cv**2)


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (-1, "must be positive"),
        ([1, np.nan], "missing or NaN: 1 of 2"),
        (pd.Series([1, None], dtype="Float64"), "missing or NaN"),
        ([1, -2], "negative"),
        (pd.to_timedelta([1, 2], "h"), "timedeltas"),
        (stats.norm(5, 1), "can be negative"),
        (stats.poisson(3), "continuous"),
        (stats.pareto(1.5), "finite mean and variance"),
        ("3", "must be a number"),
    ],
)
def test_bad_times(time, message):
    with pytest.raises(sj.ModelError, match=f"the time of the service 'line' of pool 'pool'.*{message}"):
        station(1, time)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net, line, pool: net.queue("other"), "nobody serves the queue 'other'"),
        (lambda net, line, pool: net.pool("spare", preemptive=True), "serves no queue"),
        (lambda net, line, pool: pool.serves(line, time=1, name="b", then={line: 1.2}), "more than 1"),
        (lambda net, line, pool: pool.serves(line, time=sj.duration(1, 0), name="b"), "phases="),
        (lambda net, line, pool: pool.serves(station(1, 1)[1], time=1, name="b"), "another network"),
        (lambda net, line, pool: net.queue("b", arrivals=sj.schedule([1, -1])), "cannot be negative"),
        (lambda net, line, pool: net.pool("b", 1.5, preemptive=False), "must be an integer"),
        (lambda net, line, pool: pool.serves(net.queue("b", patience=[1, 2]), time=1), "exponential patience"),
        (lambda net, line, pool: pool.serves(net.queue("b"), time=1, then=line), "may have no room"),
        (lambda net, line, pool: pool.serves(net.queue("b"), time=1, then=line, full="block"), "could deadlock"),
        (lambda net, line, pool: net.pool("b", preemptive=True).serves(line, time=1, full="block"), "preemptive=False"),
    ],
)
def test_faults_are_named_in_the_networks_words(change, message):
    def attempt():
        net, line, pool = station(0.5, 1, room=4)
        change(net, line, pool)
        sj.solve(net)

    with pytest.raises(sj.ModelError, match=message):
        attempt()


def test_what_depends_on_the_decision_is_no_limit_and_a_wait_no_constraint():
    net, _, routine, _ = ward(preemptive=True)
    best = sj.solve(net)
    with pytest.raises(sj.ModelError, match=r"sj\.sweep"):
        sj.solve(net, subject_to=[best.wait(routine).quantile(0.9) <= 1])
    with pytest.raises(sj.ModelError, match="depends on the decision"):
        best.policy.thresholds("doctors", along=routine.waiting)
    net.require(routine.waiting <= 2)
    with pytest.raises(sj.ModelError, match="depends on the decision"):
        sj.solve(net)


@pytest.mark.parametrize("has_rooms", [False, True])
def test_a_large_network_is_refused_but_simulated(has_rooms):
    net = sj.Network()
    queues = [net.queue(f"q{k}", arrivals=0.1, cost=1) for k in range(21)]
    for first in range(0, 21, 3):
        pool = net.pool(f"p{first}", preemptive=False)
        for queue in queues[first : first + 3]:
            if has_rooms:
                net.room(30, queue)
            pool.serves(queue, time=1)
    with pytest.raises(sj.TooLarge, match=r"states.*sj\.simulate"):
        sj.solve(net)
    assert sj.simulate(net, net.heuristics()["c-mu"], time=500).gain.value == pytest.approx(3, rel=0.05)


def test_ties_and_tuples():
    net = sj.Network()
    queues = [net.queue(name, arrivals=0.3, cost=1) for name in "ab"]
    net.room(6, *queues)
    pool = net.pool("pool", 3, preemptive=False, idling=True)
    for queue in queues:
        pool.serves(queue, time=1)
    policy = sj.solve(net, tol=1e-10).policy
    assert policy(a=1, b=1) == {"pool": ("a", "b", "idle")}
    assert policy(a=2, b=3, pool_b=1) == {"pool": ("a", "a")}
    assert policy(a=3, pool_a=3) == {"pool": ()}
    with pytest.raises(sj.ModelError, match="not a state"):
        policy(a=1, pool_a=2)


def test_a_policy_serves_another_size_with_a_fallback():
    small, larger = sj.solve(ward(servers=2)[0]), ward(servers=3, room=6)[0]
    with pytest.raises(sj.ModelError, match="otherwise"):
        sj.evaluate(larger, small.policy)
    policy = small.policy.otherwise(larger.heuristics()["c-mu"])
    assert sj.simulate(larger, policy, time=2000).gain.value == pytest.approx(
        sj.evaluate(larger, policy).gain, rel=0.05
    )


@pytest.mark.parametrize("case", ["optimum", "rules", "shifts"])
def test_results_are_saved_and_pickled(case, tmp_path):
    net, queue = random_network(3)[0], "a"
    if case == "shifts":
        net, queue = ward(servers=sj.schedule([1, 2]), cv=0.8, room=3)[0], "urgent"
    result = sj.evaluate(net, net.heuristics()["longest queue"]) if case == "rules" else sj.solve(net, tol=1e-4)
    result.save(tmp_path / "net.sojourn")
    for back in sj.load(tmp_path / "net.sojourn"), pickle.loads(pickle.dumps(result)):
        assert back.policy(**{queue: 2}) == result.policy(**{queue: 2})
        assert back.wait(queue).mean == pytest.approx(result.wait(queue).mean)
        assert sj.evaluate(back.model, back.policy).gain == pytest.approx(result.gain, rel=2e-4)
    run = sj.simulate(copy.copy(net), result.policy, time=50)
    assert pickle.loads(pickle.dumps(run)).wait(queue).mean.value == run.wait(queue).mean.value


def test_tables_and_pictures():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    net, urgent, routine, _ = ward()
    best = sj.solve(net)
    table = best.policy.table(margins=True)
    assert table["doctors margin"].min() >= 0
    for row in table.query("doctors_urgent + doctors_routine == 1").iloc[::5].to_numpy():
        assert best.policy(**dict(zip(table.columns[:4], row, strict=False)))["doctors"] == (
            row[list(table.columns).index("doctors")],
        )
    assert best.policy.plot(urgent.present, routine.present, decision="doctors").get_xlabel() == "urgent"
    assert "% of the time" in best.policy.plot(urgent.present, routine.present).get_title()
    assert best.policy.plot(urgent.waiting, routine.waiting).get_ylabel() == "routine.waiting"
    assert best.wait(routine).plot().lines[0].get_ydata()[0] == pytest.approx(best.wait(routine).served_within(0))
    assert len(sj.simulate(net, best.policy, time=100).wait(routine).plot().lines) == 2
    pyplot.close("all")


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda net: sj.evaluate(net, {"doctors": "urgent", "routine": "admit"}),
            "'doctors' picks nothing",
        ),
        (
            lambda net: sj.solve(net, fix={"routine": sj.cases((net["routine"] < 2, "admit"))}),
            "for 'routine' picks nothing",
        ),
        (lambda net: sj.evaluate(net, sj.solve(ward(room=3, admission=True)[0]).policy), "solved for another network"),
        (
            lambda net: net.pool("p", preemptive=False).serves("urgent", time=1, cost=1 / net["routine"]),
            "^event 'p ends urgent' has cost inf",
        ),
        (lambda net: net.source("bus", 2 - net["urgent"], "routine"), "^event 'bus arrives' has rate -1"),
    ],
)
def test_errors_do_not_name_the_plain_models_events(attempt, message):
    net = ward(admission=True)[0]
    with pytest.raises(sj.ModelError, match=message) as caught:
        attempt(net) or sj.solve(net)
    assert not any(word in str(caught.value) for word in (", when", "no start", "of doctors on"))


def test_a_truncation_distorts_thresholds_and_pictures_as_in_a_plain_model():
    net, plain = sj.Network(), sj.Model()
    first, second = net.queue("first", arrivals=0.7, cost=1), net.queue("second", cost=2)
    net.pool("front", preemptive=True, idling=True).serves(first, time=0.8, then=second)
    net.pool("back", preemptive=True).serves(second, time=1)
    net.truncate(first.present + second.present <= 25)
    x, y = plain.var("first"), plain.var("second")
    plain.truncate(x + y <= 25)
    plain.cost(x + 2 * y)
    plain.event("arrives", rate=0.7, step={x: +1})
    plain.event("back", rate=1, step={y: -1})
    front = plain.control("front")
    front.option("first").event("front", rate=1.25, step={x: -1, y: +1})
    front.option("idle")
    best = sj.solve(net)
    own, expected = (each.policy.thresholds("front", along="second") for each in (best, sj.solve(plain)))
    assert 0 < own["distorted"].sum() < len(own)
    assert own.to_dict() == expected.to_dict()
    legend = best.policy.plot(first, by={second: [1, 2]})[-1].get_legend()
    assert [each.get_text() for each in legend.get_texts()] == ["first", "idle", "distorted by truncation"]


def test_a_rule_has_no_margin_and_servers_are_counted():
    net = ward(preemptive=True, servers=3)[0]
    policy = sj.evaluate(net, net.heuristics()["c-mu"]).policy
    assert policy.margin(urgent=2, routine=2) == {"doctors": np.inf}
    assert policy.table().set_index(["urgent", "routine"]).loc[(2, 2), "doctors"] == "2 × urgent, routine"


def test_a_limit_may_be_a_long_sum():
    net = sj.Network()
    first, second = net.queue("first", arrivals=1, cost=1), net.queue("second")
    net.pool("p", preemptive=False).serves(first, time=0.5, then=second)
    net.pool("q", preemptive=False).serves(second, time=0.5)
    net.require(sum([first.present + second.present] * 2000) <= 2000)
    # One customer at a time: an idle time of mean 1, then two services.
    assert sj.solve(net).gain == pytest.approx(0.25)
