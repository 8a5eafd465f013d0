"""One server, and arrivals of unknown urgency: when is it worth the time to find out?"""

import sojourn as sj


def triage_model(limit: int = 100) -> sj.Model:
    """Return the triage benchmark, with at most `limit` customers in the system."""
    m = sj.Model()
    new, urgent, routine = m.var("new"), m.var("urgent"), m.var("routine")
    m.truncate(new + urgent + routine <= limit)
    m.cost(3.4 * new + 9 * urgent + routine)
    m.event("arrive", rate=0.9 / 1.17, step={new: +1})

    server = m.control("server")
    server.option("serve new").event("new leaves", rate=1.0, step={new: -1})
    triage = server.option("triage")
    triage.event("found urgent", rate=0.3 / 0.2, step={new: -1, urgent: +1})
    triage.event("found routine", rate=0.7 / 0.2, step={new: -1, routine: +1})
    server.option("serve urgent").event("urgent leaves", rate=1 / 0.9, step={urgent: -1})
    server.option("serve routine").event("routine leaves", rate=1.0, step={routine: -1})
    return m


def main() -> None:
    best = sj.solve(triage_model())
    stats = best.stats
    print(f"Least cost per unit time: {best.gain:.6f}, proven to lie in [{best.bounds[0]:.7f}, {best.bounds[1]:.7f}]")
    print(
        f"{stats.states:,} states, built in {stats.build_seconds:.2f} s and solved in {stats.solve_seconds:.2f} s "
        f"({stats.method}, {stats.isa}, threads: {stats.threads})"
    )
    print("\nWith 8 routine customers waiting, and no urgent one:")
    for new in range(6):
        print(f"  {new} new: {best.policy(new=new, routine=8)['server']}")


if __name__ == "__main__":
    main()
