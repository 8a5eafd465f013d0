"""The multigrid, against product forms and against policy iteration, which shares only the proof of bounds with it."""

import warnings

import numpy as np
import pytest
from scipy import stats

import sojourn as sj
from open_queues import classes, n_model, priority_cost
from sojourn._engine import Built, Context, solve_built, supported_isas


def random_network(seed):
    """Two or three long queues, with any of: batches, abandonment, routing, a mode, a floor and a joint limit."""
    rng = np.random.default_rng(seed)
    m = sj.Model()
    count = int(rng.integers(2, 4))
    floor = int(rng.choice([0, -7]))
    sizes = rng.integers(70, 100, 2) if count == 2 else [31, 18, 13]
    queues = [m.var(f"x{k}", min=floor, max=floor + int(size), start=floor) for k, size in enumerate(sizes)]
    if rng.random() < 0.4:
        m.truncate(sum(x - floor for x in queues) <= int(0.7 * sum(sizes)))
    m.cost(sum(rng.uniform(1, 3) * (x - floor) for x in queues))
    load = rng.uniform(0.7, 0.95)
    if rng.random() < 0.5:
        rush = m.var("rush", max=1)
        m.event("switch", rate=10 ** rng.uniform(-2, 0), to={rush: 1 - rush})
        load = load * (0.8 + 0.3 * rush)
    batch = int(rng.integers(1, 4))
    arrival = m.event("arrive", rate=load / batch)
    arrival.choice("admit", step={queues[0]: batch})
    arrival.choice("bypass", step={queues[1]: batch}, cost=rng.uniform(5, 50))
    for k, x in enumerate(queues):
        step = {x: -1} | dict.fromkeys(queues[k + 1 : k + 2], 1)
        speed = m.control(f"speed {k}")
        speed.option("slow").event(f"serve {k}", rate=0.7, step=step)
        fast = speed.option("fast")
        fast.event(f"serve {k}", rate=rng.uniform(1.05, 1.4), step=step)
        fast.cost(rng.uniform(1, 8))
        if rng.random() < 0.3:
            m.event(f"abandon {k}", rate=0.002 * (x - floor), step={x: -1}, cost=20)
    return m


def independent_queues(loads_and_limits):
    m = sj.Model()
    for name, (load, limit) in loads_and_limits.items():
        queue = m.var(name, max=limit)
        m.cost(queue)
        m.event(f"{name} arrives", rate=load, step={queue: +1})
        m.event(f"{name} leaves", rate=1, step={queue: -1})
    return m


def two_queues(scale=1, time=1):
    m = sj.Model()
    for name, load, limit in ("x", 0.95, 120), ("y", 0.8, 61):
        queue = m.var(name, max=limit)
        m.cost(scale * queue)
        m.event(f"{name} arrives", rate=load * time, step={queue: +1})
        m.event(f"{name} leaves", rate=time, step={queue: -1})
    return m, scale * (sj.formulas.mmck(0.95, 1, 1, 120).in_system + sj.formulas.mmck(0.8, 1, 1, 61).in_system)


@pytest.mark.parametrize("isa", supported_isas())
@pytest.mark.parametrize(("scale", "time"), [(1, 1), (1e-60, 1e50), (-1e60, 1e-50)])
def test_independent_queues_in_any_units(monkeypatch, isa, scale, time):
    monkeypatch.setenv("SOJOURN_ISA", isa)
    model, truth = two_queues(scale, time)
    best = sj.solve(model, tol=1e-8)
    assert best.stats.method == "multigrid"
    assert best.bounds[0] <= truth <= best.bounds[1]


@pytest.mark.parametrize("seed", range(12))
def test_random_networks(seed):
    model = random_network(seed)
    objective = sj.Discounted(rate=0.002) if seed % 3 == 0 else sj.Average()
    best, other = sj.solve(model, objective), sj.solve(model, objective, method="policy-iteration")
    assert best.stats.method == "multigrid"
    assert best.stats.iterations < 30
    assert best.bounds[0] <= other.bounds[1]
    assert other.bounds[0] <= best.bounds[1]
    assert sj.evaluate(model, best.policy, objective).bounds == pytest.approx(best.bounds, rel=3e-6)


@pytest.mark.parametrize("short", [9, 15])
def test_a_very_long_queue_near_full_load_beside_a_short_one(short):
    model = independent_queues({"x": (0.98, 3000), "y": (0.5, short)})
    best = sj.solve(model)
    assert best.stats.method == "multigrid"
    assert best.stats.iterations < 20
    assert best.gain == pytest.approx(49 + sj.formulas.mmck(0.5, 1, 1, short).in_system, rel=2e-6)


def test_polling_finds_that_the_place_of_the_server_must_be_kept():
    m = sj.Model()
    x, y, at = m.var("x", max=90), m.var("y", max=90), m.var("at", max=1)
    m.cost(x + 2 * y)
    server = m.control("server")
    stay = server.option("stay", when=True)
    server.option("move").event("walk", rate=0.5, to={at: 1 - at})
    for place, queue in enumerate([x, y]):
        m.event("arrive", rate=0.4, step={queue: +1})
        stay.event("serve", rate=1, step={queue: -1}, when=at == place)
    best = sj.solve(m)
    assert best.stats.method == "multigrid"
    assert best.stats.iterations < 20
    assert best.gain == pytest.approx(sj.solve(m, method="policy-iteration").gain, rel=2e-6)


def test_a_correction_that_overshoots_is_taken_back():
    """Near full load, one such correction leaves an N-model with a policy that seeks its limits."""
    m = n_model(1.26, 0.39, limits=(432, 1146))
    assert sj.solve(m).stats.method == "multigrid"


def test_states_far_apart_are_left_to_the_other_methods():
    m = sj.Model(states="reachable")
    x, y = m.var("x", max=80), m.var("y", max=80 * 10**6)
    for queue, unit in (x, 1), (y, 10**6):
        m.cost(queue / unit)
        m.event("arrive", rate=0.9, step={queue: unit})
        m.event("leave", rate=1, step={queue: -unit})
    assert sj.solve(m).gain == pytest.approx(2 * sj.formulas.mmck(0.9, 1, 1, 80).in_system, rel=2e-6)


def test_a_choice_at_a_signal():
    model, _ = two_queues()
    x, y = model.variables
    offer = model.event("offer", rate=0.1)
    offer.choice("accept", step={x: +1, y: +1}, reward=offer.signal("fee", stats.uniform(0, 300), bins=16))
    offer.choice("decline")
    best = sj.solve(model)
    assert best.stats.method == "multigrid"
    assert best.gain == pytest.approx(sj.solve(model, method="policy-iteration").gain, rel=2e-6)


@pytest.mark.parametrize("rate", [1e-4, 0.05])
def test_a_reset_of_the_whole_state(rate):
    model, _ = two_queues()
    model.event("disaster", rate=rate, to=dict(zip(model.variables, (4, 1), strict=True)), cost=30)
    best = sj.solve(model)
    assert best.stats.method == "multigrid"
    assert best.gain == pytest.approx(sj.solve(model, method="policy-iteration").gain, rel=2e-6)


@pytest.mark.parametrize("home", [(0, 0), (150, 130)])
def test_resets_give_the_same_numbers_on_any_number_of_threads(home):
    model = independent_queues({"x": (0.95, 300), "y": (0.9, 260)})
    model.event("disaster", rate=1e-3, to=dict(zip(model.variables, home, strict=True)), cost=30)
    alone, together = (sj.solve(model, threads=threads) for threads in (1, 3))
    assert alone.stats.method == "multigrid"
    assert alone.bounds == together.bounds
    assert np.array_equal(alone.values, together.values)


def test_resets_of_single_queues_are_left_to_the_other_methods():
    m = sj.Model()
    x, y = m.var("x", max=200), m.var("y", max=30)
    m.cost(x + y)
    for queue, rate in (x, 1), (y, 0.1):
        m.event(f"{queue} grows", rate=rate, step={queue: +1})
        m.event(f"{queue} is cleared", rate=0.1, to={queue: 0})
    best = sj.solve(m)
    assert best.stats.method != "multigrid"
    assert best.gain == pytest.approx(10 + 1, rel=2e-6)  # Geometric lengths.


def test_several_gains_are_left_to_the_statewise_solver():
    model, truth = two_queues()
    model.cost(5 * model.var("world", max=1))
    gains = sj.solve(model).gains
    assert (gains.min(), gains.max()) == pytest.approx((truth, truth + 5), rel=2e-6)


@pytest.mark.parametrize("method", ["auto", "gauss-seidel", "policy-iteration"])
@pytest.mark.parametrize("objective", [sj.Average(), sj.Discounted(rate=1e-3)], ids=repr)
def test_an_unconverged_answer_lies_within_the_range_of_the_costs(method, objective):
    model, _ = two_queues()
    with warnings.catch_warnings(record=True):
        warnings.simplefilter("always")
        early = sj.solve(model, objective, method=method, max_seconds=0)
    assert not early.converged
    headline, longest = (early.gain, 1) if isinstance(objective, sj.Average) else (early.value(), 1e3)
    assert -1e-6 <= early.bounds[0] <= headline <= early.bounds[1] <= 181.001 * longest


def test_the_long_run_measures_of_a_large_model_are_its_product_form():
    m = independent_queues({"x": (0.98, 250), "y": (1.02, 150)})
    x, y = m.variables
    best = sj.solve(m)
    first, second = sj.formulas.mmck(0.98, 1, 1, 250), sj.formulas.mmck(1.02, 1, 1, 150)
    assert best.mean(x * y) == pytest.approx(first.in_system * second.in_system, rel=1e-7)
    assert best.rate("y leaves") == pytest.approx(1 - 0.02 / (1.02**151 - 1), rel=1e-7)


def test_the_cycles_balance_a_chain_that_is_slow_to_return():
    m = sj.Model()
    a, b = m.var("a", max=4000), m.var("b", max=40)
    m.cost(cost := a + 1.5 * b)
    m.event("arrive", rate=0.995, step={a: +1})
    m.event("pass on", rate=1, step={a: -1, b: +1})
    m.event("leave", rate=2, step={b: -1})
    context = Context(0, np.inf, None)
    solved = solve_built(Built(m._description, context), sj.Average(), 1e-4, "auto", context)
    shares = solved.occupation(context)
    assert shares @ solved.built.tabulate(cost, "the cost") == pytest.approx(199 + 1.5 * 0.995 / 1.005, rel=1e-6)
    assert shares.min() == 1e-280  # The cycles' floor, which the slower method does not have.


def test_stages_are_not_discounted_in_a_large_model():
    m = independent_queues({"x": (0.7, 130), "y": (0.6, 130)})
    m.cost(m.param("price", 1) * m["x"])
    m.stage("count", cost=1)
    objective = sj.Discounted(rate=0.2)
    alone = sj.solve(independent_queues({"x": (0.7, 130)}), objective)
    assert sj.solve(m, objective).sensitivity("price") == pytest.approx(alone.value(), rel=1e-6)


def test_the_discounted_occupation_of_a_large_model_gives_the_value_of_a_cost():
    def model(price):
        m = sj.Model()
        x, y = m.var("x", max=200), m.var("y", max=180)
        m.cost(m.param("price", price) * x + y)
        m.event("arrive", rate=0.97, step={x: +1})
        m.event("pass on", rate=1, step={x: -1, y: +1})
        m.event("leave", rate=1, step={y: -1})
        return m

    low, high = (sj.solve(model(price), sj.Discounted(rate=1e-3), tol=1e-9) for price in (1, 2))
    assert low.sensitivity("price") == pytest.approx(high.value() - low.value(), rel=1e-6)


def paused_tandem(limit, phases):
    m = sj.Model()
    a, b = m.var("a", max=limit), m.var("b", max=limit)
    m.cost(a + 2 * b)
    m.event("arrive", rate=0.9, step={a: +1})
    server = m.control("server")
    for name, owner, queue, onward in ("first", server.option("work"), a, {b: +1}), ("second", m, b, {}):
        phase = m.var(name, max=phases - 1)
        m.require((phase == 0) | (queue > 0))
        owner.event("advance", rate=phases, step={phase: +1})
        owner.event("end", rate=phases, step={queue: -1} | onward, to={phase: 0}, when=phase == phases - 1)
    server.option("pause")
    return m


@pytest.mark.parametrize("isa", supported_isas())
@pytest.mark.parametrize(("limit", "phases"), [(160, 1), (70, 2)])
def test_a_server_that_pauses(monkeypatch, isa, limit, phases):
    monkeypatch.setenv("SOJOURN_ISA", isa)
    model = paused_tandem(limit, phases)
    best = sj.solve(model)
    assert best.stats.method == "multigrid"
    assert best.stats.iterations < 20
    assert best.gain == pytest.approx(sj.solve(model, method="policy-iteration").gain, rel=2e-6)


@pytest.mark.parametrize(("servers", "cv"), [(1, 0.58), (1, 2), (3, 0.71)])
def test_phases_of_a_network(servers, cv):
    net = sj.Network()
    pool = net.pool("pool", servers=servers, preemptive=False)
    queues = [net.queue(name, arrivals=0.45 * servers, cost=cost) for name, cost in (("a", 2), ("b", 1))]
    for queue in queues:
        pool.serves(queue, time=sj.duration(1, cv=cv))
    net.truncate(queues[0].present + queues[1].present <= 60)
    best = sj.solve(net)
    assert best.stats.method == "multigrid"
    assert best.stats.iterations < 25
    assert best.gain == pytest.approx(sj.solve(net, method="policy-iteration").gain, rel=2e-6)


def test_a_network_that_can_idle_for_ever_at_its_limit():
    net = sj.Network()
    a, b = net.queue("a", arrivals=0.85, cost=1), net.queue("b", cost=2)
    net.truncate(a.present + b.present <= 80)
    net.pool("first", preemptive=False, idling=True).serves(a, time=1, then=b)
    net.pool("second", preemptive=False).serves(b, time=1)
    best, other = sj.solve(net), sj.solve(net, method="policy-iteration")
    assert best.stats.method == "multigrid"
    assert best.gain == pytest.approx(other.gain, rel=2e-6)
    assert best.mean(a.present + 2 * b.present) == pytest.approx(other.gain, rel=2e-6)
    assert sj.evaluate(net, best.policy).gain == pytest.approx(other.gain, rel=2e-6)


@pytest.mark.parametrize("rate", [1e-2, 1e-4])
def test_idling_for_ever_under_discounting(rate):
    net = sj.Network()
    pool = net.pool("pool", servers=2, preemptive=False, idling=True)
    queues = [net.queue(f"q{k}", arrivals=0.9, cost=1 + 2 * k) for k in range(2)]
    for queue in queues:
        pool.serves(queue, time=1)
    net.truncate(sum(queue.present for queue in queues) <= 110)
    best = sj.solve(net, sj.Discounted(rate=rate))
    assert best.stats.method == "multigrid"
    assert best.stats.iterations < 20
    other = sj.solve(net, sj.Discounted(rate=rate), method="policy-iteration")
    assert best.bounds == pytest.approx(other.bounds, rel=2e-6)


@pytest.mark.parametrize("avoidable", [True, False])
@pytest.mark.parametrize("cost", [1, 1000])
def test_a_state_that_is_never_left(avoidable, cost):
    m = sj.Model()
    x, y, closed = m.var("x", max=90), m.var("y", max=90), m.var("closed", max=1)
    m.require((closed == 0) | (x + y == 0))
    m.cost(x + y + cost * closed)
    for queue in x, y:
        m.event("arrive", rate=0.8, step={queue: +1}, when=closed == 0)
        m.event("leave", rate=1, step={queue: -1})
    offer = m.event("offer", rate=1e-9, when=(closed == 0) & (x + y == 0))
    offer.choice("close", to={closed: 1})
    if avoidable:
        offer.choice("stay open", cost=1)
    open_cost = 2 * sj.formulas.mmck(0.8, 1, 1, 90).in_system
    best = sj.solve(m)
    assert best.gain == pytest.approx(min(cost, open_cost) if avoidable else cost, rel=2e-6)
    assert best.mean(closed) == pytest.approx(0 if avoidable and cost > open_cost else 1)


@pytest.mark.parametrize("load", [0.9, 0.98])
def test_routing_with_ties_over_a_wide_region(load):
    m = sj.Model()
    arrival = m.event("arrive", rate=3 * load)
    for speed in 1, 2:
        queue = m.var(f"at speed {speed}", max=150)
        m.cost(queue)
        m.event("serve", rate=speed, step={queue: -1})
        arrival.choice(queue.name, step={queue: +1})
    best = sj.solve(m)
    assert best.stats.method == "multigrid"
    assert best.stats.iterations < 20
    assert best.gain == pytest.approx(sj.solve(m, method="policy-iteration").gain, rel=2e-6)


@pytest.mark.parametrize(
    ("arrivals", "services", "costs"), [([0.3, 0.68], [1, 1], [2, 1]), ([0.33, 1.3], [1, 2], [3, 1])]
)
def test_priorities_near_full_load(arrivals, services, costs):
    m = classes(arrivals, services, costs)
    m.truncate(sum(m.variables) <= 1200)
    best = sj.solve(m)
    assert best.stats.method == "multigrid"
    assert best.stats.iterations < 25
    assert best.gain == pytest.approx(priority_cost(arrivals, services, costs), rel=2e-6)


@pytest.mark.parametrize(
    ("count", "limit", "method", "used"),
    [(3, 26, "auto", "multigrid"), (4, 12, "gauss-seidel", "gauss-seidel"), (4, 5, "auto", "policy-iteration")],
)
def test_many_states_in_which_a_server_idles_for_ever(count, limit, method, used):
    net = sj.Network()
    pool = net.pool("pool", preemptive=False, idling=True)
    queues = [net.queue(f"q{k}", arrivals=0.8 / count, cost=1 + 2 * k) for k in range(count)]
    for queue in queues:
        pool.serves(queue, time=1)
    net.truncate(sum(queue.present for queue in queues) <= limit)
    best, other = sj.solve(net, method=method), sj.solve(net, method="policy-iteration")
    assert best.stats.method == used
    assert best.gain == pytest.approx(other.gain, rel=2e-6)
    assert best.gains == pytest.approx(other.gains, rel=2e-6)
