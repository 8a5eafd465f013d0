"""Small models that between them have every kind of decision, for the tests of exports."""

import sojourn as sj


def two_stations(maximize=False, clock="continuous"):
    """Two controls, a free choice, and a choice that two options share with its alternatives in another order."""
    m = sj.Model(maximize=maximize, clock=clock)
    first, second = m.var("first", max=6, start=1), m.var("second", max=2, start=2)
    m.cost(first + 2 * second)
    arrival = m.event("arrival", rate=0.2, reward=1)
    arrival.choice("admit", step={first: +1})
    arrival.choice("reject", cost=9)
    speed = m.control("speed")
    slow = speed.option("slow").event("done", rate=0.1, step={first: -1})
    slow.choice("pass on", step={second: +1})
    slow.choice("send home", cost=6)
    option = speed.option("fast")
    option.cost(1.5)
    fast = option.event("done", rate=0.3, step={first: -1})
    fast.choice("send home", cost=7)
    fast.choice("pass on", step={second: +1})
    helper = m.control("helper")
    helper.option("rest")
    helper.option("work").event("leaves", rate=0.2 * second, step={second: -1}, cost=0.5)
    return m


def plain_queue(clock="continuous"):
    m = sj.Model(clock=clock)
    jobs = m.var("jobs", max=5, start=3)
    m.cost(jobs)
    m.event("arrival", rate=0.3, step={jobs: +1}, cost=2)
    m.event("service", rate=0.6, step={jobs: -1})
    return m
