"""A call centre whose callers hang up: how many agents should be kept free, while the others make outbound calls?"""

import sys

import sojourn as sj

MOMENTS = ("call ends", "outbound ends")  # When an agent comes free.


def call_centre_model(agents: int = 20, call_rate: float = 16.0, outbound_rate: float = 0.5) -> sj.Model:
    """Return the model. The unit of time is the mean length of an inbound call; a caller's mean patience is 2."""
    m = sj.Model(maximize=True)
    callers, outbound = m.var("callers"), m.var("outbound", max=agents)
    talking = sj.minimum(callers, agents - outbound)
    waiting = callers - talking
    m.cost(waiting)

    m.event("call", rate=call_rate, step={callers: +1})
    m.event("hang up", rate=0.5 * waiting, step={callers: -1}, cost=5)
    call_ends = m.event("call ends", rate=talking, step={callers: -1})
    outbound_ends = m.event("outbound ends", rate=outbound_rate * outbound, step={outbound: -1}, reward=3)
    for event in call_ends, outbound_ends:
        event.choice("stay free")  # Or take the next caller, if one waits.
        event.choice("dial", step={outbound: +1}, when=waiting == 0)
    return m


def keep_free(model: sj.Model, agents: int, reserve: int) -> dict:
    """Return the policy in which an agent dials if at least `reserve` others are free."""
    others_free = agents - model["callers"] - model["outbound"]
    return dict.fromkeys(MOMENTS, sj.cases((others_free >= reserve, "dial"), default="stay free"))


def study(agents: int) -> dict[str, float]:
    """Return the greatest profit, and the service that callers then get."""
    best = sj.solve(call_centre_model(agents))
    hang_up = best.rate("hang up") / best.rate("call")
    return {"profit": best.gain, "share who hang up": hang_up, "outbound calls": best.rate("outbound ends")}


def main(picture: str = "call_centre.png") -> None:
    agents = 20
    model = call_centre_model(agents)
    best = sj.solve(model)
    print(best, end="\n\n")
    rules = {f"keep {reserve} free": keep_free(model, agents, reserve) for reserve in (0, 2, 4)}
    rules["never dial"] = dict.fromkeys(MOMENTS, "stay free")
    print(sj.compare(model, rules)[["value", "gap"]].round(4), end="\n\n")
    print(sj.sweep(study, {"agents": [16, 18, 20, 22, 24]}))

    axes = best.policy.plot("callers", "outbound", at={"callers": range(1, 25)}, decision="call ends")
    axes.figure.savefig(picture, dpi=150)
    print(f"\nThe policy is drawn in {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:])
