"""What the paper did not compute: the physician's true optimum, a short rule near it, and both in the department."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any

import sojourn as sj
from sojourn.models._shared.cases import compute
from sojourn.models._shared.report import Report
from sojourn.models.emergency._model import DECISION, heuristics, model
from sojourn.models.emergency._parameters import Parameters
from sojourn.models.emergency._scenarios import DEPARTMENTS, MEASURES, effort, measured
from sojourn.models.emergency._simplified import admission_order, one_physician
from sojourn.models.emergency._simulating import simulate

_TWO_LABELS = Parameters(
    arrival_rates=(0, 0.1, 0.15, 0),
    visit_rates=(1, 1, 1, 1),
    exit_chances=(1, 0.5, 1, 1),
    risks=(0, 3, 2, 0),
    test_rate=0.5,
    capacity=None,
    idling=False,
)
_FIRST_COME, _STANDARD, _INDEX, _SOLVED = _RULES = (
    "First come, first served",
    "US, UC, NS, NC, as in the paper",
    "The θ′μ′ order, for beds and visits",
    "The θ′μ′ order for beds, and the solved policy for visits",
)


def add_beyond(report: Report, *, quick: bool, executor: Any) -> None:
    m = model(_TWO_LABELS)
    best, index = sj.solve(m), sj.evaluate(m, heuristics(_TWO_LABELS)["index"])
    (low, high), (least, most) = best.truncation.bounds, index.truncation.bounds
    capped = model(replace(_TWO_LABELS, capacity=8 if quick else 25))
    features = {"available NS": capped["available_NS"], "patients present": sum(capped.variables)}
    card = sj.simplify(sj.solve(capped), leaves=2, features=features)
    short = sj.evaluate(m, card.policy).gain
    report.beyond(
        "In the counterexample to Theorem 1, with no limit on the number present and no idling, the optimal ROAE "
        f"is proven to lie between {low:.7f} and {high:.7f}, and that of the index rule between {least:.7f} and "
        f"{most:.7f}. So the index rule's loss of {index.gain / best.gain - 1:.2%} is no effect of a truncation.",
        f"The best rule with two cases that sj.simplify finds loses {short / best.gain - 1:.3%}:",
    )
    report.points(*map(str, card.cases[DECISION]))
    rules = compute(
        run_rule, {"rule": _RULES, "department": list(DEPARTMENTS), "replications": [effort(1000, quick)]}, executor
    )
    report.csv("orders.csv", rules)
    orders = [f"{', '.join(admission_order(d))} in the {name} one" for name, d in DEPARTMENTS.items()]
    report.text(
        "The paper runs one fixed order in its department. Its own θ′μ′ rule, with the time in a bed as the service, "
        f"is {' and '.join(orders)}. The solved policy is the optimum of one physician's model with the same means."
    )
    cells: dict[str, dict[str, str]] = {rule: {"order": rule} for rule in _RULES}
    for row, measure in itertools.product(rules.to_dict("records"), MEASURES):
        gain = f"{row[f'{measure}_gain_pct']:.1f} ± {row[f'{measure}_gain_se']:.1f}"
        cells[row["rule"]][f"{measure.upper()}, {row['department']}"] = gain
    report.table("Gain over urgency priority in percent, ± one standard error", cells.values())


def run_rule(rule: str, department: str, replications: int) -> dict[str, float]:
    before = DEPARTMENTS[department]
    if rule in (_FIRST_COME, _STANDARD):
        after = replace(before, design="complexity priority" if rule == _STANDARD else "first come first served")
    else:
        after = replace(before, order=admission_order(before))
    policy = sj.solve(model(one_physician(before))).policy if rule == _SOLVED else None
    return measured(
        simulate(before, replications=replications), simulate(after, replications=replications, physician=policy)
    )
