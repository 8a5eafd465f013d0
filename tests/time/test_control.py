import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import sojourn as sj
from clocked import Desk
from sojourn._analysis.time import control
from sojourn._engine import induce


def encloses(result, exact, slack=1e-8):
    lower, upper = result.bounds
    return lower - slack <= exact <= upper + slack


@pytest.fixture(scope="module")
def daily():
    return sj.solve(Desk().model())


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize(("time", "rate"), [(0.3, 0), (4.4, 0.2)])
def test_a_horizon_encloses_the_solution_of_the_bellman_equation(time, rate, tol):
    desk = Desk()
    m = desk.model()
    exact = desk.backward(5.0 * desk.x, time, rate)
    result = sj.solve(m, sj.Horizon(time=time, rate=rate, terminal=5 * m["x"]), tol=tol)
    assert encloses(result, exact[0])
    assert np.ptp(result.bounds) <= tol * exact[0]
    assert result.values == pytest.approx(exact, rel=tol)


@pytest.mark.parametrize("seed", range(4))
def test_random_desks_are_enclosed_on_coarse_grids(seed):
    rng = np.random.default_rng(seed)
    desk = Desk(rng.uniform(0, 8, 2), rng.uniform(-1, 6, 2), rng.uniform(0.2, 2), int(rng.integers(2, 20)))
    exact = desk.backward(np.zeros(desk.room + 1), 3.0)[0]
    for tol in 1e-1, 1e-3:
        result = sj.solve(desk.model(), sj.Horizon(time=3), tol=tol)
        assert encloses(result, exact)
        assert encloses(result, sj.transient(desk.model(), result.policy, times=[3]).total[0])


def test_the_average_over_cycles(daily):
    values, added = Desk().cyclic()
    assert encloses(daily, added / 3)
    assert np.ptp(daily.bounds) <= 1e-6 * daily.gain
    assert daily.values == pytest.approx(values, abs=1e-4)


def test_discounting_over_cycles():
    values, added = Desk().cyclic(rate=0.1)
    exact = values + added / -np.expm1(-0.3)
    result = sj.solve(Desk().model(), sj.Discounted(rate=0.1))
    assert encloses(result, exact[0], 1e-7)
    assert result.values == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("time", [0, 0.45, 1.5, 2.2, 5.2])
def test_the_policy_of_a_moment_is_greedy_then(daily, time):
    desk = Desk()
    values = desk.backward(daily.values, 3.0, begin=time % 3)
    policy, rise = daily.policy.at(time=time), np.diff(values)
    for x in range(1, 8):
        assert policy(x=x) == {
            "arrive": "admit" if rise[x] < 4 else "reject",
            "staff": "helped" if desk.wages[int(time % 3)] < 2 * rise[x - 1] else "alone",
        }
        assert policy.margin(x=x)["arrive"] == pytest.approx(abs(rise[x] - 4), abs=1e-4)


def test_a_frozen_policy_holds_at_all_times(daily):
    frozen = daily.policy.at(time=1.5)
    table = frozen.table()
    _, added = Desk().cyclic(admits=table["arrive"] == "admit", helped=table["staff"] == "helped")
    assert sj.evaluate(Desk().model(), frozen).gain == pytest.approx(added / 3, rel=1e-6)


def test_a_policy_follows_the_clock_everywhere(daily):
    m = daily.model
    x = m["x"]
    gain = sj.evaluate(m, daily.policy, tol=1e-9).gain
    assert encloses(daily, gain, 0)
    twin = Desk().model()
    day = sj.transient(twin, daily.policy, times=[0, 3], start=daily)
    assert day.total[1] == pytest.approx(3 * gain, rel=1e-8)
    assert np.ptp(day.mean(twin["x"])) < 1e-8
    run = sj.simulate(m, daily.policy, time=3000, record=[x * sj.schedule([0, 1, 0])])
    assert abs(run.gain.value - gain) < 4 * run.gain.standard_error
    for simulated, exact in (
        (run.rate("arrive", "reject"), daily.rate("arrive", "reject")),
        (run.mean(x * sj.schedule([0, 1, 0])), daily.mean(x * sj.schedule([0, 1, 0]))),
    ):
        assert abs(simulated.value - exact) < 4 * simulated.standard_error
    assert daily.rate("arrive") == pytest.approx(8 / 3)
    assert daily.distribution @ daily.states[:, 0] == pytest.approx(daily.mean(x))


def test_a_policy_can_be_followed_in_another_model():
    rough = sj.solve(Desk().model(), tol=1e-3)
    dearer = Desk(fine=5).model()
    own = sj.evaluate(Desk().model(), rough.policy, tol=1e-8)
    expected = own.gain + own.rate("arrive", "reject")
    assert sj.evaluate(dearer, rough.policy, tol=1e-8).gain == pytest.approx(expected, rel=1e-7)
    assert sj.solve(dearer, fix={"staff": rough.policy}, tol=1e-3).gain < expected * 1.001


def test_constant_schedules_give_the_stationary_answer():
    def queue(rate):
        m = sj.Model(maximize=True)
        x = m.var("x")
        arrive = m.event("arrive", rate=rate)
        arrive.choice("admit", step={x: +1}, reward=9)
        arrive.choice("reject")
        m.event("serve", rate=1, step={x: -1})
        m.cost(x)
        return m

    for every in 0.01, 50:
        for objective in sj.Average(), sj.Discounted(factor=0.9):
            timed, plain = sj.solve(queue(sj.schedule([0.8, 0.8], every)), objective), sj.solve(queue(0.8), objective)
            assert timed.bounds == pytest.approx(plain.bounds, rel=2e-6)


@pytest.mark.parametrize("objective", [sj.Average(), sj.Discounted(factor=0.9), sj.Horizon(7, factor=0.95)])
def test_the_step_clock_agrees_with_a_counter(objective):
    def shop(timed):
        m = sj.Model(clock="steps")
        x = m.var("x", max=6)
        day = None if timed else m.var("day", max=2)
        tick = {} if timed else {day: (day + 1) % 3}
        demand, price = (sj.schedule(each) if timed else sj.lookup(each, day) for each in ([0.2, 0.9, 0.5], [1, 5, 2]))
        order = m.control("order")
        for amount in range(3):
            option = order.option(str(amount), when=x + amount <= 6)
            option.cost(price * amount + 0.1 * x)
            option.event("sale", rate=demand, to={x: sj.maximum(x + amount - 1, 0), **tick}, cost=9 * (x + amount == 0))
            option.event("none", rate=1 - demand, to={x: x + amount, **tick})
        return m

    timed, counted = sj.solve(shop(True), objective, tol=1e-9), sj.solve(shop(False), objective, tol=1e-9)
    assert timed.bounds == pytest.approx(counted.bounds, rel=1e-8)
    for time in range(5):
        for x in range(7):
            assert timed.policy.at(time=time)(x=x) == counted.policy.at(time=time)(x=x, day=time % 3)


def test_automatic_limits_agree_with_wide_ones():
    def queue(room):
        m = sj.Model()
        x = m.var("x", max=room)
        m.event("arrive", rate=sj.schedule([1, 12], every=2), step={x: +1})
        staff = m.control("staff")
        for count in 1, 2:
            option = staff.option(str(count), when=True)
            option.event("serve", rate=4 * count, step={x: -1})
            option.cost(8 * count)
        m.cost(x)
        return m

    automatic = sj.solve(queue(None))
    assert automatic.gain == pytest.approx(sj.solve(queue(250)).gain, rel=1e-6)
    assert automatic.truncation.error < 1e-6 * automatic.gain
    assert automatic.truncation.boundary_mass < 1e-7
    assert sj.evaluate(queue(None), automatic.policy).gain == pytest.approx(automatic.gain, rel=2e-6)
    day = sj.transient(queue(None), automatic.policy, times=[4], start=automatic)
    assert day.total[0] == pytest.approx(4 * automatic.gain, rel=1e-6)


def test_an_overloaded_cycle_is_unstable():
    m = sj.Model()
    x = m.var("x")
    m.event("arrive", rate=sj.schedule([1, 8]), step={x: +1})
    m.event("serve", rate=4, step={x: -1})
    m.cost(x)
    with pytest.raises(sj.Unstable):
        sj.solve(m)


def test_a_horizon_of_no_length_or_no_cost():
    m = Desk().model()
    assert sj.solve(m, sj.Horizon(time=0, terminal=m["x"])).values.tolist() == list(range(9))
    free = sj.Model()
    x = free.var("x", max=3)
    free.event("up", rate=sj.schedule([1, 2]), step={x: 1})
    assert sj.solve(free).gain == pytest.approx(0, abs=1e-12)


def test_running_out_of_time_gives_bounds_that_hold():
    with pytest.warns(RuntimeWarning, match="max_seconds"):
        result = sj.solve(Desk().model(), max_seconds=0)
    assert not result.converged
    assert encloses(result, 4.0)
    assert result.policy(x=0)["arrive"] == "admit"


@pytest.mark.parametrize("objective", [sj.Average(), sj.Horizon(time=4, rate=0.1)])
@pytest.mark.parametrize("limited", [True, False])
def test_a_result_is_saved_and_pickled_whole(objective, limited, tmp_path):
    m = Desk().model(limited)
    result = sj.solve(m, objective, tol=1e-4)
    result.save(tmp_path / "day.zip")
    total = sj.transient(m, result.policy, times=[4]).total
    for again in sj.load(tmp_path / "day.zip"), pickle.loads(pickle.dumps(result)):
        assert (again.bounds, repr(again.policy)) == (result.bounds, repr(result.policy))
        assert again.policy.at(time=1.7).table(margins=True).equals(result.policy.at(time=1.7).table(margins=True))
        assert sj.transient(again.model, again.policy, times=[4]).total == pytest.approx(total, rel=1e-12)
    moment = result.policy.at(time=2)
    assert pickle.loads(pickle.dumps(moment)).table().equals(moment.table())


def test_the_answer_is_the_same_on_any_number_of_threads():
    m = sj.Model()
    x, y = m.var("x", max=150), m.var("y", max=150)
    route = m.event("route", rate=sj.schedule([1, 3], every=0.2))
    route.choice("x", step={x: +1})
    route.choice("y", step={y: +1})
    m.event("x done", rate=1, step={x: -1})
    m.event("y done", rate=2, step={y: -1})
    m.cost(x * x + 2 * y * y)
    one, two = (sj.solve(m, sj.Horizon(time=0.4), tol=1e-4, threads=threads) for threads in (1, 2))
    assert one.values.tolist() == two.values.tolist()


def test_what_cannot_be_done_is_refused(daily, tmp_path):
    m = Desk().model()
    horizon = sj.solve(m, sj.Horizon(time=2), tol=1e-3)
    for attempt, message in [
        (lambda: sj.solve(m, sj.Total()), "use a Horizon"),
        (lambda: sj.solve(m, sj.Horizon(3)), r"Horizon\(time="),
        (lambda: sj.solve(m, subject_to=[sj.mean(m["x"]) <= 1]), "price"),
        (lambda: sj.to_arrays(m), "schedule"),
        (lambda: daily.sensitivity("rate"), "two values"),
        (lambda: daily.policy.at(3), "time="),
        (lambda: daily.policy.at(time=-1), "not negative"),
        (lambda: horizon.mean(m["x"]), "sj.transient"),
        (lambda: horizon.policy.at(time=2.5), "within the horizon"),
        (lambda: sj.evaluate(m, horizon.policy), "ends at time 2"),
        (lambda: sj.transient(m, horizon.policy, times=[3]), "ends at time 2"),
        (lambda: sj.simulate(m, horizon.policy), "time=2, warmup=0"),
        (lambda: sj.Horizon(3, time=2), "not both"),
        (lambda: sj.Horizon(time=2, factor=0.9), "rate="),
    ]:
        with pytest.raises(sj.ModelError, match=message):
            attempt()
    run = sj.simulate(m, horizon.policy, time=2, warmup=0, replications=4000)
    assert abs(2 * run.gain.value - horizon.value()) < 8 * run.gain.standard_error


def test_a_gain_that_depends_on_the_start_is_not_passed_off():
    m = sj.Model()
    x = m.var("x", max=2, start=1)
    m.event("up", rate=sj.schedule([1, 2]), step={x: +1}, when=x == 1)
    m.event("down", rate=1, step={x: -1}, when=x == 1)
    m.cost(x)
    with pytest.raises(sj.NotConverged, match="depends on the start"):
        sj.solve(m)


def test_a_huge_cost_that_is_never_paid_takes_no_digits(daily):
    m = Desk().model()
    folly = m.control("folly")
    folly.option("no")
    folly.option("yes").cost(1e14)
    assert sj.solve(m).gain == pytest.approx(daily.gain, rel=1e-6)


def test_means_are_those_of_the_model_without_limits():
    def queue(room=None):
        m = sj.Model()
        x = m.var("x", max=room)
        m.event("arrive", rate=sj.schedule([1, 5]), step={x: +1})
        m.event("serve", rate=4, step={x: -1})
        m.cost(x)
        return m, x

    (m, x), (wide, y) = queue(), queue(400)
    result = sj.solve(m)
    assert result.mean(x**4) == pytest.approx(sj.solve(wide).mean(y**4), rel=1e-6)
    with pytest.raises(sj.NotConverged, match="may be infinite"):
        result.mean(1.5**x)
    exact = sj.transient(wide, times=[9], tol=1e-13).mean(1.8**y)
    assert sj.transient(m, times=[9]).mean(1.8**x) == pytest.approx(exact, rel=1e-6)


def test_a_variable_without_a_floor_gets_one():
    def stock(floor, ceiling):
        m = sj.Model()
        x = m.var("x", min=floor, max=ceiling, start=0)
        m.event("demand", rate=sj.schedule([1, 3]), step={x: -1})
        machine = m.control("machine")
        machine.option("off")
        machine.option("on").event("make", rate=3, step={x: +1})
        m.cost(sj.maximum(x, -4 * x))
        return m

    assert sj.solve(stock(None, None)).gain == pytest.approx(sj.solve(stock(-120, 20)).gain, rel=2e-6)


def test_a_signal_follows_a_rule_but_is_not_optimised():
    m = sj.Model(maximize=True)
    m.var("x", max=0)
    offer = m.event("offer", rate=sj.schedule([1, 3]))
    price = offer.signal("price", stats.uniform(0, 4), bins=100)
    offer.choice("sell", reward=price)
    offer.choice("keep")
    rule = {"offer": sj.cases((price > sj.schedule([1, 2]), "sell"), default="keep")}
    assert sj.evaluate(m, rule).gain == pytest.approx((15 / 8 + 3 * 12 / 8) / 2)
    run = sj.simulate(m, rule, time=2000)
    assert abs(run.gain.value - 3.1875) < 4 * run.gain.standard_error
    with pytest.raises(sj.ModelError, match="give it a rule"):
        sj.solve(m)


def test_errors_that_never_fade_still_take_one_fine_pass(monkeypatch):
    """Seats that are sold never come back, so the error of every step is still there at time 0."""
    fares, rates, seats = np.array([100, 60, 35]), np.array([3, 4, 6]), 60
    m = sj.Model(maximize=True)
    left = m.var("left", max=seats, start=seats)
    for fare, rate in zip(fares, rates, strict=True):
        request = m.event(f"offer of {fare}", rate=rate)
        request.choice("sell", step={left: -1}, reward=fare)
        request.choice("refuse")

    def slope(_, values):
        return np.r_[0, np.maximum(fares - np.diff(values)[:, None], 0) @ rates]

    passes = []
    monkeypatch.setattr(control, "induce", lambda *args, **more: passes.append(0) or induce(*args, **more))
    result = sj.solve(m, sj.Horizon(time=12))
    assert encloses(result, solve_ivp(slope, (0, 12), np.zeros(seats + 1), rtol=1e-11, atol=1e-11).y[-1, -1], 1e-6)
    assert len(passes) == 2
