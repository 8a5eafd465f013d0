"""The search by simulation, against optima that the solver proves. Budgets are in events, so no test reads a clock."""

import math
import pickle
import signal
import sys

import numpy as np
import pytest
from matplotlib import pyplot

import sojourn as sj
from networks import agrees, random_network, station, ward
from sojourn._base.progress import ProgressBar
from sojourn._engine import Context
from sojourn._engine.learner import Learner
from sojourn._search.approximate import search
from sojourn._search.indices.budget import Clock
from sojourn._search.indices.features import Features
from sojourn._search.indices.preparing import Prepared
from sojourn._search.indices.training import Training


def searched(model, start=None, *, events=4e5, seed=0, threads=0):
    return search(model, start, Clock(math.inf, threads, lambda *_: None), seed, events)


def series():
    """The second queue is dear, so the first server should wait for it."""
    net = sj.Network()
    first, second = net.queue("first", arrivals=0.7, cost=1), net.queue("second", cost=4)
    net.pool("one", preemptive=True, idling=True).serves(first, time=0.6, then=second)
    net.pool("two", preemptive=True).serves(second, time=1)
    net.truncate(first.present + second.present <= 70)
    return net, None


def shared_pools():
    net = sj.Network()
    sales = net.queue("sales", arrivals=4, waiting_cost=3, patience=4, abandon_cost=2)
    support = net.queue("support", arrivals=2, waiting_cost=1, patience=0.5, abandon_cost=9)
    net.pool("own", 3, preemptive=True).serves(sales, time=1)
    flexible = net.pool("flexible", 3, preemptive=True)
    flexible.serves(sales, time=1.6)
    flexible.serves(support, time=1)
    net.room(30, sales, support)
    return net, {"flexible": sj.priority("sales", "support")}


def routing_and_admission():
    net = sj.Network()
    queues = [net.queue(name, cost=1, lost_cost=6, admission=True) for name in ("fast", "slow")]
    net.source("door", 3, queues)
    for queue, time in zip(queues, (0.4, 2), strict=True):
        net.pool(f"at {queue.name}", preemptive=False).serves(queue, time=time)
        net.room(25, queue)
    return net, None


def reserved_doctor():
    return ward(2.5, 3, idling=True, cv=0.7, room=8)[0], {"doctors": sj.priority("routine", "urgent", "idle")}


def rewarded_steps():
    model = sj.Model(clock="steps", maximize=True)
    jobs = model.var("jobs", max=40)
    model.cost(0.1 * jobs)
    offer = model.event("offer", rate=0.45)
    offer.choice("take", step={jobs: +1}, reward=3)
    offer.choice("decline")
    speed = model.control("speed")
    speed.option("slow").event("done", rate=0.25, step={jobs: -1})
    fast = speed.option("fast")
    fast.event("done", rate=0.5, step={jobs: -1})
    fast.cost(0.5)
    return model, {"offer": sj.priority("take", "decline"), "speed": "fast"}


def set_ups():
    """Whether to leave a queue depends on which it is, so no sum of terms in one variable can say."""
    model = sj.Model()
    x, y, at = model.var("x", max=30), model.var("y", max=30), model.var("at", max=1)
    model.cost(4 * x + y)
    for queue in x, y:
        model.event(f"{queue.name} arrives", rate=0.3, step={queue: +1})
    server = model.control("server")
    stay = server.option("stay")
    stay.event("x ends", rate=1, when=at == 0, step={x: -1})
    stay.event("y ends", rate=1, when=at == 1, step={y: -1})
    server.option("move").event("moves", rate=1.5, to={at: 1 - at})
    return model, {"server": sj.priority("stay", "move")}


def rush_hour():
    net, *_ = station(sj.schedule([0.3, 2.5], every=12), 1, room=20, lost_cost=6, admission=True)
    return net, None


def slow_server_first():
    """No pool has a choice, but to leave a customer to the other."""
    net = sj.Network()
    queue = net.queue("q", arrivals=0.5, cost=1)
    net.pool("slow", preemptive=False).serves(queue, time=3)
    net.pool("fast", preemptive=False).serves(queue, time=1)
    net.room(20, queue)
    return net, None


def preemption_first():
    """The solver refuses a rule for the first pool that reads the services of the second."""
    net = sj.Network()
    first, second = net.queue("first", arrivals=0.7, cost=1), net.queue("second", cost=4)
    net.pool("one", preemptive=True, idling=True).serves(first, time=0.6, then=second)
    net.pool("two", 2, preemptive=False).serves(second, time=2)
    net.truncate(first.present + second.present <= 70)
    return net, None


def backorders():
    model = sj.Model()
    stock = model.var("stock", min=None, max=10)
    model.cost(sj.maximum(stock, -9 * stock))
    model.event("demand", rate=0.7, step={stock: -1})
    machine = model.control("machine")
    machine.option("make").event("made", rate=1, step={stock: +1})
    machine.option("rest")
    return model, {"machine": sj.cases((stock < 1, "make"), default="rest")}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "case",
    [
        *(series, shared_pools, routing_and_admission, reserved_doctor, rewarded_steps, set_ups, rush_hour),
        *(slow_server_first, preemption_first, backorders),
    ],
)
def test_it_closes_most_of_the_gap_and_reports_the_true_gain(case):
    model, start = case()
    found = searched(model, start)
    starts = list(model.heuristics().values()) if start is None else [start]
    table = sj.compare(model, {"found": found.policy} | dict(enumerate(starts)), tol=1e-4)
    gaps = table["relative_gap"].tolist()
    assert min(gaps[2:]) > 0.06
    assert gaps[1] < 0.02
    assert agrees(found.gain, table["value"]["found"])


def test_a_step_that_loses_stability_is_undone():
    """From the rule that never idles, the first steps also idle where the first queue is long, which is a trap."""
    net = sj.Network()
    first, second = net.queue("first", arrivals=0.85, cost=1), net.queue("second", cost=3)
    net.pool("one", preemptive=True, idling=True).serves(first, time=0.8, then=second)
    net.pool("two", preemptive=True, idling=True).serves(second, time=1)
    net.truncate(first.present + second.present <= 300)
    prepared, context = Prepared(net._description, net.heuristics()["c-mu"]), Context(0, math.inf, None)
    pilot = Learner(prepared.engine, [], [], 0)
    features = Features(prepared.problem, [pilot.run(np.zeros(pilot.shape), "imitating", 1e5, 2000, context)])
    training = Training(prepared, features, 100, 0, context)
    for _ in range(15):
        training.imitate(3e4)
    for _ in range(25):
        training.improve(6e4, 0)
    assert training.gain == pytest.approx(sj.solve(net, tol=1e-3).gain, rel=0.03)


@pytest.mark.parametrize("seed", range(8))
def test_the_search_follows_the_same_process_as_the_solver(seed):
    net, _, _ = random_network(seed)
    rules = net.heuristics()["c-mu"]
    learner = Learner(Prepared(net._description, rules).engine, [], [], seed)
    seen = learner.run(np.zeros(learner.shape), "imitating", 1e5, 1, Context(0, math.inf, None))
    costs = seen.costs / seen.times
    assert costs.mean() == pytest.approx(sj.evaluate(net, rules).gain, abs=4.5 * costs.std() / math.sqrt(len(costs)))


def test_a_seed_gives_one_answer_on_any_thread_count():
    net, start = series()
    one, two, other = (searched(net, start, events=3e4, seed=s, threads=t) for s, t in ((1, 1), (1, 2), (2, 1)))
    assert repr(dict(one.policy)) == repr(dict(two.policy)) != repr(dict(other.policy))
    assert one.gain.samples.tolist() == two.gain.samples.tolist()


def test_a_start_that_the_scores_cannot_match_is_kept():
    model = sj.Model()
    x = model.var("x", max=29)
    model.event("turn", rate=1, to={x: (x + 1) % 30})
    guess = model.control("guess")
    for parity, name in enumerate(("even", "odd")):
        guess.option(name).cost(1 + (x % 2 != parity))
    start = {"guess": sj.cases((x % 2 == 0, "even"), default="odd")}
    found = searched(model, start, events=3e4)
    assert found.gain.value == pytest.approx(1) == sj.evaluate(model, found.policy).gain
    assert "nothing better" in repr(found)


@pytest.mark.parametrize("kind", ["solved", "fifo", "mix"])
def test_any_kind_of_policy_may_be_the_start(kind):
    net, *_ = ward()
    best = sj.solve(net)
    starts = {
        "solved": best.policy,
        "fifo": {"doctors": sj.fifo()},
        "mix": {"doctors": sj.mix({"urgent": 1, "routine": 1})},
    }
    assert sj.evaluate(net, searched(net, starts[kind], events=1e5).policy).gain < 1.02 * best.gain


def test_pools_too_large_for_the_solver_and_real_times_are_searched():
    net = sj.Network()
    pool = net.pool("agents", 60, preemptive=True)
    for place, cost in enumerate((1, 2, 4, 8)):
        pool.serves(net.queue(f"q{place}", arrivals=15, waiting_cost=cost, patience=1), time=sj.duration(1, cv=0.5))
    start = {"agents": sj.priority("q3", "q0", "q1", "q2")}
    found = searched(net, start, events=1e5)
    before, after = (sj.simulate(net, each, time=30).gain for each in (start, found.policy))
    assert after.value < 0.5 * before.value


def test_the_policy_is_pickled_and_drawn():
    net, start = series()
    policy = pickle.loads(pickle.dumps(searched(net, start, events=1e5))).policy
    ax = policy.plot(at={"first": range(8), "second": range(12)})
    assert (ax.get_xlabel(), ax.get_xlim(), ax.get_ylim()) == ("first", (-0.5, 7.5), (-0.5, 11.5))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["first", "idle"]
    assert policy.plot("second", at={"first": 2}).get_title() == "first = 2"
    pyplot.close("all")
    for arguments, words in [
        ({"x": "third"}, "third"),
        ({"decision": "three"}, "three"),
        ({"x": "first", "at": {"first": 3}}, "needs a range"),
        ({"x": "first", "at": {"second": 99}}, "no state"),
    ]:
        with pytest.raises(sj.ModelError, match=words):
            policy.plot(**arguments)


def test_without_a_decision_or_without_time_the_start_is_judged():
    assert agrees(searched(station(0.5, 1)[0], events=1e5).gain, 1)
    net, start = reserved_doctor()
    assert repr(sj.approximate(net, start, max_seconds=0).policy) == repr(start)


def test_a_model_that_comes_to_rest_has_the_cost_of_where_it_ends():
    model = sj.Model()
    x = model.var("x", max=3)
    model.cost(x)
    move = model.event("move", rate=1, when=x == 0)
    move.choice("far", to={x: 3})
    move.choice("near", to={x: 2})
    assert searched(model, {"move": "near"}, events=1e4).gain.value == pytest.approx(2)


def test_an_overloaded_network_is_refused(monkeypatch):
    monkeypatch.setattr(sys.modules[search.__module__], "_PROOF_SECONDS", 100)
    with pytest.raises(sj.Unstable):
        searched(station(2, 1, idling=True)[0], events=3e4)


def test_ctrl_c_stops_the_search(monkeypatch):
    def update(_, stage, *__):
        if stage == "searching":
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(ProgressBar, "update", update)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            search(series()[0], None, Clock(math.inf, 0, ProgressBar(False, float).update), 0, 1e5)
    finally:
        signal.signal(signal.SIGINT, before)


def test_a_fault_that_only_the_search_meets_is_named():
    model = sj.Model()
    x = model.var("x", max=9)
    door = model.event("door", rate=1)
    door.choice("in", step={x: +1})
    door.choice("out")
    model.event("leave", rate=3 - x, step={x: -1})
    with pytest.raises(sj.ModelError, match=r"event 'leave' has rate -1 in state \(x=4\)"):
        searched(model, {"door": "out"}, events=1e5)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"start": None}, "needs rules to start from"),
        ({"start": {"speed": "fast"}}, "no rule for the decision 'offer'"),
        ({"start": {"offer": "take", "speed": "quick"}}, "quick"),
        ({"start": "fast"}, "start must be"),
        ({"max_seconds": -1}, "max_seconds"),
        ({"max_seconds": math.nan}, "max_seconds"),
        ({"seed": -1}, "seed"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_are_named(settings, words):
    model, start = rewarded_steps()
    with pytest.raises(sj.ModelError, match=words):
        sj.approximate(model, **({"start": start} | settings))


def test_unsupported_models_are_refused():
    drawn, huge = sj.Model(), sj.Network()
    drawn.event("batch", rate=1, to={drawn.var("x"): sj.poisson(2)})
    pool = huge.pool("pool", preemptive=True)
    for place in range(201):
        pool.serves(huge.queue(f"q{place}"), time=1)
    with pytest.raises(sj.ModelError, match="stages, draws or amounts"):
        sj.approximate(drawn)
    with pytest.raises(sj.ModelError, match=r"must be an sj\.Model"):
        sj.approximate("network")
    with pytest.raises(sj.TooLarge, match="at most 200 variables"):
        sj.approximate(huge)


def test_the_answer_can_be_asked_about_a_state():
    net, start = shared_pools()
    found = searched(net, start).policy
    exact = sj.evaluate(net, found).policy
    for sales, support in (0, 0), (2, 1), (5, 1), (6, 4):
        assert found(sales=sales, support=support) == exact(sales=sales, support=support)
