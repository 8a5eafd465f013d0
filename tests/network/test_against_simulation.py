"""The solver and the simulator of customers share no semantics, so each checks the other. Ciw checks both."""

import numpy as np
import pytest
from fixtures.networks import agrees, assert_same, random_network, station, ward
from scipy import stats

import sojourn as sj


@pytest.mark.parametrize("seed", [0, 1, 3, 6, 8, 10])
def test_random_networks_under_the_optimum_and_under_rules(seed):
    net, queues, _ = random_network(seed)
    best = sj.solve(net)
    assert_same(net, queues, best.policy, best)
    rules = net.heuristics()[["c-mu", "longest queue", "max pressure"][seed % 3]]
    ruled = sj.evaluate(net, rules)
    assert ruled.gain >= best.gain * (1 - 1e-5)
    assert_same(net, queues, rules, ruled)
    by_decision = dict.fromkeys(rules, best.policy)
    assert sj.evaluate(net, by_decision).gain == pytest.approx(best.gain, rel=1e-5)


def test_a_pool_leaves_a_customer_to_a_later_one_by_its_own_table():
    net, line, _ = station(0.3, 5, room=4)
    net.pool("fast", preemptive=False).serves(line, time=0.5)
    best = sj.solve(net)
    assert best.policy(line=1) == {"pool": "idle", "fast": "line"}
    assert agrees(sj.simulate(net, {"pool": best.policy}, time=5000).gain, best.gain)


@pytest.mark.parametrize("preemptive", [False, True])
@pytest.mark.parametrize("idling", [False, True])
def test_waits_by_time_of_day_with_shifts(preemptive, idling):
    net, urgent, routine, _ = ward(
        sj.schedule([0.4, 2.5, 1]), sj.schedule([1, 1, 2]), preemptive=preemptive, idling=idling, room=4
    )
    best = sj.solve(net, tol=1e-4)
    run = assert_same(net, [urgent], best.policy, best, time=3000)
    for span in (1, 2), (2.5, 0.5):
        simulated, wait = run.wait(routine, arriving=span), best.wait(routine, arriving=span)
        assert agrees(simulated.mean, wait.mean)
        assert agrees(simulated.served_within(0.7), wait.served_within(0.7))


def test_rules_with_shifts_and_chance():
    net, urgent, routine, doctors = ward(servers=sj.schedule([3, 0, 1], every=1.5), idling=True, admission=True, room=4)
    keep_one = sj.cases((doctors.busy < 2, sj.priority("routine", "idle")), default="idle")
    rules = {
        "doctors": sj.mix({sj.priority("urgent", keep_one): 3, "idle": 1}),
        "routine": sj.mix({"admit": 4, "reject": 1}),
    }
    assert_same(net, [urgent, routine], rules, sj.evaluate(net, rules), time=3000)


def test_events_of_ones_own():
    net, urgent, routine, doctors = ward(idling=True)
    storm = net.var("storm", max=1)
    net.event("weather", rate=0.3, to={storm: 1 - storm}, cost=storm)
    net.event("crash", rate=0.4 * storm, step={urgent.present: +2})
    net.require(doctors.busy + storm <= 3)
    best = sj.solve(net)
    assert agrees(assert_same(net, [urgent, routine], best.policy, best).rate("crash"), best.rate("crash"))


def test_a_constrained_policy_is_followed():
    net, urgent, routine, _ = ward(admission=True)
    limit = 0.7 * sj.solve(net).mean(routine.waiting)
    best = sj.solve(net, subject_to=[sj.mean(routine.waiting) <= limit])
    assert best.mean(routine.waiting) == pytest.approx(limit, rel=1e-4)
    assert_same(net, [urgent, routine], best.policy, best)


@pytest.mark.parametrize(
    "time", [sj.duration(1, 0), sj.duration(1, 1.8), stats.lognorm(0.7), [0.2, 0.5, 2.0], stats.uniform(0.5, 1)]
)
def test_real_distributions_meet_pollaczek_khinchine(time):
    fitted = sj.duration(time)
    mean = fitted._mean._value
    net, line, _ = station(0.5 / mean, time)
    exact = sj.formulas.mg1(0.5 / mean, 1 / mean, fitted._cv**2)
    assert agrees(sj.simulate(net, {}, time=20_000).wait(line).mean, exact.time_in_queue)


def test_preempted_work_resumes():
    net = sj.Network()
    high, low = net.queue("high", arrivals=0.3), net.queue("low", arrivals=0.4)
    server = net.pool("server", preemptive=True)
    server.serves(high, time=sj.duration(1, 0.5))
    server.serves(low, time=sj.duration(1, 0))
    run = sj.simulate(net, {"server": sj.priority("high", "low")}, time=20_000, record=[low.present])
    exact = sj.formulas.priority([0.3, 0.4], [1, 1], [0.25, 0], preemptive=True)
    assert agrees(run.mean(low.present), exact[1].in_system)


def test_fifo_makes_one_line_of_two():
    net = sj.Network()
    queues = [net.queue("a", arrivals=0.2), net.queue("b", arrivals=1.2)]
    pool = net.pool("pool", 2, preemptive=False)
    for queue in queues:
        pool.serves(queue, time=1)
    run = sj.simulate(net, {"pool": sj.fifo()}, time=5000)
    assert all(agrees(run.wait(queue).mean, sj.formulas.mmc(1.4, 1, 2).time_in_queue) for queue in queues)
    first = run.customers().query("replication == 0")
    assert first["started"].is_monotonic_increasing
    with pytest.raises(sj.ModelError, match="only for sj.simulate"):
        sj.evaluate(net, {"pool": sj.fifo()})


def test_blocking_and_giving_up_agree_with_ciw():
    ciw = pytest.importorskip("ciw")
    net = sj.Network()
    first, second = net.queue("first", arrivals=1.3, patience=stats.uniform(1, 2)), net.queue("second")
    net.room(6, first)
    net.room(2, second)
    net.pool("front", 2, preemptive=False).serves(first, time=sj.duration(1, 0.5), then={second: 0.7}, full="block")
    net.pool("back", preemptive=False).serves(second, time=sj.duration(0.9, 0))
    run = sj.simulate(net, {}, time=3000)
    visits = run.customers().query("queue == 'first'")
    theirs = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.3), None],
        service_distributions=[ciw.dists.Gamma(4, 0.25), ciw.dists.Deterministic(0.9)],
        reneging_time_distributions=[ciw.dists.Uniform(1, 3), None],
        routing=[[0.0, 0.7], [0.0, 0.0]],
        number_of_servers=[2, 1],
        queue_capacities=[4, 1],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(theirs)
    simulation.simulate_until_max_time(6000)
    records = [each for each in simulation.get_all_records(only=["service", "renege"]) if each.node == 1]
    blocked = np.mean([each.time_blocked for each in records if each.record_type == "service"])
    assert run.wait(first).mean.value == pytest.approx(np.mean([each.waiting_time for each in records]), rel=0.1)
    assert (visits["left"] - visits["finished"]).mean() == pytest.approx(blocked, rel=0.1)


def test_a_seed_gives_the_same_customers_on_any_threads():
    net, _, routine, _ = ward(cv=0.6)
    one, two = (sj.simulate(net, net.heuristics()["c-mu"], time=300, replications=11, threads=n) for n in (1, 2))
    assert (one.gain.samples == two.gain.samples).all()
    visits = one.customers()
    assert visits.equals(two.customers())
    waits = visits.query("queue == 'routine'").groupby("replication")["wait"]
    assert one.wait(routine).mean.samples == pytest.approx(waits.mean().to_numpy())
    quantiles = waits.apply(lambda each: np.quantile(each, 0.9, method="inverted_cdf")).to_numpy()
    assert one.wait(routine).quantile(0.9).samples == pytest.approx(quantiles, rel=4e-3)
    assert visits["joined"].between(30, 330).all()
    assert visits["left"].notna().all()


def test_customers_who_are_never_served_are_reported():
    net, line, _ = station(1, 1, idling=True)
    run = sj.simulate(net, {"pool": "idle"}, time=10, replications=1)
    with pytest.raises(sj.NotConverged, match="still waiting"):
        run.wait(line)


def test_the_length_of_a_run_is_chosen():
    net, _, _ = station(0.6, sj.duration(1, 0.5))
    assert agrees(sj.simulate(net, {}).gain, sj.formulas.mg1(0.6, 1, 0.25).in_system)
