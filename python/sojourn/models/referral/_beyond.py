"""What the paper did not compute: how far its heuristics are from the optimum, and what else is as simple."""

from __future__ import annotations

from dataclasses import replace

import sojourn as sj
from sojourn.models._shared.report import Report
from sojourn.models.referral._card import card_of, card_policy
from sojourn.models.referral._costs import lower_cost
from sojourn.models.referral._judgement import judgement_of
from sojourn.models.referral._model import model
from sojourn.models.referral._parameters import Parameters
from sojourn.models.referral._queues import add_queues, queues_of
from sojourn.models.referral._rebalancing import at_each_load, rebalancing

_HALF_WIDTHS = (0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3)


def add_beyond(report: Report, *, quick: bool) -> None:
    import pandas as pd

    base = replace(Parameters(), loads=(0.5, 0.95)) if quick else Parameters()
    cases, costs = at_each_load(base), dict(rebalancing(base).costs)
    short = sj.simplify([sj.solve(with_menu(p)) for p in cases], leaves=2, features={"upper": with_menu(base)["upper"]})
    costs["two cases, by sj.simplify"] = tuple(sj.evaluate(with_menu(p), short.policy).gain for p in cases)
    models = [model(p) for p in cases]
    costs["limits for each upper queue"] = tuple(
        sj.evaluate(m, card_policy(p, m, card_of(p))).gain for p, m in zip(cases, models, strict=True)
    )
    optimal = [sj.solve(m).gain for m in models]
    gaps = 100 * (pd.DataFrame(costs).div(optimal, axis=0) - 1)
    gaps.insert(0, "load", base.loads)
    report.csv("beyond.csv", gaps)
    report.beyond(
        "The paper sets its heuristics against RO. Here they meet the optimum itself, in the default case, beside two "
        "other simple policies. The first has two cases, as GR and SW do, and is also the same at every load. "
        "sj.simplify chose it from seven bands, for the least worst loss:"
    )
    report.points(*(f"{case.when}: refer {case.order[0]}" for case in short.cases["refer"]))
    report.text(
        "The second has a pair of limits for each length of the upper queue, set for the actual load. It is what "
        "sojourn advise referral gives."
    )
    report.table("Excess over the optimal cost, in percent", gaps.round(2))


def with_menu(p: Parameters) -> sj.Model:
    """Return the model with a choice among a few bands in place of the signal, which `sj.simplify` cannot take."""
    m, judgement = sj.Model(), judgement_of(p)
    services, upper, band = add_queues(m, queues_of(p)), m["upper"], m.control("refer")
    m.cost(lower_cost(p) + p.upper_holding_cost * upper)
    has_room = upper < (p.upper_room or 0)
    for half in _HALF_WIDTHS:
        low, high = judgement.indifference - half, judgement.indifference + half
        option, seen = (
            band.option(f"{low:.2f} to {high:.2f}" if half else "nothing", when=True),
            judgement.outcome(low, high),
        )
        error = seen.lower_error + sj.where(has_room, seen.upper_error, seen.referred * p.upper_balking_cost)
        for length, rate in services:
            option.event("referred", rate=rate * seen.referred * has_room, step={length: -1, upper: +1}, cost=error)
            option.event("not referred", rate=rate * (1 - seen.referred * has_room), step={length: -1}, cost=error)
    return m
