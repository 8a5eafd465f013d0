"""What the rules of sj.simplify lose, against the optimum and against the papers' own heuristics.

python bench/simplify.py [criss-cross] [series] [papers]

The target is a gap of at most 1% with three leaves, within a minute at 200,000 states on two cores.
"""

import sys
import time

import sojourn as sj
from queues import tandem, three_queues
from sojourn.models import investigator, triage


def measure(name: str, model: sj.Model) -> None:
    """Print the card, and its time as a multiple of the solve's."""
    began = time.process_time()
    best = sj.solve(model)
    solved = time.process_time()
    card = sj.simplify(best, leaves=3)
    seconds = time.process_time() - solved
    print(f"{name}: {best.stats.states:,} states, {seconds:.1f} s of CPU, {seconds / (solved - began):.0f} solves")
    print(card, end="\n\n", flush=True)


def papers() -> None:
    """Print the gaps of each paper's heuristics beside that of three leaves."""
    cases = (
        (triage, triage.Parameters(capacity=40)),
        (investigator, investigator.Parameters()),
    )
    for paper, parameters in cases:
        model, objective = paper.model(parameters), paper.objective(parameters)
        card = sj.simplify(sj.solve(model, objective), leaves=3)
        table = sj.compare(model, {**paper.heuristics(parameters), "three leaves": card.policy}, objective)
        print(paper.__name__, card, table[["value", "relative_gap"]], sep="\n", end="\n\n", flush=True)


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["criss-cross", "series", "papers"]
    if "criss-cross" in wanted:
        measure("criss-cross", three_queues(104, 0.9, may_idle=True))
    if "series" in wanted:
        measure("two stations in series", tandem(447))
    if "papers" in wanted:
        papers()
