"""Advice on triage, the investigator and telehealth, against answers that are known."""

import json
import math
import re

import pytest

import sojourn as sj
from sojourn._cli import main
from sojourn.models import investigator, telehealth, triage
from sojourn.models._shared import ranking
from sojourn.models._shared.deadline import OutOfTime
from sojourn.models.investigator._advice import rank
from sojourn.models.triage._tables import cell


def values(advice):
    return {row["policy"]: list(row.values())[1] for row in advice.evidence.rows}


def test_the_rule_that_triage_advice_states_has_the_cost_that_it_states():
    advice = triage.advise(triage.Parameters(capacity=5))
    test, first = re.match(r"Triage selectively \(if (.*?), (\w+)[^;]*; otherwise \w", advice.answer).groups()
    assert values(advice)["optimal"] == pytest.approx(7.9701378169, rel=1e-5)
    m, simple = triage.model(triage.Parameters(reduced=True)), triage.heuristics(triage.Parameters())
    test = test.replace("×", "*").replace("is at least", ">=").replace("is at most", "<=")
    then, otherwise = (simple[name]["server"] for name in (("TP1", "NT") if first == "triage" else ("NT", "TP1")))
    rule = sj.cases((eval(test, {"new": m["new"], "routine": m["routine"]}), then), default=otherwise)
    assert values(advice)["short rule"] == pytest.approx(sj.evaluate(m, {"server": rule}).gain, rel=1e-5)


@pytest.mark.parametrize(
    ("paper", "changes", "opening"),
    [
        (triage, {"triage_time": 0.5}, "Do not triage"),  # Theorem 1(iii).
        (triage, {"triage_time": 0.01, "arrival_rate": 0.3}, "Triage everyone (after triage, serve the urgent at once"),
        (triage, {"triage_time": 2, "urgent_cost": 1, "arrival_rate": 0.2}, "Do not triage"),  # Lemma 1.
        (investigator, {"interruption_rate": 0}, "Start a new customer whenever a slot is free"),  # Theorem 1.
        (investigator, {}, "Finish a customer first, unless a back-office server is idle"),  # Figure 2(a).
        (telehealth, {"joint_cost": 1}, "After triage, never call a physician"),  # Theorem 2.2.
        (telehealth, {"joint_rate": 5, "physicians": 4}, "After triage, always call a physician"),  # Theorem 2.3.
    ],
)
def test_advice_follows_the_theorems(paper, changes, opening):
    advice = paper.advise(paper.Parameters(**changes))
    assert advice.complete
    assert advice.answer.startswith(opening)
    assert advice.answer.endswith("is optimal.")
    assert "short rule" not in values(advice)


def test_a_short_rule_is_advised_where_it_beats_every_heuristic():
    rates = {"first_step_rate": 4, "final_step_rate": 4, "back_office_rate": 0.8, "interruption_service_rate": 2}
    advice = investigator.advise(investigator.Parameters(**rates, slots=10, interruption_rate=0.5))
    assert advice.answer.startswith("If ")
    assert "wait" in advice.answer
    assert values(advice)["short rule"] == pytest.approx(0.63978, abs=1e-5)


@pytest.mark.parametrize("changes", [{}, {"preemptive": False}, {"preemptive": False, "idling": False}])
def test_the_rule_that_the_investigator_is_told_has_the_throughput_that_is_stated(changes):
    rates = {"first_step_rate": 4, "final_step_rate": 4, "back_office_rate": 0.8, "interruption_service_rate": 2}
    p = investigator.Parameters(**rates, slots=8, interruption_rate=0.5, **changes)
    m, found = investigator.model(p), ranking.Ranking(always_simplify=True)
    rank(p, found)
    tasks = {"start a new customer": "in", "finish a customer": "out", "wait": "idle"}
    cases = []
    for line in found.rule.split("; "):
        test, action = re.fullmatch(r"(?:always |otherwise |(?:otherwise, )?if (.*), )(.*)", line).groups()
        order = dict.fromkeys([*(tasks[each] for each in action.split(" or else ")), *tasks.values()])
        test = (test or "True").replace("×", "*").replace("is at least", ">=").replace("is at most", "<=")
        cases.append((eval(test, {each.name: each for each in m.variables}), sj.priority(*order)))
    rule = sj.cases(*cases[:-1], default=cases[-1][1]) if len(cases) > 1 else cases[0][1]
    assert sj.evaluate(m, {"investigator": rule}).gain == pytest.approx(found.values["short rule"], rel=1e-5)


def test_a_short_rule_that_triages_everyone_is_not_called_selective():
    advice = triage.advise(triage.Parameters(urgent_cost=1, routine_cost=9, triage_time=0.01))
    assert advice.answer.startswith("Triage everyone (always serve the routine or else triage")
    # This is TP1 with the names of the classes swapped.
    swapped = {"urgent_cost": 9, "routine_cost": 1, "urgent_service_time": 0.95, "routine_service_time": 0.9}
    cost = triage.formulas.cost_tp1(triage.Parameters(**swapped, triage_time=0.01))
    assert values(advice)["short rule"] == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize("name", ["triage", "investigator", "telehealth"])
def test_without_time_the_command_claims_no_optimum(name, capsys):
    assert main(["advise", name, "--max-seconds", "0", "--json"]) == 1
    advice = json.loads(capsys.readouterr().out)
    assert not advice["complete"]
    assert "is optimal" not in advice["answer"]
    assert "max_seconds" in advice["evidence"]["notes"][0]


def test_what_was_found_survives_when_time_runs_out(monkeypatch):
    def late(*_):
        raise OutOfTime("max_seconds ran out")

    monkeypatch.setattr(ranking.Ranking, "simplify", late)
    advice = triage.advise(triage.Parameters(), max_seconds=600)
    assert not advice.complete
    assert advice.answer.endswith("is 3.5% worse than the optimum.")


def test_a_heuristic_that_cannot_keep_up_has_an_infinite_cost():
    # With a cap of 1 and no interruptions, a customer takes three steps in turn: a throughput of 1/3.
    p = investigator.Parameters(
        arrival_rate=0.35, reneging_rate=0, holding_costs=1, interruption_rate=0, cap=1, slots=3
    )
    advice = investigator.advise(p)
    assert advice.complete
    assert [name for name, cost in values(advice).items() if cost == math.inf] == ["capped LBF"]


def test_advice_says_so_where_serving_nobody_is_best():
    dear = investigator.Parameters(arrival_rate=0.3, reneging_rate=1, holding_costs=(0, 5, 5), slots=2)
    assert investigator.advise(dear).answer.startswith("Take on no customers")
    with pytest.raises(sj.ModelError, match="holding_costs"):
        investigator.advise(investigator.Parameters(arrival_rate=0.3, reneging_rate=0))


def test_triage_advice_near_full_load_finds_a_nearly_optimal_rule():
    found = values(triage.advise(cell(1, 1, 0.9, 10, 0.3, 0.3)))
    assert found["optimal"] == pytest.approx(7.815272, rel=1e-5)
    assert found["optimal"] < found["short rule"] < 1.0025 * found["optimal"]
