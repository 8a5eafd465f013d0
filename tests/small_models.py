"""Small models whose optimal policies are known."""

import sojourn as sj


def admission(capacity=12, *, maximize=False, clock="continuous", names=("jobs", "arrive", "admit", "reject")):
    """Naor's queue: it is best to admit below a threshold."""
    m = sj.Model(maximize=maximize, clock=clock)
    jobs = m.var(names[0], max=capacity)
    arrival = m.event(names[1], rate=0.4)
    arrival.choice(names[2], step={jobs: +1})
    arrival.choice(names[3], cost=20)
    m.event("serve", rate=0.5, step={jobs: -1})
    m.cost(jobs)
    return m


def two_classes(limit=20, costs=(2, 1), *, clock="continuous"):
    """One server and two queues: but for the truncation, it is best to serve the dearer one."""
    m = sj.Model(clock=clock)
    a, b = m.var("a"), m.var("b")
    m.truncate((a <= limit) & (b <= limit))
    m.cost(costs[0] * a + costs[1] * b)
    server = m.control("server")
    for queue in (a, b):
        m.event(f"{queue.name} arrives", rate=0.2, step={queue: +1})
        server.option(f"serve {queue.name}").event(f"{queue.name} leaves", rate=0.5, step={queue: -1})
    return m


def two_fates():
    """From the middle, a walk ends on a cheap side or on a dear one, for good."""
    m = sj.Model()
    place = m.var("place", min=-1, max=1, start=0)
    m.cost(2 + place)
    move = m.event("move", rate=1, when=place == 0)
    move.choice("dear", to={place: 1})
    move.choice("cheap", to={place: -1}, cost=100)
    return m
