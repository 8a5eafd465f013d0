"""What users add to a network is simulated customer by customer."""

import pytest
from fixtures.networks import agrees, assert_same, station, ward

import sojourn as sj


def with_decisions(preemptive=False):
    net, urgent, routine, _ = ward(preemptive=preemptive)
    referral = net.event("referral", rate=0.6)
    referral.choice("take", step={routine.present: +1}, reward=3.5)
    referral.choice("refuse")
    door = net.control("door")
    door.option("open").event("walk in", rate=0.5, step={urgent.present: +1}, reward=4)
    door.option("shut").cost(0.3)
    return net, urgent, routine


@pytest.mark.parametrize("preemptive", [False, True])
def test_choices_and_controls_under_the_optimum(preemptive):
    net, *queues = with_decisions(preemptive)
    best = sj.solve(net)
    run = assert_same(net, queues, best.policy, best)
    for names in ("referral",), ("referral", "take"), ("referral", "refuse"), ("walk in",):
        assert best.rate(*names) > 0.01
        assert agrees(run.rate(*names), best.rate(*names))
    assert agrees(run.rate("walk in", of=queues[0].present), best.rate("walk in", of=queues[0].present))


def test_arrivals_of_ones_own_to_a_queue_that_can_be_blocked():
    net = sj.Network()
    first, second = net.queue("first", cost=1), net.queue("second")
    net.room(3, first)
    net.room(1, second)
    net.pool("front", preemptive=False).serves(first, time=0.5, then=second, full="block")
    net.pool("back", preemptive=False).serves(second, time=1)
    net.event("comes", rate=0.8, step={first.present: +1})
    assert_same(net, [first], {}, sj.solve(net))


def test_choices_and_controls_under_rules():
    net, urgent, routine = with_decisions()
    rules = {
        "doctors": sj.priority("urgent", "routine"),
        "referral": sj.cases((routine.waiting < 2, sj.priority("take", "refuse")), default="refuse"),
        "door": sj.cases((urgent.waiting < 1, sj.mix({"open": 3, "shut": 1})), default="shut"),
    }
    assert_same(net, [urgent, routine], rules, sj.evaluate(net, rules))


@pytest.mark.parametrize("cv", [1, 0])
def test_batches_meet_the_formula_for_their_wait(cv):
    net, line, _ = station(0, sj.duration(1, cv))
    size = 1 + sj.poisson(1.5)
    net.event("bus", rate=0.24, step={line.present: size})
    run = sj.simulate(net, {}, time=20_000)
    mean, square, load = 2.5, 1.5 + 2.5**2, 0.6
    # The work that a batch finds, and those ahead in it.
    assert agrees(run.wait(line).mean, (load * (1 + cv**2) / 2 + (square / mean - 1) / 2) / (1 - load))
    assert agrees(run.rate("bus", of=size), load)


def test_an_amount_before_a_draw():
    net, line, _ = station(0.2, 1, preemptive=True, room=6)
    booked = sj.amount("booked", range(4))
    came = sj.binomial(booked, 0.7)
    net.event("session", rate=0.8, step={line.present: came}, when=line.present + booked <= 6, reward=3 * came)
    best = sj.solve(net)
    run = sj.simulate(net, best.policy, time=3000)
    assert agrees(run.gain, best.gain)
    assert agrees(run.rate("session"), 0.8)
    assert agrees(run.rate("session", "1"), best.rate("session", "1"))
    assert agrees(run.wait(line).mean, best.mean(line.waiting) / best.rate("pool ends line"))


def test_a_draw_that_overfills_a_room_is_named_without_the_simulators_variables():
    net, line, _ = station(0, 1, preemptive=True, room=2)
    net.event("bus", rate=1, step={line.present: sj.draw(([3, 4], [0.5, 0.5]))})
    with pytest.raises(sj.ModelError, match=r"'bus' leads from \(line=0\) to \(line=[34]\)"):
        sj.simulate(net, {}, time=100)


def test_transfers_leave_the_waits_of_their_own_queue_unknown():
    net, urgent, routine, _ = ward()
    net.event("worsens", rate=0.4 * routine.waiting, step={routine.present: -1, urgent.present: +1})
    best = sj.solve(net)
    run = assert_same(net, [urgent], best.policy, best)
    assert "removed" in set(run.customers()["outcome"])
    for each in best, run:
        with pytest.raises(sj.ModelError, match="takes customers out of 'routine'"):
            each.wait(routine)


@pytest.mark.parametrize("preemptive", [False, True])
def test_means_and_costs_that_vary(preemptive):
    net = sj.Network()
    rush = net.var("rush", max=1)
    net.event("mood", rate=0.7, to={rush: 1 - rush})
    first = net.queue("first", arrivals=1.4, cost=1, patience=sj.schedule([0.5, 4]))
    second = net.queue("second", arrivals=0.3, cost=1, patience=3 - 2 * rush, lost_cost=3 * first.present)
    net.room(4, first)
    net.room(2, second)
    pool = net.pool("pool", 2, preemptive=preemptive)
    pool.serves(first, time=2 / first.present, then=second, full="lose", cost=second.present)
    pool.serves(second, time=0.3 + 2 * rush)
    rules = {"pool": sj.priority("first", "second")}
    assert_same(net, [first, second], rules, sj.evaluate(net, rules, tol=1e-4))


def test_a_change_of_mean_stretches_the_work_that_is_left():
    net, _, _ = station(0.05, sj.duration(sj.schedule([1, 3], every=10), cv=0), 5)
    visits = sj.simulate(net, {}, time=4000, replications=1).customers()
    crossing = visits[(visits["started"] % 20).between(9, 10)]
    assert len(crossing) > 3
    assert (crossing["finished"] % 20).to_numpy() == pytest.approx(10 + 3 * (crossing["started"].to_numpy() % 20 - 9))


@pytest.mark.parametrize("preemptive", [False, True])
def test_a_step_that_misses_a_whole_number_by_rounding(preemptive):
    def batches(size):
        net = sj.Network()
        line = net.queue("line", cost=1)
        net.room(3, line)
        net.pool("desk", preemptive=preemptive).serves(line, time=1)
        net.event("batch", rate=1, step={line.present: size})
        return net, line

    net, line = batches(0.1 * 3 / 0.1)
    result = sj.solve(net)
    assert result.gain == pytest.approx(1.5)  # A batch enters only the empty room, so all four states are as likely.
    assert_same(net, [line], {}, result)
