"""Draws, amounts and stages, against the same models worked out by hand, and against published optima."""

import pickle

import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from car_rental import rental_model
from days import TOP, lost_sales, shop, shop_backup, shop_values

CLOCKS = ["steps", "continuous"]
METHODS = ["auto", "value-iteration", "gauss-seidel", "policy-iteration"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("discount", [0, 0.1])
def test_every_method_finds_the_values_and_the_orders(clock, discount, method):
    gain, values = shop_values(clock, discount)
    best = sj.solve(shop(clock)[0], sj.Discounted(rate=discount) if discount else sj.Average(), method=method, tol=1e-9)
    assert best.bounds[0] - 1e-10 <= (gain or values[0]) <= best.bounds[1] + 1e-10
    assert best.values == pytest.approx(values, abs=1e-6)
    assert best.states.tolist() == [[x] for x in range(TOP + 1)]
    orders = shop_backup(values, clock, np.exp(-discount) if clock == "steps" else 1)[1]
    assert [best.policy(x=x)["order"] for x in range(TOP + 1)] == orders.tolist()
    assert best.policy.table()["order"].tolist() == orders.tolist()


@pytest.mark.parametrize("factor", [1, 0.7, 0])
def test_a_horizon_discounts_a_whole_step_once(factor):
    m, _ = shop()
    best, values = sj.solve(m, sj.Horizon(4, factor, terminal=-m["x"])), -np.arange(TOP + 1.0)
    for left in range(1, 5):
        values, orders = shop_backup(values, "steps", factor)
        assert best.policy.at(left).table()["order"].tolist() == orders.tolist()
    assert best.values == pytest.approx(values, rel=1e-12)


@pytest.mark.parametrize("clock", CLOCKS)
def test_rules_for_an_amount(clock):
    m, _ = shop(clock)
    rule = sj.cases((m["x"] < 2, 3 - m["x"]), default=0)
    gain, _ = shop_values(clock, order=lambda x: 3 - x if x < 2 else 0)
    held = sj.solve(m, fix={"order": rule}, tol=1e-9)
    assert held.gain == pytest.approx(gain, rel=1e-8)
    assert held.policy(x=1)["order"] == 2
    assert sj.evaluate(m, held.policy).gain == pytest.approx(gain, rel=1e-6)
    mixed = sj.evaluate(m, {"order": sj.mix({0: 1, 1: 3}), "watch": "no"})
    assert mixed.policy(x=0) == {"watch": "no", "order": {0: 0.25, 1: 0.75}}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("name", ["price", "theft", "keep"])
@pytest.mark.parametrize("discount", [0, 0.1])
def test_sensitivities_match_differences(clock, name, discount):
    def headline(value):
        gain, values = shop_values(clock, discount, **{name: value})
        return gain or values[0]

    value = {"price": 5.0, "theft": 0.1, "keep": 0.8}[name]
    best = sj.solve(shop(clock, **{name: value})[0], sj.Discounted(rate=discount) if discount else sj.Average())
    assert best.sensitivity(name) == pytest.approx((headline(value + 1e-4) - headline(value - 1e-4)) / 2e-4, rel=1e-4)


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_measures_add_up_to_the_gain_and_match_a_simulation(clock):
    m, demand = shop(clock, theft=0.1)
    x, order, best = m["x"], m["order"], sj.solve(m, fix={"watch": "no"})
    short, paid = sj.maximum(demand - x, 0), order + 2 * (order > 0)
    parts = 0.3 * best.mean(x) + 2 * best.rate("theft") + best.rate("buy", of=paid) + 5 * best.rate("sell", of=short)
    assert parts == pytest.approx(best.gain, rel=1e-6)
    firings = 1 if clock == "steps" else best.rate("gift") + best.rate("theft")
    assert best.rate("sell") == pytest.approx(firings)
    assert best.rate("sell", of=demand) == pytest.approx(1.4 * firings)
    assert best.distribution.sum() == pytest.approx(1)
    run = sj.simulate(m, best.policy, time=20_000, record=[x])
    pairs = (run.gain, best.gain), (run.mean(x), best.mean(x)), (run.rate("spoil"), best.rate("spoil"))
    for estimate, exact in (*pairs, (run.rate("sell", of=short), best.rate("sell", of=short))):
        assert abs(estimate.value - exact) < 4 * estimate.standard_error


@pytest.mark.parametrize("clock", CLOCKS)
def test_a_constraint_on_shortage_agrees_with_its_lagrangian(clock):
    m, demand = shop(clock, price=1.0)
    short = sj.maximum(demand - m["x"], 0)
    held = sj.solve(m, subject_to=sj.rate("sell", of=short) <= 0.2 * sj.rate("sell", of=demand))
    assert held.rate("sell", of=short) == pytest.approx(0.2 * held.rate("sell", of=demand), rel=1e-5)
    limit = held.rate("sell", of=short)
    held = sj.solve(m, subject_to=sj.rate("sell", of=short) <= limit)
    price = held.constraints[0].shadow_price
    assert price > 0
    assert held.gain == pytest.approx(shop_values(clock, price=1 + price)[0] - price * limit, rel=1e-5)


def _saved(result, path):
    result.save(path / "result.sojourn")
    return sj.load(path / "result.sojourn")


@pytest.mark.parametrize("truncate", [False, True])
@pytest.mark.parametrize("states", ["all", "reachable"])
@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("kind", ["average", "discounted", "total", "horizon", "reach", "within"])
def test_each_feature_works_with_the_rest_or_says_what_to_do(kind, clock, states, truncate, tmp_path):
    m, demand = shop(clock, states, truncate=truncate)
    x = m["x"]
    objective = {
        "average": sj.Average(),
        "discounted": sj.Discounted(factor=0.8),
        "total": sj.Total(until=x >= 4),
        "horizon": sj.Horizon(3),
        "reach": sj.Reach(x >= 4, avoid=x == 2),
        "within": sj.Reach(x >= 1, within=3),
    }[kind]
    if clock == "continuous" and kind == "horizon":
        with pytest.raises(sj.ModelError, match='clock="steps"'):
            sj.solve(m, objective)
        return
    best = sj.solve(m, objective)
    if kind in ("average", "discounted", "horizon"):
        assert best.bounds == pytest.approx(sj.solve(shop(clock)[0], objective).bounds, rel=1e-5)
    assert sj.evaluate(m, best.policy, objective).bounds == pytest.approx(best.bounds, rel=1e-5, abs=1e-12)
    assert best.stats.states == len(best.states) == len(best.values) == len(best.policy.table(margins=True))
    assert 0 <= best.truncation.boundary_mass <= 1
    for twin in pickle.loads(pickle.dumps(best)), _saved(best, tmp_path):
        assert np.array_equal(twin.values, best.values)
        assert twin.policy.table().equals(best.policy.table())
        assert sj.solve(twin.model, objective).bounds == pytest.approx(best.bounds)
        assert repr(twin) == repr(best)
    if kind not in ("horizon", "within"):
        assert _saved(best, tmp_path).rate("sell", of=demand) == pytest.approx(1.4 * best.rate("sell"))
        assert np.isfinite(best.sensitivity("keep"))
    assert list(best.policy.thresholds("order", x).columns[:3]) == ["x", "before", "after"]
    with pytest.raises(sj.ModelError, match="write those as events"):
        sj.to_arrays(m)


@pytest.mark.parametrize("states", ["all", "reachable"])
def test_pictures(states):
    best = sj.solve(shop(states=states, truncate=True)[0])
    for ax in best.policy.plot(), best.policy.plot(decision="order"), best.plot_values(), best.plot_distribution():
        assert ax.get_xlabel() == "x"


def test_a_margin_is_the_loss_from_the_second_best_amount():
    m = sj.Model(clock="steps")
    m.var("x", max=0)
    q = sj.amount("q", range(6))
    m.stage("guess", cost=(q - sj.binomial(4, 0.6)) ** 2)
    for objective in sj.Average(), sj.Discounted(factor=0.5), sj.Horizon(3, 0.5):
        policy = sj.solve(m, objective).policy
        assert policy() == {"q": 2}
        assert policy.margin()["q"] == pytest.approx(0.6**2 - 0.4**2)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("in_option", [False, True])
def test_an_event_decides_before_it_draws(clock, in_option):
    def model(staged):
        m = sj.Model(clock=clock)
        x = m.var("x", max=5)
        m.cost((x - 3) ** 2)
        m.event("leave", rate=0.4, step={x: -1})
        if staged:
            owner = m.control("mode").option("on", when=True) if in_option else m
            q = sj.amount("q", range(3))
            owner.event("call", rate=0.5, to={x: sj.minimum(x + sj.binomial(q, 0.7), 5)}, cost=0.4 * q)
            return m
        control = m.control("q")
        for q in range(3):
            option = control.option(str(q))
            for k in range(q + 1):
                rate = 0.5 * stats.binom.pmf(k, q, 0.7)
                option.event("call", rate=rate, to={x: sj.minimum(x + k, 5)}, cost=0.4 * q)
        return m

    for objective in sj.Average(), sj.Discounted(factor=0.9):
        best, plain = (sj.solve(model(staged), objective, tol=1e-9) for staged in (True, False))
        assert best.values == pytest.approx(plain.values, abs=1e-7)
        assert best.policy.table()["q"].tolist() == plain.policy.table()["q"].astype(int).tolist()
        assert best.rate("call") == pytest.approx(0.5)


def test_draws_in_a_plain_event_can_be_exported():
    m = sj.Model(clock="steps")
    x = m.var("x", max=3)
    first = sj.draw(stats.randint(0, 3))
    m.event("e", rate=0.5, to={x: sj.binomial(first + 1, 0.5)})
    row = 0.5 * np.mean([stats.binom.pmf(range(4), n, 0.5) for n in (1, 2, 3)], axis=0)
    assert sj.to_arrays(m).P[0].toarray() == pytest.approx(row + 0.5 * np.eye(4))


@pytest.mark.parametrize("clock", CLOCKS)
def test_several_gains_are_averaged_over_time_not_over_stages(clock):
    m = sj.Model(clock=clock)
    side = m.var("side", max=2)
    m.event("tick", rate=sj.lookup([1, 0.25, 1], side))
    m.stage("split", to={side: 1 + sj.binomial(1, 0.3)}, when=side == 0)
    m.stage("pay", cost=4 * side)
    gains = [4, 8] if clock == "steps" else [1, 8]
    best = sj.solve(m)
    assert best.gains == pytest.approx([0.7 * gains[0] + 0.3 * gains[1], *gains])
    assert best.distribution == pytest.approx([0, 0.7, 0.3])


def test_a_truncation_cuts_back_the_last_declared_first_and_charges_in_full():
    m = sj.Model(clock="steps")
    x, y, z = m.var("x"), m.var("y"), m.var("z")
    m.truncate((x + y <= 5) & (z <= 9))
    four = sj.draw(([4], [1]))
    m.stage("in", step={x: four, y: four, z: 1}, cost=four)
    assert sj.solve(m, sj.Horizon(1, terminal=1000 * x + 100 * y + 10 * z)).value() == pytest.approx(4114)


def test_a_stage_need_make_sense_only_where_it_can_be_met():
    m = sj.Model(clock="steps")
    x = m.var("x", max=4)
    m.stage("empty", to={x: 0}, cost=x)
    m.stage("fill", step={x: sj.binomial(4, 0.25)})
    assert sj.solve(m).gain == pytest.approx(1)


def test_the_tail_of_a_draw_is_cut_below_1e_15():
    for draw in sj.poisson(3), sj.draw(stats.poisson(3)):
        m = sj.Model(clock="steps", states="reachable")
        x = m.var("x", max=100)
        m.stage("set", to={x: draw})
        best = sj.solve(m)
        last = int(best.states.max())
        assert stats.poisson.sf(last, 3) < 1e-15 <= stats.poisson.sf(last - 1, 3)
        expected = [*stats.poisson.pmf(range(last), 3), stats.poisson.sf(last - 1, 3)]
        assert best.distribution == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_stage_with_a_signal_elsewhere(tmp_path):
    def model(staged):
        m = sj.Model()
        x = m.var("x", max=4)
        m.cost(x)
        offer = m.control("shop").option("open").event("offer", rate=2, cost=0 if staged else 1)
        price = offer.signal("price", stats.uniform(0, 6))
        offer.choice("take", step={x: 1}, reward=price)
        offer.choice("leave")
        m.event("done", rate=1.5, step={x: -1}, cost=0 if staged else 1)
        if staged:
            m.stage("fee", cost=1)
        return m

    best, plain = sj.solve(model(True)), sj.solve(model(False))
    assert best.gain == pytest.approx(plain.gain, rel=1e-5)
    assert best.policy(x=2)["offer"] == pytest.approx(plain.policy(x=2)["offer"], rel=1e-3)
    assert _saved(best, tmp_path).policy(x=2) == best.policy(x=2)
    assert sj.evaluate(model(True), best.policy).gain == pytest.approx(best.gain, rel=1e-5)
    assert best.rate("done", of=best.model["x"]) == pytest.approx(1.5 * plain.mean(plain.model["x"]), rel=1e-3)


def test_car_rental_has_the_policy_of_sutton_and_barto():
    best = sj.solve(rental_model(), sj.Discounted(factor=0.9))
    assert best.value() == pytest.approx(421.414, abs=1e-3)
    assert [best.policy(x=20, y=y)["move"] for y in (0, 4, 10, 20)] == [5, 4, 2, 0]
    assert best.policy(x=0, y=20) == {"move": -4}


@pytest.mark.parametrize(("lead", "penalty", "cost"), [(2, 4, 4.40), (4, 4, 4.73), (2, 19, 7.66)])
def test_lost_sales_have_the_costs_of_zipkin(lead, penalty, cost):
    """His optimal costs of 2008, as the package invman quotes them."""
    assert sj.solve(lost_sales(lead, penalty, 6 * lead + 12, 12)).gain == pytest.approx(cost, abs=0.005)


def _cost_of_reordering(mean, reorder, up_to):
    """By renewal and reward: the cost of a cycle between orders, over its length."""
    demand = np.arange(200)
    chances, visits = stats.poisson.pmf(demand, mean), np.zeros(up_to - reorder)
    for sold in range(len(visits)):
        visits[sold] = ((sold == 0) + visits[:sold] @ chances[sold:0:-1]) / (1 - chances[0])
    left = up_to - np.arange(len(visits))[:, None] - demand
    return (64 + visits @ np.maximum(left, -9 * left) @ chances) / visits.sum()


@pytest.mark.parametrize(
    ("mean", "reorder", "up_to", "cost"), [(10, 6, 40, 35.022), (20, 14, 62, 49.173), (21, 15, 65, 50.406)]
)
def test_backorders_have_the_policies_of_zheng_and_federgruen(mean, reorder, up_to, cost):
    """Their instances of 1991, with the figures that the package stockpyl quotes for them."""
    m = sj.Model(clock="steps")
    x = m.var("x", min=None)
    level = sj.amount("level", range(100))
    order = m.stage("order", to={x: sj.maximum(x, level)}, cost=64 * (level > x))
    m.stage("sell", step={x: -sj.poisson(mean)})
    m.stage("close", cost=sj.maximum(x, -9 * x))
    best = sj.solve(m)
    assert best.gain == pytest.approx(cost, abs=5e-4)
    assert best.gain == pytest.approx(_cost_of_reordering(mean, reorder, up_to), rel=1e-6)
    assert [best.policy(x=reorder + k)["level"] for k in (0, 1)] == [up_to, 0]
    assert best.rate(order, of=sj.maximum(level - x, 0)) == pytest.approx(mean)
    assert best.truncation.floors["x"] < -mean
    assert best.truncation.bounds == (-np.inf, np.inf)


def test_automatic_limits_give_the_mean_of_a_batch_queue():
    m = sj.Model(clock="steps")
    x = m.var("x")
    m.cost(x)
    m.stage("serve", step={x: -1}, when=x > 0)
    m.stage("arrive", step={x: sj.poisson(0.8)})
    best = sj.solve(m)
    assert best.gain == pytest.approx(0.8 + 0.8**2 / (2 * 0.2), rel=1e-6)  # Pollaczek and Khinchine, for M/D/1.
    assert best.truncation.error < 1e-5
    assert best.mean(x == 0) == pytest.approx(0.2, rel=1e-6)
    assert sj.evaluate(m, best.policy).gain == pytest.approx(best.gain)


def test_automatic_limits_do_not_settle_on_an_overloaded_queue(monkeypatch):
    monkeypatch.setattr(sj._analysis.truncation.growth, "_MOST_STATES_IN_DOUBT", 50_000)
    m = sj.Model(clock="steps")
    x = m.var("x")
    m.cost(x)
    m.stage("day", to={x: sj.maximum(x - 1, 0) + sj.binomial(2, 0.7)})
    with pytest.raises(sj.NotConverged, match="stable"):
        sj.solve(m)


def _mistakes(m, x):
    q, d = sj.amount("q", range(3)), sj.poisson(2)
    return {
        r"'s' leads from \(x=3\) to \(x=4\) when poisson\(2\) is 1.*sj.minimum": lambda: m.stage(
            "s", step={x: sj.minimum(sj.poisson(2), 1)}
        ),
        "stage 's' is blocked": lambda: m.stage("s", step={x: 1}),
        "keep it in a variable": lambda: (m.stage("a", cost=d), m.stage("b", cost=d)),
        "amount 'q' that belongs to 'a'": lambda: (m.stage("a", cost=q), m.event("b", 0.5, cost=q)),
        "can have only one": lambda: m.stage("a", cost=q + sj.amount("r", [1])),
        "both a choice and the amount": lambda: m.stage("a", cost=q).choice("c"),
        "`when` of stage 'a' uses a draw": lambda: m.stage("a", when=d > 0),
        "rate of event 'a' uses the amount": lambda: m.event("a", q),
        "cost of the model uses a draw": lambda: m.cost(d),
        "add up to 0.9": lambda: sj.draw(([1, 2], [0.5, 0.4])),
        "a draw is an integer": lambda: sj.draw(([1.5], [1])),
        "discrete distribution": lambda: sj.draw(stats.norm()),
        "from 0 to 1": lambda: sj.binomial(3, 1.5),
        r"the mean -1 in state \(x=0\)": lambda: m.stage("a", cost=sj.poisson(x - 1)),
        "must be an integer": lambda: m.stage("a", to={x: sj.minimum(d, 1) / 2}),
        "lists the value 1 twice": lambda: sj.amount("q", [1, 1]),
        r"gives the amount 0.5 in state \(x=1\)": lambda: (m.stage("a", cost=q), sj.evaluate(m, {"q": x / 2})),
        "asks for 3, which is not among": lambda: (m.stage("a", cost=q), sj.evaluate(m, {"q": x})),
        "asks for 2, and the choice there is 0\\.": lambda: (m.stage("a", when=q <= x), sj.evaluate(m, {"q": 2})),
        "amount 'q' must be an integer": lambda: (m.stage("a", cost=q), sj.evaluate(m, {q: "many"})),
        r"stage 'a' with q=0 has cost inf in state \(x=0\)": lambda: m.stage("a", cost=1 / q),
        r"event 'a' with q=1 sets variable 'x' to 0.5": lambda: m.event("a", 0.5, to={x: q / 2 + 0 * d}),
        r"q=0 leads from \(x=0\) to \(x=-2\) when poisson\(2.5\) is 2": lambda: m.stage(
            "a", to={x: q - sj.poisson(2.5)}
        ),
        r"rate\('a', of=model\['q'\] == 0\)": lambda: (m.stage("a", cost=q), sj.solve(m).rate("a", 0)),
        "chances that depend on the state": lambda: sj.draw(([0, 1], [1 - x / 3, x / 3])),
        "sj.draw needs plain numbers": lambda: sj.draw(stats.poisson(mu=x)),
        r"write sj.draw\(distribution\)": lambda: m.stage("a", cost=stats.poisson(2)),
        "does not belong to 'a'": lambda: (m.stage("a"), sj.solve(m).rate("a", of=d)),
        "cannot see a signal": lambda: m.stage("a").signal("s", ([1], [1])),
        "'nowhere'": lambda: sj.solve(m, sj.Reach("nowhere")),
    }


@pytest.mark.parametrize("message", _mistakes(None, None))
def test_mistakes_are_named(message):
    m = sj.Model(clock="steps")
    x = m.var("x", max=3, start=3)
    with pytest.raises(sj.ModelError, match=message):
        _ = _mistakes(m, x)[message](), sj.solve(m)


def test_the_summary_lists_only_limits_that_can_block():
    text = repr(rental_model())
    assert "move: -5 to 5" in text
    assert [line.split("  ")[-1].strip() for line in text.splitlines()[-5:]] == [
        "when=(x >= move) & (y >= -move), perhaps x >= 0, perhaps y >= 0",
        *["nothing"] * 4,
    ]


def test_draws_and_stages_follow_a_schedule():
    m = sj.Model(clock="steps")
    x = m.var("x", max=1)
    m.cost(x)
    m.event("set", rate=1, to={x: sj.binomial(1, sj.schedule([0.2, 0.6]))})
    assert sj.solve(m).gain == pytest.approx(0.4)
    assert sj.transient(m, times=[1, 2]).mean(x) == pytest.approx([0.2, 0.6])
    m.stage("pay", cost=sj.schedule([10, 0]) * x)
    assert sj.simulate(m, {}, time=20_000).gain.value == pytest.approx(1.4, rel=0.02)
    assert sj.solve(m).gain == pytest.approx(1.4)
    assert sj.transient(m, times=[1, 2]).total == pytest.approx([2, 2.2])


@pytest.mark.parametrize("method", ["auto", "policy-iteration"])
def test_a_stage_that_starts_services_gives_the_costs_of_cobham(method):
    m = sj.Model(states="reachable")
    a, b, busy = m.var("a"), m.var("b"), m.var("busy", max=2)
    m.truncate(a + b <= 60)
    m.cost(2 * a + b)
    start = m.stage("start", when=busy == 0)
    for number, queue in enumerate((a, b), 1):
        m.event("arrive", rate=0.35, step={queue: 1})
        m.event("leave", rate=1, when=busy == number, step={queue: -1}, to={busy: 0})
        start.choice(queue.name, to={busy: number}, when=queue > 0)
    best = sj.solve(m, method=method)
    waits = 0.7 / 0.65, 0.7 / (0.65 * 0.3)
    assert best.gain == pytest.approx(0.35 * (2 * (1 + waits[0]) + 1 + waits[1]), rel=2e-6)
    assert best.policy(a=1, b=1, busy=0) == {"start": "a"}
    assert best.truncation.bounds == (-np.inf, np.inf)


@pytest.mark.parametrize("seed", range(25))
def test_random_days_match_their_matrices(seed):
    """Two variables, an amount and two draws in a random arrangement, against plain backward induction."""
    rng = np.random.default_rng(seed)
    tops = rng.integers(1, 20, 2).tolist()
    m = sj.Model(clock="steps")
    x, y = m.var("x", max=tops[0]), m.var("y", max=tops[1])
    values, chances = [rng.choice(9, 3, replace=False) - 4 for _ in range(2)], rng.dirichlet([1, 1, 1], 2)
    weights = rng.integers(-1, 3, (2, 3, 4))

    def effect(stage, terms, clip):
        *targets, cost = (sum(int(w) * term for w, term in zip(row, terms, strict=True)) for row in weights[stage])
        return [clip(target, top) for target, top in zip(targets, tops, strict=True)], abs(cost)

    for stage, q in enumerate([sj.amount("q", range(3)), 0]):
        terms = x, y, q, sj.draw((values[stage], chances[stage]))
        weights[stage, rng.integers(2)] *= [1, 1, 1, rng.integers(2)]
        targets, cost = effect(stage, terms, lambda target, top: sj.minimum(sj.maximum(target, 0), top))
        m.stage(f"s{stage}", to=dict(zip((x, y), targets, strict=True)), cost=cost, when=x >= q)
    xs, ys = np.indices([top + 1 for top in tops])
    h = np.zeros(xs.shape)
    for stage in [1, 0] * 3:
        offers = np.zeros((1 if stage else 3, *xs.shape))
        for q, offer in enumerate(offers):
            for value, chance in zip(values[stage], chances[stage], strict=True):
                targets, cost = effect(stage, (xs, ys, q, value), lambda target, top: target.clip(0, top))
                offer += np.where(xs >= q, chance * (cost + h[tuple(targets)]), np.inf)
        h = offers.min(axis=0)
    assert sj.solve(m, sj.Horizon(3)).values == pytest.approx(h.ravel(), rel=1e-12)


def test_a_deposit_and_its_refund_in_two_stages_cancel():
    m = sj.Model(clock="steps", maximize=True)
    x, q = m.var("x", max=5), sj.amount("q", range(6))
    m.stage("deposit", to={x: q}, cost=1e12 * q)
    m.stage("refund", to={x: 0}, reward=1e12 * x + sj.binomial(x, 0.3))
    assert sj.solve(m).bounds == pytest.approx((1.5, 1.5))
    assert sj.solve(m, sj.Discounted(factor=0.9)).bounds == pytest.approx((15, 15))


@pytest.mark.parametrize("limit", ["require", "truncate"])
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_limit_blocks_an_amount_whose_draw_is_only_in_its_cost(clock, limit):
    m = sj.Model(clock=clock)
    x = m.var("x", max=5)
    getattr(m, limit)(x <= 2)
    m.event("back", rate=0.5, to={x: 0})
    control = m.control("do")
    go = control.option("go")
    go.cost(-1)
    go.event("up", rate=0.5, step={x: sj.amount("q", [1, 2])}, cost=sj.draw(([-1, 1], [0.5, 0.5])))
    control.option("stay")
    best = sj.solve(m)
    assert best.gain == pytest.approx(-0.75)  # A quarter of the time is spent at 2, where nothing can go up.
    assert best.policy(x=2) == {"do": "stay", "q": None}
    if limit == "truncate":
        assert best.truncation.boundary_mass == pytest.approx(0.375)  # At 2, and when it fires at 1.
        assert sj.evaluate(m, {"do": "go", "q": 1}).gain == pytest.approx(-0.75)


@pytest.mark.parametrize("distribution", [stats.geom(1e-4), stats.zipf(4.5)])
def test_a_long_tail_is_kept(distribution):
    m = sj.Model(clock="steps")
    m.var("x", max=0)
    m.stage("pay", cost=sj.draw(distribution))
    assert sj.solve(m).gain == pytest.approx(distribution.mean(), rel=1e-9)


@pytest.mark.parametrize("factor", [1, 0.9])
@pytest.mark.parametrize("is_split", [False, True])
@pytest.mark.parametrize("truncate", [False, True])
def test_a_large_model_of_many_amounts_meets_its_bellman_equation(truncate, is_split, factor):
    """It is large enough to be solved by sweeps that leave out the amounts that lose."""
    top, most, demand = 44, 19, np.arange(7)
    m = sj.Model(clock="steps")
    x, y, z = m.var("x", max=None if truncate else top), m.var("y", max=most), m.var("z", max=most)
    if truncate:
        m.truncate(x <= top)
    q, d = sj.amount("q", range(most + 1)), sj.binomial(6, 0.6)
    stock = sj.maximum(x - d, 0) + y
    sold = {x: stock if truncate else sj.minimum(stock, top), y: z}
    cost = sj.maximum(x - d, 7 * (d - x))
    if is_split:
        m.stage("sell", to=sold, cost=cost)
    m.stage("order", to={z: q} | ({} if is_split else sold), when=q + z <= 25, cost=0.1 * q + (0 if is_split else cost))
    best = sj.solve(m, sj.Discounted(factor=factor) if factor < 1 else sj.Average(), tol=1e-9)
    h = best.values.reshape(top + 1, most + 1, most + 1)
    xs, ys, zs, qs = np.indices((*h.shape, most + 1), sparse=True)
    offers = 0
    for k, chance in zip(demand, stats.binom.pmf(demand, 6, 0.6), strict=True):
        after = h[np.minimum(np.maximum(xs - k, 0) + ys, top), zs, qs]
        own = np.where(qs + zs <= 25, 0.1 * qs, np.inf) + np.maximum(xs - k, 7 * (k - xs)) + factor * after
        offers = offers + chance * (own.min(axis=-1, keepdims=True) if is_split else own)
    assert np.abs(offers.min(axis=-1) - h - (best.gain if factor == 1 else 0)).max() < 1e-7


@pytest.mark.parametrize("is_required", [False, True])
@pytest.mark.parametrize("batch", [lambda _: 3 + 4e-16, lambda jobs: (0.1 + 0.2) * jobs / 0.3])
def test_a_step_that_misses_a_whole_number_by_rounding_fires_before_a_draw(batch, is_required):
    model = sj.Model()
    jobs = model.var("jobs", min=-1 if is_required else 0, max=3, start=0)
    model.require(jobs >= 0)
    model.cost(jobs)
    model.event("arrive", rate=1, step={jobs: +1})
    serve = model.event("serve", rate=1, when=jobs == 3)
    serve.choice("cheap", step={jobs: -batch(jobs)}, cost=sj.poisson(1))
    serve.choice("dear", step={jobs: -batch(jobs)}, cost=sj.poisson(2))
    # The four states are equally likely, and a batch leaves at rate 1/4.
    assert sj.solve(model).gain == pytest.approx(1.5 + 0.25)
