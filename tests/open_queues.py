"""Textbook queues whose variables have no limit."""

import sojourn as sj


def single(arrival, service=1.0, *, cost=lambda x: x, start=0, clock="continuous", batch=1):
    """One queue. A rate may be a function of its length."""
    model = sj.Model(clock=clock)
    x = model.var("x", start=start)
    model.event("arrive", rate=arrival(x) if callable(arrival) else arrival, step={x: batch})
    model.event("serve", rate=service(x) if callable(service) else service, step={x: -1})
    model.cost(cost(x))
    return model


def tandem(arrival, services, costs=None):
    model = sj.Model()
    queues = [model.var(f"q{place}") for place in range(len(services))]
    model.event("arrive", rate=arrival, step={queues[0]: +1})
    for place, (queue, service) in enumerate(zip(queues, services, strict=True)):
        onward = dict.fromkeys(queues[place + 1 : place + 2], +1)
        model.event(f"serve {place}", rate=service, step={queue: -1, **onward})
        model.cost((1 if costs is None else costs[place]) * queue)
    return model


def side_by_side(loads, costs=None):
    model = sj.Model()
    for place, load in enumerate(loads):
        queue = model.var(f"q{place}")
        model.event(f"arrive {place}", rate=load, step={queue: +1})
        model.event(f"serve {place}", rate=1, step={queue: -1})
        model.cost((1 if costs is None else costs[place]) * queue)
    return model


def classes(arrivals, services, costs):
    """One server, and a choice of the class to serve."""
    model = sj.Model()
    server = model.control("server")
    for place, (arrival, service, cost) in enumerate(zip(arrivals, services, costs, strict=True)):
        queue = model.var(f"q{place}")
        model.event(f"arrive {place}", rate=arrival, step={queue: +1})
        server.option(f"serve {place}").event(f"leave {place}", rate=service, step={queue: -1})
        model.cost(cost * queue)
    return model


def priority_cost(arrivals, services, costs):
    """The cost of `classes` under preemptive priority in the order given."""
    total = ahead = residual = 0
    for arrival, service, cost in zip(arrivals, services, costs, strict=True):
        load = arrival / service
        residual += load / service
        total += cost * arrival * (1 / service + residual / (1 - ahead - load)) / (1 - ahead)
        ahead += load
    return total


def erlang_service(arrival, phases):
    """M/E/1 with a mean service time of 1."""
    model = sj.Model()
    x, phase = model.var("x"), model.var("phase", max=phases - 1)
    model.require((x > 0) | (phase == 0))
    model.event("arrive", rate=arrival, step={x: +1})
    model.event("advance", rate=phases, step={phase: +1})
    model.event("finish", rate=phases, when=phase == phases - 1, step={x: -1}, to={phase: 0})
    model.cost(x)
    return model


def breakdowns(arrival, failure, repair):
    """A server of rate 1 that fails at any time."""
    model = sj.Model()
    x, down = model.var("x"), model.var("down", max=1)
    model.event("arrive", rate=arrival, step={x: +1})
    model.event("serve", rate=1, when=down == 0, step={x: -1})
    model.event("fail", rate=failure, step={down: +1})
    model.event("repair", rate=repair, step={down: -1})
    model.cost(x)
    return model


def retrials(arrival, retry):
    model = sj.Model()
    orbit, busy = model.var("orbit"), model.var("busy", max=1)
    model.event("enter", rate=arrival, step={busy: +1})
    model.event("defer", rate=arrival, when=busy == 1, step={orbit: +1})
    model.event("retry", rate=retry * orbit, step={orbit: -1, busy: +1})
    model.event("finish", rate=1, step={busy: -1})
    model.cost(orbit)
    return model


def two_stages(arrival, first, second):
    """One server does both stages of each job."""
    model = sj.Model()
    a, b = model.var("a"), model.var("b")
    model.event("arrive", rate=arrival, step={a: +1})
    server = model.control("server")
    server.option("first").event("pass on", rate=first, step={a: -1, b: +1})
    server.option("second").event("leave", rate=second, step={b: -1})
    model.cost(a + b)
    return model


def routing(arrival, services):
    model = sj.Model()
    arrive = model.event("arrive", rate=arrival)
    for place, service in enumerate(services):
        queue = model.var(f"q{place}")
        arrive.choice(f"to {place}", step={queue: +1})
        model.event(f"serve {place}", rate=service, step={queue: -1})
        model.cost(queue)
    return model
