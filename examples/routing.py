"""One queue, a fast server and a slow one: how long should the queue be before the slow server gets a job?"""

import sys

import sojourn as sj

MOMENTS = ("arrival", "fast done", "slow done")  # When a job can be sent to the slow server.


def routing_model(arrival_rate: float = 0.9, fast_rate: float = 1.0, slow_rate: float = 0.2) -> sj.Model:
    """Return the model, whose cost is the number of jobs in the system. The slow server never hands a job back."""
    m = sj.Model()
    queue = m.var("queue")  # Waiting, or with the fast server.
    slow = m.var("slow", max=1)
    m.cost(queue + slow)

    arrival = m.event("arrival", rate=arrival_rate, step={queue: +1})
    fast_done = m.event("fast done", rate=fast_rate, step={queue: -1})
    # "send" cancels this event's step, so without the `when` an idle server could finish a job and take one.
    slow_done = m.event("slow done", rate=slow_rate, step={slow: -1}, when=slow == 1)
    for event in arrival, fast_done, slow_done:
        event.choice("hold")
        event.choice("send", step={queue: -1, slow: +1})
    return m


def rules_of_thumb(model: sj.Model) -> dict[str, dict]:
    """Return two simple policies. A rule reads the state before its event."""
    queue = model["queue"]
    after = {"arrival": queue + 1, "fast done": queue - 1, "slow done": queue}
    send = sj.priority("send", "hold")
    return {
        "fast server only": dict.fromkeys(MOMENTS, "hold"),
        "nobody waits in vain": {moment: sj.cases((after[moment] > 1, send), default="hold") for moment in MOMENTS},
    }


def study(slow_rate: float) -> dict[str, float]:
    """Return the least cost, and the number of jobs that an arrival must find for one to be sent."""
    best = sj.solve(routing_model(slow_rate=slow_rate))
    switches = best.policy.thresholds("arrival", along="queue")
    return {"jobs": best.gain, "send from": switches.query("slow == 0 and after == 'send'")["queue"].min()}


def main(picture: str = "routing.png") -> None:
    model = routing_model()
    best = sj.solve(model)
    print(best, end="\n\n")
    print(sj.compare(model, rules_of_thumb(model))[["value", "relative_gap"]].round(4), end="\n\n")
    print(sj.sweep(study, {"slow_rate": [0.05, 0.1, 0.2, 0.4, 0.8]}))

    best.policy.plot("queue", at={"queue": range(10), "slow": 0}, decision="arrival").figure.savefig(picture, dpi=150)
    print(f"\nThe policy is drawn in {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:])
