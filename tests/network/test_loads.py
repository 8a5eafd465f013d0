"""What the traffic equations refuse at once, and what they must let through."""

import itertools

import pytest

import sojourn as sj
from sojourn._analysis.network.loads import least_demands, refuse_overloaded_pools
from sojourn._analysis.network.size import _points, _queued, refuse_if_too_large
from sojourn._api.solve import snapshot

ROUTES = {
    "a": (0.3, [("saw", 0.8), ("mill", 1.1), ("drill", 0.6), ("paint", 0.9)]),
    "b": (0.25, [("mill", 1.4), ("saw", 0.9), ("paint", 1.2)]),
    "c": (0.2, [("drill", 2.2), ("saw", 1.7), ("drill", 1.0)]),
}


def job_shop(scale=1.0, preemptive=False, **settings):
    """The drill is the bottleneck, with a load of 0.82 times the scale."""
    net = sj.Network()
    pools = {name: net.pool(name, preemptive=preemptive) for name in ("drill", "saw", "mill", "paint")}
    for product, (rate, steps) in ROUTES.items():
        queues = [
            net.queue(f"{product}{k}", arrivals=scale * rate * (k == 0), **{"cost": 1} | settings)
            for k in range(len(steps))
        ]
        for queue, onward, (pool, time) in zip(queues, [*queues[1:], None], steps, strict=True):
            pools[pool].serves(queue, time=time, then=onward)
    return net


@pytest.mark.parametrize("preemptive", [False, True])
def test_ten_queues_at_a_moderate_load_are_refused_at_once(preemptive):
    with pytest.raises(sj.TooLarge, match=r"10 queues.*sj\.approximate"):
        sj.solve(job_shop(preemptive=preemptive), max_seconds=5)


def test_one_long_queue_among_short_ones_is_not_refused():
    net = sj.Network()
    for k, (rate, servers) in enumerate([(100, 120), *[(0.001, 1)] * 4]):
        net.pool(f"p{k}", servers, preemptive=True).serves(net.queue(f"q{k}", arrivals=rate, cost=1), time=1)
    assert refuse_if_too_large(snapshot(net), 1e-6) is None


@pytest.mark.parametrize("ask", [sj.solve, sj.approximate])
def test_an_overloaded_pool_is_named(ask):
    with pytest.raises(sj.Unstable, match=r"'drill' would keep 1\.025 servers busy, and there is 1"):
        ask(job_shop(1.25))


@pytest.mark.parametrize("settings", [{"admission": True}, {"patience": 1}, {"cost": 0}])
def test_an_overload_that_can_be_shed_or_costs_nothing_is_not_unstable(settings):
    assert refuse_overloaded_pools(job_shop(1.25, **settings)._description) is None


@pytest.mark.parametrize(("servers", "load"), [(1, 0.8), (3, 2.4), (20, 18)])
def test_the_limit_is_just_short_of_the_quantile_of_erlang_c(servers, load):
    net = sj.Network()
    queue = net.queue("q", arrivals=load / 2)
    net.pool("p", servers, preemptive=True).serves(queue, time=1, then={queue: 0.5})
    (demand,) = least_demands(net._layout, ["q"]).values()
    assert demand.load == pytest.approx(load)
    beyond = sj.formulas.erlang_c(load, 1, servers) * (load / servers) ** (_queued([demand], 1e-6) - servers)
    assert 1e-6 <= beyond < 2e-6


def test_points_are_counted_as_by_listing_them():
    limits = 2, 5, 0, 9
    assert _points(limits, 7) == sum(sum(point) <= 7 for point in itertools.product(*(range(k + 1) for k in limits)))


def test_a_roster_needs_no_policy_and_gives_its_occupancy():
    net = sj.Network()
    callers = net.queue("callers", arrivals=1, cost=1)
    agents = net.pool("agents", sj.schedule([2, 4]), preemptive=True)
    agents.serves(callers, time=1)
    day = sj.evaluate(net)
    assert day.mean(agents.busy) / day.mean(agents.servers) == pytest.approx(1 / 3, rel=1e-5)
    assert sj.simulate(net, time=2000).gain.value == pytest.approx(day.gain, rel=0.03)
    with pytest.raises(sj.ModelError, match="no rule for the decision 'drill'"):
        sj.simulate(job_shop())


def test_many_queues_that_do_not_settle_are_sent_to_the_search(monkeypatch):
    monkeypatch.setattr("sojourn._analysis.truncation.rounds.Round.plan_by_estimate", lambda *_: None)
    monkeypatch.setattr("sojourn._analysis.truncation.outlook.find_overload", lambda *_: None)
    monkeypatch.setattr("sojourn._analysis.truncation.certificate.Certifier.gaps", lambda *_: None)
    net = sj.Network()
    queues = [net.queue(f"q{k}", cost=1) for k in range(5)]
    for queue in queues:
        net.pool(f"server of {queue.name}", preemptive=True).serves(queue, time=1)
    net.source("door", 4.5, queues)
    with pytest.raises(sj.NotConverged, match=r"sj\.approximate"):
        sj.solve(net)
