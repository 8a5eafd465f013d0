"""One mechanic and two kinds of machine: which should be mended first?"""

import sys
from typing import NamedTuple

import sojourn as sj


class Kind(NamedTuple):
    machines: int
    failure_rate: float  # Of each machine that runs.
    repair_rate: float
    loss: float  # Per unit time, for each machine that is down.


PRESSES, LATHES = Kind(6, 0.1, 1.0, 3.5), Kind(8, 0.05, 0.6, 4.0)


def repair_model(presses: Kind = PRESSES, lathes: Kind = LATHES) -> sj.Model:
    """Return the model, whose variables count the machines that are down. A repair may be interrupted."""
    m = sj.Model()
    mechanic = m.control("mechanic")
    for name, kind in ("presses", presses), ("lathes", lathes):
        down = m.var(name, max=kind.machines)
        m.cost(kind.loss * down)
        m.event("failure", rate=kind.failure_rate * (kind.machines - down), step={down: +1})
        mechanic.option(f"mend {name}").event("repair", rate=kind.repair_rate, step={down: -1})
    return m


# The cμ rule, loss times repair rate, puts the presses first. It overlooks that a mended press soon fails again.
RULES_OF_THUMB = {
    "presses first": {"mechanic": sj.priority("mend presses", "mend lathes")},
    "lathes first": {"mechanic": sj.priority("mend lathes", "mend presses")},
}


def study(press_failure_rate: float) -> dict[str, float]:
    """Return the least loss, and the fraction by which each rule exceeds it."""
    table = sj.compare(repair_model(PRESSES._replace(failure_rate=press_failure_rate)), RULES_OF_THUMB)
    return {"loss": table.loc["optimum", "value"], **table["relative_gap"].drop("optimum")}


def main(picture: str = "machine_repair.png") -> None:
    model = repair_model()
    best = sj.solve(model)
    print(best, end="\n\n")
    print(sj.compare(model, RULES_OF_THUMB)[["value", "relative_gap"]].round(4), end="\n\n")
    print(sj.sweep(study, {"press_failure_rate": [0.02, 0.05, 0.08, 0.1, 0.2]}).round(4))

    best.policy.plot("presses", "lathes").figure.savefig(picture, dpi=150)
    print(f"\nThe policy is drawn in {picture}")


if __name__ == "__main__":
    main(*sys.argv[1:])
