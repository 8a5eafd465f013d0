"""The benchmark models. Each is sized by a limit."""

import itertools
import runpy
from pathlib import Path

import sojourn as sj

triage = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "triage.py"))["triage_model"]


def two_queues(limit: int | None, load: float = 0.95, fast_cost: float = 1) -> sj.Model:
    """Each arrival is sent to a slow or a fast server."""
    m = sj.Model()
    arrival = m.event("arrive", rate=load * 3)
    for name, speed, cost in (("slow", 1, 1), ("fast", 2, fast_cost)):
        queue = m.var(name, max=limit)
        m.cost(cost * queue)
        m.event(f"{name} ends", rate=speed, step={queue: -1})
        arrival.choice(name, step={queue: +1})
    return m


def tandem(limit: int | None, load: float = 0.95) -> sj.Model:
    """Two stations in series, each with a cheap and a dear speed. The load is that at full speed."""
    m = sj.Model()
    first, second = m.var("first", max=limit), m.var("second", max=limit)
    m.cost(first + 1.5 * second)
    m.event("arrive", rate=load, step={first: +1})
    for name, step in (("first", {first: -1, second: +1}), ("second", {second: -1})):
        speed = m.control(f"{name} speed")
        speed.option("slow").event(f"{name} ends", rate=0.6, step=step)
        fast = speed.option("fast")
        fast.event(f"{name} ends", rate=1, step=step)
        fast.cost(4)
    return m


def three_queues(limit: int | None, load: float = 0.95, *, may_idle: bool = False) -> sj.Model:
    """The criss-cross network, with both servers at this load."""
    m = sj.Model()
    direct, first, second = m.var("direct"), m.var("first"), m.var("second")
    if limit is not None:
        m.truncate(direct + first + second <= limit)
    m.cost(direct + first + second)
    m.event("direct arrives", rate=load, step={direct: +1})
    m.event("other arrives", rate=load, step={first: +1})
    m.event("second ends", rate=1, step={second: -1})
    server = m.control("server")
    server.option("direct").event("direct ends", rate=2, step={direct: -1})
    server.option("first").event("first ends", rate=2, step={first: -1, second: +1})
    if may_idle:
        server.option("idle")
    return m


def many_servers(limit: int) -> sj.Model:
    """A hundred agents, and two classes of caller that abandon: which class is served first?"""
    m = sj.Model()
    classes = [(m.var("sales", max=limit), 1.0, 0.2, 6), (m.var("support", max=limit), 0.8, 0.05, 9)]
    for queue, speed, _, _ in classes:
        m.cost(queue)
        m.event(f"{queue} calls", rate=50 * speed, step={queue: +1})
    pool = m.control("pool")
    for order in itertools.permutations(range(2)):
        option, idle = pool.option(f"{classes[order[0]][0]} first"), 100
        for queue, speed, impatience, loss in (classes[k] for k in order):
            busy = sj.minimum(queue, idle)
            option.event(f"{queue} served", rate=speed * busy, step={queue: -1})
            option.event(f"{queue} abandons", rate=impatience * (queue - busy), step={queue: -1}, cost=loss)
            idle = idle - busy
    return m


def eight_queues(limit: int) -> sj.Model:
    """Four classes go to and fro between one server and tests."""
    m = sj.Model()
    server = m.control("server")
    for kind, leaves in enumerate((0.9, 0.75, 0.6, 0.45)):
        ready, away = m.var(f"ready{kind}"), m.var(f"away{kind}")
        m.cost((4 - kind) * (ready + away))
        m.event(f"arrive {kind}", rate=0.12, step={ready: +1})
        m.event(f"return {kind}", rate=0.5 * away, step={away: -1, ready: +1})
        option = server.option(f"see {kind}")
        option.event("leave", rate=leaves, step={ready: -1})
        option.event("test", rate=1 - leaves, step={ready: -1, away: +1})
    m.truncate(sum(m.variables) <= limit)
    return m


MODELS = {model.__name__: model for model in (two_queues, tandem, three_queues, many_servers, eight_queues)}
MODELS["triage"] = triage
