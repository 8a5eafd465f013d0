"""Networks against closed forms, and against the same systems written as plain models."""

import math

import numpy as np
import pytest
from fixtures.networks import station, ward

import sojourn as sj


@pytest.mark.parametrize("preemptive", [False, True])
def test_erlang_c(preemptive):
    net, line, pool = station(2, 1, 3, preemptive=preemptive)
    result, waiting = sj.solve(net), sj.formulas.erlang_c(2, 1, 3)
    wait = result.wait(line)
    assert result.mean(pool.busy) == pytest.approx(2)
    assert wait.mean == pytest.approx(waiting)
    assert wait.served_within(0.5) == pytest.approx(1 - waiting * math.exp(-0.5))
    assert wait.served_within(0.5) == pytest.approx(sj.formulas.service_level(2, 1, 3, 0.5))
    assert wait.quantile(0.9) == pytest.approx(math.log(waiting / 0.1))
    assert (wait.quantile(0.5), wait.abandoned) == (0, 0)


@pytest.mark.parametrize("preemptive", [False, True])
@pytest.mark.parametrize("arrivals", [3, sj.schedule([3, 3 + 1e-9])])
def test_erlang_a(preemptive, arrivals):
    net, line, _ = station(arrivals, 1, 2, preemptive=preemptive, patience=1.5, room=25)
    result, exact = sj.solve(net), sj.formulas.erlang_a(3, 1, 2, 1.5)
    wait = result.wait(line)
    assert (result.gain, wait.mean, wait.abandoned) == pytest.approx(
        (exact.in_system, exact.time_in_queue, exact.abandoned), rel=2e-6
    )
    assert result.rate("pool ends line") == pytest.approx(exact.throughput)
    for time in 0, 0.4, math.inf:
        assert wait.served_within(time) == pytest.approx(sj.formulas.service_level(3, 1, 2, time, 1.5))


def test_erlang_a_at_its_extremes():
    assert sj.formulas.erlang_a(1, 1, 1, 1).in_system == pytest.approx(1)  # All leave at one rate, as in M/M/inf.
    assert sj.formulas.erlang_a(2, 1, 3, 1e9).in_system == pytest.approx(sj.formulas.mmc(2, 1, 3).in_system)
    assert sj.formulas.erlang_a(2, 1, 3, 1e-9).abandoned == pytest.approx(sj.formulas.erlang_b(2, 1, 3))
    assert sj.formulas.erlang_a(20_000, 1, 10_000, 5).abandoned == pytest.approx(0.5)
    assert sj.formulas.erlang_a(0, 1, 1, 1).time_in_system == 1


@pytest.mark.parametrize("cv", [0.4, 0.5, 0.75, 2])
def test_pollaczek_khinchine(cv):
    net, line, _ = station(0.5, sj.duration(1, cv))
    assert sj.solve(net).wait(line).mean == pytest.approx(sj.formulas.mg1(0.5, 1, cv**2).time_in_queue, rel=1e-5)
    assert len(net.variables) == 1 + (math.ceil(1 / cv**2) if cv < 1 else 2)


@pytest.mark.parametrize("preemptive", [False, True])
def test_cobham(preemptive):
    net = sj.Network()
    queues = net.queue("high", arrivals=0.2, cost=5), net.queue("low", arrivals=0.3, cost=1)
    server = net.pool("server", preemptive=preemptive)
    server.serves(queues[0], time=1)
    server.serves(queues[1], time=0.8)
    exact = sj.formulas.priority([0.2, 0.3], [1, 1.25], preemptive=preemptive)
    for result in sj.solve(net), sj.evaluate(net, net.heuristics()["c-mu"]):
        assert [result.mean(each.waiting) for each in queues] == pytest.approx(
            [each.in_queue for each in exact], rel=1e-5
        )
        assert result.policy(high=1, low=3) == {"server": "high"}
    work = (0.2 * 1**2 + 0.3 * 0.8**2) / (
        1 - 0.44
    )  # Until its first start, one waits for the work present and its offspring.
    assert result.wait(queues[1]).mean == pytest.approx(work / (1 - 0.2), rel=1e-5)


def test_jackson():
    net = sj.Network()
    first, second = net.queue("first", arrivals=0.4, cost=1), net.queue("second", cost=1)
    net.pool("one", 2, preemptive=False).serves(first, time=1, then=second)
    net.pool("two", preemptive=True).serves(second, time=0.6, then={first: 0.2})
    result = sj.solve(net)
    exact = sj.formulas.mmc(0.5, 1, 2), sj.formulas.mm1(0.5, 1 / 0.6)
    assert result.gain == pytest.approx(sum(each.in_system for each in exact), rel=1e-5)
    assert [result.wait(each).mean for each in (first, second)] == pytest.approx(
        [e.time_in_queue for e in exact], rel=1e-4
    )


def test_criss_cross():
    net = sj.Network()
    a, b, c = net.queue("a", arrivals=0.6, cost=1), net.queue("b", arrivals=0.6, cost=1), net.queue("c", cost=1)
    net.truncate(a.present + b.present + c.present <= 15)
    one = net.pool("one", preemptive=True)
    one.serves(a, time=0.5, then=c)
    one.serves(b, time=0.5)
    net.pool("two", preemptive=True).serves(c, time=1)

    m = sj.Model()
    x, y, z = map(m.var, "abc")
    m.truncate(x + y + z <= 15)
    m.cost(x + y + z)
    m.event("in", 0.6, {x: 1})
    m.event("in", 0.6, {y: 1})
    m.event("out", 1, {z: -1})
    server = m.control("one")
    server.option("a").event("on", 2, {x: -1, z: 1})
    server.option("b").event("out", 2, {y: -1})
    ours, plain = sj.solve(net), sj.solve(m)
    assert (ours.gain, ours.stats.states) == (pytest.approx(plain.gain, rel=3e-6), plain.stats.states)
    assert sj.evaluate(m, ours.policy).gain == pytest.approx(plain.gain, rel=3e-6)
    assert sj.evaluate(net, plain.policy).gain == pytest.approx(plain.gain, rel=3e-6)
    assert ours.policy.margin(a=2, b=2, c=3)["one"] == pytest.approx(
        plain.policy.margin(a=2, b=2, c=3)["one"], rel=1e-3
    )


def test_n_model():
    net = sj.Network()
    a, b = net.queue("a", arrivals=1.1, cost=3), net.queue("b", arrivals=0.4, cost=1)
    net.truncate(a.present + b.present <= 20)
    net.pool("own", preemptive=True).serves(a, time=1)
    helper = net.pool("helper", preemptive=True)
    helper.serves(a, time=2)
    helper.serves(b, time=1)

    m = sj.Model()
    x, y = map(m.var, "ab")
    m.truncate(x + y <= 20)
    m.cost(3 * x + y)
    m.event("in", 1.1, {x: 1})
    m.event("in", 0.4, {y: 1})
    m.event("out", 1, {x: -1})
    server = m.control("helper")
    server.option("a", when=x > 1).event("out", 0.5, {x: -1})
    server.option("b").event("out", 1, {y: -1})
    best = sj.solve(net)
    assert best.gain == pytest.approx(sj.solve(m).gain, rel=3e-6)
    assert best.policy(a=1) == {"own": "a", "helper": "idle"}


def test_a_customer_is_left_to_a_later_pool():
    net = sj.Network()
    line = net.queue("line", arrivals=0.8, cost=1)
    net.room(8, line)
    net.pool("slow", preemptive=False).serves(line, time=3)
    net.pool("fast", preemptive=False).serves(line, time=1)
    best = sj.solve(net)
    assert best.policy(line=1) == {"slow": "idle", "fast": "line"}
    assert best.policy(line=2) == {"slow": "line", "fast": "line"}
    assert best.policy(line=2, fast_line=1) == {"slow": "line", "fast": None}
    assert sj.evaluate(net, {}).gain > best.gain * 1.01


def test_blocking_after_service():
    net = sj.Network()
    first, second = net.queue("first", arrivals=0.8, cost=1, lost_cost=10), net.queue("second", cost=1)
    net.room(5, first)
    net.room(2, second)
    front = net.pool("front", preemptive=False)
    front.serves(first, time=1 / 1.2, then=second, full="block")
    net.pool("back", preemptive=False).serves(second, time=1)

    m = sj.Model()
    x, y, held = m.var("x", max=5), m.var("y", max=2), m.var("held", max=1)
    m.require((held == 0) | ((x > 0) & (y == 2)))
    m.cost(x + y)
    m.event("in", 0.8, {x: 1})
    m.event("lost", 0.8, when=x == 5, cost=10)
    m.event("on", 1.2, {x: -1, y: 1}, when=held == 0)
    m.event("on", 1.2, to={held: 1}, when=(held == 0) & (y == 2))
    m.event("out", 1, {x: -held, y: held - 1}, to={held: 0})
    ours, plain = sj.solve(net), sj.solve(m)
    assert ours.stats.states == plain.stats.states
    assert (ours.gain, ours.mean(front.blocked), ours.rate("first lost")) == pytest.approx(
        (plain.gain, plain.mean(held), plain.rate("lost"))
    )


def test_naor_admission_and_its_sensitivity():
    def cost(threshold, load=0.9):
        jobs = np.arange(threshold + 1)
        return np.average(jobs + 20 * load * (jobs == threshold), weights=load**jobs)

    net = sj.Network()
    line = net.queue("line", arrivals=net.param("load", 0.9), cost=1, lost_cost=20, admission=True)
    net.pool("server", preemptive=False).serves(line, time=1)
    best, threshold = sj.solve(net), min(range(30), key=cost)
    assert best.gain == pytest.approx(cost(threshold))
    assert [best.policy(line=n, server_line=1)["line"] for n in (threshold - 1, threshold)] == ["admit", "reject"]
    assert best.rate("line lost") == pytest.approx(best.rate("line", "reject"))
    assert best.sensitivity("load") == pytest.approx(
        (cost(threshold, 0.9001) - cost(threshold, 0.8999)) / 2e-4, rel=1e-4
    )


def test_the_sensitivity_of_a_measure():
    def lost(load):
        return load * sj.formulas.mmck(load, 1, 2, 4).blocking

    net = sj.Network()
    line = net.queue("line", arrivals=net.param("load", 1.5), cost=1)
    net.room(4, line)
    net.pool("servers", 2, preemptive=False).serves(line, time=1)
    slope = sj.solve(net).sensitivity("load", of=sj.rate("line lost"))
    assert slope == pytest.approx((lost(1.5001) - lost(1.4999)) / 2e-4, rel=1e-5)


def test_whoever_finishes_first_goes_off_duty():
    from scipy.linalg import expm

    # The state is (present, busy), with room for 2, and the second server works every other hour.
    states = [(0, 0), (1, 1), (2, 1), (2, 2)]

    def generator(servers):
        rates = np.zeros((4, 4))
        rates[0, 1] = rates[1, 2 if servers == 1 else 3] = 1.5
        rates[1, 0] = rates[2, 1] = 1
        rates[3, 1] = 2
        return rates - np.diag(rates.sum(axis=1))

    shares = np.array([1.0, 0, 0, 0]) @ expm(generator(1))
    shares[2:] = 0, shares[2:].sum()
    shares = shares @ expm(generator(2)) @ expm(generator(1) / 2)
    net, _, pool = station(1.5, 1, sj.schedule([1, 2]), room=2)
    assert sj.transient(net, {}, times=[2.5]).mean(pool.busy)[0] == pytest.approx(shares @ [busy for _, busy in states])


@pytest.mark.parametrize("preemptive", [False, True])
def test_the_pools_act_at_time_0(preemptive):
    net, urgent, routine, _ = ward(preemptive=preemptive)
    for policy in sj.solve(net).policy, net.heuristics()["c-mu"]:
        day = sj.transient(net, policy, times=[0, 60], start={"urgent": 3, "routine": 1})
        assert day.mean(urgent.waiting) == pytest.approx([1, sj.evaluate(net, policy).mean(urgent.waiting)], rel=1e-5)
        assert day.quantile(routine.waiting, 0.5)[0] == 1


def test_a_wait_that_runs_into_another_shift():
    from scipy.integrate import quad
    from scipy.linalg import expm

    # One server with room for two, so one who waits is served at the next completion.
    arrivals, speeds = [0.5, 3], [2, 0.5]

    def generator(k):
        rates = np.diag([arrivals[k]] * 2, 1) + np.diag([speeds[k]] * 2, -1)
        return rates - np.diag(rates.sum(axis=1))

    start = np.linalg.matrix_power(expm(generator(0)) @ expm(generator(1)), 200)[0]

    def joining(time, within):
        k = int(time)
        shares = start @ expm(generator(0) * min(time, 1)) @ expm(generator(1) * max(time - 1, 0))
        work = np.diff(np.interp([time, time + within], range(9), np.cumsum([0, *speeds * 4])))[0]
        return arrivals[k] * (shares[0] + shares[1] * -np.expm1(-work))

    def share(within):
        spans = (1.5, 2), (0, 0.5)
        served = sum(quad(joining, *span, args=(within,), points=[-within % 1, 1 + -within % 1])[0] for span in spans)
        return served / sum(quad(lambda time: joining(time, 0) + rest(time), *span)[0] for span in spans)

    def rest(time):
        return (
            arrivals[int(time)] * (start @ expm(generator(0) * min(time, 1)) @ expm(generator(1) * max(time - 1, 0)))[1]
        )

    net, line, _ = station(sj.schedule(arrivals), 1 / sj.schedule(speeds), room=2)
    wait = sj.solve(net).wait(line, arriving=(1.5, 0.5))
    assert wait.served_within(0.3) == pytest.approx(share(0.3), rel=1e-5)
    assert share(wait.quantile(0.9)) == pytest.approx(0.9, rel=1e-5)


def test_a_limit_on_the_waiting_turns_arrivals_away():
    net, line, _ = station(2, 1, 3)
    net.require(line.waiting <= 0)
    assert sj.solve(net).rate("line lost") == pytest.approx(2 * sj.formulas.erlang_b(2, 1, 3))
    assert sj.simulate(net, {}, time=2000).rate("line lost").value == pytest.approx(
        2 * sj.formulas.erlang_b(2, 1, 3), rel=0.05
    )


def test_batches_of_ones_own():
    net, line, _ = station(0, 1)
    net.event("pair", rate=0.25, step={line.present: +2})
    result = sj.solve(net)
    assert result.gain == pytest.approx(1.5, rel=1e-5)  # rho (E[X] + E[X^2]) / (2 E[X] (1 - rho))
    assert (result.rate("pair"), result.wait(line).mean) == pytest.approx((0.25, 2), rel=1e-5)


@pytest.mark.parametrize("preemptive", [False, True])
def test_fixing_some_decisions(preemptive):
    net, urgent, routine, _ = ward(admission=True, preemptive=preemptive)
    rule = sj.priority("routine", "urgent")
    partly = sj.solve(net, fix={"doctors": rule})
    limits = [sj.cases((urgent.present + routine.present < n, "admit"), default="reject") for n in range(2, 6)]
    assert (
        sj.solve(net).gain
        < partly.gain
        <= min(sj.evaluate(net, {"doctors": rule, "routine": each}).gain for each in limits) * 1.00001
    )
    assert partly.policy(urgent=2, routine=1)["doctors"] == ("urgent", "routine")
    assert sj.evaluate(net, partly.policy).gain == pytest.approx(partly.gain, rel=1e-5)
    with pytest.raises(sj.ModelError, match="picks nothing"):
        sj.solve(net, fix={"doctors": "routine"})


@pytest.mark.parametrize("arrivals", [1.2, sj.schedule([0.5, 2])])
def test_a_constraint_or_a_mean_reads_the_preemptive_decision(arrivals):
    net, urgent, routine, doctors = ward(arrivals, preemptive=True)
    best = sj.solve(net, tol=1e-4)
    assert best.mean(routine.waiting) == pytest.approx(2 * best.rate("routine abandons"))
    assert best.mean(urgent.waiting + routine.waiting + doctors.busy) == pytest.approx(
        best.mean(urgent.present + routine.present)
    )
    if isinstance(arrivals, float):
        limit = 0.8 * best.mean(routine.waiting)
        assert sj.solve(net, subject_to=sj.mean(routine.waiting) <= limit).mean(routine.waiting) == pytest.approx(
            limit, rel=1e-4
        )


def test_two_pools_that_may_not_work_together_are_one_server():
    def network(pools):
        net = sj.Network()
        made = [net.pool(name, preemptive=False) for name in pools]
        for name, cost, pool in ("a", 1, made[0]), ("b", 2, made[-1]):
            queue = net.queue(name, arrivals=0.4, cost=cost)
            net.room(4, queue)
            pool.serves(queue, time=1)
        if len(made) > 1:
            net.require(made[0].busy + made[1].busy <= 1)
        return net

    two, one = network(["first", "second"]), network(["only"])
    assert sj.solve(two).gain == pytest.approx(sj.solve(one).gain)
    in_order = sj.evaluate(two, {"first": "a", "second": "b"}), sj.evaluate(one, {"only": sj.priority("a", "b")})
    assert in_order[0].wait("b").quantile(0.9) == pytest.approx(in_order[1].wait("b").quantile(0.9))


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_the_sensitivity_to_a_routing_probability(share):
    net = sj.Network()
    first, second = net.queue("first", arrivals=0.5), net.queue("second", cost=1)
    net.pool("front", preemptive=False).serves(first, time=1, then={second: net.param("share", share)})
    net.pool("back", preemptive=True).serves(second, time=1)
    assert sj.solve(net).sensitivity("share") == pytest.approx(0.5 / (1 - 0.5 * share) ** 2)
    with pytest.raises(TypeError, match="an integer or a schedule"):
        net.pool("spare", net.param("staff", 2), preemptive=False)


@pytest.mark.parametrize(
    ("limit", "may_be_full"),
    [
        (lambda a, b: a.present + b.present <= 3, False),
        (lambda a, b: (2 * a.present + b.present <= 5) & (a.present < 2), False),
        (lambda a, b: a.present + 2 * b.present <= 5, True),
        (lambda a, b: a.waiting + b.waiting <= 2, True),
    ],
)
def test_a_limit_on_two_queues_can_leave_no_room_for_a_move_between_them(limit, may_be_full):
    def network(full):
        net = sj.Network()
        a, b = net.queue("a", arrivals=1, cost=1), net.queue("b", cost=1, lost_cost=3)
        net.require(limit(a, b))
        net.pool("front", preemptive=False).serves(a, time=0.5, then=b, full=full)
        net.pool("back", preemptive=False).serves(b, time=0.7)
        return net

    losing = sj.solve(network("lose"))
    assert (losing.rate("b lost") > 0) == may_be_full
    assert sj.simulate(network("lose"), {}, time=5000).gain.value == pytest.approx(losing.gain, rel=0.02)
    if may_be_full:
        with pytest.raises(sj.ModelError, match="may have no room"):
            sj.solve(network(None))
    else:
        assert sj.solve(network(None)).gain == pytest.approx(losing.gain)


def test_a_limit_that_stops_departures_holds_in_a_simulation():
    net = sj.Network()
    a, b = net.queue("a", arrivals=1, cost=1), net.queue("b", arrivals=0.5, cost=1)
    net.room(4, a)
    net.require(b.present <= a.present + 1)
    net.pool("front", preemptive=False).serves(a, time=1)
    net.pool("back", preemptive=False).serves(b, time=2)
    assert sj.simulate(net, {}, time=5000).gain.value == pytest.approx(sj.solve(net).gain, rel=0.03)


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 1, 0), (2, 0, 3, 1)])
def test_a_line_of_equal_constant_times_loses_nobody(order):
    net = sj.Network()
    queues = {k: net.queue(f"q{k}", arrivals=0.9 * (k == 0), lost_cost=1) for k in order}
    for k in order:
        onward = {"then": queues[k + 1], "full": "lose"} if k < 3 else {}
        net.pool(f"p{k}", preemptive=False).serves(queues[k], time=sj.duration(1, cv=0), **onward)
        if k > 0:
            net.room(1, queues[k])
    assert sj.simulate(net, {}, time=200, replications=2, warmup=0).gain.value == 0
