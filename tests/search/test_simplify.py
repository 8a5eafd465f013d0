"""Short rules against closed forms and against enumerating all rules of their kind."""

import itertools
import pickle
import signal
import time

import numpy as np
import pytest

import sojourn as sj
from small_models import admission, two_classes, two_fates


def queue(load, fine=20.0, capacity=60):
    m = sj.Model()
    jobs = m.var("jobs", max=capacity)
    door = m.event("arrive", rate=load)
    door.choice("admit", step={jobs: +1})
    door.choice("reject", cost=fine)
    m.event("serve", rate=1, step={jobs: -1})
    m.cost(jobs)
    return m


def threshold_costs(load, fine=20.0):
    """Rejecting at n jobs leaves an M/M/1/n queue."""
    sizes = map(np.arange, range(1, 61))
    return np.array([np.average(k + fine * load * (k == k[-1]), weights=load**k) for k in sizes])


def routing(limit=12):
    m = sj.Model()
    arrival = m.event("arrive", rate=2.2)
    for name, speed in ("slow", 1), ("fast", 2):
        m.cost(own := m.var(name, max=limit))
        m.event(f"{name} ends", rate=speed, step={own: -1})
        arrival.choice(name, step={own: +1})
    return m


def inventory(fixed=0.0, most=20, **settings):
    m = sj.Model(clock="steps", **settings)
    stock, order, demand = m.var("stock", max=most), sj.amount("order", range(16)), sj.poisson(4)
    m.stage("buy", step={stock: order}, cost=fixed * (order > 0))
    left = sj.maximum(stock - demand, 0)
    m.stage("sell", to={stock: left}, cost=left + 9 * sj.maximum(demand - stock, 0))
    return m


@pytest.mark.parametrize(("load", "fine", "capacity"), [(0.8, 20, 60), (1.3, 30, 60), (0.9, 50, None), (0.5, 81, 60)])
def test_a_pure_threshold_is_found_exactly(load, fine, capacity):
    best = sj.solve(queue(load, fine, capacity))
    card = sj.simplify(best, leaves=3)
    level = next(n for n in range(61) if best.policy(jobs=n)["arrive"] == "reject")
    assert [card.result.policy(jobs=n)["arrive"] for n in (level - 1, level)] == ["admit", "reject"]
    assert card.result.gain == pytest.approx(threshold_costs(load, fine).min(), rel=2e-6)
    assert abs(card.gap) < 2e-6
    assert f"if jobs is at most {level - 1}: admit" in str(card) or f"if jobs is at least {level}: reject" in str(card)
    assert len(str(card).splitlines()) == 3


def test_one_leaf_gives_the_c_mu_rule():
    card = sj.simplify(sj.solve(two_classes(30, costs=(1, 3))), leaves=1)
    assert repr(card.policy) == "{'server': priority('serve b', 'serve a')}"
    assert card.cases == {"server": (("always", "serve b (failing that: serve a)", ("serve b", "serve a")),)}
    assert card.complete
    high, low = sj.formulas.priority([0.2, 0.2], [0.5, 0.5], preemptive=True)
    assert card.result.gain == pytest.approx(3 * high.in_system + low.in_system, rel=0.01)


@pytest.mark.parametrize("objective", [sj.Average(), sj.Discounted(rate=0.05)])
def test_two_leaves_match_the_best_of_many_lines(objective):
    m = routing()
    best, (slow, fast) = sj.solve(m, objective), m.variables
    orders = sj.priority("slow", "fast"), sj.priority("fast", "slow")
    rules = (sj.cases((a * slow + c <= b * fast, orders[0]), default=orders[1]) for a, b, c in LINES)
    least = min(sj.evaluate(m, {"arrive": rule}, objective).bounds[1] for rule in rules)
    card = sj.simplify(best, leaves=2)
    assert card.result.bounds[0] <= least + 0.01 * (least - best.bounds[0])
    again = sj.evaluate(m, card.policy, objective)
    assert card.gap == pytest.approx(again.bounds[0] / best.bounds[0] - 1, abs=3e-6)
    assert sj.simplify(best, leaves=3).gap <= card.gap + 2e-6 <= sj.simplify(best, leaves=1).gap


LINES = [(a, b, c) for a, b in [(1, 1), (2, 1), (3, 2), (3, 1)] for c in range(-2, 6)]


def test_one_rule_for_several_models_has_the_least_worst_gap():
    cases = [(0.6, 40), (0.95, 20), (1.6, 10)]
    gaps = np.array([(costs := threshold_costs(*case)) / costs.min() - 1 for case in cases])
    card = sj.simplify([sj.solve(queue(*case)) for case in cases], leaves=2)
    assert card.gap == pytest.approx(gaps.max(axis=0).min(), abs=1e-5)
    level = gaps.max(axis=0).argmin()
    assert [each.gain for each in card.result] == pytest.approx([threshold_costs(*c)[level] for c in cases], rel=1e-5)
    assert "in the worst of 3 models" in str(card)


@pytest.mark.parametrize("states", ["all", "reachable"])
def test_an_amount_is_brought_up_to_the_newsvendor_level(states):
    from scipy import stats

    card = sj.simplify(sj.solve(inventory(states=states)), leaves=1)
    assert f"always: bring stock up to {stats.poisson(4).ppf(0.9):.0f}" in str(card)
    assert abs(card.gap) < 2e-6


@pytest.mark.parametrize("objective", [sj.Average(), sj.Discounted(factor=0.9)])
def test_a_fixed_cost_gives_a_reorder_point_and_a_level(objective):
    best = sj.solve(inventory(fixed=12), objective)
    card = sj.simplify(best, leaves=2)
    assert abs(card.gap) < 2e-6  # Scarf (1960)
    assert str(card).count("bring stock up to") == 1
    assert [card.result.policy(stock=n) for n in range(12)] == [best.policy(stock=n) for n in range(12)]


def test_an_amount_that_cannot_be_had_gives_way_to_the_nearest():
    m = sj.Model(clock="steps")
    x, a = m.var("x", max=9), sj.amount("a", [0, 2, 4, 6])
    m.stage("act", when=a <= x, reward=a)
    m.stage("turn", to={x: (x + 1) % 10})
    card = sj.simplify(sj.solve(m), leaves=1)
    assert card.result.gain == pytest.approx(-np.mean([0, 0, 2, 2, 4, 4, 6, 6, 6, 6]))
    assert "always: 6 (or the nearest possible)" in str(card)


def test_features_are_named_and_may_be_fractions():
    m = routing()
    lead = (m["slow"] + 1) / 1.1 - (m["fast"] + 1) / 2.3
    card = sj.simplify(sj.solve(m), leaves=2, features={"<lead>": lead})
    orders = sj.priority("slow", "fast"), sj.priority("fast", "slow")
    rules = (sj.cases((lead <= cut, orders[0]), default=orders[1]) for cut in np.arange(-2, 2, 0.125))
    assert card.result.gain <= min(sj.evaluate(m, {"arrive": rule}).gain for rule in rules) * (1 + 1e-5)
    assert "if <lead> is at" in str(card)
    assert "<lead>" not in card._repr_html_()


def test_fixed_rules_stay_and_the_card_can_be_pickled_simulated_and_saved(tmp_path):
    m = two_classes(12)
    extra = m.event("extra", rate=0.1)
    extra.choice("take", step={m["b"]: +1}, reward=25)
    extra.choice("leave")
    best = sj.solve(m, fix={"server": sj.priority("serve b", "serve a")})
    card = pickle.loads(pickle.dumps(sj.simplify(best, leaves=2)))
    assert card.result.policy(a=1, b=1)["server"] == "serve b"
    low, high = sj.simulate(m, card.policy, time=20_000).gain.interval
    assert 2 * low - high < card.result.gain < 2 * high - low
    card.result.save(tmp_path / "card")
    assert sj.load(tmp_path / "card").gain == card.result.gain


def test_a_reward_loses_a_positive_share():
    best = sj.solve(admission(maximize=True))
    card = sj.simplify(best, leaves=1)
    assert card.gap == pytest.approx((best.gain - card.result.gain) / abs(best.gain))
    assert card.gap > 0.01


def test_totals_goals_and_several_gains():
    m = sj.Model()
    a, b = m.var("a", max=5, start=5), m.var("b", max=5, start=5)
    m.cost(a + 3 * b)
    server = m.control("server")
    for own in a, b:
        server.option(own.name).event("leave", rate=1, step={own: -1})
    assert sj.simplify(sj.solve(m, sj.Total()), leaves=1).result.value() == pytest.approx(3 * 15 + 25 + 15)
    assert sj.simplify(sj.solve(two_fates())).result.gain == pytest.approx(1)

    m = sj.Model(clock="steps", maximize=True)
    purse, stake = m.var("purse", max=8, start=3), sj.amount("stake", range(1, 5))
    won = sj.draw(([-1, 1], [0.4, 0.6]))
    m.stage("bet", step={purse: stake * won}, when=(stake <= purse) & (stake <= 8 - purse))
    card = sj.simplify(sj.solve(m, sj.Reach(purse == 8, purse == 0)), leaves=1)
    assert card.result.value() == pytest.approx((1 - (2 / 3) ** 3) / (1 - (2 / 3) ** 8))  # Timid play.


def test_many_alternatives_and_a_decision_without_a_choice():
    m = sj.Model()
    x = m.var("x", max=15)
    m.cost(x)
    m.event("arrive", rate=1).choice("join", step={x: +1})
    speed = m.control("speed")
    for level in range(7):
        option = speed.option(str(level))
        option.event("serve", rate=level / 2, step={x: -1})
        option.cost(level**2 / 4)
    rules = (
        {"arrive": "join", "speed": sj.cases((x <= cut, str(low)), default=str(high))}
        for cut, (low, high) in itertools.product(range(1, 5), itertools.combinations(range(2, 7), 2))
    )
    least = min(sj.evaluate(m, rule).gain for rule in rules)
    assert sj.simplify(sj.solve(m), leaves=2).result.gain <= least * (1 + 1e-5)


def test_an_unstable_rule_is_never_returned():
    card = sj.simplify(sj.solve(queue(1.5, 1000, None)), leaves=1)
    assert card.result.gain == pytest.approx(1500)


def test_the_search_stops_when_asked(capsys):
    best = sj.solve(routing(150))
    with pytest.raises(sj.NotConverged, match="max_seconds"):
        sj.simplify(best, max_seconds=0, progress=True)
    assert "simplifying" in capsys.readouterr().err
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.05)
    try:
        with pytest.raises(KeyboardInterrupt):
            sj.simplify(best)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def test_the_best_so_far_comes_back_when_the_time_is_up(monkeypatch):
    from sojourn._search import scenario

    best, evaluate, now = sj.solve(routing()), scenario.Scenario.evaluate, time.monotonic

    def slowly(*arguments):
        monkeypatch.setattr(time, "monotonic", lambda: now() + 800)
        return evaluate(*arguments)

    monkeypatch.setattr(scenario.Scenario, "evaluate", slowly)
    card = sj.simplify(best, leaves=2, max_seconds=1000)
    assert "cut the search short" in str(card)
    assert not card.complete
    assert card.result.gain == pytest.approx(sj.evaluate(routing(), card.policy).gain)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: sj.simplify(m), "what sj.solve returned"),
        (lambda m: sj.simplify([]), "what sj.solve returned"),
        (lambda m: sj.simplify(sj.evaluate(m, {"arrive": "reject"})), "no decision was optimised"),
        (lambda m: sj.simplify(sj.solve(m, sj.Horizon(time=1))), "changes with time"),
        (lambda m: sj.simplify(sj.solve(m, subject_to=sj.mean(m["jobs"]) <= 1)), "constraints"),
        (lambda m: sj.simplify([sj.solve(m), sj.solve(two_classes(3))]), "same variables"),
        (lambda m: sj.simplify(sj.solve(m), features=[m["jobs"]]), "must be a dict"),
        (lambda m: sj.simplify(sj.solve(m), features={"f": 1 / m["jobs"]}), r"'f' is not a finite.*jobs=0"),
        (lambda m: sj.simplify(sj.solve(m), features={"f": sj.poisson(1)}), "uses a draw"),
        (lambda m: sj.simplify(sj.solve(m), features={"f": sj.schedule([1, 2])}), "schedule"),
        (lambda m: sj.simplify(sj.solve(m), max_seconds=-1), "negative"),
        (lambda m: sj.simplify(sj.solve(m), leaves=0), "leaves"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(sj.ModelError, match=message):
        call(admission())


def test_a_card_says_nothing_of_automatic_limits():
    m = sj.Model(maximize=True)
    jobs = m.var("jobs")
    door = m.event("door", rate=0.5)
    door.choice("admit", step={jobs: +1}, reward=10)
    door.choice("refuse")
    m.event("service", rate=1, step={jobs: -1})
    m.cost(jobs)
    assert repr(sj.simplify(sj.solve(m), leaves=1)).endswith("always: admit")


def test_the_rules_are_drawn_and_pickled_plain():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    m = sj.Model()
    jobs, *_ = (m.var(name, max=4) for name in ("jobs", "a", "b", "c"))
    door = m.event("door", rate=1)
    door.choice("admit", step={jobs: +1})
    door.choice("refuse", cost=3)
    m.event("service", rate=1, step={jobs: -1}, to={m[name]: 0 for name in "abc"})
    m.cost(jobs)
    rules = sj.simplify(sj.solve(m), leaves=2).policy
    assert rules.plot("jobs").get_title() == "all others 0 (100% of the time)"
    assert type(pickle.loads(pickle.dumps(rules))) is dict
    pyplot.close("all")


def test_the_weekday_is_no_part_of_the_total():
    m = sj.Model(clock="steps")
    day, stock, due = m.var("day", max=2), m.var("stock", max=12), m.var("due", max=6)
    order, demand = sj.amount("order", range(7)), sj.poisson(2)
    left = sj.maximum(stock - demand, 0)
    tomorrow = {stock: sj.minimum(left + due, 12), due: order, day: (day + 1) % 3}
    m.stage("day", to=tomorrow, cost=left + 19 * sj.maximum(demand - stock, 0))
    card = sj.simplify(sj.solve(m), leaves=1)
    assert "means stock + due" in str(card)
    assert card.policy(day=0, stock=4, due=2) == card.policy(day=2, stock=3, due=3) != card.policy(stock=4, due=3)
