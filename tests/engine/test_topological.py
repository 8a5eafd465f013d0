"""Solving by components in doubles, against closed forms, the optimality equations and double-doubles."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import stats

import sojourn as sj

SIZE = 450  # Smaller models go straight to double-doubles.


def random_model(rng, kind):
    """Clusters of states, which lead to earlier clusters and at last to the absorbing states 0, 1 and 2."""
    states, width = np.arange(SIZE), rng.choice([2, 5, 40, SIZE])
    first = states // width * width
    matrices = []
    for _ in range(3):
        within = np.minimum(first + rng.integers(width, size=(2, SIZE)), SIZE - 1)
        leaves = rng.random((2, SIZE)) < rng.choice([0.02, 0.3])
        targets = np.where(leaves, rng.integers(np.maximum(first, 3), size=(2, SIZE)), within)
        targets[:, :3] = states[:3]
        share = rng.choice([0.25, 0.7, 1], SIZE)
        entries = np.concatenate([share, 1 - share]), (np.tile(states, 2), targets.ravel())
        matrices.append(sp.csr_array(entries, shape=(SIZE, SIZE)))
    if kind in ("least chance", "most chance"):
        cost = np.stack([each @ (states == 0) for each in matrices], axis=1) * (1 if kind == "least chance" else -1)
    else:
        cost = rng.integers(1, 4, (SIZE, 3)) * (rng.random((SIZE, 3)) < rng.choice([0.3, 0.9])) * 1.0
        if kind == "mixed":
            escapes = np.stack([(each.multiply(first[:, None] > states).sum(axis=1)) for each in matrices], axis=1)
            cost -= 5 * escapes * rng.random((SIZE, 3))
    cost[:3] = [[0], [0], [0 if "chance" in kind else 1]]
    return matrices, cost


@pytest.mark.parametrize("until", [False, True])
@pytest.mark.parametrize("kind", ["least chance", "most chance", "costs", "mixed"])
@pytest.mark.parametrize("seed", range(6))
def test_random_models(seed, kind, until):
    matrices, cost = random_model(np.random.default_rng(seed), kind)
    model = sj.from_arrays(matrices, cost=cost)
    objective = sj.Total(until=model["state"] < 2 if until else None)
    result, truth = sj.solve(model, objective), sj.solve(model, objective, method="policy-iteration")
    assert result.values == pytest.approx(truth.values, rel=1e-6, abs=1e-11)

    taken = result.policy.actions[:, None] == np.arange(3)
    followed = sj.from_arrays(matrices, cost=np.where(taken, cost, np.inf))
    attained = sj.solve(followed, sj.Total(until=followed["state"] < 2 if until else None), method="policy-iteration")
    assert attained.values == pytest.approx(truth.values, rel=1e-6, abs=1e-11)


def ruin(size, up):
    """A gambler who may also wait, and is paid 1 on reaching `size`."""
    model = sj.Model(maximize=True)
    x = model.var("x", max=size, start=1)
    move = model.control("move")
    move.option("wait")
    play, playing = move.option("play"), (x > 0) & (x < size)
    play.event("win", rate=up, step={x: +1}, when=playing, reward=x == size - 1)
    play.event("lose", rate=1, step={x: -1}, when=playing)
    return sj.solve(model, sj.Total())


@pytest.mark.parametrize(("up", "truth"), [(1, 1 / 600), (0.5, 1 / (2.0**600 - 1)), (2, 0.5)])
def test_gamblers_ruin(up, truth):
    result = ruin(600, up)
    assert result.bounds[0] <= truth <= result.bounds[1] <= truth * (1 + 1e-6)
    assert result.policy(x=1) == {"move": "play"}


def test_graph_search_alone_settles_a_certain_prize_that_takes_for_ever():
    model = sj.Model(maximize=True)
    x = model.var("x", max=2000)
    model.event("onward", rate=1, step={x: +1}, reward=x == 1999)
    model.event("back", rate=1, to={x: 0}, when=x < 2000)
    result = sj.solve(model, sj.Total())
    assert result.values[:-1] == pytest.approx(1, rel=1e-12)
    assert result.stats.iterations == 1


@pytest.mark.parametrize("rests_from", [None, 1500])
def test_graph_search_settles_a_fine_that_only_rest_avoids(rests_from):
    """Every policy climbs in the end. At `rests_from`, it may also turn between two states for nothing."""
    model = sj.Model()
    x, inside = model.var("x", max=2000), model.var("inside", max=1, start=1)
    move = model.control("move")
    for name, rate in ("slow", 1), ("fast", 2):
        option = move.option(name, when=True)
        option.event(f"{name} up", rate=rate, step={x: +1}, when=inside == 1)
        option.event(f"{name} out", rate=rate, to={inside: 0}, when=(x == 2000) & (inside == 1), cost=3)
        option.event(f"{name} back", rate=1, to={x: 0}, when=inside == 1)
    if rests_from:
        may_turn = (x == rests_from) | (x == rests_from + 1)
        move.option("turn").event("turn", rate=1, to={x: 2 * rests_from + 1 - x}, when=may_turn)
    result = sj.solve(model, sj.Total())
    assert result.value() == pytest.approx(0 if rests_from else 3, rel=1e-12)
    if rests_from:
        assert result.policy(x=rests_from + 1, inside=1) == {"move": "turn"}
    else:
        assert result.stats.iterations == 1


def test_a_busy_period_whose_first_policy_would_overload_a_server():
    def cost(limit):
        model = sj.Model()
        arrival = model.event("arrive", rate=2)
        for name, speed in ("slow", 0.25), ("fast", 4):
            queue = model.var(name, max=limit, start=1)
            model.cost(queue)
            model.event(f"{name} ends", rate=speed, step={queue: -1})
            arrival.choice(name, step={queue: +1})
        return sj.solve(model, sj.Total(until=model["slow"] + model["fast"] == 0), max_seconds=60)

    result = cost(200)
    assert result.converged
    assert result.stats.iterations < 20
    assert result.value() == pytest.approx(cost(40).value(), rel=1e-6)


def test_several_decisions_at_once():
    model = sj.Model()
    x, y = model.var("x", max=24, start=9), model.var("y", max=24, start=9)
    model.cost(2 * x + y)
    for name, rate in ("fast", 1), ("slow", 0.4):
        server = model.control(name)
        server.option("idle")
        server.option("y").event(f"{name} y", rate=rate, step={y: -1}, cost=3)
        done = server.option("x").event(f"{name} x", rate=rate, when=x > 0)
        done.choice("pass on", step={x: -1, y: +1})
        done.choice("finish", step={x: -1}, cost=12)
    arrival = model.event("arrival", rate=0.5)
    arrival.choice("admit", step={x: +1})
    arrival.choice("reject", cost=40)
    objective = sj.Total(until=x + y == 0)
    result, truth = sj.solve(model, objective), sj.solve(model, objective, method="policy-iteration")
    assert result.values == pytest.approx(truth.values, rel=1e-9)
    assert result.policy.table().equals(truth.policy.table())


@pytest.mark.parametrize(("back", "error"), [(-2, sj.Unstable), (-1, sj.ModelError)])
def test_a_cycle_that_earns_what_it_costs_is_refused(back, error):
    model = sj.Model()
    x = model.var("x", max=SIZE, start=1)
    move = model.control("move")
    move.option("leave").event("leave", rate=1, to={x: 0}, when=x > 0, cost=1)
    move.option("on").event("on", rate=1, to={x: sj.where(x == 1, 2, 1)}, when=x > 0, cost=sj.where(x == 1, 1, back))
    with pytest.raises(error, match=r"unbounded|no total"):
        sj.solve(model, sj.Total())


@pytest.mark.parametrize("method", ["auto", "value-iteration", "gauss-seidel"])
def test_an_idle_option_keeps_the_impulse_costs_of_the_free_events(method):
    model = sj.Model()
    x = model.var("x", max=SIZE, start=3)
    model.cost(0.1 * x)
    model.event("arrival", rate=0.3, step={x: +1}, reward=0.7)
    model.event("departure", rate=0.7, step={x: -1}, cost=1.1)
    server = model.control("server")
    server.option("help").event("helped", rate=0.3, step={x: -1}, cost=1000.1)
    server.option("idle")
    result = sj.solve(model, sj.Total(until=x == 0), method=method)
    # Three busy periods of an M/M/1 queue, with 2, 1 and 0 more jobs waiting through them.
    busy = 1 / (0.7 - 0.3)
    truth = 3 * busy * (0.1 * 0.7 * busy + 0.7 * 1.1 - 0.3 * 0.7) + 0.1 * 3 * busy
    assert result.bounds[0] <= truth <= result.bounds[1]
    assert method in ("auto", result.stats.method)


def several_components(rng):
    """Blocks of states that lead only to earlier blocks. Some must be left, some may be, and the first two cannot."""
    sizes = [SIZE, rng.choice([1, 5, SIZE]), *rng.choice([1, 5, 40, SIZE], 3)]
    ends = np.cumsum(sizes)
    first, length, states = np.repeat(ends - sizes, sizes), np.repeat(sizes, sizes), np.arange(ends[-1])
    must_leave = np.repeat(rng.random(5) < 0.4, sizes)
    matrices = []
    for action in range(2):
        leaves = (states >= ends[1]) & (must_leave | (action == 1)) & (rng.random(len(states)) < 0.3)
        jump = np.where(leaves, rng.integers(np.maximum(first, 1)), first + rng.integers(length))
        entries = np.tile(states, 2), np.concatenate([first + (states + 1 - first) % length, jump])
        matrices.append(sp.csr_array((np.full(2 * len(states), 0.5), entries), shape=(len(states),) * 2))
    return matrices, rng.random((len(states), 2)) + np.repeat(rng.choice([-2, 0, 0.1, 1], 5), sizes)[:, None]


@pytest.mark.parametrize("seed", range(6))
def test_several_gains_solve_the_optimality_equations(seed):
    matrices, cost = several_components(np.random.default_rng(seed))
    result = sj.solve(sj.from_arrays(matrices, cost=cost))
    gains, values, taken = result.gains, result.values, (np.arange(len(cost)), result.policy.actions)
    loss = np.stack([each @ gains - gains for each in matrices], axis=1)
    excess = cost + np.stack([each @ values - values - gains for each in matrices], axis=1)
    assert loss.min() > -1e-9
    assert excess[loss < 1e-12].min() > -1e-6
    assert loss[taken] == pytest.approx(0, abs=1e-9)
    assert excess[taken] == pytest.approx(0, abs=1e-6)


def test_queues_that_settle_into_one_of_two_loads():
    model = sj.Model()
    x, regime = model.var("x", max=SIZE), model.var("regime", max=2)
    model.cost(x)
    model.event("arrival", rate=sj.lookup([0.1, 0.5, 0.8], regime), step={x: +1})
    model.event("calm", rate=0.03, to={regime: 1}, when=regime == 0)
    model.event("busy", rate=0.01, to={regime: 2}, when=regime == 0)
    server = model.control("server")
    server.option("slow").event("slowly", rate=0.9, step={x: -1})
    server.option("fast").event("quickly", rate=1, step={x: -1})
    result = sj.solve(model)
    assert result.bounds[0] <= 0.75 * 1 + 0.25 * 4 <= result.bounds[1]
    assert result.gains[:3] == pytest.approx([1.75, 1, 4], rel=1e-6)
    assert result.value(x=9, regime=2) - result.value(x=0, regime=2) == pytest.approx(9 * 10 / 2 / 0.2, rel=1e-6)
    assert result.policy(x=5, regime=0) == {"server": "fast"}


def test_components_that_fill_a_box_of_the_lattice():
    model = sj.Model()
    x, y, regime = model.var("x", max=64), model.var("y", max=64), model.var("regime", max=2)
    model.cost(x + y)
    for name, queue in ("x", x), ("y", y):
        model.event(f"{name} arrives", rate=sj.lookup([0.1, 0.5, 0.6], regime), step={queue: +1})
        model.event(f"{name} leaves", rate=1, step={queue: -1})
    for outcome in 1, 2:
        model.event(f"regime {outcome}", rate=1, to={regime: outcome}, when=regime == 0)
    result = sj.solve(model)
    assert result.gains[:3] == pytest.approx([2.5, 2, 3], rel=1e-6)
    assert result.value(x=3, regime=1) - result.value(x=0, regime=1) == pytest.approx(3 * 4 / 2 / 0.5, rel=1e-5)


def test_a_loop_that_costs_next_to_nothing_has_a_total_among_many_other_states():
    P = np.stack([np.eye(SIZE)] * 2)
    P[0, 1:4, :4] = [[1, 0, 0, 0], [0, 1e-40, 0, 1], [0, 1, 0, 0]]
    P[1, 1:4, :4] = [[0, 0, 1, 0], [0, 1e-40, 0, 1], [0, 0, 1, 0]]
    cost = np.zeros((SIZE, 2))
    cost[1:4] = [[0, 0.2], [0.1, 0.1], [-0.2, -0.1]]
    assert sj.solve(sj.from_arrays(P, cost=cost, start=3), sj.Total()).value() == pytest.approx(-0.2)


def test_a_signal_in_components_of_different_gains():
    def shop(regime_range, rate_of):
        model = sj.Model(maximize=True)
        jobs, regime = model.var("jobs", max=SIZE), model.var("regime", max=regime_range)
        model.cost(0.02 * jobs)
        model.event("service", rate=1, step={jobs: -1})
        arrival = model.event("arrival", rate=rate_of(regime))
        arrival.choice("admit", step={jobs: +1}, reward=arrival.signal("fee", stats.uniform(), 64))
        arrival.choice("refuse")
        for outcome in range(1, regime_range + 1):
            model.event(f"regime {outcome}", rate=1, to={regime: outcome}, when=regime == 0)
        return sj.solve(model)

    light, heavy = shop(0, lambda _: 0.5).gain, shop(0, lambda _: 2).gain
    result = shop(2, lambda regime: sj.lookup([1, 0.5, 2], regime))
    assert result.gains[:3] == pytest.approx([(light + heavy) / 2, light, heavy], rel=2e-6)
