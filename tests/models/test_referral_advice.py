"""Unequal and ignorant agents, the presumed band, and the advice on where to set the limits."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import referral_by_hand
import sojourn as sj
from sojourn._cli import main
from sojourn.models import referral
from sojourn.models.referral import Parameters, _advice, formulas
from sojourn.models.referral._beyond import with_menu
from sojourn.models.referral._card import within_reach
from sojourn.models.referral._costs import Rule, rule_cost
from sojourn.models.referral._grid import optimal_cost
from sojourn.models.referral._model import policy_of
from sojourn.models.referral._rebalancing import simple_rules

SMALL = Parameters(lower_room=2, upper_room=2, prior=0.3, false_negative_cost=3, loads=(0.5, 0.9), bins=4096)
NOVICE, EXPERT, IGNORANT = (2, 3, 3, 2), (1, 4, 5, 1.5), (1, 1, 1, 1)
MIXED = replace(SMALL, agents=3, lower_shapes=[NOVICE, EXPERT, NOVICE])


def solve(p):
    return sj.solve(referral.model(p), tol=1e-9)


@pytest.mark.parametrize(
    "p",
    [
        MIXED,
        replace(SMALL, lower_shapes=[IGNORANT, EXPERT], shared=True),
        replace(SMALL, lower_shapes=IGNORANT, prior=0.25),  # Both answers cost the same.
        replace(SMALL, lower_shapes=IGNORANT, prior=0.1),
        replace(SMALL, upper_shapes=IGNORANT),
    ],
)
def test_unequal_and_ignorant_agents_match_value_iteration_and_so_do_their_heuristics(p):
    m = referral.model(p)
    best = sj.solve(m, tol=1e-9).gain
    assert best == pytest.approx(referral_by_hand.optimal_cost(p), rel=3e-6)
    for rule in simple_rules(p).values():
        cost = sj.evaluate(m, policy_of(p, m, rule), tol=1e-9).gain
        assert best * (1 - 1e-6) < cost == pytest.approx(rule_cost(p, rule), rel=1e-6)


def test_each_unequal_agent_s_limits_are_those_of_the_policy():
    best = solve(MIXED)
    table = referral.limit_table(MIXED, best).set_index(["queue_1", "queue_2", "queue_3", "upper", "agent"])
    for agent, queues in ((1, [2, 2, 1]), (2, [2, 1, 2]), (3, [1, 2, 2])):
        low, high = referral.limits(MIXED, best, queues, upper=1, agent=agent)
        assert tuple(table.loc[2, 2, 1, 1, agent]) == pytest.approx((low, high))
        seen = (low - 2e-3, low + 2e-3, high - 2e-3, high + 2e-3)
        picks = [best.policy(queue_1=2, queue_2=2, queue_3=1, upper=1, assessment=x)[f"agent {agent}"] for x in seen]
        assert picks == ["answer 0", "refer", "refer", "answer 1"]
    with pytest.raises(sj.ModelError, match="lower_shapes"):
        formulas.indifference(MIXED)
    assert Parameters(lower_shapes="[[2,3,3,2], [1,4,5,1.5]]").lower_shapes == (NOVICE, EXPERT)


@pytest.mark.parametrize("shapes", [[NOVICE, EXPERT], [IGNORANT, EXPERT]])
def test_no_search_improves_the_pairs_of_unequal_agents(shapes):
    p = replace(SMALL, lower_room=None, lower_shapes=shapes)
    pairs = [referral.best_pair(p, agent=agent) for agent in (1, 2)]

    def cost(ends):
        return rule_cost(p, Rule.fixed(tuple(map(tuple, np.sort(np.clip(ends, 0, 1).reshape(2, 2))))))

    found = optimize.minimize(cost, np.ravel(pairs), method="Nelder-Mead", options={"maxfev": 80}).fun
    assert cost(pairs) < found * (1 + 1e-5)


def test_an_ignorant_agent_guesses_from_the_prior():
    p = replace(SMALL, lower_shapes=IGNORANT)
    assert formulas.posterior(p, 0.9) == pytest.approx(0.3)
    assert formulas.lone_agent(IGNORANT, prior=0.3) == pytest.approx((1, 0.3))
    assert formulas.lone_agent(IGNORANT, prior=0.3, false_negative_cost=3) == pytest.approx((0, 0.7))


def test_the_loads_can_be_set():
    p = replace(SMALL, lower_room=None, lower_service_rate=2, loads=(0.2, 0.3, 0.4))
    tuned = referral.rebalancing(p)
    busiest = replace(p, arrival_rate=0.8)
    assert tuned.pairs[-1] == referral.best_pair(busiest)
    assert tuned.costs["NO"][2:] == pytest.approx([formulas.cost_of_limits(busiest, tuned.pairs[0])])
    with pytest.raises(sj.Unstable, match="loads"):
        referral.rebalancing(replace(p, loads=(0.5, 1)))


def test_the_presumed_band_is_the_one_that_it_leads_to():
    band = referral.policy_band(SMALL, upper=1)
    p = replace(SMALL, presumed_band=band)
    assert referral.limits(p, solve(p), [1, 1], upper=1) == pytest.approx(band, abs=2e-5)
    best = solve(p := replace(SMALL, presumed_band=referral.policy_band(SMALL)))
    length = best.mean(best.model["upper"])
    ends = np.transpose([referral.limits(p, best, [1, 1], upper) for upper in range(3)])
    assert [np.interp(length, range(3), end) for end in ends] == pytest.approx(p.presumed_band, abs=2e-5)
    for changes, upper, named in (({"shared": True}, None, "shared"), ({}, 2, "nothing is referred")):
        with pytest.raises(sj.ModelError, match=named):
            referral.policy_band(replace(SMALL, **changes), upper)


def test_finite_rooms_stand_in_for_unlimited_ones():
    p = replace(SMALL, agents=1, lower_room=None, arrival_rate=0.9, bins=256)
    assert optimal_cost(p) == pytest.approx(sj.solve(referral.model(p)).gain, rel=1e-3)


def test_a_menu_of_bands_costs_what_they_do():
    p = replace(SMALL, prior=0.5, false_negative_cost=1)
    found = sj.evaluate(with_menu(p), {"refer": "0.30 to 0.70"}).gain
    assert found == pytest.approx(rule_cost(p, Rule.fixed(((0.3, 0.7),))), rel=1e-5)


def test_with_one_place_upstairs_the_advice_is_the_best_rule_that_stops_there():
    p = replace(SMALL, lower_room=None, upper_room=1, upper_balking_cost=5, agents=50, arrival_rate=0.02)
    alone = (formulas.indifference(p),) * 2
    found = optimize.minimize(
        lambda pair: formulas.cost_of_limits(p, pair, alone, level=1), [0.3, 0.6], method="Nelder-Mead"
    )
    advice = referral.advise(p)
    first, last = advice.evidence.rows
    assert (first["refer from"], first["refer up to"]) == pytest.approx(found.x, abs=1e-3)
    assert (last["referred, %"], advice.complete) == (0, True)
    assert f"nothing with 1 or more upstairs: that costs {found.fun:.4g}" in advice.answer


def test_the_advice_is_costed_exactly_and_set_against_the_optimum():
    table, m = referral.limits_by_upper_queue(SMALL), referral.model(SMALL)
    seen, (low, high) = m["assessment"], (sj.lookup(table[end], m["upper"]) for end in ("low", "high"))
    rule = sj.cases((seen < low, "answer 0"), (seen >= high, "answer 1"), default="refer")
    cost = sj.evaluate(m, {"agent 1": rule, "agent 2": rule}).gain
    gap = cost / referral_by_hand.optimal_cost(SMALL) - 1
    answer = referral.advise(SMALL).answer
    assert f"costs {cost:.4g} per" in answer
    assert f"{gap:.2%} more than the optimum" in answer


@pytest.mark.parametrize("balking_cost", [0, 5])
def test_leaving_out_the_queue_lengths_that_cannot_pay_changes_nothing(balking_cost):
    p = replace(SMALL, upper_room=15, upper_holding_cost=0.12, upper_balking_cost=balking_cost)
    assert within_reach(p).upper_room < 15
    assert solve(within_reach(p)).gain == pytest.approx(solve(p).gain, rel=1e-8)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"upper_holding_cost": 10}, "Refer nothing"),
        ({"upper_balking_cost": 0.1}, "even to a full queue"),
        ({"agents": 200, "upper_service_rate": 50}, "is an estimate"),
        ({"lower_shapes": [NOVICE, EXPERT]}, "(agent 2)"),
    ],
)
def test_the_advice_says_what_is_unusual(changes, said):
    assert said in " ".join(str(referral.advise(replace(SMALL, **changes))).split())


def test_a_level_beyond_the_upper_room_is_not_stated():
    notes = referral.advise(referral.Parameters(agents=1, upper_room=2, green_level=3, loads=[0.5, 0.9])).evidence.notes
    assert "upstairs" not in next(note for note in notes if "(GR)" in note)


def test_the_limits_survive_when_the_time_runs_out_in_the_tuning(monkeypatch, capsys):
    def endless(p):
        raise _advice.OutOfTime("max_seconds ran out")

    assert main(["advise", "referral", "--max-seconds", "0"]) == 1
    assert "ran out before any limits" in capsys.readouterr().out
    monkeypatch.setattr(_advice, "simple_rules", endless)
    advice = referral.advise(SMALL, max_seconds=1e4)
    assert (advice.complete, len(advice.evidence.rows), "ran out" in advice.evidence.notes[-1]) == (False, 3, True)
