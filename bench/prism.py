"""The triage benchmark in the PRISM language, in the forms that Storm solves fastest."""

ARRIVAL = (0.9 / 1.17, (1, 0, 0))
UNIFORM = ARRIVAL[0] + 5
# Each action's guard, and its events as a rate and a step.
ACTIONS = (
    ("x0>0", [(1.0, (-1, 0, 0))]),
    ("x0>0", [(1.5, (-1, 1, 0)), (3.5, (-1, 0, 1))]),
    ("x1>0", [(1 / 0.9, (0, -1, 0))]),
    ("x2>0", [(1.0, (0, 0, -1))]),
    ("x0+x1+x2=0", []),
)


def _update(step: tuple[int, ...]) -> str:
    return "&".join(f"(x{i}'=x{i}{change:+d})" for i, change in enumerate(step) if change)


def triage_source(limit: int, discount: float) -> str:
    """Discounting is a jump to an absorbing state, with no self-loops. Without it the model is uniformised."""
    commands, rewards = [], []
    for action, (guard, services) in enumerate(ACTIONS):
        for full in (False, True):
            events = [(rate, _update(step)) for rate, step in (services if full else [*services, ARRIVAL])]
            total = sum(rate for rate, _ in events)
            if discount:
                events.append((discount, "(on'=false)&(x0'=0)&(x1'=0)&(x2'=0)"))
            elif UNIFORM - total > 1e-12:
                events.append((UNIFORM - total, "true"))
            total = total + discount if discount else UNIFORM
            label, room = f"[a{action}_{full:d}]", f"x0+x1+x2{'=' if full else '<'}{limit}"
            branches = " + ".join(f"{rate / total!r}:{update}" for rate, update in events)
            commands.append(f"{label} on & {guard} & {room} -> {branches};")
            rewards.append(f"{label} true : cost*{1 / total!r};")
    return "\n".join(
        [
            "mdp",
            "formula cost = 3.4*x0+9*x1+x2;",
            "module triage",
            "on : bool init true;",
            *(f"x{i} : [0..{limit}] init 0;" for i in range(3)),
            *commands,
            "[] !on -> true;",
            "endmodule",
            "rewards",
            *(rewards if discount else ["true : cost;"]),
            "endrewards",
        ]
    )
