"""One server, and arrivals of unknown urgency: when is it worth the time to find out?"""

import sys

import sojourn as sj


def triage_model(limit: int | None = 100, load: float = 0.9) -> sj.Model:
    """Return the triage benchmark, with at most `limit` customers in the system. With None, the solver chooses.

    `load` is the share of time that the server would work if it triaged everyone.
    """
    m = sj.Model()
    new, urgent, routine = m.var("new"), m.var("urgent"), m.var("routine")
    if limit is not None:
        m.truncate(new + urgent + routine <= limit)
    m.cost(3.4 * new + 9 * urgent + routine)
    m.event("arrive", rate=load / 1.17, step={new: +1})

    server = m.control("server")
    server.option("serve new").event("new leaves", rate=1.0, step={new: -1})
    triage = server.option("triage")
    triage.event("found urgent", rate=0.3 / 0.2, step={new: -1, urgent: +1})
    triage.event("found routine", rate=0.7 / 0.2, step={new: -1, routine: +1})
    server.option("serve urgent").event("urgent leaves", rate=1 / 0.9, step={urgent: -1})
    server.option("serve routine").event("routine leaves", rate=1.0, step={routine: -1})
    return m


def main(picture: str = "triage.png") -> None:
    model = triage_model()
    best = sj.solve(model)
    stats = best.stats
    print(f"Least cost per unit time: {best.gain:.6f}, proven to lie in [{best.bounds[0]:.7f}, {best.bounds[1]:.7f}]")
    print(
        f"{stats.states:,} states, built in {stats.build_seconds:.2f} s and solved in {stats.solve_seconds:.2f} s "
        f"({stats.method}, {stats.isa}, threads: {stats.threads})"
    )

    print("\nWhat two simple rules cost:")
    for name, for_new in ("never triage", "serve new"), ("always triage", "triage"):
        rule = sj.evaluate(model, {"server": sj.priority("serve urgent", for_new, "serve routine")})
        print(f"  {name:14} {rule.gain:.6f}, {rule.gain / best.gain - 1:.1%} above the optimum")

    print("\nWith no urgent customer waiting, it is best to triage from this many new ones:")
    switches = best.policy.thresholds("server", along="new")
    curve = switches.query("urgent == 0 and after == 'triage' and routine in (5, 10, 20, 40)")
    for switch in curve.itertuples():
        print(f"  {switch.new:2} new, if there are {switch.routine} routine")

    best.policy.plot("new", "routine", at={"urgent": 0, "new": range(31)}).figure.savefig(picture, dpi=150)
    print(f"\nThe policy is drawn in {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:])
